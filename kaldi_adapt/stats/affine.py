"""The statistics of an affine transform, in either space (Gales 1998, equations 16-17 and 21-23)."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, homogeneous
from ..core.adaptation import RegressionTree
from .products import ProductSums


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
        self._sums = [ProductSums(dim) for _ in range(classes)]

    def add(self, leaf: int, points: Array, precisions: Array, targets: Array, count: float) -> None:
        """G_i += sum_n precisions[n, i] z_n z_n' and k_i += sum_n targets[n, i] z_n, with z = [point, 1]."""
        self._count[leaf] += count
        self._sums[leaf].add(points, precisions, targets)

    def finish(self) -> AffineStats:
        k = np.array([sums.linear for sums in self._sums])
        return AffineStats(self._count, k, np.array([sums.matrices() for sums in self._sums]), self._jacobian)


def by_leaf(tree: RegressionTree | None, gaussians: Array) -> list[tuple[int, Array | slice]]:
    """Each class that `gaussians` touch, with the positions of its members."""
    if tree is None or tree.num_leaves == 1:
        return [(0, slice(None))]
    leaves = tree.leaf_of[gaussians]
    return [(int(leaf), np.flatnonzero(leaves == leaf)) for leaf in np.unique(leaves)]
