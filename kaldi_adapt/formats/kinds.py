"""An output that is one file replaces only a file of its own kind, such as the same command wrote before."""

from __future__ import annotations

import contextlib
import os
import re
import zlib

from ..errors import AdaptError
from ..storage.files import FileName, is_pipe, split_offset, write_bytes
from . import bundle
from .matrix import read_array
from .stream import Reader, reading

_HEAD_BYTES = 1 << 12
REPORT = rb"<!DOCTYPE html>.*<title>Speaker adaptation report<"
#: How files begin, after the mark of a binary object.
_OPENINGS = {
    rb"<FMLLRXFORM>": "set of fMLLR transforms",
    rb"<MLLRXFORM>": "set of MLLR transforms",
    rb"<DIMENSION>": "set of Gaussian mixtures",
    REPORT: "report of evaluate",
    rb"PK\x03\x04.{6}\0\0!\0": "model that apply packed",  # Unlike other programs, it leaves the members undated.
    rb"(\S+) \1\n": "list of the keys of models",
}


def write_single(name: FileName, content: bytes) -> None:
    """Write a file that the user has named."""
    refuse_other_kind(name, kind_of(content))
    write_bytes(name, content)


def kind_of(content: bytes) -> str:
    """Of a file, or of the start of an archive."""
    return _kind(Reader(content, "")) or "output"


def refuse_other_kind(name: FileName, kind: str) -> None:
    if holds_data(name):
        with reading(name) as reader:
            found = _kind(reader)
        if found != kind:
            raise would_be_lost(name, kind)


def refuse_other_index(name: FileName, archive: str) -> None:
    """An scp file is replaced only along with its archive, or if that has gone."""
    if holds_data(name):
        with reading(name) as reader:
            line = reader.peek(_HEAD_BYTES).partition(b"\n")[0]
        indexed, offset = split_offset(os.fsdecode(line.partition(b" ")[2].strip()))
        if offset is None or (os.path.exists(indexed) and os.path.realpath(indexed) != os.path.realpath(archive)):
            raise would_be_lost(name, f"index of {archive}")


def holds_data(name: FileName) -> bool:
    return name != "-" and not is_pipe(name) and os.path.isfile(name) and os.path.getsize(name) > 0


def would_be_lost(name: FileName, kind: str) -> AdaptError:
    return AdaptError(f"{name}: it exists, is no {kind}, and would be lost. Choose another output, or remove it.")


def _kind(reader: Reader) -> str | None:
    with contextlib.suppress(AdaptError):
        if kind := _object(reader):
            return kind
        reader.token()
        if kind := _object(reader):
            return f"archive whose entries are each a {kind}"
    return None


def _object(reader: Reader) -> str | None:
    if reader.peek(len(bundle.MAGIC)) == bundle.MAGIC:
        return bundle.read_bundle(reader).kind
    head = reader.begin().peek(_HEAD_BYTES)
    if head.startswith(b"<TransitionModel>"):  # Adapting leaves the transitions, which tell trainings apart.
        return f"model with these transitions ({zlib.crc32(reader.until(b'</TransitionModel>')):08x})"
    if re.match(rb"[FD]M |\s*\[", head) and (matrix := read_array(reader)).ndim == 2:
        rows, columns = matrix.shape
        return "transform" if columns == rows + 1 else f"matrix of {columns} columns"
    return next((kind for opening, kind in _OPENINGS.items() if re.match(opening, head, re.DOTALL)), None)
