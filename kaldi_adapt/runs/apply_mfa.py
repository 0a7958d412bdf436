"""An adapted model for the Montreal Forced Aligner, of the kind that it came as: a zip or a directory."""

from __future__ import annotations

import os
from pathlib import Path

from ..data.places import walk
from ..errors import AdaptError, OptionError
from ..formats.matrix import matrix_bytes
from ..formats.model import replace_gmms
from ..outputs.results import Results
from ..storage.directory import refuse_overwriting, replacing_directory
from ..storage.files import write_bytes
from ..system import mfa
from ..system.model_files import ModelFiles
from ..system.system import System


def write_mfa_model(results: Results, system: System, path: Path, speaker: str | None = None) -> None:
    """The system's files, whole, adapted to one key of `results` or to their corpus."""
    refuse_overwriting([path], [*results.files, *system.files])
    if not system.conventions.is_mfa:
        raise AdaptError(f"{system.path}: it is not an MFA model, so there is none to adapt. Use `models` or `feats`.")
    files = system.loaded or ModelFiles(system.path)
    changed = _adapted_members(results, system, files, speaker)
    if files.archive is not None:
        mfa.write_archive(path, files.archive | changed, nested=mfa.has_acoustic_folder(system.path))
        return
    top = files.root.parent if files.root.name == mfa.ACOUSTIC else files.root
    members = {str(file.relative_to(top)): file.read_bytes() for file in walk(top)}
    members |= {str((files.root / name).relative_to(top)): content for name, content in changed.items()}
    if path.suffix == ".zip":
        mfa.write_archive(path, members)
        return
    if Path(os.path.realpath(path)).is_relative_to(os.path.realpath(top)):
        raise AdaptError(f"{path}: it lies in the model {top}. Choose another output.")
    with replacing_directory(path) as staging:
        for name, content in members.items():
            write_bytes(staging / name, content)


def _adapted_members(results: Results, system: System, files: ModelFiles, speaker: str | None) -> dict[str, bytes]:
    """A speaker's feature transform is folded into the matrix. The features then fit final.mdl as they come."""
    keys = list(results)
    members = {}
    twin = files.twin_name
    if speaker is None and results.shared is not None:
        shared = (results.shared_system(system) or system).acoustics
        # MFA transforms features only for a model that has a twin.
        models = (
            {files.model_name: shared.model, twin: shared.unadapted} if twin else {files.model_name: shared.unadapted}
        )
    else:
        if speaker is None and len(keys) > 1:
            raise OptionError(
                f"{results.name} holds {len(keys)} adaptations. Choose one with `speaker`, or adapt to the whole "
                "corpus with `corpus` or `pool`."
            )
        if not keys or (stored := results.get(speaker or keys[0])) is None:
            raise AdaptError(f"{results.name}: it has no speaker {speaker}. `kaldi-adapt info --json` lists them.")
        adaptation = stored.load(system.model, system.chain.origin)
        if adaptation.features is not None:
            if files.matrix_name is None or not adaptation.features.is_global:
                raise AdaptError(
                    f"{results.name}: an MFA model can hold a feature transform only as one matrix folded into "
                    "lda.mat. Estimate with `space` model."
                )
            members[files.matrix_name] = matrix_bytes(system.chain.followed_by(adaptation.features.matrices[0]))
        models = dict.fromkeys(filter(None, (files.model_name, twin)), adaptation.transform_model(system.model))
    original = files.read(files.model_name)
    return members | {name: replace_gmms(original, model, system.chain.origin) for name, model in models.items()}
