"""Discounted likelihood linear regression (Byrne and Gunawardana)."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.acoustics import Acoustics, per_model
from ..core.adaptation import Transform
from ..docstrings import shared_parameters
from ..errors import AdaptError
from ..formats.model import load_accumulators
from ..stats.accumulate import Statistics
from ..stats.affine import AffineStats
from ..stats.gaussian import GaussianStats
from .base import require
from .context import Context
from .solvers.forms import free_entries
from .solvers.solve import maximise
from .transform import TransformMethod


@dataclass
class _Running:
    stats: AffineStats | None = None


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class DLLR(TransformMethod):
    """Discounted likelihood linear regression: moves the training statistics part of the way to the speaker's.

    Parameters
    ----------
    tau : float
        The data end with the weight T / (T + tau), as if so many frames of training data had been added.
    lambda_ : float, optional
        A fixed share of new statistics in each iteration, in place of `tau`.
    accumulators : GaussianStats, str or path, optional
        Of the training data, from gmm-sum-accs. By default those that the model expects.
    """

    name = "dllr"
    default_iters = 2

    tau: float = 1000.0
    lambda_: float | None = None
    accumulators: GaussianStats | Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.tau >= 0, "tau", self.tau, "0 or more")
        require(self.lambda_ is None or 0 < self.lambda_ <= 1, "lambda_", self.lambda_, "above 0 and at most 1")
        if isinstance(self.accumulators, str):
            vars(self)["accumulators"] = Path(self.accumulators)

    @property
    def softens(self) -> bool:
        """The paper's fixed schedule keeps the paper's posteriors, and so ends at ML."""
        return self.lambda_ is None

    def solve(self, stats: Statistics, context: Context) -> Transform:
        if self.lambda_ is None:
            kept = (self.tau / (stats.frames + self.tau)) ** (1 / context.iterations)
        else:  # Running statistics get one step, which stands for all that were asked for.
            kept = (1 - self.lambda_) ** max(self.planned_iterations / context.iterations, 1)
        state = context.state(_Running)
        running = state.stats or self._training(context) * stats.frames  # Section 3.1.
        running = state.stats = running * kept + stats.sums * (1 - kept)  # Equation 5.
        free = free_entries(self.form, context.model.dim)
        matrices = [maximise(running[leaf], free, start) for leaf, start in enumerate(self.so_far(context))]
        return Transform(np.array(matrices), np.arange(len(matrices)), context.tree)

    def _training(self, context: Context) -> AffineStats:
        """One frame's worth of the training data."""
        if isinstance(self.accumulators, Path):
            return self._of_one_frame(context, _read(context.acoustics, self.accumulators))
        if self.accumulators is not None:
            if self.accumulators.sums.shape != context.model.means.shape:
                raise AdaptError(f"`accumulators` are not those of {context.model!r}. Sum them with this model.")
            return self._of_one_frame(context, self.accumulators)
        return self.typical(context)


@per_model
def _read(acoustics: Acoustics, path: Path) -> GaussianStats:
    return GaussianStats.dense(*load_accumulators(path, acoustics.model))
