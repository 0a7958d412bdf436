"""Kaldi's tables: archives and scp files, read in order or by key, and written."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import tempfile
import threading
import weakref
from collections.abc import Callable, Container, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TypeVar

from ..errors import AdaptError, OptionError
from ..storage.files import FileName, files_in_command, is_pipe, open_output, split_offset
from .kinds import kind_of, refuse_other_index, refuse_other_kind, write_single
from .matrix import load_matrix, read_matrix_entry, split_range, write_array
from .stream import Reader, Writer, reading
from .text import encode, fields, read_keyed

log = logging.getLogger(__name__)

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


#: A key with its value, the reader that gave it, and where in that reader's buffer the value began.
_Scanned = tuple[str, T, Reader, int]


def _scan(specifier: FileName, parser: Parser[T]) -> Iterator[_Scanned[T]]:
    flags, name = split_specifier(specifier)
    if "scp" in flags:
        for key, source in read_keyed(name).items():
            with _tolerated("p" in flags):
                value, reader = _read_source(key, source, parser, name)
                yield key, value, reader, 0
        return
    with reading(name) as reader, _tolerated("p" in flags):
        while not reader.at_end():
            reader.release()
            key = reader.token()
            reader.name = f"{name} (entry {key[:80]})"
            start = reader.position
            yield key, parser(reader), reader, start


@contextlib.contextmanager
def _tolerated(permissive: bool) -> Iterator[None]:
    """Under Kaldi's flag p, what cannot be read counts as absent."""
    try:
        yield
    except AdaptError as error:
        if not permissive:
            raise
        log.warning("Going on, as the flag p allows: %s", error)


def _read_source(key: str, source: str, parser: Parser[T], script: FileName) -> tuple[T, Reader]:
    """The value that a line of an scp file names."""
    if not source:
        raise AdaptError(f"{script}: the line of {key} names no file. Correct or remove it.")
    if parser is read_matrix_entry and split_range(source)[1] is not None:
        reader = Reader(write_array(Writer(), load_matrix(source), double=True).finish(), source)
        return parser(reader), reader
    with reading(source) as reader:
        return parser(reader), reader


def read_table(specifier: FileName, parser: Parser[T]) -> Iterator[tuple[str, T]]:
    """The keys and values of a table, in its order."""
    for key, value, _, _ in _scan(specifier, parser):
        yield key, value


def read_entries(specifier: FileName, parser: Parser[Any]) -> Iterator[tuple[str, Entry]]:
    """The keys of a table with their unparsed values; `parser` need only step over a value."""
    for key, _, reader, start in _scan(specifier, parser):
        yield key, Entry(reader.buffer[start : reader.position], reader.name)


