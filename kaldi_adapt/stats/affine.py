"""The statistics of an affine transform, in either space (Gales 1998, equations 16-17 and 21-23)."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, blocks_of, homogeneous
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES, aligned_empty, aligned_zeros, broadcast, load, store
from ..core.adaptation import RegressionTree

#: So many points are summed in their own precision, which may be single, before a double sum.
_SUMMED_POINTS = 4096
#: BLAS gets the products of so many points and pairs at a time. They stay in the cache, and it does not copy them.
_BLOCK_POINTS = 128
_BLOCK_PAIRS = 96


@dataclass(frozen=True, eq=False, repr=False)
class AffineStats:
    """What the auxiliary function sum_i (w_i k_i - w_i G_i w_i' / 2) + beta log|det A| needs.

    The arrays may have a leading axis of regression classes; indexing and `total` remove it.

    Parameters
    ----------
    count, k, g : ndarray of shapes (classes,), (classes, D, D + 1) and (classes, D, D + 1, D + 1)
        The weighted frames, and k_i and G_i of each row i.
    jacobian : bool
        True in feature space, where beta is the count; in model space beta is 0.
    """

    count: Array
    k: Array
    g: Array
    jacobian: bool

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
        """The function's value at `matrix` (D, D+1), for one class or the total."""
        value = np.vdot(matrix, self.k - 0.5 * (self.g @ matrix[:, :, None])[:, :, 0])
        return float(value + (self.beta * np.linalg.slogdet(matrix[:, :-1])[1] if self.beta else 0))

    def gradient(self, matrix: Array) -> Array:
        """(D, D+1) its gradient there."""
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
        self._g = np.zeros((classes, dim, (dim + 1) * (dim + 2) // 2))

    def add(self, leaf: int, points: Array, precisions: Array, targets: Array, count: float) -> None:
        """G_i += sum_n precisions[n, i] z_n z_n' and k_i += sum_n targets[n, i] z_n, with z = [point, 1]."""
        self._count[leaf] += count
        for block in blocks_of(len(points), _SUMMED_POINTS):
            extended = np.ones((len(points[block]) + LANES, points.shape[1] + 1), np.result_type(points, precisions))
            extended[:-LANES, :-1] = points[block]
            self._k[leaf] += targets[block].T @ extended[:-LANES]
            self._g[leaf] += _weighted_products(extended[:-LANES], precisions[block])

    def finish(self) -> AffineStats:
        return AffineStats(self._count, self._k, self._g.take(_places(self._k.shape[2]), 2), self._jacobian)


@functools.cache
def _places(size: int) -> Array:
    """(size, size) where each entry of a symmetric matrix is in its upper triangle."""
    places = np.zeros((size, size), np.int64)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)


def _weighted_products(points: Array, weights: Array) -> Array:
    """(D, pairs) the weighted sums of the products of two coordinates. This is most of the work of fMLLR."""
    dim = weights.shape[1]
    pairs = (dim + 1) * (dim + 2) // 2
    parts = -(-pairs // _BLOCK_PAIRS)
    sums = aligned_zeros(parts, dim, _BLOCK_PAIRS, dtype=points.dtype.type)
    products = aligned_empty(min(len(points), _BLOCK_POINTS) + 1, parts, _BLOCK_PAIRS, dtype=points.dtype.type)
    products[:, -1] = 0
    for block in blocks_of(len(points), _BLOCK_POINTS):
        own = weights[block]
        _multiply_coordinates(points[block], products)
        sums += own.T @ products[: len(own)].swapaxes(0, 1)
    return sums.swapaxes(0, 1).reshape(dim, -1)[:, :pairs]


@Kernel
def _multiply_coordinates(points: Array, products: Array) -> None:
    """Each point's upper triangle, row by row. Both arrays need room for a vector beyond the last point."""
    count, size = points.shape
    for point in range(count):
        place = point * products.shape[1] * products.shape[2]
        for first in range(size):
            factor = broadcast(points, point * size + first)
            for second in range(first, size, LANES):
                store(products, place + second, factor * load(points, point * size + second))
            place += size - first - 1


def by_leaf(tree: RegressionTree | None, gaussians: Array) -> list[tuple[int, Array | slice]]:
    """Each class that `gaussians` touch, with the positions of its members."""
    if tree is None or tree.num_leaves == 1:
        return [(0, slice(None))]
    leaves = tree.leaf_of[gaussians]
    return [(int(leaf), np.flatnonzero(leaves == leaf)) for leaf in np.unique(leaves)]
