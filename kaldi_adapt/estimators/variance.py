"""One scale for each dimension of all variances (Gales and Woodland 1996, with a diagonal matrix)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.adaptation import Adaptation, GaussianUpdate
from ..docstrings import shared_parameters
from ..stats.accumulate import Statistics
from .base import Method, require
from .context import Context


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class VarianceScaling(Method):
    """Widens or narrows each dimension by how far the speaker's frames lie from their means.

    Parameters
    ----------
    variance_tau : float
        The frames that the scale of 1 is worth.
    """

    name = "varscale"

    variance_tau: float = 300.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.space == "model", "space", self.space, "model: a feature transform scales variances by itself")
        require(self.variance_tau > 0, "variance_tau", self.variance_tau, "positive")

    def neutral(self, context: Context) -> Adaptation:
        model = context.acoustics.model
        return context.base.updated(model, GaussianUpdate(np.zeros(0, np.int64), variances=model.variances[:0]))

    def estimate(self, stats: Statistics, context: Context) -> Adaptation:
        model = context.model
        seen = stats.sums
        distances = (seen.scatter(model.means[seen.index]) / model.variances[seen.index]).sum(0)
        scales = (distances + self.variance_tau) / (stats.frames + self.variance_tau)
        update = GaussianUpdate(np.arange(model.num_gaussians), variances=model.variances * scales)
        return context.base.updated(context.acoustics.model, update)
