"""Probabilistic spectral mapping (Zavaliagkos, Schwartz and Makhoul, section 3).

The paper maps between the Gaussians of a codebook that all states of a phone share. Kaldi's pdfs share none,
so the mapping is between cells, and each pdf's weights are scaled cell by cell and normalised again.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..arrays import Array, sum_by
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, GaussianUpdate
from ..core.model import AcousticModel
from ..docstrings import shared_parameters
from ..stats.accumulate import Statistics
from ..stats.gaussian import GaussianStats
from .base import Method, require
from .cells import Cells
from .context import Context
from .map import counts_in_pdfs
from .priors.learnt import Prior

EM_STEPS = 10
DEFAULT_TAU = 20.0


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class PSM(Method):
    """Learns, for each phone, a stochastic matrix that takes the model's mixture weights to the speaker's.

    Parameters
    ----------
    tau : float
        The frames that each row's Dirichlet prior is worth.
    """

    name = "psm"
    closes_mismatch = False

    prior: Prior | None = None
    tau: float = DEFAULT_TAU

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.space == "model", "space", self.space, "model: psm has no form in feature space")
        require(self.tau > 0, "tau", self.tau, "positive")

    def check(self, acoustics: Acoustics) -> None:
        Cells.of(acoustics, self.prior)

    def neutral(self, context: Context) -> Adaptation:
        return context.base.updated(context.acoustics.model, GaussianUpdate(np.zeros(0, np.int64), weights=np.zeros(0)))

    def estimate(self, stats: Statistics, context: Context) -> Adaptation:
        model = context.model
        cells = Cells.of(context.acoustics, self.prior)
        usual = generic_mapping(cells) if self.prior is None else self.prior.mapping
        problem = MappingProblem.of(stats.sums, model, cells)
        mapping = problem.solve(usual, self.tau)
        # Relative to the usual mapping, so that a phone with no data keeps its weights.
        shares = problem.all_shares
        book = cells.codebook_of[model.bounds[:-1]]
        new, old = (np.einsum("si,sij->sj", shares, matrix[book]) for matrix in (mapping, usual))
        weights = model.weights * (new / np.maximum(old, 1e-30))[model.pdf_of, cells.cell_of]
        weights /= np.maximum(np.bincount(model.pdf_of, weights), 1e-30)[model.pdf_of]
        index = np.flatnonzero(np.isin(cells.codebook_of, problem.codebook))
        return context.base.updated(context.acoustics.model, GaussianUpdate(index, weights=weights[index]))


def generic_mapping(cells: Cells) -> Array:
    """(B, K, K) mostly each cell to itself. EM can never leave an entry that is 0."""
    return np.broadcast_to(0.5 * np.eye(cells.size) + 0.5 / cells.size, (cells.codebooks, cells.size, cells.size))


@dataclass(frozen=True, eq=False)
class MappingProblem:
    """Maximise sum_sj counts[s, j] log(sum_i shares[s, i] T[i, j]) over the pdfs s that were seen."""

    counts: Array  #: (S, K)
    shares: Array  #: (S, K) the model's weight of each cell
    codebook: Array  #: (S,)
    all_shares: Array  #: (P, K)

    @classmethod
    def of(cls, stats: GaussianStats, model: AcousticModel, cells: Cells) -> MappingProblem:
        index, counts, _ = counts_in_pdfs(stats, model)
        place = model.pdf_of * cells.size + cells.cell_of
        size = model.num_pdfs * cells.size
        shares = np.bincount(place, model.weights, size).reshape(-1, cells.size)
        pdfs = np.unique(model.pdf_of[index])
        seen = np.bincount(place[index], counts, size).reshape(-1, cells.size)[pdfs]
        return cls(seen, shares[pdfs], cells.codebook_of[model.bounds[pdfs]], shares)

    def steps(self, usual: Array, tau: float) -> Iterator[tuple[Array, float]]:
        """EM from the prior mean `usual`: each mapping (B, K, K) with its log posterior."""
        mapping = usual
        while True:
            joint = self.shares[:, :, None] * mapping[self.codebook]
            predicted = np.maximum(joint.sum(1), 1e-300)
            yield (mapping, float(np.vdot(self.counts, np.log(predicted)) + tau * np.vdot(usual, np.log(mapping))))
            expected = (joint * (self.counts / predicted)[:, None]).reshape(len(joint), -1)
            pairs = sum_by(self.codebook, expected, len(usual)).reshape(usual.shape) + tau * usual
            mapping = pairs / pairs.sum(2, keepdims=True)

    def solve(self, usual: Array, tau: float) -> Array:
        return next(islice(self.steps(usual, tau), EM_STEPS, None))[0]
