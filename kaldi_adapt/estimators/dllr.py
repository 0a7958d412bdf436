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

#: The frames of training data that are added.
_TAU = 1000.0
#: A SAT model fits only features that are transformed all the way, and else loses to its twin. So there the data of a
#: class, n frames, get the weight n² / (n² + this²), if that is more.
_SAT_HALF_WEIGHT_FRAMES = 200.0


@dataclass
class _Running:
    stats: AffineStats | None = None


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class DLLR(TransformMethod):
    """Discounted likelihood linear regression: moves the training statistics part of the way to the speaker's.

    Parameters
    ----------
    tau : float, optional
        The data end with the weight T / (T + tau), as if so many frames of training data had been added. By default
        1000; for the features of a SAT model it falls as T grows.
    lambda_ : float, optional
        A fixed share of new statistics in each iteration, in place of `tau`.
    accumulators : GaussianStats, str or path, optional
        Of the training data, from gmm-sum-accs. By default those that the model expects.
    """

    name = "dllr"
    default_iters = 2

    tau: float | None = None
    lambda_: float | None = None
    accumulators: GaussianStats | Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.tau is None or self.tau >= 0, "tau", self.tau, "0 or more")
        require(self.lambda_ is None or 0 < self.lambda_ <= 1, "lambda_", self.lambda_, "above 0 and at most 1")
        if isinstance(self.accumulators, str):
            vars(self)["accumulators"] = Path(self.accumulators)

    @property
    def softens(self) -> bool:
        """The paper's fixed schedule keeps the paper's posteriors, and so ends at ML."""
        return self.lambda_ is None

    def solve(self, stats: Statistics, context: Context) -> Transform:
        if self.lambda_ is None:
            tau = self._default_tau(stats, context) if self.tau is None else self.tau
            kept = (tau / (stats.frames + tau)) ** (1 / context.iterations)
        else:  # Running statistics get one step, which stands for all that were asked for.
            kept = (1 - self.lambda_) ** max(self.planned_iterations / context.iterations, 1)
        state = context.state(_Running)
        running = state.stats or self._training(context) * stats.frames  # Section 3.1.
        running = state.stats = running * kept + stats.sums * (1 - kept)  # Equation 5.
        free = free_entries(self.form, context.model.dim)
        matrices = [maximise(running[leaf], free, start) for leaf, start in enumerate(self.so_far(context))]
        return Transform(np.array(matrices), np.arange(len(matrices)), context.tree)

    def _default_tau(self, stats: Statistics, context: Context) -> float:
        if context.acoustics.alignment_model is None or self.space == "model":
            return _TAU
        return min((_SAT_HALF_WEIGHT_FRAMES * len(stats.sums.count)) ** 2 / stats.frames, _TAU)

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
