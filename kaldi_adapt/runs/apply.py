"""From an output directory to what Kaldi's programs and MFA load: models, matrices, features, archives."""

from __future__ import annotations

import contextlib
import itertools
import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..arrays import Array
from ..core.adaptation import Adaptation
from ..core.model import AcousticModel
from ..data.dataset import Data
from ..data.directory import DATA_FILES
from ..data.load import load_data
from ..errors import AdaptError, OptionError, UtteranceError
from ..formats.kinds import write_single
from ..formats.matrix import matrix_bytes
from ..formats.model import replace_gmms, write_gmms
from ..formats.stream import Writer
from ..formats.table import output_paths, split_specifier, write_table
from ..formats.text import keyed_bytes
from ..outputs.results import Results, StoredAdaptation
from ..outputs.summary import InputPaths, named_paths, nothing_usable, skipped_entry
from ..progress import track
from ..stats.scorer import Scorer
from ..storage.directory import refuse_overwriting
from ..storage.files import FileName
from ..system.model_files import MODEL_FILES
from ..system.system import System, as_system

log = logging.getLogger(__name__)


def system_of(results: Results, model: FileName | System | None = None) -> System:
    """The system that `results` adapt: `model`, else the one that their summary names."""
    model = model or _named_model(results)
    if model is None:
        raise AdaptError(f"{results.name}: it names no model that still exists. Give `model`.")
    system = as_system(model)
    results.check_system(system)
    return system


def _named_model(results: Results) -> str | None:
    inputs = results.summary["inputs"] if results.summary else InputPaths()
    return next(filter(os.path.exists, named_paths(inputs, ("model_absolute", "model"))), None)


def read(out: FileName, system: System | FileName | None = None) -> dict[str, Adaptation]:
    """Read adaptations back.

    Parameters
    ----------
    out : str or path
        What `estimate` wrote, a Kaldi directory with trans.N, or an archive.
    system : System, str or path, optional
        The model to check them against. Where one is needed, by default the one that their summary names.

    Returns
    -------
    dict of str to Adaptation
        By speaker, or by utterance. They are for Kaldi's cepstral means, as `Data.features` gives them.
    """
    results = Results(out)
    is_needed = system is not None or "gauss" in results.stems or results.shared is not None
    if system is None and results.shared is None and results.is_in_both_spaces and _named_model(results) is None:
        log.warning("%s names no model that still exists, so only its feature transforms are read.", results.name)
        is_needed = False
    return dict(_each(results, system_of(results, system) if is_needed else None))


def _each(results: Results, system: System | None, keys: list[str] | None = None) -> Iterator[tuple[str, Adaptation]]:
    """The adaptations of `keys`, or all, for Kaldi's cepstral means."""
    converted = {}
    with contextlib.suppress(AdaptError):  # Without its model and its data, an old result stays as it was stored.
        converted = _for_kaldis_means(results, system)
    keys = keys or list(results)
    for key in track(keys, len(keys), "Applying"):
        if key in converted:
            yield key, converted[key]
        elif stored := results.get(key):
            yield key, stored.load(system.model, system.chain.origin) if system else stored.load(None)


def _for_kaldis_means(results: Results, model: System | None) -> dict[str, Adaptation]:
    """Those adaptations of an earlier release that are for other cepstral means than `Data.features` gives."""
    path = str(results.summary["inputs"].get("data")) if results.summary else ""
    if results.old_means is None or Path(path, "cmvn.scp").exists():
        return {}
    system = system_of(results, model)
    data = load_data(path, system)
    adaptations = {}
    names = set(results)
    for speaker, keys in data.speakers.items():
        old = results.old_features(data, speaker)
        for name in names.intersection([speaker, *keys]):
            if stored := results.get(name):
                own = keys if name == speaker else [name]
                adaptations[name] = replace(stored, old_features=old).for_kaldis_means(system, own)
    return adaptations


def _guard(wspecifier: FileName, results: Results, *inputs: Path) -> None:
    refuse_overwriting(output_paths(wspecifier), [*results.files, *_made_from(results), *inputs])


def _note_shared_model(results: Results, what: str) -> None:
    if results.shared is not None:
        log.info("These %s are for the adapted model, %s.", what, results.path / "final.mdl")


def _made_from(results: Results) -> Iterator[Path]:
    """The model's and the data's files, as far as the summary names their directories."""
    inputs = results.summary["inputs"] if results.summary else InputPaths()
    for role, members in (("model", MODEL_FILES), ("model_absolute", MODEL_FILES), ("data", DATA_FILES)):
        if isinstance(name := inputs.get(role), str):
            yield from filter(os.path.isfile, [Path(name), *(Path(name, member) for member in members)])


def _adapted_model(results: Results, adaptation: Adaptation, system: System) -> AcousticModel:
    if not results.adapts_model:
        raise AdaptError(
            f"{results.name}: it holds feature transforms, which no diagonal model can stand in for. "
            "Use `feats`, or estimate with `space` both or model."
        )
    return Scorer.of(system.acoustics, adaptation).model


def _note_features(results: Results) -> None:
    if {"trans", "fmllr"} & set(results.stems):
        log.info("These models expect features under the transforms in %s.", results.name)


def refuse_own_speech(results: Results, speaker: str | None) -> None:
    """A speaker's one model is for other speech, if it has learnt from a first pass with folds to spare that."""
    if any(results.folds(key) for key in ([speaker] if speaker else results)):
        raise OptionError(
            f"{results.name}: on the speech that it was estimated from, a speaker's one model repeats the errors of "
            "the first pass. Give `data` and `utt2spk`, without `speaker`, for the model that suits each utterance; "
            "or `other_speech` if the models are for other speech."
        )


