"""Maximum-likelihood transforms from their statistics (Leggetter and Woodland 1995; Gales 1998)."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, identity
from ..errors import EstimationError
from ..jit import Kernel
from ..stats.affine import AffineStats
from .forms import restrict

#: Kaldi's solver stops before it has converged, so only its number of sweeps gives its matrices.
KALDI_SWEEPS = 40
_MAX_CONDITION = 1e9


def invert(matrices: Array) -> Array:
    """The inverses of positive definite matrices (N, K, K)."""
    inverses, sound = _invert(np.ascontiguousarray(matrices, np.float64), _MAX_CONDITION)
    if not sound:
        raise EstimationError("its statistics are singular")
    return inverses


def maximise(stats: AffineStats, free: Array, start: Array | None = None, sweeps: int = KALDI_SWEEPS) -> Array:
    """The (D, D+1) matrix that maximises the auxiliary function over the `free` entries."""
    fixed = identity(len(free)) * ~free
    inverse_g = invert(restrict(stats.g, free))
    k = (stats.k - (stats.g @ fixed[:, :, None])[:, :, 0]) * free
    if stats.beta == 0 or not free[:, :-1].any():
        return fixed + (inverse_g @ k[:, :, None])[:, :, 0]
    matrix = identity(len(free)) if start is None else start * free
    if not np.linalg.slogdet(matrix[:, :-1])[0]:
        matrix = identity(len(free))
    cofactors = np.ascontiguousarray(np.linalg.inv(matrix[:, :-1]).T)
    is_diagonal = free[:, :-1].sum() == len(free)  # As in Kaldi, a mere scaling never mirrors a dimension.
    _sweep(matrix, cofactors, inverse_g, k, stats.beta, sweeps, not is_diagonal)
    if not np.isfinite(matrix).all():
        raise EstimationError("its statistics are singular")
    return matrix * free


@Kernel
def _sweep(matrix: Array, cofactors: Array, inverse_g: Array, k: Array, beta: float, sweeps: int, mirror: bool) -> None:
    """Row by row (Gales 1998, appendix B). `cofactors` is inv(A)', kept current by rank-one updates."""
    dim = len(matrix)
    along, change, old = np.empty(dim + 1), np.empty(dim), np.empty(dim)
    centre = np.empty((dim, dim + 1))
    for row in range(dim):
        for j in range(dim + 1):
            total = 0.0
            for column in range(dim + 1):
                total += inverse_g[row, j, column] * k[row, column]
            centre[row, j] = total
    for _ in range(sweeps):
        for row in range(dim):
            e1 = e2 = 0.0
            for j in range(dim):
                old[j] = cofactors[row, j]
            for j in range(dim + 1):
                total = 0.0
                for column in range(dim):
                    total += inverse_g[row, j, column] * old[column]
                along[j] = total
            for j in range(dim):
                e1 += along[j] * old[j]
                e2 += centre[row, j] * old[j]
            # Of the two roots of e1 a^2 + e2 a = beta, the one with the sign of e2 is the better.
            root = math.sqrt(e2 * e2 + 4 * e1 * beta)
            alpha = 2 * beta / (e2 + root if e2 >= 0 or not mirror else e2 - root)
            for j in range(dim):
                change[j] = alpha * along[j] + centre[row, j] - matrix[row, j]
            for j in range(dim + 1):
                matrix[row, j] = alpha * along[j] + centre[row, j]
            for other in range(dim):
                total = 0.0
                for j in range(dim):
                    total += cofactors[other, j] * change[j]
                total *= alpha / beta  # The determinant grew by the factor alpha e1 + e2 = beta / alpha.
                for j in range(dim):
                    cofactors[other, j] -= total * old[j]


@Kernel
def _eliminate(work: Array, step: int, pivot_row: Array) -> None:
    """One step of Gauss-Jordan inversion in place, on the pivot work[step, step]. `pivot_row` is scratch space."""
    size, pivot = len(work), work[step, step]
    work[step, step] = 1.0
    for column in range(size):
        pivot_row[column] = work[step, column] / pivot
    for row in range(size):
        factor = work[row, step]
        work[row, step] = 0.0
        for column in range(size):
            work[row, column] -= factor * pivot_row[column]
    for column in range(size):
        work[step, column] = pivot_row[column]


@Kernel
def _invert(matrices: Array, max_condition: float) -> tuple[Array, bool]:
    """The inverses, and whether the pivots show every matrix to be safely positive definite."""
    size = matrices.shape[1]
    inverses, pivot_row = matrices.copy(), np.empty(size)
    for index in range(len(matrices)):
        work = inverses[index]
        for step in range(size):
            if not (work[step, step] > 0 and work[step, step] * max_condition > matrices[index, step, step]):
                return inverses, False
            _eliminate(work, step, pivot_row)
    return inverses, True


@Kernel
def log_determinant(transform: Array) -> tuple[float, Array]:
    """log|det A| of a transform [A b], and its gradient inv(A)'. One elimination gives both; -inf if A is singular."""
    dim, total = len(transform), 0.0
    work, pivot_row, swaps = transform[:, :dim].T.copy(), np.empty(dim), np.empty(dim, np.int64)
    for step in range(dim):
        best = step
        for row in range(step + 1, dim):
            if abs(work[row, step]) > abs(work[best, step]):
                best = row
        pivot, swaps[step] = abs(work[best, step]), best
        if not 0 < pivot < np.inf:
            return -np.inf, work
        total += math.log(pivot)
        for column in range(dim):
            work[step, column], work[best, column] = work[best, column], work[step, column]
        _eliminate(work, step, pivot_row)
    for step in range(dim - 1, -1, -1):
        for row in range(dim):
            work[row, step], work[row, swaps[step]] = work[row, swaps[step]], work[row, step]
    return total, work
