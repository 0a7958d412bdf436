"""The work of gmm-est-adapt: features and posteriors from tables, transforms into a table."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import identity
from ..core.adaptation import Adaptation
from ..data.supervision import parse_supervision
from ..errors import AdaptError, OptionError, UtteranceError
from ..estimators.base import Method
from ..estimators.stack import Stack
from ..formats.matrix import matrix_bytes, read_matrix_entry
from ..formats.posterior import GaussianPosterior, Posterior, read_posterior
from ..formats.table import Entry, Lookup, read_entries, read_table, split_specifier, write_table
from ..formats.text import decode, fields, read_text
from ..jobs.workers import one_blas_thread
from ..stats.checks import ANOTHER_TREE, check_features
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker, Utterance, checked
from ..storage.files import FileName
from ..system.system import System

log = logging.getLogger(__name__)


@dataclass
class Totals:
    done: int = 0
    no_posteriors: int = 0
    other_errors: int = 0
    adapted: int = 0
    gain: float = 0.0
    frames: float = 0.0
    by_gaussian: bool = False  #: whether the posteriors were those of gmm-est-fmllr-gpost


class Pipe:
    """Logs as gmm-est-fmllr does. With no `method`, every transform is the identity."""

    def __init__(self, system: System, method: Method | None) -> None:
        self._system = system
        self._method = method
        self._priors_named: set[str] = set()
        self.totals = Totals()
        if method is not None:
            method.check(system.acoustics)
            for stage in method.stages(system.acoustics):
                if stage.space != "feature" or stage.discriminative or stage.context(system.acoustics, None).tree:
                    raise OptionError(
                        f"{method!r} is not one feature matrix from posteriors alone. "
                        "Choose auto, ml, dllr or maplr, or use `kaldi-adapt estimate`."
                    )

    def run(self, features: FileName, posteriors: FileName, transforms: FileName, spk2utt: FileName | None) -> Totals:
        speakers = _read_spk2utt(spk2utt) if spk2utt else None
        uses = Counter(key for _, keys in speakers or () for key in keys)
        repeated = {key for key, count in uses.items() if count > 1}
        unit = "speaker" if spk2utt else "utterance"
        supervision = Lookup(posteriors, read_posterior, repeated)
        with one_blas_thread(), write_table(transforms) as table:
            for name, entries in _groups(features, speakers, repeated):
                read = (self._read(key, entry, supervision) for key, entry in entries)
                utterances = [utterance for utterance in read if utterance]
                if utterances or spk2utt:
                    table.write(name, matrix_bytes(self._estimate(unit, name, utterances), table.binary))
            supervision.finish()
        return self.totals

    def _read(self, key: str, entry: Entry | None, supervision: Lookup) -> Utterance | None:
        model = self._system.model
        try:
            if entry is None:
                raise UtteranceError("it has no features")
            if (posterior := supervision.get(key)) is None:
                log.warning("Did not find posteriors for utterance %s", key)
                self.totals.no_posteriors += 1
                return None
            features = entry.parse(read_matrix_entry)
            if features.size and features.shape[1] != model.dim:
                raise AdaptError(
                    f"{entry.origin} has {features.shape[1]} dimensions and {self._system.chain.origin} takes "
                    f"{model.dim}. Give the features at the end of their pipe, after deltas or final.mat."
                )
            check_features(features, model)
            parsed = parse_supervision(posterior, "post", model, len(features))
        except UtteranceError as error:
            if error.cause == ANOTHER_TREE:
                raise AdaptError(
                    f"{error.detail} and {self._system.chain.origin} do not belong together: the posteriors were "
                    "made with another tree. Align or decode with this model."
                ) from None
            log.warning("Skipping utterance %s: %s.", key, error)
            self.totals.other_errors += 1
            return None
        self.totals.done += 1
        self.totals.by_gaussian |= isinstance(parsed, GaussianPosterior)
        return checked(Utterance(key, features, parsed), model, known_to_fit=True)

    def _estimate(self, unit: str, name: str, utterances: list[Utterance]) -> np.ndarray:
        if self._method is None:
            frames = sum(float(_posterior(one).weight.sum()) for one in utterances)
            adaptation = Adaptation(frames=frames)
        else:
            adaptation = self._fit(self._method, name, utterances)
        if adaptation.fallback:
            log.warning("Not updating fMLLR for %s %s: %s.", unit, name, adaptation.fallback)
        gain = sum(record.auxiliary_gain for record in adaptation.iterations)
        log.info("For %s %s, auxf-impr from fMLLR is %g, over %g frames.", unit, name, gain, adaptation.frames)
        self.totals.adapted += not adaptation.fallback
        self.totals.gain += gain * adaptation.frames
        self.totals.frames += adaptation.frames
        return adaptation.matrix if adaptation.parts else identity(self._system.model.dim)

    def _fit(self, method: Method, name: str, utterances: list[Utterance]) -> Adaptation:
        """A recipe's later passes hand a SAT model features that are adapted already.

        Neither final.alimdl nor a prior over whole speakers describes those. `ml` uses MODEL alone, as Kaldi.
        """
        acoustics = self._system.acoustics
        remark = ""
        stages = method.stages(acoustics)
        if acoustics.alignment_model and (not stages[0].is_regularised or self._are_adapted(utterances)):
            method = Stack(tuple(replace(one, prior=None) if hasattr(one, "prior") else one for one in stages))  # type: ignore[call-arg]
            acoustics = acoustics.without_twin
            remark = "; for features that are adapted already, no learnt prior is used"
        description = method.describe_prior(acoustics)
        if description and description + remark not in self._priors_named:
            self._priors_named.add(description + remark)
            log.info("Prior: %s%s", description, remark)
        return method.fit(Speaker(name, acoustics, utterances))

    def _are_adapted(self, utterances: list[Utterance]) -> bool:
        acoustics = self._system.acoustics
        lead = 0.0
        for utterance in utterances:
            given = _posterior(utterance)
            for sign, model in ((1, acoustics.model), (-1, acoustics.unadapted)):
                e_step = EStep(acoustics, Scorer(model), 1.0)
                lead += sign * e_step.share(utterance, *e_step.pdf_weights(utterance, given)).log_likelihood
        return lead > 0


def _posterior(utterance: Utterance) -> Posterior | GaussianPosterior:
    assert isinstance(utterance.supervision, Posterior | GaussianPosterior)
    return utterance.supervision


def _read_spk2utt(specifier: FileName) -> list[tuple[str, list[str]]]:
    """As Kaldi reads it: in its own order, and a speaker or an utterance may come more than once."""
    flags, name = split_specifier(specifier)
    if "scp" in flags:
        return list(read_table(specifier, lambda reader: fields(decode(reader.rest(), reader.name).split("\n")[0])))
    return [(line[0], line[1:]) for line in map(fields, read_text(name).split("\n")) if line]


def _groups(
    features: FileName, speakers: list[tuple[str, list[str]]] | None, repeated: set[str]
) -> Iterator[tuple[str, Sequence[tuple[str, Entry | None]]]]:
    if speakers is None:
        yield from ((key, [(key, entry)]) for key, entry in read_entries(features, read_matrix_entry))
        return
    table = Lookup(features, read_matrix_entry, repeated)
    for speaker, keys in speakers:
        yield speaker, [(key, table.get(key)) for key in keys]
    table.finish()
