"""Kaldi's tables: archives and scp files, read in order or by key, and written."""

from __future__ import annotations

import contextlib
import os
import tempfile
import weakref
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ..errors import AdaptError, OptionError
from .files import FileName, is_pipe, open_output
from .matrix import load_matrix, read_matrix_entry, split_range, write_array
from .stream import Reader, Writer, reading
from .text import encode, fields, read_keyed

T = TypeVar("T")
Parser = Callable[[Reader], T]

_FLAGS = {"ark", "scp", "b", "t", "f", "nf", "o", "no", "s", "ns", "cs", "ncs", "p", "np", "bg"}


def split_specifier(specifier: FileName) -> tuple[list[str], FileName]:
    """'ark,t:x' to (['ark', 't'], 'x'). A plain path is an archive, or an scp file if it is named so."""
    if isinstance(specifier, str):
        head, colon, rest = specifier.partition(":")
        flags = head.split(",")
        if colon and set(flags) <= _FLAGS and {"ark", "scp"} & set(flags):
            return flags, rest
    return ["scp" if os.fspath(specifier).endswith(".scp") else "ark"], specifier


@dataclass(frozen=True)
class Entry:
    """One value of a table, not yet parsed. It can be sent to another process."""

    data: bytes
    origin: str

    def parse(self, parser: Parser[T]) -> T:
        return parser(Reader(self.data, self.origin))


def _scan(specifier: FileName, parser: Parser[T]) -> Iterator[tuple[str, T, Reader, int]]:
    """Each key with its value, the reader that gave it, and where in its buffer the value began."""
    flags, name = split_specifier(specifier)
    if "scp" in flags:
        is_matrix = parser is read_matrix_entry
        for key, source in read_keyed(name).items():
            try:
                if is_matrix and split_range(source)[1] is not None:
                    selected = write_array(Writer(), load_matrix(source), double=True).finish()
                    reader = Reader(selected, source)
                    value = parser(reader)
                else:
                    with reading(source) as reader:
                        value = parser(reader)
            except AdaptError:
                if "p" in flags:  # Kaldi's permissive mode: an unreadable entry counts as absent.
                    continue
                raise
            yield key, value, reader, 0
        return
    with reading(name) as reader:
        while not reader.at_end():
            reader.release()
            key = reader.token()
            reader.name = f"{name} (entry {key[:80]})"
            start = reader.position
            yield key, parser(reader), reader, start


def read_table(specifier: FileName, parser: Parser[T]) -> Iterator[tuple[str, T]]:
    """The keys and values of a table, in its order."""
    for key, value, _, _ in _scan(specifier, parser):
        yield key, value


def read_entries(specifier: FileName, parser: Parser[Any]) -> Iterator[tuple[str, Entry]]:
    """The keys of a table with their unparsed values; `parser` need only step over a value."""
    for key, _, reader, start in _scan(specifier, parser):
        yield key, Entry(reader.buffer[start : reader.position], reader.name)


class Table:
    """Values by key, from tables in any order. They wait in a temporary file, not in memory."""

    def __init__(self) -> None:
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the table
        weakref.finalize(self, self._spool.close)
        self._index: dict[str, tuple[int, int, str]] = {}
        self._size = 0

    def add(self, entries: Iterable[tuple[str, Entry]], wanted: Container[str] | None = None) -> Table:
        """Keep the entries whose keys are `wanted`. Of two with one key, the first counts."""
        for key, entry in entries:
            if key not in self._index and (wanted is None or key in wanted):
                self._index[key] = (self._size, len(entry.data), entry.origin)
                self._size += self._spool.write(entry.data)
        self._spool.flush()
        return self

    def get(self, key: str) -> Entry | None:
        if key not in self._index:
            return None
        start, size, origin = self._index[key]
        return Entry(os.pread(self._spool.fileno(), size, start), origin)

    def __contains__(self, key: object) -> bool:
        return key in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)


class Lookup:
    """Values by key, from a table that is read no further than needed, as a pipe should be."""

    def __init__(self, specifier: FileName, parser: Parser[Any]) -> None:
        self._entries, self._passed = read_entries(specifier, parser), Table()

    def get(self, key: str) -> Entry | None:
        """Each key is asked for once."""
        if key in self._passed:
            return self._passed.get(key)
        for found, entry in self._entries:
            if found == key:
                return entry
            self._passed.add([(found, entry)])
        return None

    def finish(self) -> None:
        """Read to the end, where a pipe's failure shows."""
        for _ in self._entries:
            pass


@dataclass(frozen=True)
class TableWriter:
    """Takes each key with the bytes of its value, which should be `binary` or not."""

    write: Callable[[str, bytes], None]
    binary: bool


def output_paths(specifier: FileName) -> list[Path]:
    """The files that a wspecifier would write."""
    flags, name = split_specifier(specifier)
    names = os.fspath(name).rsplit(",", 1) if {"ark", "scp"} <= set(flags) else [os.fspath(name)]
    return [Path(name) for name in names if name != "-" and not is_pipe(name)]


@contextlib.contextmanager
def write_table(specifier: FileName) -> Iterator[TableWriter]:
    """Open a wspecifier: ark:FILE, ark,t:FILE, ark,scp:ARK,SCP, or scp:FILE with a destination for each key."""
    flags, name = split_specifier(specifier)
    with contextlib.ExitStack() as stack:
        destinations = None if "ark" in flags else read_keyed(name)
        script = None
        if "ark" in flags and "scp" in flags:
            name, _, script_name = os.fspath(name).rpartition(",")
            if not name or not script_name or name == "-" or is_pipe(name):
                raise OptionError(f"{specifier}: write it as ark,scp:ARCHIVE,SCRIPT, with a file as ARCHIVE.")
            script = stack.enter_context(open_output(script_name))
        archive = stack.enter_context(open_output(name)) if destinations is None else None
        offset = 0

        def write(key: str, value: bytes) -> None:
            nonlocal offset
            if fields(key) != [key]:
                raise AdaptError(f"{specifier}: Kaldi allows no white space in the key {key!r}. Rename it.")
            if archive is not None:
                offset += archive.write(encode(key) + b" ")
                if script is not None:
                    script.write(encode(f"{key} {name}:{offset}\n"))
                offset += archive.write(value)
            elif destinations is not None and key in destinations:
                with open_output(destinations[key]) as stream:
                    stream.write(value)
            elif "p" not in flags:
                raise AdaptError(f"{name}: it names no file for the key {key}. Add a line for it.")

        yield TableWriter(write, "t" not in flags)
