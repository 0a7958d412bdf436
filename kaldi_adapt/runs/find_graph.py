"""The graph and the word table with which a decoding directory was made."""

from __future__ import annotations

import re
from pathlib import Path

from ..errors import AdaptError
from ..formats.text import read_symbols
from ..outputs.summary import is_decoding, read_summary
from ..storage.files import FileName
from ..system.system import System

#: The first line of a log of Kaldi's has the command, and so its graph.
_GRAPH_IN_LOG = re.compile(rb"([^\s\"']+)/HCLG\.fst")
_LOG_BYTES = 1 << 14


def find_graph(system: System, decoding: Path, lang: FileName | None) -> Path | None:
    """The one that its summary or Kaldi's log names, else the only one beside it, with the words of `lang`."""
    named = _named_graph(decoding)
    if named is not None:
        candidates = [named, decoding.parent / named.name]  # The experiment may have moved.
    else:
        tables = [*decoding.parent.glob("graph*/words.txt")] or system.directory.glob("graph*/words.txt")
        candidates = [table.parent for table in tables]
    if lang is not None and Path(lang, "words.txt").is_file():
        words = read_symbols(Path(lang, "words.txt"))
        candidates = [one for one in candidates if _is_graph(one) and read_symbols(one / "words.txt") == words]
    if named is None and len(candidates) > 1:
        return None
    return next(filter(_is_graph, candidates), None)


def find_words(system: System, decoding: Path, lang: FileName | None) -> Path:
    if lang is not None:
        return Path(lang, "words.txt")
    for directory in (decoding, _named_graph(decoding)):
        if directory is not None and (directory / "words.txt").is_file():
            return directory / "words.txt"
    found = sorted(system.directory.glob("graph*/words.txt"))
    if not found or any(read_symbols(other) != read_symbols(found[0]) for other in found[1:]):
        raise AdaptError(
            f"{decoding}: its words have no names: {system.path} has no graph*/words.txt, or several that differ. "
            "Give `lang` the directory that the graph was made with."
        )
    return found[0]


def _named_graph(decoding: Path) -> Path | None:
    summary = read_summary(decoding)
    if summary is not None and is_decoding(decoding):
        return Path(str(summary["inputs"]["graph"]))
    log = decoding / "log" / "decode.1.log"
    if not log.is_file():
        return None
    with open(log, "rb") as stream:
        found = _GRAPH_IN_LOG.search(stream.read(_LOG_BYTES))
    return Path(found[1].decode(errors="surrogateescape")) if found else None


def _is_graph(directory: Path) -> bool:
    return all((directory / name).is_file() for name in ("HCLG.fst", "words.txt"))
