"""RASR's matrices, in XML and in binary. A CMLLR matrix has its bias in the first column."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from xml.parsers import expat

import numpy as np

from ..arrays import Array
from ..errors import AdaptError
from ..formats.text import decode
from .batch import Batch
from .numerals import parse_numbers, scientific
from .options import Options
from .plain import check_shape, from_affine, in_space, to_affine
from .spaces import in_feature_space
from .transform import SpeakerError, SpeakerTransform, check_finite

_ELEMENTS = ("matrix-f32", "matrix-f64")
_HEADER = struct.Struct("<4I")  # rows, columns, rows again, and the first row's length


@dataclass(frozen=True, eq=False)
class RasrMatrix:
    matrix: Array
    double: bool = False

    def meaning(self, options: Options) -> SpeakerTransform:
        return in_space(to_affine(self.matrix, "first", options), options.space)

    def rewritten(self, name: str, options: Options) -> bytes:
        check_finite(self.matrix)
        rows, columns = self.matrix.shape
        if options.binary:
            records = np.empty(rows, _row(columns, self.double))
            records["length"] = columns
            records["values"] = self.matrix
            return struct.pack("<3I", rows, columns, rows) + records.tobytes()
        element = _ELEMENTS[self.double]
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            f'<{element} nRows="{rows}" nColumns="{columns}">',
            *(f"  {scientific(row)}" for row in self.matrix),
            f"</{element}>\n",
        ]
        return "\n".join(lines).encode()


def is_binary(head: bytes) -> bool:
    """The binary form has no mark, but it gives both of its sizes twice."""
    if len(head) < _HEADER.size:
        return False
    sizes = _HEADER.unpack_from(head)
    return sizes[:2] == sizes[2:] and all(0 < size < 1 << 16 for size in sizes)


def read(data: bytes, name: str) -> RasrMatrix:
    return _read_binary(data, name) if is_binary(data) else _read_xml(decode(data, name), name)


def write(transform: SpeakerTransform, batch: Batch, options: Options) -> tuple[bytes, SpeakerTransform]:
    """The file's content, and the transform that it holds."""
    if not transform.is_global:
        raise SpeakerError(
            f"it has {transform.num_classes} classes, and a RASR matrix applies to every frame. "
            "Estimate a global transform."
        )
    transform = in_feature_space(transform.collapsed(), options.approximate, "a RASR matrix").checked()
    return RasrMatrix(from_affine(transform, "first", options)).rewritten("", options), transform


def _row(columns: int, double: bool) -> np.dtype:
    return np.dtype([("length", "<u4"), ("values", "<f8" if double else "<f4", (columns,))])


def _read_binary(data: bytes, name: str) -> RasrMatrix:
    rows, columns, _, _ = _HEADER.unpack_from(data)
    check_shape(rows, columns, name)
    body = data[12:]
    for double in (False, True):
        row = _row(columns, double)
        if len(body) == rows * row.itemsize and np.all((records := np.frombuffer(body, row))["length"] == columns):
            return RasrMatrix(records["values"], double)
    raise AdaptError(f"{name}: it is cut short or corrupt: no matrix of {rows} x {columns} fills it. Copy it again.")


def _read_xml(text: str, name: str) -> RasrMatrix:
    parser = expat.ParserCreate("utf-8")  # It is decoded already, whatever it declares.
    found: list[tuple[str, dict[str, str], int]] = []
    opened: list[str] = []
    pieces: list[str] = []
    skipped = text.count("\n", 0, len(text) - len(text.lstrip()))

    def start(element: str, attributes: dict[str, str]) -> None:
        opened.append(element)
        if element in _ELEMENTS:
            found.append((element, attributes, skipped + parser.CurrentLineNumber))

    def characters(piece: str) -> None:
        if opened[-1] in _ELEMENTS:
            pieces.append(piece)

    def refuse_doctype(*_: object) -> None:
        raise AdaptError(f"{name}: it has a DOCTYPE, and XML entities are never expanded. Remove the DOCTYPE.")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: opened.pop()
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(text.strip().encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        raise AdaptError(
            f"{name}: line {skipped + error.lineno} is not valid XML ({expat.ErrorString(error.code)}). "
            "Check that it is a RASR matrix, and whole."
        ) from None
    if len(found) != 1:
        raise AdaptError(
            f"{name}: it has {len(found)} <matrix-f32> or <matrix-f64> elements. Give a RASR file with one."
        )
    element, attributes, line = found[0]
    sizes = [attributes.get(size, "").strip() for size in ("nRows", "nColumns")]
    if not all(re.fullmatch("[0-9]{1,9}", size) for size in sizes):
        raise AdaptError(f"{name}: <{element}> lacks a whole number as nRows or nColumns. Give both.")
    rows, columns = map(int, sizes)
    check_shape(rows, columns, name)
    values = parse_numbers("".join(pieces), name, line)
    if len(values) != rows * columns:
        raise AdaptError(
            f"{name}: it holds {len(values)} numbers, not {rows} x {columns}. Copy or create the file again."
        )
    return RasrMatrix(values.reshape(rows, columns), element == "matrix-f64")
