"""Maximum-likelihood transforms from their statistics (Leggetter and Woodland 1995; Gales 1998)."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, identity
from ..errors import EstimationError
from ..jit import InnerKernel, LeanKernel
from ..stats.affine import AffineStats
from .forms import restrict

#: Kaldi's solver stops before it has converged, so only its number of sweeps gives its matrices.
KALDI_SWEEPS = 40
_MAX_CONDITION = 1e9


def invert(matrices: Array) -> Array:
    """The inverses of positive definite matrices (N, K, K)."""
    inverses = np.array(matrices, np.float64, order="C")
    least_pivots = np.maximum(np.diagonal(inverses, 0, 1, 2) / _MAX_CONDITION, 0, order="C")
    if not _invert(inverses, least_pivots, np.empty(inverses.shape[1])):
        raise EstimationError("its statistics are singular")
    return inverses


def maximise(stats: AffineStats, free: Array, start: Array | None = None, sweeps: int = KALDI_SWEEPS) -> Array:
    """The (D, D+1) matrix that maximises the auxiliary function over the `free` entries."""
    fixed = identity(len(free)) * ~free
    inverse_g = invert(restrict(stats.g, free))
    k = (stats.k - (stats.g @ fixed[:, :, None])[:, :, 0]) * free
    centre = (inverse_g @ k[:, :, None])[:, :, 0]
    if stats.beta == 0 or not free[:, :-1].any():
        return fixed + centre
    matrix = identity(len(free)) if start is None else start * free
    if not np.linalg.slogdet(matrix[:, :-1])[0]:
        matrix = identity(len(free))
    cofactors = np.ascontiguousarray(np.linalg.inv(matrix[:, :-1]).T)
    is_diagonal = free[:, :-1].sum() == len(free)  # As in Kaldi, a mere scaling never mirrors a dimension.
    _sweep(matrix, cofactors, inverse_g, centre, stats.beta, sweeps, not is_diagonal, *np.empty((3, len(free) + 1)))
    if not np.isfinite(matrix).all():
        raise EstimationError("its statistics are singular")
    return matrix * free


def log_determinant(transform: Array) -> tuple[float, Array]:
    """log|det A| of a transform [A b], and its gradient inv(A)'. One elimination gives both; -inf if A is singular."""
    dim = len(transform)
    work = np.array(transform[:, :dim].T, np.float64, order="C")
    return _invert_with_swaps(work, np.empty(dim), np.empty(dim, np.uint64)), work


@LeanKernel.vectorised
def _sweep(
    matrix: Array,
    cofactors: Array,
    inverse_g: Array,
    centre: Array,
    beta: float,
    sweeps: int,
    mirror: bool,
    along: Array,
    change: Array,
    old: Array,
) -> None:
    """Row by row (Gales 1998, appendix B). `cofactors` is inv(A)', kept current by rank-one updates.

    Row i of `centre` is inv(G_i) k_i. The last three are scratch space.
    """
    dim = len(matrix)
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
                if j < dim:
                    e1 += total * old[j]
                    e2 += centre[row, j] * old[j]
            # Of the two roots of e1 a^2 + e2 a = beta, the one with the sign of e2 is the better.
            root = math.sqrt(e2 * e2 + 4 * e1 * beta)
            alpha = 2 * beta / (e2 + root if e2 >= 0 or not mirror else e2 - root)
            for j in range(dim + 1):
                new = alpha * along[j] + centre[row, j]
                change[j] = new - matrix[row, j]
                matrix[row, j] = new
            for other in range(dim):
                total = 0.0
                for j in range(dim):
                    total += cofactors[other, j] * change[j]
                total *= alpha / beta  # The determinant grew by the factor alpha e1 + e2 = beta / alpha.
                for j in range(dim):
                    cofactors[other, j] -= total * old[j]


@InnerKernel.vectorised
def _eliminate(work: Array, step: int, pivot_row: Array) -> None:
    """One step of Gauss-Jordan inversion in place, on the pivot work[step, step]. `pivot_row` is scratch space."""
    size, pivot = len(work), work[step, step]
    work[step, step] = 1.0
    for column in range(size):
        pivot_row[column] = work[step, column] / pivot
    for row in range(size):
        factor = work[row, step]
        for column in range(size):
            work[row, column] -= factor * pivot_row[column]
        work[row, step] = -factor * pivot_row[step]  # Before the loop, a lone store would stall its vectors.
    for column in range(size):
        work[step, column] = pivot_row[column]


@LeanKernel.vectorised
def _invert(matrices: Array, least_pivots: Array, pivot_row: Array) -> bool:
    """In place. Returns whether the pivots show every matrix to be safely positive definite."""
    for index in range(len(matrices)):
        work = matrices[index]
        for step in range(len(work)):
            if not work[step, step] > least_pivots[index, step]:
                return False
            _eliminate(work, step, pivot_row)
    return True


@LeanKernel.vectorised
def _invert_with_swaps(work: Array, pivot_row: Array, swaps: Array) -> float:
    """In place. Returns the log of the determinant's magnitude."""
    dim = len(work)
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
        for column in range(dim):
            work[step, column], work[best, column] = work[best, column], work[step, column]
        _eliminate(work, step, pivot_row)
    for step in range(dim - 1, -1, -1):
        for row in range(dim):
            work[row, step], work[row, swaps[step]] = work[row, swaps[step]], work[row, step]
    return total
