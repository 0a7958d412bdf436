"""Extended MAP: correlated means move together (Zavaliagkos, Schwartz and Makhoul, section 2)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, sum_by
from ..core.acoustics import Acoustics, per_model
from ..core.model import AcousticModel
from ..docstrings import shared_parameters
from ..stats.gaussian import GaussianStats
from .base import require
from .cells import Cells, residuals
from .context import Context
from .map import MAP, UNSUPERVISED_FREEDOM
from .priors.learnt import GaussianPrior

#: One phone's frames in one utterance err together, so they tell other phones this many times less.
_NOISE_OF_ONE_PHONE = 2.0


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class EMAP(MAP):
    """Extended MAP: each mean moves by its phone's shift and by its own, so unseen Gaussians adapt too.

    Parameters
    ----------
    tau : None
        The prior of the means is a covariance, so there is none.
    epsilon : float, optional
        The share of a Gaussian's own shift; 0 moves whole phones only. By default learnt; 0.6 with no `prior`.
        With 0 and no transcripts, a phone's shift comes from the frames of the other phones.
    correlation : float
        The scale of the covariances between Gaussians. The paper's is 1, but the frames of one spoken phone err
        together, so that a few of them seem to tell far more about the phone than they do. It has no part in
        shifts that come from the other phones.
    """

    name = "emap"

    epsilon: float | None = None
    correlation: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.epsilon is None or 0 <= self.epsilon <= 1, "epsilon", self.epsilon, "0 to 1")
        require(self.correlation >= 0, "correlation", self.correlation, "0 or more")
        require(self.tau is None, "tau", self.tau, "absent: the prior of emap's means is a covariance")

    @property
    def instantaneous(self) -> EMAP:
        # As in the paper, one utterance moves whole phones only.
        return replace(self, epsilon=0.0) if self.epsilon is None else self

    def new_means(self, stats: GaussianStats, context: Context) -> tuple[Array, Array]:
        model = context.model
        cells = Cells.of(context.acoustics, self.prior)
        prior = self.learnt(context) or generic_prior(cells, model)
        epsilon = prior.epsilon if self.epsilon is None else self.epsilon
        offsets = residuals(stats, model)
        if epsilon == 0 and not context.supervised:
            prior = prior if self.prior else replace(prior, phones=_by_similarity(context.acoustics))
            shifts = shifts_from_other_phones(stats, offsets, cells, prior)[cells.codebook_of]
        else:
            prior = replace(prior, phones=self.correlation * prior.phones, cells=self.correlation * prior.cells)
            shifts = (1 - epsilon) * phone_shifts(stats, offsets, cells, prior)[cells.codebook_of]
        if epsilon:  # The mixing shrinks a Gaussian's own shift, so its prior need not do that as well.
            own_scale = (1 if context.supervised else UNSUPERVISED_FREEDOM) / epsilon
            shifts += epsilon * codebook_shifts(stats, offsets, cells, prior, own_scale)
        return np.arange(model.num_gaussians), model.means + shifts * np.sqrt(model.variances)  # Equation 2.


def generic_prior(cells: Cells, model: AcousticModel) -> GaussianPrior:
    """With no training speakers: a little of a shift is common to all, more to a phone and to a cell."""
    dim = model.dim
    books = cells.codebooks
    return GaussianPrior(
        phones=np.broadcast_to(0.01 + 0.05 * np.eye(books), (dim, books, books)),
        cells=np.broadcast_to(0.05 + 0.05 * np.eye(cells.size), (books, dim, cells.size, cells.size)),
        own=np.broadcast_to(0.1, model.means.shape),
        variance_tau=np.full(books, 50.0),
        noise=1.5,
        epsilon=0.6,
    )


def posterior_shift(covariance: Array, precision: Array, evidence: Array) -> Array:
    """Equation 1, for stacks of problems: inv(I + S0 C / S) S0 (C / S) (ML mean - mean), finite at C = 0.

    `precision` is the diagonal of C / S, and `evidence` is that times the ML shift.
    """
    system = np.eye(covariance.shape[-1]) + covariance * precision[..., None, :]
    return np.linalg.solve(system, covariance @ evidence[..., None])[..., 0]


def phone_shifts(stats: GaussianStats, offsets: Array, cells: Cells, prior: GaussianPrior) -> Array:
    """(B, D) for one pooled Gaussian of each phone, from the `residuals` of `stats`."""
    pooled = cells.total(stats.index, np.column_stack([offsets, stats.count]) / prior.noise).sum(1).T
    return posterior_shift(prior.phones, pooled[-1], pooled[:-1]).T


def shifts_from_other_phones(stats: GaussianStats, offsets: Array, cells: Cells, prior: GaussianPrior) -> Array:
    """(B, D) each phone's posterior shift with its own frames left out, which would only confirm the first pass."""
    pooled = cells.total(stats.index, np.column_stack([offsets, stats.count])).sum(1).T
    count = pooled[-1] + 1e-6
    own = pooled[:-1] / count
    precision = np.linalg.inv(prior.phones + np.diag(_NOISE_OF_ONE_PHONE * prior.noise / count))
    return (own - (precision @ own[:, :, None])[:, :, 0] / precision.diagonal(axis1=1, axis2=2)).T


@per_model
def _by_similarity(acoustics: Acoustics) -> Array:
    """(1, B, B) a covariance of the phones' shifts in all dimensions: phones that sound alike shift alike."""
    model = acoustics.model
    counts = (acoustics.expected_counts / np.maximum(acoustics.pdf_weights, 1e-6))[:, None]
    points = model.means / np.sqrt(acoustics.expected_counts @ model.variances)
    totals = sum_by(acoustics.codebooks, np.hstack([counts * points, counts]), acoustics.codebooks.max() + 1)
    centres = totals[:, :-1] / totals[:, -1:]
    distances = np.square(centres[:, None] - centres).sum(2)
    similarity = np.exp(-2 * distances / max(np.median(distances), 1e-10))
    return (0.01 + 0.03 * similarity + 0.05 * np.eye(len(centres)))[None]


def codebook_shifts(
    stats: GaussianStats, offsets: Array, cells: Cells, prior: GaussianPrior, own_scale: float = 1.0
) -> Array:
    """(M, D). S0 is low rank plus diagonal, so only a system of the size of the cells is solved."""
    own = own_scale * prior.own[stats.index]
    precision = stats.count[:, None] / prior.noise
    evidence = offsets / prior.noise
    damping = 1 / (1 + precision * own)  # A Gaussian's own freedom limits what it can say of its cell.
    totals = (cells.total(stats.index, damping * rows).mT for rows in (precision, evidence))
    shifts = posterior_shift(prior.cells, *totals)[cells.codebook_of, :, cells.cell_of]
    shifts[stats.index] += own * damping * (evidence - precision * shifts[stats.index])
    return shifts
