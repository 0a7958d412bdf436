"""MAP linear regression: likelihood times a Gaussian prior on the transform (Pirhosseinloo and Javadi, eq. 5).

How much the data count, and how wide the prior is for this speaker, are read from the agreement between two
halves of the speaker's own data, so no constant depends on the model's dimension or frame rate. With classes,
a node's prior mean is its parent's estimate (structural MAP; Siohan, Myrvoll and Lee 2002).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, identity
from ..core.acoustics import Acoustics, per_model
from ..core.adaptation import Transform
from ..docstrings import shared_parameters
from ..stats.accumulate import Request, Statistics
from .base import require
from .context import Context
from .priors.learnt import Prior, TransformPrior
from .priors.speaker import describe_prior, isotropic_prior, speaker_prior
from .solvers.bayes import MapSolver, ScaledPrior, Subspace
from .solvers.expected import average_speaker, metric_of
from .solvers.forms import free_entries
from .solvers.metric import GENERIC_SPREAD, Metric
from .transform import TransformMethod

#: Frames to an independent observation, when the data are too few to tell.
GENERIC_NOISE = 3.0
#: Word errors are fewest when frames count this much less than would be best for the likelihood.
SUBSPACE_DISCOUNT = 3.0
ISOTROPIC_DISCOUNT = 1.5
#: A class may differ from its parent by this share of the variance between speakers.
CLASS_SHARE = 0.25

# One utterance cannot tell the prior's weak directions apart. They go into the floor, which saves the solver time.
# Several utterances, and a transform of the means, keep them all: some models made more word errors without.
_FRAMES_FOR_A_DIRECTION = 4
_LEAST_DIRECTIONS = 48
_LEAST_HALF = 20.0  # Frames in each half, for their agreement to say anything.
# A speaker is unusual beyond this many times the prior's variance, plus this many standard errors.
_USUAL_SPREADS = 2.5
_USUAL_ERRORS = 3.0
_UNUSUAL_WIDENING = 10.0
# With far fewer frames, what the halves share is as much the sentence or the take as the speaker.
_TELLING_FRAMES = 1000.0
# From an earlier estimate it takes more: a second wide fit to the same few seconds harms all other speech.
_TELLING_FRAMES_AGAIN = 3000.0


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class MAPLR(TransformMethod):
    """Maximum a posteriori linear regression: the most probable transform under a prior over speakers.

    The built-in prior is blended with `prior` or, with none, with a SAT model's training transforms.
    """

    name = "maplr"
    uses_halves = True
    approximates = True
    default_iters = 4
    settled_gain = 0.25

    prior: Prior | None = None
    data_scale: float | None = None
    floor: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.data_scale is None or self.data_scale > 0, "data_scale", self.data_scale, "positive")
        require(self.floor is None or self.floor > 0, "floor", self.floor, "positive")

    @property
    def softens(self) -> bool:
        return True

    def check(self, acoustics: Acoustics) -> None:
        super().check(acoustics)
        if self.prior is not None:
            self.prior.check(acoustics.model)

    def describe_prior(self, acoustics: Acoustics) -> str:
        return describe_prior(acoustics, self.space, self.prior)

    @shared_parameters
    def metric(self, acoustics: Acoustics) -> Metric:
        """Get the measure of the distance between transforms.

        Returns
        -------
        Metric
            The G of each row that the model expects of one frame.
        """
        return metric_of(acoustics, self.space)

    @shared_parameters
    def average_speaker(self, acoustics: Acoustics) -> Array:
        """Get the transform that suits the average training speaker.

        Returns
        -------
        ndarray of shape (dim, dim + 1)
            The identity, unless the model is a SAT model.
        """
        return average_speaker(acoustics, self.space)

    @shared_parameters
    def transform_prior(self, context: Context) -> TransformPrior:
        """Choose the prior. That over speakers describes them whole, and not what another adaptation leaves over.

        Returns
        -------
        TransformPrior
            Its mean, its directions and its floor.
        """
        acoustics = context.acoustics
        base = context.base
        if base.features is not None or base.means is not None or base.sets_means:
            return isotropic_prior(identity(acoustics.model.dim), GENERIC_SPREAD)
        if self.prior is not None:
            self.prior.check(acoustics.model)
        return speaker_prior(acoustics, self.space, self.prior)

    def request(self, context: Context) -> Request:
        request = super().request(context)
        return request if context.state(_Priors).solver is None else replace(request, halves=False)

    def solve(self, stats: Statistics, context: Context) -> Transform:
        state = context.state(_Priors)
        tree = context.tree
        if state.solver is None or state.of_class is None:  # Later passes have fitted both halves at once.
            of_speaker, state.of_class = self._scaled_priors(stats, context)
            state.solver = MapSolver(of_speaker)
        if tree is None or tree.num_leaves == 1:
            start = self.so_far(context)[0] if context.iteration else None
            return Transform(state.solver.mode(stats.sums[0], start)[None], tree=tree)
        estimates = {len(tree.parents) - 1: state.solver.mode(stats.sums.total())}
        for node in reversed(range(len(tree.parents) - 1)):
            inherited = replace(state.of_class, mean=estimates[int(tree.parents[node])])
            estimates[node] = MapSolver(inherited).mode(stats.sums.total(tree.below[node]))
        leaves = np.arange(tree.num_leaves)
        return Transform(np.array([estimates[leaf] for leaf in leaves.tolist()]), leaves, tree)

    def _scaled_priors(self, stats: Statistics, context: Context) -> tuple[ScaledPrior, ScaledPrior]:
        """Of this speaker's transform, and of a class's, whose mean is yet to be made its parent's."""
        acoustics = context.acoustics
        prior = self.transform_prior(context)
        metric = self.metric(acoustics)
        free = free_entries(self.form, acoustics.model.dim)
        last = self.of_profile(context)
        mean = np.where(free, prior.mean if last is None else last, identity(len(free)))
        is_again = self.space == "feature" and (context.is_refit or context.current.features is not None)
        telling = _TELLING_FRAMES_AGAIN if is_again else _TELLING_FRAMES
        scale, floor, spread = self._weigh(stats, prior, metric, mean, telling)
        subspace = _subspace(acoustics, self.space, prior, self.form) if prior.basis.size else None
        if subspace is not None and self.space == "feature" and context.is_one_utterance:
            directions = max(int(stats.frames / _FRAMES_FOR_A_DIRECTION), _LEAST_DIRECTIONS)
            subspace, dropped = subspace.strongest(directions)
            floor += dropped / np.count_nonzero(free)
        return (
            ScaledPrior(mean, free, metric.matrix, 1 / (scale * (self.floor or floor)), subspace, scale),
            ScaledPrior(mean, free, metric.matrix, 1 / (scale * spread * CLASS_SHARE)),
        )

    def _weigh(
        self, stats: Statistics, prior: TransformPrior, metric: Metric, mean: Array, telling_frames: float
    ) -> tuple[float, float, float]:
        """The weight of a frame, and this speaker's floor and spread."""
        noise = GENERIC_NOISE
        excess = 0.0
        if stats.halves is not None and min(half.frames for half in stats.halves) >= _LEAST_HALF:
            one, other = (
                (metric.inverse_root @ half.sums.total().gradient(mean)[:, :, None]) / half.frames
                for half in stats.halves
            )
            sampling = [1 / half.frames for half in stats.halves]
            # What the halves share is the speaker; where they differ is noise. No frame is worth more than one.
            signal = max(float(np.mean(one * other)), 0.0)
            # A speaker far from the model has larger gradients throughout, which is no reason to trust them less.
            noise = max(float(np.mean((one - other) ** 2)) / sum(sampling) / (1 + signal * mean.shape[1]), 1.0)
            error = noise * np.sqrt(sampling[0] * sampling[1] / len(mean))
            excess = max(signal - _USUAL_SPREADS * prior.spread - _USUAL_ERRORS * error, 0.0)
        discount = SUBSPACE_DISCOUNT if prior.basis.shape[2] else ISOTROPIC_DISCOUNT
        excess *= discount * _UNUSUAL_WIDENING * stats.frames**2 / (stats.frames**2 + telling_frames**2)
        return self.data_scale or 1 / (discount * noise), prior.floor + excess, prior.spread + excess


@dataclass
class _Priors:
    """They are set from a speaker's first pass."""

    solver: MapSolver | None = None
    of_class: ScaledPrior | None = None


@per_model
def _subspace(acoustics: Acoustics, space: str, prior: TransformPrior, form: str) -> Subspace:
    return Subspace.of(prior.basis, metric_of(acoustics, space).matrix, free_entries(form, acoustics.model.dim))
