"""One speaker's share of an alignment: adapt, align, and say where each word and phone lies."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..acoustics import Acoustics, per_model
from ..arrays import Array
from ..data.marks import Marks
from ..errors import UtteranceError
from ..formats.posterior import alignment_bytes
from ..outputs.outcome import Outcome
from ..outputs.textgrids import KINDS
from ..scoring.boundaries import TOLERANCES, boundary_errors
from ..search.boundaries import marks_of, too_fast
from ..search.supervisor import SpeakerSearch
from ..stats.scorer import Scorer
from ..stats.speaker import Utterance
from .passes import Plan, adapt
from .pipeline import Task


@dataclass(frozen=True)
class AlignOptions:
    """They are attached to each speaker's task."""

    frame_shift: float
    references: dict[str, Marks | UtteranceError]  #: by utterance, where boundaries are to be scored


def align_speaker(plan: Plan, task: Task) -> list[Outcome]:
    """A record is as outputs/textgrids.py takes it, with "fit" and any "errors"."""
    options: AlignOptions = task.attachment
    outcomes = []
    for stored in task.group:
        loaded = plan.load(stored)
        adaptation = adapt(loaded, plan)
        utterances = loaded.speaker.utterances
        search = loaded.search
        paths = {}
        records = {}
        doubts = []
        for utterance in utterances:
            key = utterance.key
            scorer = loaded.scorer(adaptation if adaptation.parts else None)
            if adaptation.parts:
                try:
                    search.supervise(key, scorer, utterance.features, posterior=True)
                except UtteranceError as error:  # It keeps the alignment that it has.
                    loaded.failed_searches[key] = error.with_traceback(None)
            marks = _marks(plan, options, search, key)
            ids = search.paths[key].ids
            record: dict[str, Any] = {kind: getattr(marks, kind) for kind in KINDS}
            record["seconds"] = len(ids) * options.frame_shift
            record["fit"] = _fit(scorer, plan.system.acoustics, utterance.features, ids)
            stretches = ", ".join(f"{start:.1f} to {end:.1f} s" for start, end in too_fast(marks))
            if stretches:
                doubts.append(f"the words of {key} come too fast for speech at {stretches}. Check them there")
            if key in options.references:
                record["errors"] = _errors(plan, options, search, utterance, marks, bool(adaptation.parts))
            paths[key] = alignment_bytes(ids)
            records[key] = record
        used = replace(loaded.used, notes=loaded.notes + doubts)
        outcomes.append(
            replace(Outcome.of(stored.name, stored.speaker, adaptation, used), paths=paths, records=records)
        )
    return outcomes


def _marks(plan: Plan, options: AlignOptions, search: SpeakerSearch, key: str) -> Marks:
    assert plan.aligner is not None
    names = plan.aligner.lexicon.phones.names
    words = search.transcript(key).words
    return marks_of(search.paths[key], words, plan.system.model.transitions, names, options.frame_shift)


def _errors(
    plan: Plan, options: AlignOptions, search: SpeakerSearch, utterance: Utterance, marks: Marks, is_adapted: bool
) -> dict[str, Any] | str:
    """By kind and system: the boundaries, their summed error, and how many lie within each tolerance."""
    reference = options.references[utterance.key]
    if isinstance(reference, UtteranceError):
        return str(reference)
    systems = {"adapted": marks} if is_adapted else {}
    if is_adapted:
        search.supervise(utterance.key, Scorer.of(plan.trained, None), utterance.features)
    systems = {"unadapted": _marks(plan, options, search, utterance.key)} | systems

    def sums(errors: Array) -> list[float]:
        return [len(errors), float(errors.sum()), *(int(np.sum(errors <= most + 1e-9)) for most in TOLERANCES)]

    return {
        kind: {
            name: sums(boundary_errors(getattr(one, kind), getattr(reference, kind))) for name, one in systems.items()
        }
        for kind in KINDS
    }


def _fit(scorer: Scorer, acoustics: Acoustics, features: Array, ids: Array) -> float:
    """The mean log-likelihood of a frame, less what its pdf expects of one. The lower, the worse the fit."""
    pdfs = scorer.model.transitions.pdf[ids]
    found = scorer.log_likelihoods(features, np.arange(len(pdfs)), pdfs).mean()
    if scorer.features is not None:
        found -= np.linalg.slogdet(scorer.features.matrices[:, :, :-1])[1].mean()
    expected = _expected_log_likelihoods(acoustics, scorer.model is acoustics.alignment_model)
    return round(float(found - expected[pdfs].mean()), 3)


@per_model
def _expected_log_likelihoods(acoustics: Acoustics, unadapted: bool) -> Array:
    """(P,) as if a pdf's Gaussians did not overlap."""
    model = acoustics.unadapted if unadapted else acoustics.model
    own = np.log(np.maximum(model.weights, 1e-37)) - 0.5 * np.log(2 * np.pi * np.e * model.variances).sum(1)
    return np.bincount(model.pdf_of, model.weights * own)
