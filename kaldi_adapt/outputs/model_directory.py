"""An output directory that is a model directory too, as that of `align` or of a run with `corpus` is."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from pathlib import Path

from ..core.model import AcousticModel
from ..errors import AdaptError
from ..formats.model import load_model, read_model, replace_gmms
from ..formats.stream import Reader
from ..storage.files import write_bytes
from ..system.system import System
from .summary import CorpusReport, Summary

SHARED_MODELS = ("final.mdl", "final.alimdl")


def copy_model(directory: Path, system: System) -> None:
    for name, content in system.kaldi_files().items():
        write_bytes(directory / name, content)


def write_shared_model(directory: Path, system: System, report: CorpusReport) -> CorpusReport:
    """Write the system's files with its adapted Gaussians, beside the transforms. Returns `report` with those files."""
    members = system.kaldi_files()
    signatures = {}
    for name, model in zip(SHARED_MODELS, (system.model, system.acoustics.unadapted)):
        members[name] = replace_gmms(members["final.mdl"], model, system.chain.origin)
        signatures[name] = read_model(Reader(members[name], name)).signature
    for name, content in members.items():
        write_bytes(directory / name, content)
    paths = [*(directory / name for name in SHARED_MODELS), *sorted(directory.glob("trans.*"))]
    return {**report, "signatures": signatures, "files": {path.name: path.stat().st_size for path in paths}}


@dataclass(frozen=True)
class SharedFiles:
    """The models of a result with `corpus`, not yet read. It can be sent to another process."""

    directory: Path
    checksums: tuple[object, ...]  #: of their means, as the summary has them

    @classmethod
    def of(cls, directory: Path, summary: Summary | None) -> SharedFiles | None:
        if summary is None or "corpus" not in summary:
            return None
        try:
            return cls(directory, tuple(int(summary["corpus"]["signatures"][name]["means"]) for name in SHARED_MODELS))
        except (LookupError, TypeError, ValueError):
            raise AdaptError(f"{directory}/summary.json: it is corrupt: it lacks its model. Estimate again.") from None

    def is_of(self, system: System) -> bool:
        return system.model.signature["means"] == self.checksums[0]

    def load(self, name: str, original: AcousticModel) -> AcousticModel:
        model = _load(self.directory.absolute() / name, self.checksums[SHARED_MODELS.index(name)])
        if model.signature["layout"] != original.signature["layout"] or model.dim != original.dim:
            raise AdaptError(f"{self.directory / name} was not adapted from {original!r}. Give the model that it was.")
        return replace(model, transitions=original.transitions)


@functools.lru_cache(maxsize=8)
def _load(path: Path, checksum: object) -> AcousticModel:
    if (model := load_model(path)).signature["means"] != checksum:
        raise AdaptError(f"{path}: it is not the model that the transforms beside it were made with. Estimate again.")
    return model
