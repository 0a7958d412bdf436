"""The MAP transform: it maximises Q(W) + log p(W) for a Gaussian prior p (Chesta, Siohan and Lee 1999).

Q is the auxiliary function of `AffineStats`. The prior's covariance is low rank plus block diagonal, one block to
a row of W, so Woodbury's identity gives its precision and no matrix of the size of W squared is ever formed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..jit import LeanKernel
from ..stats.affine import AffineStats
from .forms import restrict
from .solve import invert, log_determinant

_MAX_STEPS = 40
#: In log-likelihood per frame. With few frames, which cannot tell finer, the second for each parameter serves.
_TOLERANCE = 1e-5
_TOLERANCE_OF_FEW = 5e-7
#: Up to so many times the prior's tau, the G_i that the model expects stand in for the speaker's in the preconditioner.
_FEW_FRAMES = 2
_STEP_LENGTHS = [0.5**halvings for halvings in range(20)]

#: Multiplies a flat gradient by the inverse of a Hessian.
InverseHessian = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Subspace:
    """The prior's directions B, rotated so that B'HB is diagonal for the metric H. One serves all speakers."""

    basis: Array  #: (R, D (D+1)) float32, with the columns of B as its rows
    metric_basis: Array  #: likewise HB
    squared_norms: Array  #: (R,) the diagonal of B'HB
    inverse_metric: Array  #: (D, D+1, D+1) float32, on the free entries

    @classmethod
    def of(cls, basis: Array, metric: Array, free: Array) -> Subspace:
        basis = basis * free[:, :, None]
        metric_basis = (restrict(metric, free) @ basis).reshape(free.size, -1)
        squared_norms, rotation = np.linalg.eigh(basis.reshape(metric_basis.shape).T @ metric_basis)
        return cls(
            (rotation.T @ basis.reshape(metric_basis.shape).T).astype(np.float32, order="C"),
            (rotation.T @ metric_basis.T).astype(np.float32, order="C"),
            squared_norms,
            np.linalg.inv(restrict(metric, free)).astype(np.float32),
        )


@dataclass(frozen=True, eq=False)
class ScaledPrior:
    """One speaker's prior: W = mean + B y + E, with y ~ N(0, subspace_variance) and independent rows in E.

    The weight of a frame is folded into the variances, so that log p(W) adds to Q as it stands.
    """

    mean: Array  #: (D, D+1)
    free: Array  #: (D, D+1); on other entries the mean is the identity's
    metric: Array  #: (D, D+1, D+1) H
    tau: float  #: frames that the prior of E is worth: its row i has the precision tau H_i
    subspace: Subspace | None = None  #: of B
    subspace_variance: float = 1.0


class MapSolver:
    """Finds the mode of the posterior under one prior, whose precision is tau H - HB diag(r) B'H.

    Without the log-determinant the problem is quadratic, and one Newton step solves it. With it, that step
    preconditions L-BFGS. A preconditioner need not be exact, so it is made once, from the first statistics:
    give the solver only those of the same speech. Where the prior outweighs them, their count alone serves.
    """

    def __init__(self, prior: ScaledPrior) -> None:
        self._prior = prior
        self._row_precision = prior.tau * prior.metric
        nothing = np.zeros((0, prior.mean.size), np.float32)
        self._subspace = prior.subspace or Subspace(nothing, nothing, np.zeros(0), nothing)
        self._r = prior.tau**2 / (1 / prior.subspace_variance + prior.tau * self._subspace.squared_norms)
        self._inverse_hessian: InverseHessian | None = None

    def mode(self, stats: AffineStats, start: Array | None = None) -> Array:
        mean = self._prior.mean
        free = self._prior.free
        beta = stats.beta
        metric_basis = self._subspace.metric_basis
        r = self._r
        row_hessians = restrict(stats.g + self._row_precision, free)
        gradient_at_mean = ((stats.k - (stats.g @ mean[:, :, None])[:, :, 0]) * free).ravel()
        are_few = len(r) > 0 and stats.count < _FEW_FRAMES * self._prior.tau
        if self._inverse_hessian is None and are_few:
            weight = self._prior.tau + float(stats.count) * (1.5 if beta else 1)  # The log-determinant curves too.
            self._inverse_hessian = _expected_inverse_hessian(self._subspace, weight, r)
        elif self._inverse_hessian is None:
            self._inverse_hessian = _inverse_hessian(invert(row_hessians), metric_basis.T, r)

        def log_posterior(offset: Array) -> tuple[float, Array]:
            """Up to a constant, and its gradient, at W = mean + offset."""
            hessian_offset = offset
            if offset.any():
                hessian_offset = (row_hessians @ offset.reshape(*mean.shape, 1)).ravel()
                hessian_offset -= _low_rank_product(metric_basis, r, offset)
            value = float(offset @ (gradient_at_mean - 0.5 * hessian_offset))
            gradient = gradient_at_mean - hessian_offset
            if beta:
                log_jacobian, cofactors = log_determinant(mean + offset.reshape(mean.shape))
                if not np.isfinite(value := value + beta * log_jacobian):
                    return -np.inf, gradient
                gradient.reshape(mean.shape)[:, :-1] += beta * cofactors * free[:, :-1]
            return value, gradient

        offset = np.zeros(mean.size) if start is None else ((start - mean) * free).ravel()
        tolerance = (_TOLERANCE_OF_FEW * mean.size if are_few else _TOLERANCE) * (float(stats.count) + 1)
        offset = _ascend(log_posterior, self._inverse_hessian, offset, tolerance)
        return mean + offset.reshape(mean.shape)


def _inverse_hessian(row_inverses: Array, u: Array, r: Array) -> InverseHessian:
    """Of F - U diag(r) U', where F is block diagonal and has the inverse `row_inverses` (Woodbury's identity)."""
    row_inverses = row_inverses.astype(np.float32)
    scales = np.sqrt(np.outer(r, r))
    u = np.ascontiguousarray(u)
    solved = (row_inverses @ u.reshape(*row_inverses.shape[:2], -1)).reshape(u.shape)  # inv(F) U
    core = (scales * np.linalg.inv(np.eye(len(r)) - scales * (u.T @ solved))).astype(np.float32)

    def multiply(gradient: Array) -> Array:
        gradient = gradient.astype(np.float32)
        by_rows = (row_inverses @ gradient.reshape(len(row_inverses), -1, 1)).ravel()
        return (by_rows + solved @ (core @ (gradient @ solved))).astype(np.float64)

    return multiply


def _expected_inverse_hessian(subspace: Subspace, weight: float, r: Array) -> InverseHessian:
    """Of weight H - HB diag(r) B'H. As B'HB is diagonal, nothing needs to be factorised."""
    scales = r / (weight - r * subspace.squared_norms)

    def multiply(gradient: Array) -> Array:
        gradient = gradient.astype(np.float32)
        by_rows = (subspace.inverse_metric @ gradient.reshape(len(subspace.inverse_metric), -1, 1)).ravel()
        return (by_rows + _low_rank_product(subspace.basis, scales, gradient)).astype(np.float64) / weight

    return multiply


def _low_rank_product(rows: Array, scales: Array, vector: Array) -> Array:
    """U' diag(scales) U times a vector, in single precision. U has these `rows`."""
    product = np.zeros(len(vector), np.float32)
    _add_projections(rows, scales, vector.astype(np.float32), product)
    return product


