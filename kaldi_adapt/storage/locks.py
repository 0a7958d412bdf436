"""Keeping other processes out of a directory."""

from __future__ import annotations

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from ..errors import AdaptError

if sys.platform == "win32":
    import hashlib
    import msvcrt
    import tempfile

    def _open(directory: Path) -> int:
        """Windows locks only files, and cannot remove one that is open. So the file is kept elsewhere."""
        name = hashlib.sha256(os.fsencode(os.path.normcase(directory.resolve()))).hexdigest()[:32]
        return os.open(Path(tempfile.gettempdir(), f"kaldi_adapt-{name}.lock"), os.O_RDWR | os.O_CREAT)

    def _lock(descriptor: int, wait: bool) -> None:
        while True:
            try:
                return msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
            except OSError as error:
                if error.errno not in (errno.EACCES, errno.EDEADLOCK):
                    raise
                if not wait:
                    raise BlockingIOError from None

else:
    import fcntl

    def _open(directory: Path) -> int:
        return os.open(directory, os.O_RDONLY)

    def _lock(descriptor: int, wait: bool) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


@contextlib.contextmanager
def locked(directory: Path, wait: bool) -> Iterator[None]:
    """Where the file system has no locks, this does nothing."""
    descriptor = _open(directory)
    try:
        try:
            _lock(descriptor, wait)
        except OSError as error:
            if isinstance(error, BlockingIOError) or error.errno == errno.EAGAIN:
                raise AdaptError(f"{directory.parent}: another run is writing here. Wait for it, or stop it.") from None
        yield
    finally:
        os.close(descriptor)
