"""Maximum-likelihood transforms from their statistics (Leggetter and Woodland 1995; Gales 1998)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...arrays import Array, identity
from ...compiled.jit import Kernel
from ...compiled.vectors import LANES, broadcast, full_double, in_whole_vectors, load, store
from ...errors import EstimationError
from ...stats.affine import AffineStats
from .forms import restrict

#: Kaldi's solver stops before it has converged, so only its number of sweeps gives its matrices.
KALDI_SWEEPS = 40
_MAX_CONDITION = 1e9


def invert(matrices: Array) -> Array:
    """The inverses of positive definite matrices (N, K, K)."""
    return _inverses(matrices)[:, :, : matrices.shape[1]]


def _inverses(matrices: Array) -> Array:
    """In whole vectors."""
    inverses = in_whole_vectors(matrices, np.float64)
    least_pivots = np.maximum(np.diagonal(inverses, 0, 1, 2) / _MAX_CONDITION, 0, order="C")
    if not _invert(inverses, least_pivots, np.empty(inverses.shape[1])):
        raise EstimationError("its statistics are singular")
    return inverses


def maximise(stats: AffineStats, free: Array, start: Array | None = None, sweeps: int = KALDI_SWEEPS) -> Array:
    """The (D, D+1) matrix that maximises the auxiliary function over the `free` entries."""
    fixed = identity(len(free)) * ~free
    inverse_g = _inverses(restrict(stats.g, free))
    k = (stats.k - (stats.g @ fixed[:, :, None])[:, :, 0]) * free
    centre = (k[:, None] @ inverse_g)[:, 0]
    if stats.beta == 0 or not free[:, :-1].any():
        return fixed + centre[:, : len(free) + 1]
    matrix = identity(len(free)) if start is None else start * free
    if not np.linalg.slogdet(matrix[:, :-1])[0]:
        matrix = identity(len(free))
    rows, inverse = in_whole_vectors(np.zeros((2, *matrix.shape)), np.float64)
    rows[:, : len(free) + 1] = matrix
    inverse[:, : len(free)] = np.linalg.inv(matrix[:, :-1])
    is_diagonal = free[:, :-1].sum() == len(free)  # As in Kaldi, a mere scaling never mirrors a dimension.
    _sweep(rows, inverse, inverse_g, centre, stats.beta, sweeps, not is_diagonal, *np.empty((3, rows.shape[1])))
    matrix = rows[:, : len(free) + 1]
    if not np.isfinite(matrix).all():
        raise EstimationError("its statistics are singular")
    return matrix * free


@Kernel
def _sweep(
    matrix: Array,
    inverse: Array,
    inverse_g: Array,
    centre: Array,
    beta: float,
    sweeps: int,
    mirror: bool,
    along: Array,
    change: Array,
    cofactors: Array,
) -> None:
    """Row by row (Gales 1998, appendix B). `inverse` is inv(A), kept current by rank-one updates.

    Row i of `centre` is inv(G_i) k_i. The last three are scratch space. All rows are whole vectors.
    """
    dim, width = matrix.shape
    for _ in range(sweeps):
        for row in range(dim):
            for j in range(dim):
                cofactors[j] = inverse[j, row]
            for start in range(0, width, LANES):
                store(along, start, _combination(cofactors, inverse_g, row * (dim + 1) * width + start, dim, width))
            e1 = e2 = 0.0
            for j in range(dim):
                e1 += along[j] * cofactors[j]
                e2 += centre[row, j] * cofactors[j]
            # Of the two roots of e1 a^2 + e2 a = beta, the one with the sign of e2 is the better.
            root = math.sqrt(e2 * e2 + 4 * e1 * beta)
            alpha = 2 * beta / (e2 + root if e2 >= 0 or not mirror else e2 - root)
            for start in range(0, width, LANES):
                new = full_double(alpha) * load(along, start) + load(centre, row * width + start)
                store(change, start, new - load(matrix, row * width + start))
                store(matrix, row * width + start, new)
            for start in range(0, width, LANES):
                total = _combination(change, inverse, start, dim, width)
                total *= full_double(alpha / beta)  # The determinant grew by the factor alpha e1 + e2 = beta / alpha.
                for j in range(dim):
                    store(
                        inverse, j * width + start, load(inverse, j * width + start) - broadcast(cofactors, j) * total
                    )


@Kernel
def _combination(weights: Array, vectors: Array, first: int, count: int, distance: int) -> Any:
    """The weighted sum of `count` vectors, in two halves that need not wait for each other."""
    half = count // 2
    one = full_double(0)
    other = full_double(weights[count - 1] * (count % 2)) * load(vectors, first + (count - 1) * distance)
    for at in range(half):
        one += broadcast(weights, at) * load(vectors, first + at * distance)
        other += broadcast(weights, half + at) * load(vectors, first + (half + at) * distance)
    return one + other


@Kernel
def _eliminate(work: Array, step: int, factors: Array) -> None:
    """One step of Gauss-Jordan inversion in place, on the pivot work[step, step]. `factors` is scratch space."""
    size, width = work.shape
    scale = full_double(1 / work[step, step])
    for row in range(size):
        factors[row] = work[row, step]
        work[row, step] = 0.0
    work[step, step] = 1.0
    for start in range(0, width, LANES):
        pivot_row = load(work, step * width + start) * scale
        for row in range(size):
            store(work, row * width + start, load(work, row * width + start) - broadcast(factors, row) * pivot_row)
        store(work, step * width + start, pivot_row)


@Kernel
def _invert(matrices: Array, least_pivots: Array, factors: Array) -> bool:
    """In place. Returns whether the pivots show every matrix to be safely positive definite."""
    for index in range(len(matrices)):
        work = matrices[index]
        for step in range(len(work)):
            if not work[step, step] > least_pivots[index, step]:
                return False
            _eliminate(work, step, factors)
    return True


@Kernel
def invert_with_swaps(work: Array, factors: Array, swaps: Array) -> float:
    """In place. Returns the log of the determinant's magnitude, or -inf. `factors` and `swaps` are scratch space."""
    dim, width = work.shape
    total = 0.0
    for step in range(dim):
        best = step
        for row in range(step + 1, dim):
            if abs(work[row, step]) > abs(work[best, step]):
                best = row
        pivot, swaps[step] = abs(work[best, step]), best
        if not 0 < pivot < np.inf:
            return -np.inf
        total += math.log(pivot)
        for start in range(0, width, LANES):
            vector = load(work, step * width + start)
            store(work, step * width + start, load(work, best * width + start))
            store(work, best * width + start, vector)
        _eliminate(work, step, factors)
    for step in range(dim - 1, -1, -1):
        for row in range(dim if swaps[step] != step else 0):
            work[row, step], work[row, swaps[step]] = work[row, swaps[step]], work[row, step]
    return total
