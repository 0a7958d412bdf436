"""Replacing a directory of results, so that it holds the old ones or the new ones and never a mixture."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import glob
import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ..errors import AdaptError
from .files import FileName

#: Where jobs keep their records. With it and without a summary, a directory of results is unfinished.
JOBS = ".jobs"
SUMMARY = "summary.json"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def is_unfinished(directory: Path) -> bool:
    return (directory / JOBS).is_dir() and not (directory / SUMMARY).exists()


def refuse_overwriting(outputs: Iterable[FileName], inputs: Iterable[FileName | None]) -> None:
    """Raise if an output is one of the inputs, under whatever name."""
    outputs = list(outputs)
    taken = {os.path.realpath(name) for name in inputs if name is not None} if outputs else set()
    for output in outputs:
        if os.path.realpath(output) in taken and not Path(output).is_char_device():
            raise AdaptError(f"{output}: it is an input as well, and would be overwritten. Choose another output.")


def staging_directory(out: Path) -> Path:
    """Where results for `out` are put together: beside it, or inside if it cannot be renamed."""
    if out.exists() and not out.is_dir():
        raise AdaptError(f"{out}: it is a file, and the output is a directory. Choose another output.")
    out = Path(os.path.realpath(out))
    if _is_pinned(out):
        return out / ".partial"
    return out.with_name(f".{out.name[:100]}.{zlib.crc32(os.fsencode(out.name)):08x}.partial")


@contextlib.contextmanager
def scratch_directory(out: Path, label: str) -> Iterator[Path]:
    """An empty directory from which files can be moved into `out`, for the one process that has this `label`."""
    staging = staging_directory(out)
    scratch = staging.with_name(f"{staging.name}.{label}")
    with writing_to(out):
        scratch.mkdir(parents=True, exist_ok=True)
        with locked(scratch, wait=False):
            try:
                clear(scratch)
                yield scratch
            finally:
                shutil.rmtree(scratch, ignore_errors=True)


def remove_abandoned(out: Path) -> None:
    """Remove the scratch directories of processes that were killed."""
    staging = staging_directory(out)
    for scratch in staging.parent.glob(f"{glob.escape(staging.name)}.*"):
        with contextlib.suppress(AdaptError, OSError), locked(scratch, wait=False):
            shutil.rmtree(scratch)


def _is_pinned(out: Path) -> bool:
    if not out.is_dir():
        return False
    return os.path.ismount(out) or Path.cwd().is_relative_to(out) or not os.access(out.parent, os.W_OK)


@contextlib.contextmanager
def writing_to(out: Path) -> Iterator[None]:
    """Turn a failure of the file system into an error that names `out`."""
    try:
        yield
    except OSError as error:
        raise AdaptError(
            f"{out}: cannot be written: {error.strerror or error}. Check the path, its permissions and the free space."
        ) from None


@contextlib.contextmanager
def locked(directory: Path, wait: bool = True) -> Iterator[None]:
    """Keep other processes out of a directory, where its file system can lock."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise AdaptError(f"{directory}: another run is writing here. Wait for it, or stop it.") from None
        except OSError:
            pass
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing_directory(out: Path, owned: Callable[[str], bool], resumable: bool = False) -> Iterator[Path]:
    """Yield a staging directory that becomes `out` on success. Files of `out` that are not `owned` stay.

    With `resumable`, what an interrupted run staged is still there for the caller to check and reuse.
    """
    staging = staging_directory(out)
    with writing_to(out):
        staging.mkdir(parents=True, exist_ok=True)
        with locked(staging, wait=False):
            if not resumable:
                clear(staging)
            try:
                yield staging
                _publish(staging, Path(os.path.realpath(out)), owned)
            except BaseException:
                if not resumable or not any(staging.iterdir()):
                    shutil.rmtree(staging, ignore_errors=True)
                raise
            shutil.rmtree(staging, ignore_errors=True)


def clear(directory: Path, chosen: Callable[[str], bool] = lambda name: True) -> None:
    """Remove the entries of a directory whose names are `chosen`."""
    for path in [path for path in directory.iterdir() if chosen(path.name)]:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def _publish(staging: Path, out: Path, owned: Callable[[str], bool]) -> None:
    if not out.exists():
        staging.rename(out)
        return
    new = set(os.listdir(staging))
    if staging.parent != out:
        foreign = [path for path in out.iterdir() if not owned(path.name) and path.name not in new]
        try:
            for path in foreign:
                _link(path, staging / path.name)
            shutil.copymode(out, staging)
            _exchange(staging, out)
            return
        except OSError:
            clear(staging, lambda name: name not in new)
    _move_files(staging, out, owned)


def _move_files(staging: Path, out: Path, owned: Callable[[str], bool]) -> None:
    """The old results go first, and the summary comes last. In between, `out` is marked as unfinished."""
    marked = owned(JOBS)
    if marked:
        (out / JOBS).mkdir(exist_ok=True)
        clear(out / JOBS)
    clear(out, lambda name: name == SUMMARY and owned(name))
    clear(out, lambda name: name != JOBS and owned(name))
    for name in sorted(os.listdir(staging), key=lambda name: name == SUMMARY):
        os.replace(staging / name, out / name)
    if marked:
        (out / JOBS).rmdir()


def _link(source: Path, target: Path) -> None:
    """Hard links keep open files, such as the log of this very run, alive under the new directory."""
    if source.is_dir() and not source.is_symlink():
        shutil.copytree(source, target, symlinks=True, copy_function=os.link)
    else:
        os.link(source, target, follow_symlinks=False)


def _exchange(one: Path, other: Path) -> None:
    """Swap two directories in one step; OSError where the system cannot."""
    swap = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)
    if swap is None or swap(_AT_FDCWD, os.fsencode(one), _AT_FDCWD, os.fsencode(other), _RENAME_EXCHANGE):
        raise OSError(ctypes.get_errno(), "directories cannot be exchanged")