@LeanKernel.vectorised
def _add_projections(rows: Array, scales: Array, vector: Array, total: Array) -> None:
    """The rows do not fit the cache. Two matrix products would fetch each of them twice."""
    for row in range(len(rows)):
        length = np.float32(0)
        for column in range(len(vector)):
            length += rows[row, column] * vector[column]
        length *= np.float32(scales[row])
        for column in range(len(vector)):
            total[column] += length * rows[row, column]


def _ascend(
    objective: Callable[[Array], tuple[float, Array]], inverse_hessian: InverseHessian, point: Array, tolerance: float
) -> Array:
    """L-BFGS with backtracking (Nocedal and Wright 2006, algorithm 7.4). The objective never falls."""
    value, gradient = objective(point)
    history: list[tuple[Array, Array, float]] = []
    for _ in range(_MAX_STEPS):
        direction = gradient
        alphas = []
        for step, change, curvature in reversed(history):
            alphas.append(step @ direction / curvature)
            direction = direction - alphas[-1] * change
        direction = inverse_hessian(direction)
        for (step, change, curvature), alpha in zip(history, reversed(alphas)):
            direction = direction + (alpha - change @ direction / curvature) * step
        slope = float(gradient @ direction)
        if not slope > tolerance:
            break
        for length in _STEP_LENGTHS:
            new_value, new_gradient = objective(point + length * direction)
            if new_value >= value + 1e-4 * length * slope:
                break
        else:
            break
        step = length * direction
        change = gradient - new_gradient
        if step @ change > 0:
            history = [*history[-7:], (step, change, float(step @ change))]
        point = point + step
        value = new_value
        gradient = new_gradient
    return point
