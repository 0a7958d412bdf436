"""Replacing the results in a directory, and touching nothing that we did not write.

New files are put together in the hidden folder JOBS. The old summary goes, each new file takes the place of its old
one, what is left of the old results goes, and the new summary comes. In between, the directory reads as unfinished.
"""

from __future__ import annotations

import contextlib
import errno
import itertools
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import AdaptError
from .files import FileName, open_output, writing_to
from .locks import locked
from .manifest import MANIFEST, Manifest, checksum

log = logging.getLogger(__name__)

#: Where unfinished work waits. With it and without a summary, a directory of results is unfinished.
JOBS = ".jobs"
SUMMARY = "summary.json"
#: Chooses among files by their names, which are relative and have forward slashes.
Names = Callable[[str], bool]


def no_names(_: str) -> bool:
    return False


def is_unfinished(directory: Path) -> bool:
    return (directory / JOBS).is_dir() and not (directory / SUMMARY).exists()


def refuse_overwriting(outputs: Iterable[FileName], inputs: Iterable[FileName | None]) -> None:
    """Raise if an output is one of the inputs, under whatever name."""
    outputs = list(outputs)
    taken = {os.path.realpath(name) for name in inputs if name is not None} if outputs else set()
    for output in outputs:
        if os.path.realpath(output) in taken and not Path(output).is_char_device():
            raise AdaptError(f"{output}: it is an input as well, and would be overwritten. Choose another output.")


@contextlib.contextmanager
def made_if_needed(directory: Path) -> Iterator[None]:
    """Make a directory and its parents. Those that were made here and stay empty are removed again."""
    missing = [path for path in (directory, *directory.parents) if not path.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            for path in dict.fromkeys([directory, *missing]):
                path.rmdir()


def files_under(directory: Path) -> dict[str, Path]:
    """By relative name, in sorted order."""
    paths = sorted(path for path in directory.rglob("*") if path.is_file())
    return {path.relative_to(directory).as_posix(): path for path in paths}


@dataclass(frozen=True)
class Destination:
    """A directory that is to get results."""

    path: Path
    #: Files that would pass for part of the new results. Ours are removed, and anyone else's is an error.
    reserved: Names = no_names
    #: Further files that belong to earlier results. Ours are removed, and anyone else's stay.
    outdated: Names = no_names
    #: Files that people edit. Where one is not ours, it stays in place of the new one.
    editable: Names = no_names

    def manifest(self) -> Manifest:
        return Manifest.read(self.path)

    def check(self, names: Iterable[str] = ()) -> None:
        """Raise now if `publish` would, as far as that can be told before any work. `names` are to be written."""
        if self.path.exists() and not self.path.is_dir():
            raise AdaptError(f"{self.path}: it is a file, and the output is a directory. Choose another output.")
        if self.path.is_dir():
            taken = [*filter(self.reserved, os.listdir(self.path)), *itertools.filterfalse(self.editable, names)]
            self._refuse_foreign(self.manifest(), taken)

    def publish(self, staging: Path, replace_earlier: bool = True) -> None:
        """Move the files of `staging` in. Without `replace_earlier`, they join the results that are there."""
        manifest = self.manifest()
        new = {name: checksum(path) or "" for name, path in files_under(staging).items()}
        differing = [name for name, found in new.items() if manifest.current_checksum(name) != found]
        if differing and manifest.is_ours(SUMMARY) and SUMMARY in new.keys() - {*differing}:
            differing.append(SUMMARY)  # Its absence marks the directory as unfinished.
        reserved = [name for name in os.listdir(self.path) if self.reserved(name) and name not in new]
        self._refuse_foreign(manifest, [*reserved, *(name for name in differing if not self.editable(name))])
        stale = [name for name in manifest.files if replace_earlier and name not in new and self._is_superseded(name)]
        for name in differing:
            manifest.files[name] = [*manifest.files.get(name, []), new[name]]
        manifest.write(staging)

        if SUMMARY in (*stale, *differing):
            self._remove(manifest, SUMMARY)
        kept = []
        for name in (name for name in differing if name != SUMMARY):
            if self.editable(name) and manifest.is_foreign(name):
                kept.append(name)
                manifest.files[name].pop()
            else:
                self._move_in(manifest, staging, name)
        for name in stale:
            self._remove(manifest, name)
        if SUMMARY in differing:
            self._move_in(manifest, staging, SUMMARY)
        for name in new.keys() & manifest.files.keys() - {*kept}:
            manifest.files[name] = [new[name]]
        manifest.files = {name: one for name, one in manifest.files.items() if one and (self.path / name).exists()}
        manifest.write(staging)
        for name in kept:
            log.warning("Keeping %s as it is: %s. Remove it to get a new one.", self.path / name, _why(manifest, name))

    def _is_superseded(self, name: str) -> bool:
        return self.reserved(name) or self.outdated(name)

    def _refuse_foreign(self, manifest: Manifest, names: Iterable[str]) -> None:
        for name in sorted(names):
            if manifest.is_foreign(name):
                raise AdaptError(
                    f"{self.path / name}: {_why(manifest, name)}, and it would be lost or be taken for a new result. "
                    "Choose another output, or move that file."
                )

    def _move_in(self, manifest: Manifest, staging: Path, name: str) -> None:
        self._refuse_foreign(manifest, [name])
        _move(staging / name, self.path / name)

    def _remove(self, manifest: Manifest, name: str) -> None:
        if manifest.is_ours(name):
            (self.path / name).unlink()
            if "/" in name:
                with contextlib.suppress(OSError):
                    (self.path / name).parent.rmdir()


def _why(manifest: Manifest, name: str) -> str:
    if name in manifest.files:
        return "it was changed after it was written"
    if (manifest.directory / SUMMARY).exists() and not (manifest.directory / MANIFEST).exists():
        return f"no {MANIFEST} shows that it is ours (in a copy, bring the hidden files too; 0.2.0 wrote none)"
    return "kaldi-adapt did not write it"


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.replace(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # A linked folder may lie on another file system.
            raise
        with open(source, "rb") as content, open_output(target) as stream:
            shutil.copyfileobj(content, stream)


@contextlib.contextmanager
def replacing_directory(out: Path | Destination, reserved: Names = no_names) -> Iterator[Path]:
    """Yield an empty directory, whose files `out` gets on success. `reserved` is as in Destination."""
    destination = out if isinstance(out, Destination) else Destination(out, reserved)
    destination.check()
    jobs = destination.path / JOBS
    staging = jobs / "staging"
    with writing_to(destination.path), made_if_needed(jobs), locked(jobs, wait=False):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            destination.publish(staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
