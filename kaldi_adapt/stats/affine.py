"""The statistics of an affine transform, in either space (Gales 1998, equations 16-17 and 21-23)."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ..adaptation import RegressionTree
from ..arrays import Array, homogeneous
from ..jit import Kernel

#: Products are made for so many points and entries of G at a time, which then stay in the cache.
_BLOCK_POINTS = 768
_BLOCK_ENTRIES = 112


@dataclass(frozen=True, eq=False, repr=False)
class AffineStats:
    """What the auxiliary function sum_i (w_i k_i - w_i G_i w_i' / 2) + beta log|det A| needs.

    The arrays may have a leading axis of regression classes; indexing and `total` remove it.
    """

    count: Array  #: weighted frames
    k: Array  #: (D, D+1)
    g: Array  #: (D, D+1, D+1)
    jacobian: bool  #: True in feature space, where beta is the count; in model space beta is 0

    def __repr__(self) -> str:
        return f"AffineStats({self.count.sum():.1f} frames, {'feature' if self.jacobian else 'model'} space)"

    def __add__(self, other: AffineStats) -> AffineStats:
        return AffineStats(self.count + other.count, self.k + other.k, self.g + other.g, self.jacobian)

    def __mul__(self, scale: float) -> AffineStats:
        return AffineStats(self.count * scale, self.k * scale, self.g * scale, self.jacobian)

    def __getitem__(self, leaf: int) -> AffineStats:
        return AffineStats(self.count[leaf], self.k[leaf], self.g[leaf], self.jacobian)

    def total(self, leaves: Array | None = None) -> AffineStats:
        """The sum over all classes, or over those in the mask `leaves`."""
        chosen = np.arange(len(self.count)) if leaves is None else np.flatnonzero(leaves)
        return functools.reduce(AffineStats.__add__, map(self.__getitem__, chosen.tolist()))

    @property
    def beta(self) -> float:
        return float(self.count) * self.jacobian

    def auxiliary(self, matrix: Array) -> float:
        value = np.vdot(matrix, self.k - 0.5 * (self.g @ matrix[:, :, None])[:, :, 0])
        return float(value + (self.beta * np.linalg.slogdet(matrix[:, :-1])[1] if self.beta else 0))

    def gradient(self, matrix: Array) -> Array:
        gradient = self.k - (self.g @ matrix[:, :, None])[:, :, 0]
        if self.beta:
            gradient[:, :-1] += self.beta * np.linalg.inv(matrix[:, :-1]).T
        return gradient

    def seen_through(self, matrices: Array) -> AffineStats:
        """By class: the statistics of points that `matrices` (classes, D, D+1) would map onto these."""
        back = np.linalg.inv(homogeneous(matrices))
        return AffineStats(self.count, self.k @ back.mT, back[:, None] @ self.g @ back.mT[:, None], self.jacobian)


class AffineSum:
    """Builds AffineStats from blocks of points. Only the upper triangle of each G_i is computed."""

    def __init__(self, classes: int, dim: int, jacobian: bool) -> None:
        self._jacobian = jacobian
        self._count = np.zeros(classes)
        self._k = np.zeros((classes, dim, dim + 1))
        self._upper = np.zeros((classes, (dim + 1) * (dim + 2) // 2, dim))

    def add(self, leaf: int, points: Array, precisions: Array, targets: Array, count: float) -> None:
        """G_i += sum_n precisions[n, i] z_n z_n' and k_i += sum_n targets[n, i] z_n, with z = [point, 1]."""
        self._count[leaf] += count
        upper = self._upper[leaf]
        pairs = _upper_pairs(points.shape[1] + 1)
        sums = np.empty(upper.shape, np.result_type(points, precisions))
        for start in range(0, len(points), _BLOCK_POINTS):
            block = slice(start, start + _BLOCK_POINTS)
            rows = _extended_columns(points[block])
            weights = precisions[block]
            self._k[leaf] += (rows @ targets[block]).T
            for entry in range(0, len(pairs), _BLOCK_ENTRIES):
                band = slice(entry, entry + _BLOCK_ENTRIES)
                np.matmul(_products(rows, pairs[band]), weights, out=sums[band])
            upper += sums

    def finish(self) -> AffineStats:
        g = np.ascontiguousarray(self._upper.mT).take(_unpacking(self._k.shape[2]), 2)
        return AffineStats(self._count, self._k, g, self._jacobian)


def _extended_columns(points: Array) -> Array:
    """(D+1, N): each point as a column, with a 1 below it."""
    columns = np.empty((points.shape[1] + 1, len(points)), points.dtype)
    columns[:-1] = points.T
    columns[-1] = 1
    return columns


@functools.cache
def _upper_pairs(size: int) -> Array:
    return np.column_stack(np.triu_indices(size))


@functools.cache
def _unpacking(size: int) -> Array:
    places = np.zeros((size, size), np.int64)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)


@Kernel
def _products(rows: Array, pairs: Array) -> Array:
    """For each pair of row numbers, the product of the two rows."""
    products = np.empty((len(pairs), rows.shape[1]), rows.dtype)
    for at in range(len(pairs)):
        first, second, product = rows[pairs[at, 0]], rows[pairs[at, 1]], products[at]
        for point in range(len(product)):
            product[point] = first[point] * second[point]
    return products


def by_leaf(tree: RegressionTree | None, gaussians: Array) -> list[tuple[int, Array | slice]]:
    """Each class that `gaussians` touch, with the positions of its members."""
    if tree is None or tree.num_leaves == 1:
        return [(0, slice(None))]
    leaves = tree.leaf_of[gaussians]
    return [(int(leaf), np.flatnonzero(leaves == leaf)) for leaf in np.unique(leaves)]
