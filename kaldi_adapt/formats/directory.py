"""Replacing a directory of results, so that it holds the old ones or the new ones and never a mixture."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import os
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ..errors import AdaptError
from .files import FileName

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def refuse_overwriting(outputs: Iterable[FileName], inputs: Iterable[FileName | None]) -> None:
    """Raise if an output is one of the inputs, under whatever name."""
    taken = {os.path.realpath(name) for name in inputs if name is not None}
    for output in outputs:
        if os.path.realpath(output) in taken:
            raise AdaptError(f"{output}: it is an input as well, and would be overwritten. Choose another output.")


def staging_directory(out: Path) -> Path:
    """Where results for `out` are put together: beside it, or inside if it cannot be renamed."""
    out = out.resolve()
    if _is_pinned(out):
        return out / ".partial"
    return out.with_name(f".{out.name[:100]}.{zlib.crc32(os.fsencode(out.name)):08x}.partial")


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
    if out.exists() and not out.is_dir():
        raise AdaptError(f"{out}: it is a file, and the output is a directory. Choose another output.")
    staging = staging_directory(out)
    with writing_to(out):
        staging.mkdir(parents=True, exist_ok=True)
        with locked(staging, wait=False):
            if not resumable:
                clear(staging)
            try:
                yield staging
                _publish(staging, out.resolve(), owned)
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
    # File by file: the old results go first, and the summary, which marks a whole directory, comes last.
    clear(out, lambda name: name == "summary.json" and owned(name))
    clear(out, owned)
    for name in sorted(new, key=lambda name: name == "summary.json"):
        os.replace(staging / name, out / name)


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
