"""Links that lead nowhere, and the small files that a checkout or a file share leaves in place of a link."""

from __future__ import annotations

import contextlib
import logging
import os
import re
from pathlib import Path

from ..errors import AdaptError

log = logging.getLogger(__name__)

#: Samba's links are the longest, at 1,067 bytes.
_MAX_LINK_BYTES = 1100
_COPY_AGAIN = "Put the real file in its place, or copy the directory again with the links followed (cp -rL)."
#: How such a file begins, with what it is and the cure. Git writes the bare target, with no line end.
_STAND_INS = {
    rb"version https://git-lfs\.": "a link into Git LFS, not the data. Fetch them with 'git lfs pull'.",
    rb"(\S*/)?annex/objects/": "a link into git-annex, not the data. Fetch them with 'git annex get'.",
    rb"XSym\n|!<symlink>|IntxLNK|(\.\.?|/[\w.+-]+)/[\w./+-]+\Z|[\w./+-]+\.(o?alimdl|mdl|mat|occs|gz|fst|ark)\Z": (
        f"a link that a checkout or a file share has turned into a plain file. {_COPY_AGAIN}"
    ),
}


def refuse_stand_in(content: bytes, name: object) -> None:
    for opening, cause in _STAND_INS.items() if len(content) <= _MAX_LINK_BYTES else ():
        if re.match(opening, content):
            raise AdaptError(f"{name}: it is {cause}")


def refuse_link(path: str | Path) -> None:
    """Raise if `path` is a link that leads nowhere, or that became a file."""
    with contextlib.suppress(OSError, ValueError):  # Whoever opens it says why that fails.
        if not os.path.exists(path):
            target = os.readlink(path)
            raise AdaptError(f"{path}: cannot be read: it is a link to {target}, which does not exist. {_COPY_AGAIN}")
        if 0 < os.path.getsize(path) <= _MAX_LINK_BYTES and os.path.isfile(path):
            refuse_stand_in(Path(path).read_bytes(), path)


def is_present(path: Path) -> bool:
    """Whether an optional file is there. A link that leads nowhere is not, as for Kaldi's scripts, and is warned of."""
    if path.is_symlink() and not path.exists():
        log.warning("Going on without %s: %s is a link to %s, which does not exist.", path.name, path, path.readlink())
    return path.exists()