def write_models(results: Results, system: System, wspecifier: FileName, data: Data | None = None) -> int:
    """Sets of GMMs, as gmm-adapt-map writes and gmm-latgen-map reads; returns their number.

    There is one for each key of `results` or, with `data`, for each key that `write_model_keys` gives its utterances.
    """
    _guard(wspecifier, results, *system.files, *(data.files if data else ()))
    if data is None:
        keyed = _each(results, system)
    else:
        keyed = ((keys[0], adaptation) for keys, adaptation in _runs_of_utterances(results, system, data))
    count = 0
    with write_table(wspecifier) as table:
        for key, adaptation in keyed:
            table.write(key, write_gmms(Writer(table.binary), _adapted_model(results, adaptation, system)).finish())
            count += 1
    _note_features(results)
    return count


def write_model_keys(results: Results, system: System, data: Data, file: FileName) -> int:
    """For gmm-latgen-map's --utt2spk: each utterance with the key of its model. Empty if no model is adapted."""
    refuse_overwriting([file], [*results.files, *_made_from(results), *system.files, *data.files])
    lines = [(key, keys[0]) for keys, _ in _runs_of_utterances(results, system, data) for key in keys]
    lines = lines if results.adapts_model else []
    write_single(file, keyed_bytes(lines))
    return len(lines)


def _runs_of_utterances(results: Results, system: System, data: Data) -> Iterator[tuple[list[str], Adaptation]]:
    """A speaker's consecutive utterances that share a model. Keyed by their first, the models are in Kaldi's order."""
    lacking = []
    for speaker, keys in track(data.speakers.items(), len(data.speakers), "Applying"):
        old = results.old_features(data, speaker)
        for stored, group in itertools.groupby(keys, partial(_stored_for, results, speaker)):
            served = list(group)
            adaptation = replace(stored, old_features=old).for_kaldis_means(system, served) if stored else Adaptation()
            for own, run in itertools.groupby(served, adaptation.for_utterance):
                utterances = list(run)
                lacking += [] if stored else utterances
                yield utterances, own
    _warn_of_lacking(results, lacking)


def _stored_for(results: Results, speaker: str, key: str) -> StoredAdaptation | None:
    return results.get(key, speaker)


def _warn_of_lacking(results: Results, keys: list[str]) -> None:
    if keys:
        log.warning("%s has nothing for %d utterances, such as %s: left unadapted.", results.name, len(keys), keys[0])


def write_speakers_model(results: Results, system: System, speaker: str, target: FileName) -> None:
    """A whole final.mdl or, if `target` is a wspecifier, a table with that speaker's GMMs alone."""
    _guard(target, results, *system.files)
    if not results.has(speaker):
        raise AdaptError(f"{results.name}: it has no speaker {speaker}. `kaldi-adapt info --json` lists them.")
    ((_, adaptation),) = _each(results, system, [speaker])
    model = _adapted_model(results, adaptation, system)
    if split_specifier(target)[1] is target:
        write_single(target, replace_gmms(system.kaldi_files()["final.mdl"], model, system.chain.origin))
    else:
        with write_table(target) as table:
            table.write(speaker, write_gmms(Writer(table.binary), model).finish())
    _note_features(results)


def write_matrices(results: Results, wspecifier: FileName) -> int:
    """One plain matrix for each key: its mean transform if it has one, else its feature transform."""
    _guard(wspecifier, results)
    _note_shared_model(results, "matrices")
    has_more = "gauss" in results.stems and not results.is_in_both_spaces
    count = 0
    with write_table(wspecifier) as table:
        for key, adaptation in _each(results, None):
            transform = adaptation.means or adaptation.features
            if has_more or transform is None or not transform.is_global:
                raise AdaptError(
                    f"{results.name}: the adaptation of {key} is more than one global transform, so no plain "
                    "matrix holds it. Use `models`, or estimate with `method` ml, dllr or maplr and without classes."
                )
            table.write(key, matrix_bytes(transform.matrices[0], table.binary))
            count += 1
    return count


def adapted_features(results: Results, system: System, data: Data) -> Iterator[tuple[str, Array]]:
    """Each utterance's features, through the chain and under its transform, in Kaldi's order of speakers."""
    skipped = {}
    lacking = []
    for speaker in track(data.speakers, len(data.speakers), "Transforming"):
        features = results.old_features(data, speaker) or data.features(speaker)
        for key in data.speakers[speaker]:
            stored = results.get(key, speaker)
            adaptation = stored.transforms(system.model, system.chain.origin) if stored else Adaptation()
            if stored is None:
                lacking.append(key)
            elif adaptation.features is None or not adaptation.features.is_global:
                raise AdaptError(
                    f"{results.name}: it holds no global feature transform for {key}, so there are no adapted "
                    "features. Estimate with `space` feature and without classes."
                )
            try:
                yield key, adaptation.transform_features(features.load(key, system.chain))
            except UtteranceError as error:
                log.warning("Skipping %s: %s.", key, error)
                skipped[key] = skipped_entry(speaker, error)
    if len(skipped) == len(data.speaker_of):
        raise nothing_usable(skipped, InputPaths(data=str(data.path), model=str(system.path)))
    _warn_of_lacking(results, lacking)


def write_features(results: Results, system: System, data: Data, wspecifier: FileName) -> int:
    _guard(wspecifier, results, *system.files, *data.files)
    _note_shared_model(results, "features")
    count = 0
    with write_table(wspecifier) as table:
        for key, features in adapted_features(results, system, data):
            table.write(key, matrix_bytes(features, table.binary))
            count += 1
    return count
