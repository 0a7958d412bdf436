"""Keeping other processes out of a directory."""

from __future__ import annotations

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

from ..errors import AdaptError

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class BusyError(AdaptError):
    """Another process has the lock."""


@contextlib.contextmanager
def locked(directory: Path, wait: bool, name: str = "lock") -> Iterator[None]:
    """It locks a file, since on NFS a directory's lock binds one machine only.

    Where the file system has no locks, a lone run goes on. One that would `wait` for others is refused.
    """
    from filelock import FileLock, Timeout

    path = directory / name
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, blocking=wait, fallback_to_soft=False))
        except Timeout:
            raise BusyError(f"{directory.parent}: another run is writing here. Wait for it, or stop it.") from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            if wait:
                raise AdaptError(
                    f"{directory.parent}: its file system has no locks, which jobs need to work side by side. "
                    "Choose an output on another one, or use `nj` or `scheduler` in place of `job`."
                ) from None
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # Still locked: whoever opened it meanwhile will see that it is gone.
                path.unlink()
