"""Statistics of a feature transform at a tenth of the cost, for an estimate that is iterated.

Each G_i weighs every frame by its own precision in dimension i. Here the precisions of a phone's frames differ only
by a factor, so one scatter matrix for each phone serves all rows. Then k_i is set so that the gradient at the present
transform is still exact. EM has the same fixed points, and each of its steps is a quasi-Newton step.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, bounds_of, extend
from ..jit import LeanKernel
from .affine import AffineStats
from .by_frame import FrameSums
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
        self._waiting: list[FrameSums] = []
        self._frames = 0

    def add(self, features: Array, occupation: Occupation) -> None:
        self._waiting.append(FrameSums.of(features, occupation, self._natural))
        self._count += float(occupation.weight.sum(dtype=np.float64))
        self._frames += len(self._waiting[-1].points)
        if self._frames >= _BLOCK_FRAMES:
            self._flush()

    def _flush(self) -> None:
        if self._frames == 0:
            return
        points, sums, heaviest = map(np.concatenate, zip(*self._waiting))
        points = extend(points)
        groups = self._group_of[heaviest]
        self._waiting = []
        self._frames = 0
        dim = len(self._matrix)
        residuals = sums[:, :dim] + 2 * sums[:, dim:] * (points @ self._matrix.T.astype(np.float32))
        self._gradient += residuals.T @ points
        # A frame keeps its own overall precision: outliers fall to wide Gaussians, and must not count in full.
        weights = sums[:, dim:] @ (1 / np.minimum(sums[:, dim:].sum(0), np.float32(-1e-20)))
        sizes = np.bincount(groups)
        bounds = bounds_of(sizes)
        used = np.flatnonzero(sizes)
        scaled = np.empty_like(points)
        precisions = np.zeros((len(sizes), dim), np.float32)
        _sort_by_group(points, sums, np.sqrt(np.maximum(weights, 0)), groups, bounds.copy(), scaled, precisions)
        scales = -2 / np.maximum(np.bincount(groups, weights)[used, None], 1e-20).astype(np.float32)
        scatters = np.empty((len(used), dim + 1, dim + 1), np.float32)
        for scatter, start, end in zip(scatters, bounds[used].tolist(), bounds[used + 1].tolist()):
            np.dot(scaled[start:end].T, scaled[start:end], out=scatter)
        self._g += (scales * precisions[used]).T @ scatters.reshape(len(used), -1)

    def finish(self) -> AffineStats:
        self._flush()
        g = self._g.reshape(*self._matrix.shape, -1)
        k = self._gradient + (g @ self._matrix[:, :, None])[:, :, 0]
        return AffineStats(np.array([self._count]), k[None], g[None], jacobian=True)


@LeanKernel
def _sort_by_group(
    points: Array, sums: Array, factors: Array, groups: Array, places: Array, scaled: Array, quadratic: Array
) -> None:
    """Put each point times its factor at its group's next place, and add up each group's quadratic parameters."""
    dim = points.shape[1] - 1
    for frame in range(len(points)):
        group = np.uint64(groups[frame])
        place = np.uint64(places[group])
        places[group] += 1
        for column in range(dim):
            scaled[place, column] = factors[frame] * points[frame, column]
            quadratic[group, column] += sums[frame, np.uint64(dim + column)]
        scaled[place, dim] = factors[frame]
