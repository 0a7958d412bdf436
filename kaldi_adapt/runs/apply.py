"""From an output directory to what Kaldi's programs and MFA load: models, matrices, features, archives."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..adaptation import Adaptation
from ..arrays import Array
from ..data.dataset import Data
from ..data.directory import DATA_FILES
from ..data.load import load_data
from ..errors import AdaptError, UtteranceError
from ..formats.directory import refuse_overwriting
from ..formats.files import FileName
from ..formats.matrix import matrix_bytes
from ..formats.model import write_gmms
from ..formats.stream import Writer
from ..formats.table import output_paths, write_table
from ..outputs.results import Results
from ..outputs.summary import InputPaths, nothing_usable, skipped_entry
from ..progress import track
from ..system.model_files import MODEL_FILES
from ..system.system import System, as_system

log = logging.getLogger(__name__)


def system_of(results: Results, model: FileName | System | None = None) -> System:
    """The system that `results` adapt: `model`, else the one that their summary names."""
    if model is None:
        inputs = results.summary["inputs"] if results.summary else InputPaths()
        named = [inputs.get("model_absolute"), inputs.get("model")]
        model = next((name for name in named if isinstance(name, str) and os.path.exists(name)), None)
    if model is None:
        raise AdaptError(f"{results.name}: it names no model that still exists. Give `model`.")
    system = as_system(model)
    results.check_system(system)
    return system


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
        By speaker, or by utterance.
    """
    results = Results(out)
    is_needed = system is not None or "gauss" in results.stems or results.shared is not None
    return dict(_each(results, system_of(results, system) if is_needed else None))


def _each(results: Results, system: System | None) -> Iterator[tuple[str, Adaptation]]:
    keys = list(results)
    for key in track(keys, len(keys), "Applying"):
        if stored := results.get(key):
            yield key, stored.load(system.model, system.chain.origin) if system else stored.load(None)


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


def _require_model_space(results: Results, adaptation: Adaptation) -> None:
    if adaptation.means is None and adaptation.gaussians is None:
        raise AdaptError(
            f"{results.name}: it holds feature transforms, which no diagonal model can stand in for. "
            "Use `feats`, or estimate with `space` model."
        )


def write_models(results: Results, system: System, wspecifier: FileName) -> int:
    """One set of GMMs for each key, as gmm-adapt-map writes and gmm-latgen-map reads; returns their number."""
    _guard(wspecifier, results, *system.files)
    count = 0
    with write_table(wspecifier) as table:
        for count, (key, adaptation) in enumerate(_each(results, system), 1):
            _require_model_space(results, adaptation)
            if count == 1 and adaptation.features is not None:
                log.info("These models expect features under the transforms in %s.", results.name)
            table.write(key, write_gmms(Writer(table.binary), adaptation.transform_model(system.model)).finish())
    return count


def write_matrices(results: Results, wspecifier: FileName) -> int:
    """One plain matrix for each key: its mean transform if it has one, else its feature transform."""
    _guard(wspecifier, results)
    _note_shared_model(results, "matrices")
    count = 0
    with write_table(wspecifier) as table:
        for key, adaptation in _each(results, None):
            transform = adaptation.means or adaptation.features
            if "gauss" in results.stems or transform is None or not transform.is_global:
                raise AdaptError(
                    f"{results.name}: the adaptation of {key} is more than one global transform, so no plain "
                    "matrix holds it. Use `models`, or estimate with `method` ml, dllr or maplr and without classes."
                )
            table.write(key, matrix_bytes(transform.matrices[0], table.binary))
            count += 1
    return count


def adapted_features(results: Results, system: System, data: Data) -> Iterator[tuple[str, Array]]:
    """Each utterance's features, through the chain and under its transform, in Kaldi's order of speakers."""
    skipped, lacking = {}, []
    for speaker in track(data.speakers, len(data.speakers), "Transforming"):
        features = results.cepstral_means(data, speaker).features(data, speaker)
        for key in data.speakers[speaker]:
            stored = results.get(key, speaker)
            adaptation = (
                replace(stored, shared=None).load(system.model, system.chain.origin) if stored else Adaptation()
            )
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
    if lacking:
        log.warning(
            "%s has nothing for %d utterances, such as %s: left unadapted.", results.name, len(lacking), lacking[0]
        )


def write_features(out: FileName, system: System, data: FileName | Data, wspecifier: FileName) -> int:
    data = load_data(data, system)
    results = Results.for_data(out, data)
    results.check_system(system)
    _guard(wspecifier, results, *system.files, *data.files)
    _note_shared_model(results, "features")
    count = 0
    with write_table(wspecifier) as table:
        for key, features in adapted_features(results, system, data):
            table.write(key, matrix_bytes(features, table.binary))
            count += 1
    return count
