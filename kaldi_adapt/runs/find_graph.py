"""The graph and the word table with which a decoding directory was made."""

from __future__ import annotations

from pathlib import Path

from ..errors import AdaptError
from ..formats.text import read_symbols
from ..outputs.first_pass import FirstPass, words_signature
from ..storage.files import FileName
from ..system.system import System


def find_graph(system: System, decoding: Path, lang: FileName | None) -> Path | None:
    """The one that its summary or Kaldi's log names, else the only one beside it, with the words of `lang`."""
    named = FirstPass.of(decoding).graph
    tables = _tables(system, decoding, named)
    if lang is not None and Path(lang, "words.txt").is_file():
        tables = _agreeing(tables, Path(lang, "words.txt"))
    if named is None and len(tables) > 1:
        return None
    return next((table.parent for table in tables if table.with_name("HCLG.fst").is_file()), None)


def find_words(system: System, decoding: Path, lang: FileName | None) -> Path:
    """The table that names the words of its lattices."""
    first_pass = FirstPass.of(decoding)
    own = decoding / "words.txt"
    tables = [own] if own.is_file() else _tables(system, decoding, first_pass.graph)
    if lang is not None:
        given = Path(lang, "words.txt")
        if tables and first_pass.words is None and not _agreeing(tables, given):
            raise AdaptError(
                f"{given} and {tables[0]}, the table of {decoding}, do not belong together: they number the words "
                f"otherwise. Drop `lang`; or if the lattices were made with it, copy it to {own}."
            )
        tables = [given, *_agreeing(tables, given)]
    elif not tables and first_pass.graph is not None:
        tables = _tables(system, decoding, None)
    if first_pass.words is not None and tables:
        same = [table for table in tables if words_signature(read_symbols(table)) == first_pass.words]
        if not same:
            raise AdaptError(
                f"{tables[0]} and {decoding} do not belong together: its lattices were made with another words.txt. "
                "Give `lang` the directory with that, or decode again."
            )
        return same[0]
    if not tables or (lang is None and len({words_signature(read_symbols(table)) for table in tables}) > 1):
        raise AdaptError(
            f"{decoding}: its words have no names: {system.path} has no graph*/words.txt, or several that differ. "
            "Give `lang` the directory that the graph was made with."
        )
    return tables[0]


def _tables(system: System, decoding: Path, named: Path | None) -> list[Path]:
    """Those of the graphs that may have made it."""
    if named is not None:
        places = (named, decoding.parent / named.name)  # The experiment may have moved.
        return [place / "words.txt" for place in places if (place / "words.txt").is_file()][:1]
    return sorted(decoding.parent.glob("graph*/words.txt")) or sorted(system.directory.glob("graph*/words.txt"))


def _agreeing(tables: list[Path], given: Path) -> list[Path]:
    """Those whose every word has the same number in `given`."""
    words = read_symbols(given).items()
    return [table for table in tables if read_symbols(table).items() <= words]
