"""The MAP transform: it maximises Q(W) + log p(W) for a Gaussian prior p (Chesta, Siohan and Lee 1999).

Q is the auxiliary function of `AffineStats`. The prior's covariance is low rank plus block diagonal, one block to
a row of W, so Woodbury's identity gives its precision and no matrix of the size of W squared is ever formed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...compiled.vectors import in_whole_vectors
from ...stats.affine import AffineStats
from .ascent import InverseHessian, ascend
from .forms import restrict
from .solve import invert

#: In log-likelihood per frame. With few frames, which cannot tell finer, the second for each parameter serves.
_TOLERANCE = 1e-5
_TOLERANCE_OF_FEW = 5e-7
#: Up to so many times the prior's tau, the G_i that the model expects stand in for the speaker's in the preconditioner.
_FEW_FRAMES = 2


@dataclass(frozen=True, eq=False)
class Subspace:
    """The prior's directions B, rotated so that B'HB is diagonal for the metric H. The strongest comes first."""

    basis: Array  #: (R, D (D+1)) float32 in whole vectors, with the columns of B as its rows
    metric_basis: Array  #: (R, D (D+1)) float32, of HB
    squared_norms: Array  #: (R,) the diagonal of B'HB
    metric: Array  #: (D, D+1, D+1) float32 in whole vectors, on the free entries
    inverse_metric: Array  #: likewise

    @classmethod
    def of(cls, basis: Array, metric: Array, free: Array) -> Subspace:
        basis = basis * free[:, :, None]
        rows, metric_rows = (one.reshape(free.size, -1).T for one in (basis, restrict(metric, free) @ basis))
        products = rows @ metric_rows.T
        squared_norms = products.diagonal().copy()
        if np.abs(products - np.diag(squared_norms)).max() > 1e-12 * squared_norms.max():  # A blend comes rotated.
            squared_norms, rotation = np.linalg.eigh(products)
            rows, metric_rows = rotation.T @ rows, rotation.T @ metric_rows
        order = np.argsort(-squared_norms, kind="stable")
        return cls(
            in_whole_vectors(rows[order], np.float32),
            metric_rows[order].astype(np.float32, order="C"),
            squared_norms[order],
            in_whole_vectors(restrict(metric, free), np.float32),
            in_whole_vectors(np.linalg.inv(restrict(metric, free)), np.float32),
        )

    def strongest(self, count: int) -> tuple[Subspace, float]:
        """So many of the directions at most, and the variance of all the others."""
        kept = slice(count)
        fewer = replace(
            self, basis=self.basis[kept], metric_basis=self.metric_basis[kept], squared_norms=self.squared_norms[kept]
        )
        return fewer, float(self.squared_norms[count:].sum())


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
        norms = np.zeros(0) if prior.subspace is None else prior.subspace.squared_norms
        self._r = prior.tau**2 / (1 / prior.subspace_variance + prior.tau * norms)
        #: The preconditioner, with the G_i that it stands for.
        self._first: tuple[InverseHessian, Array] | None = None

    def mode(self, stats: AffineStats, start: Array | None = None) -> Array:
        prior = self._prior
        start = prior.mean if start is None else np.where(prior.free, start, prior.mean)
        are_few = len(self._r) > 0 and stats.count < _FEW_FRAMES * prior.tau
        excess = in_whole_vectors(restrict(stats.g, prior.free), np.float32)
        if self._first is None:
            self._first = self._expected(stats) if are_few else (self._exact(stats), excess.copy())
        inverse, assumed = self._first
        excess -= assumed
        slopes = stats.k - (stats.g @ start[:, :, None])[:, :, 0] - self._pull(start - prior.mean)
        tolerance = (_TOLERANCE_OF_FEW * start.size if are_few else _TOLERANCE) * (float(stats.count) + 1)
        return ascend(start, slopes, prior.free, inverse, excess, stats.beta, tolerance)

    def _pull(self, offset: Array) -> Array:
        """The prior's precision times an offset from its mean."""
        prior = self._prior
        if not offset.any():
            return offset
        pull = prior.tau * (prior.metric @ offset[:, :, None])[:, :, 0]
        if prior.subspace is not None:
            rows = prior.subspace.metric_basis
            pull -= ((self._r * (rows @ offset.astype(np.float32).ravel())).astype(np.float32) @ rows).reshape(
                pull.shape
            )
        return pull

    def _exact(self, stats: AffineStats) -> InverseHessian:
        """Of F - HB diag(r) B'H, where F = G + tau H is block diagonal (Woodbury's identity)."""
        prior = self._prior
        blocks = in_whole_vectors(invert(restrict(stats.g + prior.tau * prior.metric, prior.free)), np.float32)
        rank = len(self._r)
        dim, size = prior.mean.shape
        rows = np.zeros((0, dim * size), np.float32) if prior.subspace is None else prior.subspace.metric_basis
        solved = (rows.reshape(rank, dim, size).swapaxes(0, 1) @ blocks[:, :, :size]).swapaxes(0, 1).reshape(rows.shape)
        scales = np.sqrt(np.outer(self._r, self._r))
        core = scales * np.linalg.inv(np.eye(rank) - scales * (rows @ solved.T))
        return InverseHessian(blocks, in_whole_vectors(solved, np.float32), in_whole_vectors(core, np.float32))

    def _expected(self, stats: AffineStats) -> tuple[InverseHessian, Array]:
        """Of weight H - HB diag(r) B'H. As B'HB is diagonal, nothing needs to be factorised."""
        subspace = self._prior.subspace
        assert subspace is not None
        frames = float(stats.count) * (1.5 if stats.beta else 1)  # The log-determinant curves too.
        weight = self._prior.tau + frames
        core = in_whole_vectors((self._r / (weight - self._r * subspace.squared_norms) / weight)[None], np.float32)
        inverse = InverseHessian(subspace.inverse_metric / np.float32(weight), subspace.basis, core)
        return inverse, subspace.metric * np.float32(frames)
