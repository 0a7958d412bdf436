"""Keeps the graphones of large dictionaries between runs. A damaged or unwritable cache costs only time."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..errors import AdaptError
from ..formats.bundle import Bundle, load_bundle
from ..storage.cache import CACHE_VARIABLE, cache_directory
from ..storage.files import write_bytes
from ..version import __version__
from .graphones import Entry, Graphone, GraphoneText, align_letters

log = logging.getLogger(__name__)

_KIND = "graphone cache"
_VERSION = 1
_FEWEST_CACHED = 20_000  #: entries; fewer take under a second
_MOST_FILES = 8
_FILE_NAME = re.compile(r"[0-9a-f]{32}\.graphones")


def cached_alignment(entries: Sequence[Entry]) -> GraphoneText:
    """What `align_letters` gives. A file is named by the release and by all the entries, so none is ever stale."""
    if len(entries) < _FEWEST_CACHED:
        return align_letters(entries)
    digest = hashlib.sha256(ascii((__version__, entries)).encode()).hexdigest()[:32]
    path = cache_directory() / f"{digest}.graphones"
    with contextlib.suppress(AdaptError, TypeError, ValueError):
        bundle = load_bundle(path, _KIND, _VERSION)
        graphones = [Graphone(letter, tuple(phones)) for letter, phones in bundle.field("graphones", list)]
        return GraphoneText(graphones, bundle.array("sequence", None, below=len(graphones)))
    log.info("Learning from %d entries of the dictionary how words are pronounced. This is done once.", len(entries))
    text = align_letters(entries)
    try:
        write_bytes(
            path, Bundle(_KIND, _VERSION, {"graphones": text.graphones}, {"sequence": text.sequence}).to_bytes()
        )
        _drop_oldest(path.parent)
    except AdaptError as error:
        log.warning("The next run will learn it again: %s Or set %s to another folder.", error, CACHE_VARIABLE)
    return text


def _drop_oldest(directory: Path) -> None:
    with contextlib.suppress(OSError):
        ours = [path for path in directory.iterdir() if _FILE_NAME.fullmatch(path.name)]
        for path in sorted(ours, key=os.path.getmtime)[:-_MOST_FILES]:
            path.unlink()
