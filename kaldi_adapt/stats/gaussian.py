"""Counts, sums and sums of squares for the Gaussians that a speaker has touched."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, extend, union
from ..compiled.jit import Kernel
from ..core.adaptation import RegressionTree
from ..core.model import AcousticModel
from .affine import AffineStats, AffineSum, by_leaf
from .scorer import Occupation


@dataclass(frozen=True, eq=False, repr=False)
class GaussianStats:
    """The weighted frames of the N Gaussians that were seen.

    Parameters
    ----------
    index : ndarray of shape (N,)
        Their numbers, ascending.
    moments : ndarray of shape (N, 2D + 1)
        Side by side: `sums` (N, D), `squares` (N, D) and `count` (N,).
    """

    index: Array
    moments: Array

    def __repr__(self) -> str:
        return f"GaussianStats({self.count.sum():.1f} frames in {len(self.index)} Gaussians)"

    @classmethod
    def dense(cls, count: Array, sums: Array, squares: Array) -> GaussianStats:
        return cls(np.arange(len(count)), np.column_stack([sums, squares, count]))

    @classmethod
    def expected(cls, model: AcousticModel, count: Array, index: Array | None = None) -> GaussianStats:
        """What `count` frames drawn from each Gaussian (of `index`, else of all) would give on average."""
        index = np.arange(len(count)) if index is None else index
        means = model.means[index]
        scale = count[:, None]
        return cls(index, np.column_stack([scale * means, scale * (model.variances[index] + means**2), count]))

    @property
    def count(self) -> Array:
        return self.moments[:, -1]

    @property
    def sums(self) -> Array:
        return self.moments[:, : self.moments.shape[1] // 2]

    @property
    def squares(self) -> Array:
        return self.moments[:, self.moments.shape[1] // 2 : -1]

    def __add__(self, other: GaussianStats) -> GaussianStats:
        if not len(self.index) or not len(other.index):
            return self if len(self.index) else other
        index = union(self.index, other.index)
        moments = np.zeros((len(index), self.moments.shape[1]))
        moments[np.searchsorted(index, self.index)] = self.moments
        moments[np.searchsorted(index, other.index)] += other.moments
        return GaussianStats(index, moments)

    def __mul__(self, scale: float | Array) -> GaussianStats:
        """Scale all Gaussians alike, or each by its own number."""
        return GaussianStats(self.index, self.moments * np.reshape(scale, (-1, 1)))

    def scatter(self, means: Array) -> Array:
        """(N, D) the sums of squares around `means` (N, D)."""
        return np.maximum(self.squares - 2 * means * self.sums + self.count[:, None] * means**2, 0)

    def auxiliary(self, model: AcousticModel) -> float:
        """The expected log-likelihood under `model`."""
        linear = np.vdot(self.moments[:, :-1], model.natural[self.index])
        return float(linear + self.count @ model.constants[self.index])

    def for_means(self, model: AcousticModel, tree: RegressionTree | None) -> AffineStats:
        """The statistics of a transform of `model`'s means, by class."""
        total = AffineSum(tree.num_leaves if tree else 1, model.dim, jacobian=False)
        for leaf, chosen in by_leaf(tree, self.index):
            gaussians = self.index[chosen]
            count = self.count[chosen]
            precisions = 1 / model.variances[gaussians]
            targets = self.sums[chosen] * precisions
            total.add(leaf, model.means[gaussians], count[:, None] * precisions, targets, count.sum())
        return total.finish()

    def for_features(self, model: AcousticModel, tree: RegressionTree | None) -> AffineStats:
        """The statistics of a feature transform, by class, for frames that are uncorrelated in a Gaussian."""
        classes = tree.num_leaves if tree else 1
        dim = model.dim
        total = AffineSum(classes, dim, jacobian=True)
        spread = np.zeros((classes, dim, dim))
        for leaf, chosen in by_leaf(tree, self.index):
            gaussians = self.index[chosen]
            count = self.count[chosen, None]
            centres = self.sums[chosen] / np.maximum(count, 1e-30)
            precisions = 1 / model.variances[gaussians]
            total.add(leaf, centres, count * precisions, count * precisions * model.means[gaussians], count.sum())
            spread[leaf] = precisions.T @ np.maximum(self.squares[chosen] - count * centres**2, 0)
        stats = total.finish()
        stats.g[:, :, np.arange(dim), np.arange(dim)] += spread
        return stats


class GaussianSum:
    """Builds GaussianStats. Rows are handed out as Gaussians are first touched, so unseen ones cost nothing."""

    def __init__(self, model: AcousticModel) -> None:
        self._row_of = np.full(model.num_gaussians, -1, np.int64)
        self._moments = np.empty((model.num_gaussians, 2 * model.dim + 1))
        self._used = 0

    def add(self, occupation: Occupation, streams: Array, stream_of: Array) -> None:
        items = (occupation.frame, occupation.gaussian, occupation.weight)
        self._used = _add_frames(*items, extend(streams), stream_of, self._row_of, self._moments, self._used)

    def finish(self) -> GaussianStats:
        index = np.flatnonzero(self._row_of >= 0)
        return GaussianStats(index, self._moments[self._row_of[index]])


@Kernel
def _add_frames(
    frame: Array,
    gaussian: Array,
    weight: Array,
    streams: Array,
    stream_of: Array,
    row_of: Array,
    moments: Array,
    used: int,
) -> int:
    for item in range(len(frame)):
        if weight[item] == 0:
            continue
        if row_of[gaussian[item]] < 0:
            row_of[gaussian[item]] = used
            for column in range(moments.shape[1]):
                moments[used, column] = 0
            used += 1
        row, point = moments[row_of[gaussian[item]]], streams[stream_of[gaussian[item]], frame[item]]
        share = np.float64(weight[item])
        for column in range(len(row)):
            row[column] += share * point[column]
    return used
