"""On whose behalf a thread reads: a worker's threads may serve runs from different directories at once."""

from __future__ import annotations

import os
from contextvars import ContextVar
from dataclasses import dataclass

#: While this environment variable is set, no command from a file name or an scp file is run.
NO_PIPES = "KALDI_ADAPT_NO_PIPES"


@dataclass(frozen=True)
class Origin:
    directory: str = ""  #: where relative paths start; by default the working directory
    no_pipes: bool = False
    unreadable: list[str] | None = None  #: collects the files and the commands that fail


ORIGIN = ContextVar("origin", default=Origin())  # noqa: B039 - it is frozen


def located(path: str | os.PathLike[str]) -> str:
    """The name under which this thread opens an input. Whatever a task reads must go through here."""
    directory = ORIGIN.get().directory
    found = os.path.join(directory, path)
    if directory and not (os.path.exists(found) and os.access(found, os.R_OK)):
        note_unreadable(os.fspath(path))
    return found


def note_unreadable(name: str) -> None:
    if (names := ORIGIN.get().unreadable) is not None:
        names.append(name)


def pipes_forbidden_by() -> str | None:
    """The setting that forbids commands, if one does."""
    if os.environ.get(NO_PIPES):
        return NO_PIPES
    return "`no_pipes`" if ORIGIN.get().no_pipes else None
