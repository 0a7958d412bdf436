"""The transform that maximises likelihood times a Gaussian prior (Chesta, Siohan and Lee 1999)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..stats.affine import AffineStats
from .forms import restrict
from .solve import invert

_MAX_STEPS, _TOLERANCE = 40, 1e-5


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian over transforms: W = mean + sum_r y_r basis_r + E, with y ~ N(0, 1) and independent rows in E.

    Precisions count in frames: they are weighed against the auxiliary function as it stands.
    """

    mean: Array  #: (D, D+1)
    precision: Array  #: (D, D+1, D+1), of the rows of E
    basis: Array  #: (D, D+1, R)
    free: Array  #: (D, D+1); on other entries the mean is the identity's, and the basis is 0


def most_probable(stats: AffineStats, belief: Belief, start: Array | None = None) -> Array:
    """The mode of the posterior, found over E and y together.

    Without the log-determinant the problem is quadratic, and one Newton step solves it. With it, that step
    serves as the first guess of the inverse Hessian in L-BFGS.
    """
    free, shape = belief.free, belief.mean.shape
    size, basis = belief.mean.size, belief.basis.reshape(belief.mean.size, -1)
    precision = restrict(belief.precision, free)
    inverse = invert(restrict(stats.g + belief.precision, free))
    # The unknowns are W - mean and y. Eliminating the rows of W leaves a small system in y.
    pulled = precision @ belief.basis
    answered = (inverse @ pulled).reshape(basis.shape)
    pulled = pulled.reshape(basis.shape)
    coupling = np.linalg.inv(np.eye(basis.shape[1]) + pulled.T @ (basis - answered))

    def newton(gradient: Array) -> Array:
        latent = coupling @ (gradient[size:] + gradient[:size] @ answered)
        return np.concatenate([(inverse @ gradient[:size].reshape(*shape, 1)).ravel() + answered @ latent, latent])

    def objective(point: Array) -> tuple[float, Array]:
        matrix, latent = belief.mean + point[:size].reshape(shape), point[size:]
        residual = point[:size] - basis @ latent
        pull = (precision @ residual.reshape(*shape, 1)).ravel()
        value = stats.auxiliary(matrix) - 0.5 * (residual @ pull + latent @ latent)
        if not np.isfinite(value):
            return -np.inf, point
        return value, np.concatenate([(stats.gradient(matrix) * free).ravel() - pull, pull @ basis - latent])

    point = np.zeros(size + basis.shape[1])
    if start is not None:
        point[:size] = ((start - belief.mean) * free).ravel()
        point[size:] = np.linalg.solve(np.eye(basis.shape[1]) + pulled.T @ basis, point[:size] @ pulled)
    point = _ascend(objective, newton, point, _TOLERANCE * (float(stats.count) + 1))
    return belief.mean + point[:size].reshape(shape)


def _ascend(
    objective: Callable[[Array], tuple[float, Array]], newton: Callable[[Array], Array], point: Array, enough: float
) -> Array:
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
