"""Statistics of a feature transform at a fraction of the cost, for an estimate that is iterated.

Each G_i weighs every frame by its own precision in dimension i. Here the precisions of a phone's frames differ only
by a factor, so one scatter matrix for each phone serves all rows. Then k_i is set so that the gradient at the present
transform is still exact. EM has the same fixed points, and each of its steps is a quasi-Newton step.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, extend
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES, aligned_zeros, broadcast, full, in_whole_vectors, load, store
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
        self._columns = np.array(matrix.T, np.float32, order="C")
        self._count = 0.0
        self._gradient = np.zeros((dim, dim + 1))
        self._g: Array | None = None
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
        points, sums, heaviest = map(np.concatenate, zip(*self._waiting)) if self._waiting[1:] else self._waiting[0]
        self._waiting = []
        self._frames = 0
        dim = len(self._matrix)
        extended = in_whole_vectors(extend(points), np.float32)
        moved = extended[:, : dim + 1] @ self._columns
        # A frame keeps its own overall precision: outliers fall to wide Gaussians, and must not count in full.
        weights = sums[:, dim:] @ (1 / np.minimum(np.ones(len(sums), np.float32) @ sums[:, dim:], np.float32(-1e-20)))
        groups = self._group_of[heaviest]
        slots = (np.cumsum(np.bincount(groups) > 0) - 1)[groups]  # The groups that occur, numbered from 0.
        totals = np.maximum(np.bincount(slots, weights), 1e-20)
        scatters = aligned_zeros(len(totals), (dim + 1) * extended.shape[1])
        quadratic = np.zeros((len(totals), dim), np.float32)
        _add_by_group(extended, sums, weights, slots, moved, scatters, quadratic)
        self._gradient += moved.T @ extended[:, : dim + 1]
        g = (quadratic * (-2 / totals[:, None]).astype(np.float32)).T @ scatters
        g = g.reshape(dim, dim + 1, -1)[:, :, : dim + 1]
        self._g = g.astype(np.float64) if self._g is None else self._g + g

    def finish(self) -> AffineStats:
        self._flush()
        g = np.zeros((*self._matrix.shape, len(self._matrix) + 1)) if self._g is None else self._g
        k = self._gradient + (g @ self._matrix[:, :, None])[:, :, 0]
        return AffineStats(np.array([self._count]), k[None], g[None], jacobian=True)


@Kernel
def _add_by_group(
    points: Array, sums: Array, weights: Array, groups: Array, moved: Array, scatters: Array, quadratic: Array
) -> None:
    """Add up each group's quadratic parameters and weighted scatter, and turn the `moved` points into residuals.

    The rows of `points`, and of each group's matrix in `scatters`, are whole vectors.
    """
    dim = quadratic.shape[1]
    width = points.shape[1]
    for frame in range(len(points)):
        group = np.uint64(groups[frame])
        for column in range(dim):
            own = sums[frame, np.uint64(dim + column)]
            quadratic[group, column] += own
            moved[frame, column] = sums[frame, column] + (own + own) * moved[frame, column]
        for start in range(0, dim + 1, LANES):
            vector = load(points, frame * width + start) * full(weights[frame] if weights[frame] > 0 else 0)
            for row in range(dim + 1):
                place = (groups[frame] * (dim + 1) + row) * width + start
                store(scatters, place, load(scatters, place) + broadcast(points, frame * width + row) * vector)
