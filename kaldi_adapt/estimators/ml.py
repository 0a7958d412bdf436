"""Maximum-likelihood MLLR and fMLLR, iterated (Lujan-Mares et al.).

One iteration reproduces gmm-est-fmllr, gmm-est-regtree-fmllr or gmm-est-regtree-mllr, with their constants.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, identity
from ..core.adaptation import RegressionTree, Transform
from ..docstrings import shared_parameters
from ..errors import EstimationError
from ..stats.accumulate import Statistics
from .base import require
from .context import Context
from .solvers.forms import free_entries
from .solvers.solve import KALDI_SWEEPS, maximise
from .transform import TransformMethod

_ROUNDING = 1e-6


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class ML(TransformMethod):
    """Maximum likelihood MLLR or fMLLR, as in Kaldi. It needs many seconds of speech.

    Parameters
    ----------
    min_count : float, optional
        The frames that a feature matrix must exceed, by default 500. With classes or for means, those to reach: 1000.
    sweeps : int, optional
        Updates of each row of a feature transform. By default 40; with classes, 10.
    """

    name = "ml"
    is_regularised = False
    most_iters = 100  # The paper's rule takes about half as many.

    min_count: float | None = None
    sweeps: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.min_count is None or self.min_count >= 0, "min_count", self.min_count, "0 or more")
        require(self.sweeps is None or self.sweeps >= 0, "sweeps", self.sweeps, "0 or more")

    def solve(self, stats: Statistics, context: Context) -> Transform:
        tree = context.tree
        dim = context.model.dim
        least = (1000.0 if tree else 500.0) if self.min_count is None else self.min_count
        sweeps = (10 if tree else KALDI_SWEEPS) if self.sweeps is None else self.sweeps
        # Kaldi's classes need to reach the count, and its single matrix to exceed it. Sums of posteriors are inexact.
        if tree is None and stats.frames <= least * (1 + _ROUNDING):
            raise EstimationError(f"it has no more than the {least:g} frames that ml must exceed")
        if stats.frames < least * (1 - _ROUNDING):
            raise EstimationError(f"it has under the {least:g} frames that ml needs")
        free = free_entries(self.form, dim)
        starts = self.so_far(context)
        if tree is None:
            return Transform.single(maximise(stats.sums[0], free, starts[0], sweeps))
        nodes, of_leaf = np.unique(_lowest_with(least, stats.sums.count, tree), return_inverse=True)
        matrices = []
        failed = 0
        for index, node in enumerate(nodes):
            try:
                start = starts[np.argmax(of_leaf == index)]
                matrices.append(maximise(stats.sums.total(tree.below[node]), free, start, sweeps))
            except EstimationError:
                if (failed := failed + 1) == len(nodes):
                    raise
                matrices.append(identity(dim))  # As Kaldi leaves a class whose statistics are singular.
        return Transform(np.array(matrices), of_leaf, tree)


@dataclass(frozen=True, kw_only=True, repr=False)
class FMLLR(ML):
    spaces = ("feature",)


@dataclass(frozen=True, kw_only=True, repr=False)
class MLLR(ML):
    spaces = ("model",)

    space: str = "model"


def _lowest_with(frames: float, counts: Array, tree: RegressionTree) -> Array:
    """For each leaf, the lowest node at or above it that has seen `frames`."""
    enough = tree.below @ counts >= max(frames * (1 - _ROUNDING), 1e-30)
    enough[-1] = True
    return np.argmax(tree.below & enough[:, None], axis=0)
