"""Kaldi's transforms: plain matrices, and sets of them for the classes of a regression tree."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array, identity
from ..errors import MAX_DIM
from .matrix import read_matrix, write_array
from .regtree import MAX_CLASSES
from .stream import Reader, Writer

Kind = Literal["matrix", "fmllr", "mllr"]


@dataclass(frozen=True, eq=False)
class StoredTransform:
    """A transform as a file holds it. A plain matrix does not say what it applies to."""

    kind: Kind
    matrices: Array  #: (N, D, D+1)
    of_leaf: Array  #: (leaves,) index into matrices


def read_transform(reader: Reader) -> StoredTransform:
    """A plain matrix, linear or affine, or what gmm-est-regtree-fmllr or -mllr wrote."""
    if not reader.begin().at_end() and reader.peek(1) == b"<":
        stored = _read_set(reader)
    else:
        matrix = read_matrix(reader)
        rows, columns = matrix.shape
        if not 0 < rows <= MAX_DIM or columns not in (rows, rows + 1):
            raise reader.error(
                f"a matrix of {rows} x {columns} is not a speaker transform, which is D x (D+1)",
                "Check that it is the right file.",
            )
        with np.errstate(invalid="ignore"):
            padded = np.pad(matrix.astype(np.float64), ((0, 0), (0, rows + 1 - columns)))
        stored = StoredTransform("matrix", padded[None], np.zeros(1, np.int64))
    if not np.isfinite(stored.matrices).all():
        raise reader.error("a transform holds a NaN or an infinity", "Estimate it again.")
    return stored


def _read_set(reader: Reader) -> StoredTransform:
    opening = reader.expect("<FMLLRXFORM>", "<MLLRXFORM>")
    reader.expect("<NUMXFORMS>")
    count = reader.count("the number of transforms", MAX_CLASSES)
    reader.expect("<DIMENSION>")
    dim = reader.count("the dimension", MAX_DIM, 1)
    matrices = []
    for _ in range(count):
        reader.expect("<XFORM>")
        matrices.append(read_matrix(reader))
    reader.expect("<BCLASS2XFORMS>")
    of_leaf = reader.integer_list().astype(np.int64)
    reader.expect("</" + opening[1:])
    shaped = all(matrix.shape == (dim, dim + 1) for matrix in matrices)
    if not shaped or not 0 < len(of_leaf) <= MAX_CLASSES or of_leaf.max() >= count:
        raise reader.error("it is corrupt: its transforms do not agree with its header")
    if of_leaf.min() < 0:  # Kaldi's mark for a class that stays as it is.
        matrices.append(identity(dim))
        of_leaf[of_leaf < 0] = count
    with np.errstate(invalid="ignore"):
        stacked = np.array(matrices, np.float64)
    return StoredTransform("fmllr" if opening == "<FMLLRXFORM>" else "mllr", stacked, of_leaf)


def transform_bytes(stored: StoredTransform, binary: bool = True) -> bytes:
    writer = Writer(binary)
    if stored.kind == "matrix":
        return write_array(writer, stored.matrices[0]).finish()
    name = f"{stored.kind.upper()}XFORM"
    writer.token(f"<{name}>").token("<NUMXFORMS>").integer(len(stored.matrices))
    writer.token("<DIMENSION>").integer(stored.matrices.shape[1])
    for matrix in stored.matrices:
        write_array(writer.token("<XFORM>"), matrix)
    writer.token("<BCLASS2XFORMS>").integer_list(stored.of_leaf)
    return writer.token(f"</{name}>").finish()
