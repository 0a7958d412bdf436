"""Links that lead nowhere, and the small files that a checkout or a file share leaves in place of a link."""

from __future__ import annotations

import functools
import logging
import os
import re
import stat
from pathlib import Path

from ..errors import AdaptError

log = logging.getLogger(__name__)

#: Samba's links are the longest, at 1,067 bytes.
MAX_LINK_BYTES = 1100
_MOST_LINKS = 40
# Git writes the bare target. Without a line end or a space, a path or a name of Kaldi's is no content of any file.
_BARE = re.compile(rb"(?:\.\.?|/[\w.+-]+)/[\w./+-]*\w|\.\./[\w./+-]+|[\w./+-]+\.(?:o?alimdl|mdl|mat|occs|gz|fst|ark)")
_SAMBA = re.compile(rb"XSym\n\d{4}\n[0-9a-f]{32}\n([^\n\0]+)\n *")
_WIDE_MARKS = (b"!<symlink>\xff\xfe", b"IntxLNK\1")  # Cygwin's and ntfs-3g's
_POINTERS = (
    (re.compile(rb"version https://git-lfs\."), "Git LFS", "git lfs pull"),
    (re.compile(rb"(?:\S*/)?annex/objects/"), "git-annex", "git annex get"),
)


def link_target(content: bytes, name: object) -> str | None:
    """What `content` points to, if it is a link that became a file. A pointer to data elsewhere is an error."""
    if len(content) > MAX_LINK_BYTES:
        return None
    for pattern, store, command in _POINTERS:
        if pattern.match(content):
            raise AdaptError(f"{name}: it is a link into {store}, not the data. Fetch them with '{command}'.")
    for mark in _WIDE_MARKS:
        if content.startswith(mark):
            return content[len(mark) :].decode("utf-16-le", "replace").partition("\0")[0] or None
    if found := _SAMBA.fullmatch(content):
        return os.fsdecode(found[1])
    return os.fsdecode(content) if _BARE.fullmatch(content) else None


def lost_target(name: object, target: str) -> AdaptError:
    return AdaptError(
        f"{name}: cannot be read: it is a link to {target}, which does not exist. "
        "Restore that file, or copy the directory again with the links followed (cp -rL)."
    )


def follow(path: Path) -> Path:
    """`path`, or what it points to if it is a link that became a file. A link that leads nowhere is an error."""
    for _ in range(_MOST_LINKS):
        try:
            try:
                status = os.stat(path)
            except OSError:
                if path.is_symlink() and not path.exists():
                    raise lost_target(path, os.readlink(path)) from None
                raise
            if not stat.S_ISREG(status.st_mode) or status.st_size > MAX_LINK_BYTES:
                return path
            target = link_target(path.read_bytes(), path)
        except (OSError, ValueError):  # Whoever opens it says why that fails.
            return path
        if target is None:
            return path
        if not os.path.lexists(path.parent / target):
            raise lost_target(path, target)
        _report(os.path.abspath(path), str(path), target)
        path = path.parent / target
    raise AdaptError(f"{path}: it is a link that leads back to itself. Put the real file in its place.")


@functools.lru_cache(maxsize=4096)
def _report(absolute: str, name: str, target: str) -> None:
    """Once for each file."""
    log.warning("%s is a link to %s that became a plain file. Following it; Kaldi's programs will not.", name, target)


def is_present(path: Path) -> bool:
    """Whether an optional file is there. A link that leads nowhere is not, as for Kaldi's scripts, and is warned of."""
    try:
        return follow(path).exists()
    except AdaptError as error:
        warn_of_lost(path.name, error)
        return False


def warn_of_lost(name: str, error: AdaptError) -> None:
    log.warning("Going on without %s, which is optional. %s", name, error)
