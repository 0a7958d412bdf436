"""Which files of OUT a run replaces, and the checks that no input and no work of anyone else is among them."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

from ..errors import AdaptError
from ..formats.numbered import read_num_jobs
from ..storage.directory import SUMMARY, Destination, refuse_overwriting
from ..storage.manifest import Manifest
from ..system.model_files import MODEL_FILES
from .results import STEMS
from .summary import InputPaths, named_paths, read_summary

_ADAPTATIONS = re.compile(rf"(iter[0-9]+/)?(({'|'.join(STEMS)})\.[0-9]+|regtree|summary\.json)|iter[0-9]+/num_jobs")
_PATHS = re.compile(r"(ali|lat)\.[0-9]+(\.gz)?")
_INPUT_ROLES = (
    "model",
    "data",
    "supervision",
    "den_lats",
    "init",
    "profile",
    "graph",
    "enrol",
    "dictionary",
    "reference",
)


@dataclass(frozen=True)
class ResultDirectory(Destination):
    """The OUT of `estimate`, `decode` or `align`."""

    def manifest(self) -> Manifest:
        manifest = super().manifest()
        if not any(map(manifest.is_foreign, _path_archives(self.path))):
            manifest.add_as_it_is("num_jobs")  # Recipes write it beforehand. It describes nothing of theirs.
        return manifest

    def checksum(self) -> str | None:
        """Of the summary, if every file of the manifest is there and only those that people edit have changed."""
        manifest = self.manifest()
        is_whole = all((self.path / name).exists() for name in manifest.files)
        is_intact = all(self.editable(name) or manifest.is_ours(name) for name in manifest.files)
        return manifest.current_checksum(SUMMARY) if is_whole and is_intact else None


def is_textgrid(name: str) -> bool:
    return name.lower().endswith(".textgrid")


def claim(
    out: Path,
    inputs: InputPaths,
    input_files: Iterable[Path],
    num_jobs: int,
    *,
    paths: bool = False,
    model: bool = False,
    others: Collection[str] = (),
) -> ResultDirectory:
    """Raise before any work if `out` cannot take the results.

    Besides adaptations these may be `paths` (alignments or lattices), a `model`'s files, and the files `others`.
    """

    def is_reserved(name: str) -> bool:
        is_path = paths and _PATHS.fullmatch(name)
        return bool(_ADAPTATIONS.fullmatch(name) or is_path or (model and name in MODEL_FILES))

    def is_outdated(name: str) -> bool:
        return name in (*MODEL_FILES, "utt2spk", "segments") or (paths and name in ("text", "words.ctm"))

    named = named_paths(inputs, _INPUT_ROLES)
    refuse_overwriting([out], named)
    destination = ResultDirectory(out, is_reserved, is_outdated, is_textgrid)
    destination.check(others)
    if not out.is_dir():
        return destination
    earlier = read_summary(out)
    if earlier is not None and "textgrids" in earlier and not any(map(is_textgrid, others)):
        raise AdaptError(f"{out}: it holds the TextGrids of an alignment. Choose another output.")
    replaced = [name for name in destination.manifest().files if is_reserved(name) or is_outdated(name)]
    replaced += [name for name in others if not is_textgrid(name)]
    refuse_overwriting([out / name for name in replaced], [*named, *input_files])
    if not paths:
        _check_num_jobs(out, num_jobs)
    return destination


def _path_archives(out: Path) -> list[str]:
    return sorted(filter(_PATHS.fullmatch, os.listdir(out)))


def _check_num_jobs(out: Path, num_jobs: int) -> None:
    """Transforms may join a decoding's lattices in one directory, but they then share its num_jobs."""
    archives = _path_archives(out)
    noted = read_num_jobs(out) if archives else None
    if noted not in (None, num_jobs):
        raise AdaptError(
            f"{out}: it holds {archives[0]} of {noted} jobs, and this run of {num_jobs} would change num_jobs. "
            f"Choose another output, or give `num_jobs` {noted}."
        )
