"""Array conventions.

Axes, also as einsum letters: t frames, m Gaussians, c classes, i rows and j, k columns of a transform.
Frames are rows. A transform is (D, D+1), with the offset last.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def identity(dim: int) -> Array:
    """The transform that changes nothing, (D, D+1)."""
    return np.eye(dim, dim + 1)


def extend(rows: Array) -> Array:
    """Append a column of ones: (..., D) to (..., D+1)."""
    return np.concatenate([rows, np.ones((*rows.shape[:-1], 1), rows.dtype)], axis=-1)


def affine(transform: Array, rows: Array) -> Array:
    """Apply a transform (D, D+1) to rows (N, D), in the rows' precision."""
    transform = transform.astype(rows.dtype, copy=False)
    return rows @ transform[:, :-1].T + transform[:, -1]


def homogeneous(transform: Array) -> Array:
    """(..., D, D+1) to the square form (..., D+1, D+1), in which transforms compose by a product."""
    *count, rows, columns = transform.shape
    square = np.zeros((*count, rows + 1, columns))
    square[..., :-1, :] = transform
    square[..., -1, -1] = 1
    return square


def bounds_of(sizes: Array) -> Array:
    """Where consecutive runs of these sizes start, and where the last one ends."""
    bounds = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=bounds[1:])
    return bounds


def are_indices(values: Array, size: int) -> bool:
    """Whether they are a row of integers from 0 to below `size`."""
    return values.dtype.kind in "iu" and values.ndim == 1 and bool(np.all((values >= 0) & (values < size)))


def blocks_of(rows: int, size: int = 1024) -> list[slice]:
    """Work on so many rows at a time keeps its temporary arrays in the cache."""
    return [slice(start, start + size) for start in range(0, rows, size)]


def ranges(starts: Array, sizes: Array) -> Array:
    """The concatenation of arange(start, start + size) over all pairs."""
    bounds = bounds_of(sizes)
    return np.repeat(starts - bounds[:-1], sizes) + np.arange(bounds[-1])


def union(*numbers: Array) -> Array:
    """The distinct ones, ascending. np.unique would hash them, which is far slower."""
    ordered = np.sort(np.concatenate(numbers))
    return np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])


def sum_by(labels: Array, rows: Array, size: int) -> Array:
    """Sum the rows (N, K) that share a label: (size, K)."""
    width = rows.shape[1]
    cells = (labels[:, None].astype(np.int64) * width + np.arange(width)).ravel()
    return np.bincount(cells, rows.ravel(), size * width).astype(np.float64).reshape(size, width)