def _discard(spool: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # On a full disk, closing fails as the writing did.
        spool.close()


_SEEKING = threading.Lock()


class Table:
    """Values by key, from tables in any order. They wait in a temporary file, not in memory."""

    def __init__(self) -> None:
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the table
        weakref.finalize(self, _discard, self._spool)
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
        if hasattr(os, "pread"):  # Forked workers share the file's position, so it must not move.
            return Entry(os.pread(self._spool.fileno(), size, start), origin)
        with _SEEKING:
            self._spool.seek(start)
            data = self._spool.read(size)
            self._spool.seek(self._size)
        return Entry(data, origin)

    def origin(self, key: str) -> str | None:
        return self._index[key][2] if key in self._index else None

    def __contains__(self, key: object) -> bool:
        return key in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def __len__(self) -> int:
        return len(self._index)


class Lookup:
    """Values by key, from a table that is read no further than needed, as a pipe should be."""

    def __init__(self, specifier: FileName, parser: Parser[Any], repeated: Container[str] = ()) -> None:
        self._flags, self._name = split_specifier(specifier)
        self._repeated = repeated
        self._parser = parser
        self._passed = Table()
        self._sources = read_keyed(self._name) if "scp" in self._flags else {}
        self._entries = iter(()) if "scp" in self._flags else read_entries(specifier, parser)

    def get(self, key: str) -> Entry | None:
        """Each key is asked for once, unless it is `repeated`."""
        if key in self._sources:
            with _tolerated("p" in self._flags):
                reader = _read_source(key, self._sources[key], self._parser, self._name)[1]
                return Entry(reader.buffer[: reader.position], reader.name)
        if key in self._passed:
            return self._passed.get(key)
        for found, entry in self._entries:
            if found != key or key in self._repeated:
                self._passed.add([(found, entry)])
            if found == key:
                return entry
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


def input_paths(specifier: FileName) -> list[Path]:
    """The files that an rspecifier reads, as far as they can be told without running or using up anything."""
    flags, name = split_specifier(specifier)
    names = [name, *(read_keyed(name).values() if "scp" in flags and os.path.isfile(name) else ())]
    return [Path(path) for path in dict.fromkeys(path for one in names for path in _files_behind(one))]


def _files_behind(name: FileName) -> list[FileName]:
    if not isinstance(name, str):
        return [name]
    name = split_range(name)[0]
    return [*files_in_command(name)] if is_pipe(name) else [split_offset(name)[0]]


def output_paths(specifier: FileName) -> list[Path]:
    """The files that a wspecifier would write."""
    flags, name = split_specifier(specifier)
    if "ark" not in flags:
        names = list(_destinations(specifier).values()) if os.path.isfile(name) else []
    else:
        names = list(_archive_and_script(specifier)) if "scp" in flags else [os.fspath(name)]
    return [Path(name) for name in names if name != "-" and not is_pipe(name)]


def _destinations(specifier: FileName) -> dict[str, str]:
    name = split_specifier(specifier)[1]
    if name != "-" and not is_pipe(name) and not os.path.exists(name):
        raise OptionError(
            f"{specifier}: with scp alone, {name} must exist and name a file for each key. "
            "To write an archive with its index, give ark,scp:ARCHIVE,SCRIPT."
        )
    return read_keyed(name)


def _archive_and_script(specifier: FileName) -> tuple[str, str]:
    flags, names = split_specifier(specifier)
    names = os.fspath(names)
    found = re.fullmatch(r"([^,]*),?([^,]*|\s*\|.*)", names)
    if found is None and names.count(".ark,") == 1:
        found = re.fullmatch(r"(.*\.ark),(.*)", names)
    if found is None:
        raise OptionError(f"{specifier}: any of its commas could end ARCHIVE. Give ARCHIVE a name that ends in .ark.")
    archive, script = found.groups()
    seekable = archive not in ("", "-") and not is_pipe(archive) and not archive.endswith(".gz")
    distinct = script and os.path.realpath(script) != os.path.realpath(archive)
    if not (seekable and distinct) or flags.index("scp") < flags.index("ark"):
        raise OptionError(f"{specifier}: write it as ark,scp:ARCHIVE,SCRIPT, with a plain file of its own as ARCHIVE.")
    return archive, script


@contextlib.contextmanager
def write_table(specifier: FileName) -> Iterator[TableWriter]:
    """Open a wspecifier: ark:FILE, ark,t:FILE, ark,scp:ARK,SCP, or scp:FILE with a destination for each key.

    A file of another kind is not replaced.
    """
    flags, name = split_specifier(specifier)
    with contextlib.ExitStack() as stack:
        destinations = {} if "ark" in flags else _destinations(specifier)
        script = None
        if "ark" in flags and "scp" in flags:
            name, script_name = _archive_and_script(specifier)
            refuse_other_index(script_name, name)
            script = stack.enter_context(open_output(script_name))
        archive = stack.enter_context(open_output(name)) if "ark" in flags else None
        offset = 0

        def write(key: str, value: bytes) -> None:
            nonlocal offset
            if fields(key) != [key]:
                raise AdaptError(f"{specifier}: Kaldi allows no white space in the key {key!r}. Rename it.")
            if archive is not None:
                if offset == 0:
                    refuse_other_kind(name, kind_of(b"key " + value))
                offset += archive.write(encode(key) + b" ")
                if script is not None:
                    script.write(encode(f"{key} {name}:{offset}\n"))
                offset += archive.write(value)
            elif destinations.get(key):
                write_single(destinations[key], value)
            elif "p" not in flags:
                raise AdaptError(f"{name}: it names no file for the key {key}. Add a line for it.")

        yield TableWriter(write, "t" not in flags)
        if archive is not None and offset == 0:
            refuse_other_kind(name, "empty archive")
        if script is not None and archive is not None:
            # The archive is replaced first, and an old index must never point into the new one.
            archive.flush()
            script.flush()
            if os.path.isfile(script_name):
                os.unlink(os.path.realpath(script_name))
