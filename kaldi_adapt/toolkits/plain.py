"""A bare matrix, as Kaldi and RASR store one: its shape is all that says whether it has a bias."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..arrays import Array
from ..errors import MAX_DIM, AdaptError
from .options import Options, Space
from .transform import SpeakerError, SpeakerTransform

BiasColumn = Literal["first", "last"]


def check_shape(rows: int, columns: int, name: str) -> None:
    if not (0 < rows <= MAX_DIM and 0 < columns <= MAX_DIM + 1):
        raise AdaptError(
            f"{name}: a matrix of {rows} x {columns} is outside the limits of 1 to {MAX_DIM} dimensions. "
            "Check that it is the right file."
        )


def to_affine(matrix: Array, bias: BiasColumn, options: Options) -> Array:
    """(1, rows, inputs + 1), with the bias last."""
    rows, columns = matrix.shape
    if options.projection is None and columns not in (rows, rows + 1):
        raise SpeakerError(
            f"a matrix of {rows} x {columns} is not D x (D+1), so nothing says whether it has a bias. "
            "If it is a transform that changes the dimension, set `projection` to affine or linear."
        )
    matrix = matrix.astype(np.float64)
    if options.projection == "linear" or (options.projection is None and rows == columns):
        return np.pad(matrix, ((0, 0), (0, 1)))[None]
    return np.roll(matrix, -1 if bias == "first" else 0, axis=1)[None]


def in_space(matrices: Array, space: Space | None) -> SpeakerTransform:
    """A bare matrix acts on the features unless it is said to be for the model's means."""
    if space == "model" and matrices.shape[2] == matrices.shape[1] + 1:
        return SpeakerTransform(means=matrices)
    return SpeakerTransform(features=matrices)


def from_affine(transform: SpeakerTransform, bias: BiasColumn, options: Options) -> Array:
    """The matrix of a global transform with one part, in float32. A linear projection stays linear."""
    (matrices,) = transform.parts.values()
    matrix = matrices[0].astype(np.float32)
    if options.projection == "linear" and not matrix[:, -1].any():
        return matrix[:, :-1]
    return np.roll(matrix, 1 if bias == "first" else 0, axis=1)
