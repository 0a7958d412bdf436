"""The transform that maximises likelihood times a Gaussian prior (Chesta, Siohan and Lee 1999)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..stats.affine import AffineStats
from .forms import restrict
from .solve import invert, log_determinant

_MAX_STEPS, _TOLERANCE = 40, 1e-5

#: Multiplies a flat gradient by the inverse of a Hessian.
Newton = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Subspace:
    """A basis B as a metric H sees it, turned so that B'HB is diagonal. One serves all speakers."""

    pulls: Array  #: (D (D+1), R) HB
    lengths: Array  #: (R,) the diagonal of B'HB

    @classmethod
    def of(cls, basis: Array, metric: Array, free: Array) -> Subspace:
        basis = basis * free[:, :, None]
        pulls = (restrict(metric, free) @ basis).reshape(free.size, -1)
        lengths, turn = np.linalg.eigh(basis.reshape(pulls.shape).T @ pulls)
        return cls(pulls @ turn, lengths)

    @cached_property
    def rough_pulls(self) -> Array:
        return self.pulls.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian over transforms: W = mean + B y + E, with y ~ N(0, variance) and independent rows in E.

    Precisions count in frames: they are weighed against the auxiliary function as it stands.
    """

    mean: Array  #: (D, D+1)
    free: Array  #: (D, D+1); on other entries the mean is the identity's
    metric: Array  #: (D, D+1, D+1)
    stiffness: float  #: row i of E has the precision stiffness x metric[i]
    subspace: Subspace | None = None  #: of B
    variance: float = 1.0

    @property
    def relief(self) -> tuple[Subspace, Array]:
        """A subspace with pulls U, and r, such that W has E's precision less U diag(r) U' (Woodbury's identity)."""
        subspace = self.subspace or Subspace(np.zeros((self.mean.size, 0)), np.zeros(0))
        return subspace, self.stiffness**2 / (1 / self.variance + self.stiffness * subspace.lengths)


class ModeFinder:
    """Finds the mode of the posterior under one belief.

    Without the log-determinant the problem is quadratic, and one Newton step solves it. With it, that step
    serves as the first guess of the inverse Hessian in L-BFGS. A guess need not be exact, so it is made once,
    from the first statistics: give it only those of the same speech.
    """

    def __init__(self, belief: Belief) -> None:
        self._belief, self._relief, self._precision = belief, belief.relief, belief.stiffness * belief.metric
        self._newton: Newton | None = None

    def mode(self, stats: AffineStats, start: Array | None = None) -> Array:
        mean, free, (subspace, relief), beta = self._belief.mean, self._belief.free, self._relief, stats.beta
        rows = restrict(stats.g + self._precision, free)
        slope = ((stats.k - (stats.g @ mean[:, :, None])[:, :, 0]) * free).ravel()
        self._newton = self._newton or _newton(invert(rows), subspace.rough_pulls, relief)

        def objective(offset: Array) -> tuple[float, Array]:
            pull = offset
            if offset.any():
                pull = (rows @ offset.reshape(*mean.shape, 1)).ravel()
                pull -= subspace.pulls @ (relief * (offset @ subspace.pulls))
            value, gradient = float(offset @ (slope - 0.5 * pull)), slope - pull
            if beta:
                jacobian, cofactors = log_determinant(mean + offset.reshape(mean.shape))
                if not np.isfinite(value := value + beta * jacobian):
                    return -np.inf, gradient
                gradient.reshape(mean.shape)[:, :-1] += beta * cofactors * free[:, :-1]
            return value, gradient

        offset = np.zeros(mean.size) if start is None else ((start - mean) * free).ravel()
        offset = _ascend(objective, self._newton, offset, _TOLERANCE * (float(stats.count) + 1))
        return mean + offset.reshape(mean.shape)


def _newton(inverses: Array, pulls: Array, relief: Array) -> Newton:
    """For the Hessian whose rows' blocks have these `inverses`, less pulls diag(relief) pulls'."""
    inverses, scales = inverses.astype(np.float32), np.sqrt(np.outer(relief, relief))
    answered = (inverses @ pulls.reshape(*inverses.shape[:2], -1)).reshape(pulls.shape)
    coupling = (scales * np.linalg.inv(np.eye(len(relief)) - scales * (pulls.T @ answered))).astype(np.float32)

    def newton(gradient: Array) -> Array:
        gradient = gradient.astype(np.float32)
        by_rows = (inverses @ gradient.reshape(len(inverses), -1, 1)).ravel()
        return (by_rows + answered @ (coupling @ (gradient @ answered))).astype(np.float64)

    return newton


def _ascend(objective: Callable[[Array], tuple[float, Array]], newton: Newton, point: Array, enough: float) -> Array:
    """L-BFGS with backtracking (Nocedal and Wright 2006, algorithm 7.4). The objective never falls."""
    value, gradient = objective(point)
    history: list[tuple[Array, Array, float]] = []
    for _ in range(_MAX_STEPS):
        direction, shares = gradient, []
        for step, change, curvature in reversed(history):
            shares.append(step @ direction / curvature)
            direction = direction - shares[-1] * change
        direction = newton(direction)
        for (step, change, curvature), share in zip(history, reversed(shares)):
            direction = direction + (share - change @ direction / curvature) * step
        promise = float(gradient @ direction)
        if not promise > enough:
            break
        for length in 0.5 ** np.arange(20):
            new_value, new_gradient = objective(point + length * direction)
            if new_value >= value + 1e-4 * length * promise:
                break
        else:
            break
        step, change = length * direction, gradient - new_gradient
        if step @ change > 0:
            history = [*history[-7:], (step, change, float(step @ change))]
        point, value, gradient = point + step, new_value, new_gradient
    return point
