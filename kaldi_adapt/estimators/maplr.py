"""MAP linear regression: likelihood times a Gaussian prior on the transform (Pirhosseinloo and Javadi 2012, eq. 5).

How much the data count, and how wide the prior is for this speaker, are read from the agreement between two
halves of the speaker's own data, so no constant depends on the model's dimension or frame rate. With classes,
a node's prior mean is its parent's estimate (structural MAP; Siohan, Myrvoll and Lee 2002).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..adaptation import Transform
from ..arrays import Array, identity
from ..model import Acoustics
from ..stats.accumulate import Statistics
from .base import Context, require
from .bayes import Belief, most_probable
from .forms import free_entries
from .prior import Prior, TransformPrior
from .solve import maximise
from .transform import TransformMethod

#: The variance of a parameter over speakers, in log-likelihood per frame, when no prior file gives it.
GENERIC_SPREAD = 0.005
#: Frames to an independent observation, when the data are too few to tell.
GENERIC_NOISE = 3.0
#: Word errors are fewest when the data count this much less than would be best for the likelihood.
CAUTION = 2.5
#: A class may differ from its parent by this share of the variance between speakers.
CLASS_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Metric:
    """The G_i that the model expects of one frame, which measures a change of transform in log-likelihood."""

    matrix: Array  #: (D, D+1, D+1)
    root: Array
    inverse_root: Array

    @classmethod
    def of(cls, matrix: Array) -> Metric:
        values, vectors = np.linalg.eigh(matrix)
        roots = np.sqrt(np.maximum(values, 1e-12 * values[:, -1:]))[:, None]
        return cls(matrix, (vectors * roots) @ vectors.mT, (vectors / roots) @ vectors.mT)


@dataclass(frozen=True, kw_only=True, repr=False)
class MAPLR(TransformMethod):
    """The most probable transform. With no `prior`, a generic one that the model's own Gaussians shape."""

    name = "maplr"
    uses_halves = True
    softens = True
    default_iters = 2

    prior: Prior | None = None
    data_scale: float | None = None  #: the weight of a frame; else it is measured
    floor: float | None = None  #: the prior's variance outside its learnt subspace; else it is learnt and measured

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.data_scale is None or self.data_scale > 0, "data-scale", self.data_scale, "positive")
        require(self.floor is None or self.floor > 0, "floor", self.floor, "positive")

    def check(self, acoustics: Acoustics) -> None:
        super().check(acoustics)
        if self.prior is not None:
            self.prior.check(acoustics.model)

    def metric(self, context: Context) -> Metric:
        """It is the unadapted model's, whatever this method builds on."""
        acoustics, key = context.acoustics, ("metric", self.space)
        if key not in acoustics.cache:
            plain = MAPLR(space=self.space)
            acoustics.cache[key] = Metric.of(plain.expected(plain.context(acoustics, None)).total().g)
        return acoustics.cache[key]

    def transform_prior(self, context: Context) -> TransformPrior:
        """A learnt prior describes whole speakers, and not what another adaptation has left over."""
        acoustics, dim = context.acoustics, context.acoustics.model.dim
        whole = context.base.features is None and not context.base.sets_means and context.base.means is None
        if self.prior is not None and whole:
            self.prior.check(acoustics.model)
            return self.prior.transforms[self.space]
        mean = identity(dim)
        if acoustics.alignment_model is not None and not context.base.parts:
            if (key := ("average speaker", self.space)) not in acoustics.cache:
                plain = MAPLR(space=self.space)
                typical = plain.typical(plain.context(acoustics, None)).total()
                acoustics.cache[key] = maximise(typical, free_entries("full", dim))
            mean = acoustics.cache[key]
        return TransformPrior(mean, np.zeros((dim, dim + 1, 0)), GENERIC_SPREAD, GENERIC_SPREAD)

    def solve(self, stats: Statistics, context: Context) -> Transform:
        prior, metric, tree = self.transform_prior(context), self.metric(context), context.tree
        free = free_entries(self.form, context.acoustics.model.dim)
        mean = np.where(free, prior.mean, identity(len(free)))
        if "weights" not in context.memory:  # Later passes have fitted themselves to both halves at once.
            context.memory["weights"] = self._weigh(stats, prior, metric, mean)
        scale, floor, spread = context.memory["weights"]
        belief = Belief(mean, metric.matrix / (scale * floor), prior.basis * free[:, :, None] * np.sqrt(scale), free)
        if tree is None or tree.num_leaves == 1:
            start = self.so_far(context)[0] if context.iteration else None
            return Transform(most_probable(stats.sums[0], belief, start)[None], tree=tree)
        estimates = {len(tree.parents) - 1: most_probable(stats.sums.total(), belief)}
        precision = metric.matrix / (scale * spread * CLASS_SHARE)
        for node in reversed(range(len(tree.parents) - 1)):
            inherited = Belief(estimates[int(tree.parents[node])], precision, belief.basis[:, :, :0], free)
            estimates[node] = most_probable(stats.sums.total(tree.below[node]), inherited)
        leaves = np.arange(tree.num_leaves)
        return Transform(np.array([estimates[leaf] for leaf in leaves.tolist()]), leaves, tree)

    def _weigh(
        self, stats: Statistics, prior: TransformPrior, metric: Metric, mean: Array
    ) -> tuple[float, float, float]:
        """The weight of a frame, and this speaker's floor and spread."""
        noise, excess = GENERIC_NOISE, 0.0
        if stats.halves is not None and min(half.frames for half in stats.halves) >= _LEAST_HALF:
            one, other = (
                (metric.inverse_root @ half.sums.total().gradient(mean)[:, :, None]) / half.frames
                for half in stats.halves
            )
            sampling = [1 / half.frames for half in stats.halves]
            # What the halves share is the speaker; where they differ is noise. No frame is worth more than one.
            signal, noise = (float(np.mean(one * other)), max(float(np.mean((one - other) ** 2)) / sum(sampling), 1.0))
            # The parameters' errors go together, so that they count as about one for each row.
            error = noise * np.sqrt(sampling[0] * sampling[1] / len(mean))
            excess = max(signal - LAB["k"] * prior.spread - 2 * error, 0.0)
            if LAB["fixed"]:
                noise = LAB["fixed"]
        scale = self.data_scale or 1 / (LAB["caution"] * noise)
        return scale, self.floor or prior.floor + excess, prior.spread + excess


_LEAST_HALF = 20.0
LAB = {"k": 1.5, "caution": 2.5, "fixed": 0}
