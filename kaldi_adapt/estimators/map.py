"""MAP adaptation of single Gaussians (Gauvain and Lee 1994; Zavaliagkos, Schwartz and Makhoul, 2.1)."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ranges, union
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, GaussianUpdate
from ..core.model import AcousticModel
from ..docstrings import shared_parameters
from ..stats.accumulate import Statistics
from ..stats.gaussian import GaussianStats
from .base import Method, require
from .context import Context
from .priors.learnt import GaussianPrior, Prior

_PARAMETERS = {"m": "means", "v": "variances", "w": "weights"}
#: Single Gaussians would learn a first pass's errors, so with no transcripts they get this share of their freedom.
UNSUPERVISED_FREEDOM = 0.1


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class MAP(Method):
    """Maximum a posteriori adaptation of each Gaussian on its own, as gmm-adapt-map.

    Parameters
    ----------
    tau : float, optional
        The frames that a mean's prior is worth. By default learnt for each mean. With no `prior` it is 10, or 100 if
        the supervision is a first pass.
    """

    name = "map"

    prior: Prior | None = None
    update_flags: str = "m"
    tau: float | None = None
    variance_tau: float | None = None
    weight_tau: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.space == "model", "space", self.space, f"model: {self.name} has no form in feature space")
        require(bool(re.fullmatch("[mvw]+", self.update_flags)), "update_flags", self.update_flags, "letters of mvw")
        for option in ("tau", "variance_tau", "weight_tau"):
            value = getattr(self, option)
            require(value is None or value > 0, option, value, "positive")

    def check(self, acoustics: Acoustics) -> None:
        if self.prior is not None:
            self.prior.check(acoustics.model)

    @shared_parameters
    def learnt(self, context: Context) -> GaussianPrior | None:
        """Get what `prior` knows of single Gaussians.

        Returns
        -------
        GaussianPrior or None
            For Gaussians as they come, or after a transform if the base has one. None with no `prior`.
        """
        if self.prior is None:
            return None
        self.prior.check(context.acoustics.model)
        return self.prior.gaussians["residual" if context.base.features or context.base.means else "plain"]

    def neutral(self, context: Context) -> Adaptation:
        model = context.acoustics.model
        empty = {_PARAMETERS[flag]: getattr(model, _PARAMETERS[flag])[:0] for flag in self.update_flags}
        return context.base.updated(model, GaussianUpdate(np.zeros(0, np.int64), **empty))

    @shared_parameters
    def new_means(self, stats: GaussianStats, context: Context) -> tuple[Array, Array]:
        """Estimate the means.

        Parameters
        ----------
        stats : GaussianStats
            Of the Gaussians that were seen.

        Returns
        -------
        index, means : ndarray
            The Gaussians that move, which include those of `stats`, and their (count, dim) means.
        """
        tau: Array | float = self.tau or 10.0 / (1 if context.supervised else UNSUPERVISED_FREEDOM)
        if self.tau is None and self.prior is not None and (learnt := self.learnt(context)):
            cell = self.prior.cell_of[stats.index]
            shared = learnt.cells[self.prior.codebook_of[stats.index], :, cell, cell]
            tau = learnt.noise / (learnt.own[stats.index] + shared)
        return stats.index, (tau * context.model.means[stats.index] + stats.sums) / (tau + stats.count[:, None])

    def estimate(self, stats: Statistics, context: Context) -> Adaptation:
        model = context.model
        seen = stats.sums
        changed = {}
        if "m" in self.update_flags:
            changed["means"] = self.new_means(seen, context)
        if "v" in self.update_flags:
            index, means = changed.get("means", (seen.index, model.means[seen.index]))
            tau: Array | float = self.variance_tau or 50.0
            if self.variance_tau is None and self.prior is not None and (learnt := self.learnt(context)):
                tau = learnt.variance_tau[self.prior.codebook_of[seen.index], None]
            scatter = seen.scatter(means[np.searchsorted(index, seen.index)])
            changed["variances"] = (
                seen.index,
                (tau * model.variances[seen.index] + scatter) / (tau + seen.count[:, None]),
            )
        if "w" in self.update_flags:
            index, counts, totals = counts_in_pdfs(seen, model)
            changed["weights"] = (index, (counts + self.weight_tau * model.weights[index]) / (totals + self.weight_tau))
        return context.base.updated(context.acoustics.model, _joined(changed, model))


def counts_in_pdfs(stats: GaussianStats, model: AcousticModel) -> tuple[Array, Array, Array]:
    """All Gaussians of the pdfs that were seen, with their counts and their pdfs' counts."""
    pdfs = union(model.pdf_of[stats.index])
    index = ranges(model.bounds[pdfs], np.diff(model.bounds)[pdfs])
    counts = np.zeros(len(index))
    counts[np.searchsorted(index, stats.index)] = stats.count
    return index, counts, np.bincount(model.pdf_of[index], counts)[model.pdf_of[index]]


def _joined(changed: dict[str, tuple[Array, Array]], model: AcousticModel) -> GaussianUpdate:
    everyone = union(*(index for index, _ in changed.values()))
    parameters = {name: getattr(model, name)[everyone] for name in changed}
    for name, (index, values) in changed.items():
        parameters[name][np.searchsorted(everyone, index)] = values
    return GaussianUpdate(everyone, **parameters)
