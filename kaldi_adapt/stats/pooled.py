"""Statistics of a feature transform at a tenth of the cost, for an estimate that is iterated.

Each G_i weighs every frame by its own precision in dimension i. Here the precisions of a phone's frames differ only
by a factor, so one scatter matrix for each phone serves all rows. Then k_i is set so that the gradient at the present
transform is still exact. EM has the same fixed points, and each of its steps is a quasi-Newton step.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, bounds_of
from ..jit import Kernel
from .affine import AffineStats
from .scorer import Occupation

_BLOCK_FRAMES = 8192


class PooledSum:
    """`group_of` (M,) gives each Gaussian's phone, and `natural` is the model's. `matrix` is the present transform."""

    def __init__(self, matrix: Array, natural: Array, group_of: Array) -> None:
        self._matrix = matrix
        self._natural = natural
        self._group_of = group_of
        dim = len(matrix)
        self._count = 0.0
        self._gradient = np.zeros((dim, dim + 1))
        self._g = np.zeros((dim, (dim + 1) ** 2))
        self._waiting: list[tuple[Array, ...]] = []
        self._frames = 0

    def add(self, features: Array, occupation: Occupation) -> None:
        items = (occupation.frame, occupation.gaussian, occupation.weight)
        self._waiting.append(_by_frame(*items, self._natural, self._group_of, np.ascontiguousarray(features)))
        self._frames += len(self._waiting[-1][0])
        if self._frames >= _BLOCK_FRAMES:
            self._flush()

    def _flush(self) -> None:
        if self._frames == 0:
            return
        points, sums, weights, groups = map(np.concatenate, zip(*self._waiting))
        self._waiting, self._frames, dim = [], 0, len(self._matrix)
        residuals = sums[:, :dim] + 2 * sums[:, dim:] * (points @ self._matrix.T.astype(np.float32))
        self._gradient += residuals.T @ points
        self._count += float(weights.sum(dtype=np.float64))
        # A frame keeps its own overall precision: outliers fall to wide Gaussians, and must not count in full.
        weights = sums[:, dim:] @ (1 / np.minimum(sums[:, dim:].sum(0), np.float32(-1e-20)))
        sizes = np.bincount(groups)
        bounds = bounds_of(sizes)
        used = np.flatnonzero(sizes)
        scaled, precisions = _by_group(points, sums, weights, groups, bounds)
        scatters = np.empty((len(used), dim + 1, dim + 1), np.float32)
        for scatter, start, end in zip(scatters, bounds[used].tolist(), bounds[used + 1].tolist()):
            np.dot(scaled[start:end].T, scaled[start:end], out=scatter)
        self._g += precisions[used].T @ scatters.reshape(len(used), -1)

    def finish(self) -> AffineStats:
        self._flush()
        g = self._g.reshape(*self._matrix.shape, -1)
        k = self._gradient + (g @ self._matrix[:, :, None])[:, :, 0]
        return AffineStats(np.array([self._count]), k[None], g[None], jacobian=True)


@Kernel
def _by_frame(
    frame: Array, gaussian: Array, weight: Array, natural: Array, group_of: Array, features: Array
) -> tuple[Array, Array, Array, Array]:
    """For each frame that occurs: z, its Gaussians' weighted rows, its weight, and its heaviest Gaussian's group."""
    size, dim, count, most = len(features), features.shape[1], 0, np.float32(0)
    points, sums = np.empty((size, dim + 1), np.float32), np.empty((size, natural.shape[1]), np.float32)
    weights, groups = np.empty(size, np.float32), np.empty(size, np.int64)
    for item in range(len(frame)):
        row, share = natural[gaussian[item]], weight[item]
        if item == 0 or frame[item] != frame[item - 1]:
            for column in range(dim):
                points[count, column] = features[frame[item], column]
            for column in range(len(row)):
                sums[count, column] = 0
            points[count, dim], weights[count], groups[count], most, count = 1, 0, 0, np.float32(0), count + 1
        total = sums[count - 1]
        for column in range(len(row)):
            total[column] += share * row[column]
        weights[count - 1] += share
        if share > most:
            most, groups[count - 1] = share, group_of[gaussian[item]]
    return points[:count], sums[:count], weights[:count], groups[:count]


@Kernel
def _by_group(points: Array, sums: Array, weights: Array, groups: Array, bounds: Array) -> tuple[Array, Array]:
    """The points times the roots of their weights, group after group; and each group's average precisions."""
    dim, count = points.shape[1] - 1, len(bounds) - 1
    scaled, precisions = np.empty_like(points), np.zeros((count, dim), np.float32)
    place, totals = bounds.copy(), np.zeros(count, np.float32)
    for frame in range(len(points)):
        group, root = groups[frame], np.sqrt(max(weights[frame], np.float32(0)))
        for column in range(dim + 1):
            scaled[place[group], column] = root * points[frame, column]
        for column in range(dim):
            precisions[group, column] += sums[frame, dim + column]
        place[group] += 1
        totals[group] += weights[frame]
    for group in range(count):
        for column in range(dim):
            precisions[group, column] *= np.float32(-2) / max(totals[group], np.float32(1e-20))
    return scaled, precisions
