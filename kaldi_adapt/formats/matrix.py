"""Matrices and vectors.

This is the only module that imports kaldiio. It hands over entries whose kind and size it has checked, so
kaldiio never sees a pickle.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import AdaptError
from ..storage.files import FileName
from .stream import BINARY, Reader, Writer, reading

_PLAIN = {"FM": "<f4", "DM": "<f8", "FV": "<f4", "DV": "<f8"}
_COMPRESSED = ("CM", "CM2", "CM3")
_CODES = bytes(range(256))
_RANGE = re.compile(r"(.*)\[([^\[\]]*)\]", re.DOTALL)


def read_array(reader: Reader) -> Array:
    """A vector or a matrix, inside another object or after `Reader.begin`."""
    if not reader.binary:
        return _read_text(reader)
    kind = reader.expect(*_PLAIN, *_COMPRESSED)
    if kind in _COMPRESSED:
        return _decompress(reader, kind)
    shape = [reader.count("a size", 2**31 - 1) for _ in range(2 if kind[1] == "M" else 1)]
    size = shape[0] * (shape[1] if kind[1] == "M" else 1)
    return np.frombuffer(reader.take(size * (4 if kind[0] == "F" else 8)), _PLAIN[kind]).reshape(shape)


def read_matrix(reader: Reader) -> Array:
    array = read_array(reader)
    if array.ndim == 1 and reader.binary:
        raise reader.error("expected a matrix but found a vector", "Check that it is the right file.")
    return array if array.ndim == 2 else array.reshape(min(array.size, 1), array.size)


def read_vector(reader: Reader) -> Array:
    array = read_array(reader)
    if array.ndim == 2 and (reader.binary or len(array) > 1):
        raise reader.error("expected a vector but found a matrix", "Check that it is the right file.")
    return array.ravel()


def read_matrix_entry(reader: Reader) -> Array:
    """A matrix that stands alone, in a file or in an archive."""
    return read_matrix(reader.begin())


def is_matrix_entry(reader: Reader) -> bool:
    """Whether Kaldi's matrix follows, and not another toolkit's file of features. Nothing is consumed."""
    return re.match(rb"\0B[FDC]M|\s*\[[\s\d.e+-]{3}", reader.peek(16)) is not None


def _decompress(reader: Reader, kind: str) -> Array:
    lowest, extent, rows, columns = struct.unpack("<4s4sii", reader.take(16))
    if rows < 0 or columns < 0:
        raise reader.error(f"it is corrupt: a compressed matrix of {rows} x {columns}")
    quantiles = reader.take(8 * columns if kind == "CM" else 0)
    codes = reader.take(rows * columns * (2 if kind == "CM2" else 1))
    if rows * columns == 0:
        return np.zeros((0, 0), np.float32)

    def unpacked(count: int, data: bytes) -> Array:
        from kaldiio import load_ark

        entry = BINARY + kind.encode() + b" " + lowest + extent + struct.pack("<ii", count, columns) + quantiles + data
        with np.errstate(all="ignore"):
            [(_, matrix)] = load_ark(io.BytesIO(b"key " + entry))
        return np.asarray(matrix, np.float32)

    if kind != "CM" or rows <= len(_CODES):
        return unpacked(rows, codes)
    values = unpacked(len(_CODES), _CODES * columns).T  # It is quicker to unpack each code once, and look it up.
    places = np.frombuffer(codes, np.uint8).reshape(columns, rows) + np.arange(0, values.size, len(_CODES))[:, None]
    return values.take(places).T


def _read_text(reader: Reader) -> Array:
    if reader.peek(3) == b"PKL":
        raise reader.error(
            "it holds a pickled Python object, which could run code and is never loaded",
            "Write it again as a plain Kaldi matrix.",
        )
    text = reader.bracketed()
    values = reader.numbers(text, np.float64)
    if b"\n" not in text:
        return values
    widths = set(map(len, map(bytes.split, text.split(b"\n")))) - {0}
    if len(widths) > 1:
        raise reader.error(f"the rows of a matrix differ in length ({min(widths)} to {max(widths)})")
    return values.reshape(-1, widths.pop()) if widths else values.reshape(0, 0)


def write_array(writer: Writer, array: Array, double: bool = False) -> Writer:
    """Write a vector or a matrix, in single precision unless `double`."""
    array = np.asarray(array, "<f8" if double else "<f4")
    if not writer.binary:
        text = io.BytesIO()
        np.savetxt(text, np.atleast_2d(array), "%.17g" if double else "%.9g")
        return writer.raw((b" [\n" if array.ndim == 2 else b" [ ") + text.getvalue().rstrip() + b" ]\n")
    writer.token(("D" if double else "F") + ("M" if array.ndim == 2 else "V"))
    for size in array.shape:
        writer.integer(size)
    return writer.raw(array.tobytes())


def matrix_bytes(array: Array, binary: bool = True) -> bytes:
    """A matrix as the content of a file, or as an entry of an archive."""
    return write_array(Writer(binary), array).finish()


def split_range(name: str) -> tuple[str, str | None]:
    """'a.ark:12[0:9]' to ('a.ark:12', '0:9')."""
    found = name.endswith("]") and _RANGE.fullmatch(name)
    return (found[1], found[2]) if found else (name, None)


def load_matrix(name: FileName, read: Callable[[Reader], Array] = read_matrix_entry) -> Array:
    """The matrix in a file, or at an scp entry, which may end in a range such as [0:99] or [0:99,0:12]."""
    source, selection = split_range(name) if isinstance(name, str) else (name, None)
    with reading(source) as reader:
        matrix = read(reader)
    if selection is None:
        return matrix
    cuts = []
    # As in Kaldi, a range is inclusive and may overshoot the last row by a little.
    for part, size, slack in zip(selection.split(","), matrix.shape, (3, 0)):
        found = re.fullmatch(r"([0-9]{1,10}):([0-9]{1,10})", part)
        if found and int(found[1]) <= int(found[2]) < size + slack:
            cuts.append(slice(int(found[1]), int(found[2]) + 1))
        elif part in ("", ":"):
            cuts.append(slice(None))
    if len(cuts) != len(selection.split(",")):
        raise AdaptError(
            f"{name}: the range does not fit a matrix of {matrix.shape[0]} x {matrix.shape[1]}. Correct the scp file."
        )
    return matrix[tuple(cuts)]
