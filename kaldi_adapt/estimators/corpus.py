"""Adapting at two levels: a matrix for each speaker, and the model once for all of them.

The model is estimated from everyone's statistics on their transformed features. Those come in two folds of
speakers, and what each fold's model gains on the other says how far to go.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics, per_model
from ..core.adaptation import Adaptation
from ..core.model import AcousticModel
from ..errors import EstimationError, OptionError
from ..stats.accumulate import Request, Statistics, accumulate
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker
from .auto import Auto
from .base import Method
from .dlt import DLT
from .e_step import soft_power
from .emap import EMAP
from .maplr import MAPLR
from .stack import stacked

#: A third round gave more errors, most of all on a first pass.
ROUNDS = 2
#: The classes double with the weighted frames, so that each has about so many.
_FRAMES_TO_A_CLASS = 2000
_FEWEST_CLASSES = 8
_MOST_CLASSES = 64
_STEPS = np.linspace(0, 1, 11)
#: On the best left-out step, which is too short: a fold has half the data, and the posteriors favour the old model.
_STEP_FACTOR = 1.25
#: A corpus fits the model if left-out speech gains less log-likelihood per frame and dimension. Twice it is clear.
_SLIGHT_GAIN = 0.002


@dataclass(frozen=True)
class Levels:
    """Which part of a method works at which level. Where it has none for a level, `auto` fills in."""

    speaker: Method
    shared: tuple[Method, ...]  #: empty for those of `auto`
    discriminative: DLT | None  #: it moves the shared model last
    rounds: int
    last: Method | None = None  #: each speaker's model part, on top of the finished model and the speaker's matrix

    @classmethod
    def of(cls, method: Method, acoustics: Acoustics) -> Levels:
        stages = list(method.stages(acoustics))
        if any(stage.keep_iters for stage in stages):
            raise OptionError("`keep_iters` keeps a speaker's iterations, and with `corpus` those are not whole.")
        final = stages.pop() if stages[-1].discriminative else None
        dlt = None if final is None else cast(DLT, replace(final, space="model"))
        last = stages.pop() if stages and stages[-1].in_folds else None
        if any(stage.in_folds for stage in stages):
            raise OptionError("With `corpus`, smap adapts the finished model to each speaker. Put it after the rest.")
        if any(stage.discriminative for stage in stages):
            raise OptionError("With `corpus`, dlt moves the finished model. Make it the last part of `method`.")
        prior = next((one for stage in (*stages, final) if (one := getattr(stage, "prior", None))), None)
        if method.two_levels is not None:
            return cls(*method.two_levels, None, ROUNDS, last)
        own = [stage for stage in stages if stage.space == "feature"]
        shared = [stage for stage in stages if stage.space == "model"]
        if any(stage.context(acoustics, None).tree for stage in own):
            raise OptionError(
                "With `corpus` a speaker gets one matrix. To give the shared model the classes, make `space` model."
            )
        if any(stage.stop != "count" for stage in shared):
            raise OptionError("With `corpus` the shared model is estimated in `iters` rounds. Drop `stop`.")
        rounds = max((stage.iters or 0 for stage in shared), default=0) or ROUNDS
        return cls(stacked(own or [Auto(prior=prior)]), tuple(shared), dlt, rounds, last)

    def stages(self, frames: float, is_last: bool = True) -> tuple[Method, ...]:
        """Of the shared model. Single Gaussians move only at the end, or they would confirm the early errors."""
        transform = MAPLR(space="model", classes=classes_for(frames))
        return self.shared or ((transform, EMAP()) if is_last else (transform,))

    def ends_after(self, number: int, shared: SharedModel) -> bool:
        """Whether round `number` is the last.

        Where the corpus fits the model, another would only fit the matrices more closely to a first pass's errors.
        """
        return number == self.rounds or shared.step == 0 or (not self.shared and shared.restored == 1)


def classes_for(frames: float, fewest: int = _FEWEST_CLASSES) -> int:
    return int(np.clip(2 ** np.floor(np.log2(max(frames / _FRAMES_TO_A_CLASS, 1))), fewest, _MOST_CLASSES))


@dataclass(frozen=True, eq=False)
class CorpusStats:
    """Statistics by Gaussian. Each kind has the two folds as its halves."""

    soft: Statistics  #: of the transformed features, under the soft posteriors that transforms take
    plain: Statistics  #: of the same, under plain posteriors
    untransformed: Statistics  #: of the features as they came, for the model's twin

    def __add__(self, other: CorpusStats) -> CorpusStats:
        return CorpusStats(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))

    @classmethod
    def of(cls, speaker: Speaker, adaptation: Adaptation, fold: int | None, levels: Levels) -> CorpusStats:
        """With no `fold`, as where speakers are few, its utterances go to the two folds in turn."""
        acoustics = speaker.acoustics
        given = next((stage.sharpness for stage in levels.shared if stage.sharpness), None)
        e_step = EStep(acoustics, Scorer.of(acoustics, adaptation), speaker.acwt, True, given or 1.0)
        moved = Request("model", e_step.scorer, halves=fold is None)
        raw = replace(moved, target=Scorer(acoustics.model))
        softened = replace(e_step, sharpness=given or soft_power(acoustics.model.dim))
        found = [*accumulate(speaker.utterances, softened, moved), *accumulate(speaker.utterances, e_step, moved, raw)]
        if fold is not None:
            (nothing,) = accumulate([], e_step, moved)
            found = [replace(one, halves=(nothing, one) if fold else (one, nothing)) for one in found]
        return cls(*found)


@dataclass(frozen=True, eq=False)
class SharedModel:
    model: AcousticModel
    step: float  #: the share of the way to the estimate that it goes
    gain: float  #: in log-likelihood per frame of the left-out speakers
    stages: tuple[Method, ...]
    restored: float = 0.0  #: how much of the spread that the estimate's means have lost is given back, from 0 to 1


def shared_model(
    stages: tuple[Method, ...], acoustics: Acoustics, stats: CorpusStats, supervised: bool, first: SharedModel | None
) -> SharedModel:
    """`acoustics` is the system as it was trained.

    What the `first` round found holds for the later ones, whose statistics come from a model that has heard both folds.
    """
    acoustics = acoustics.without_twin
    checked = first or _cross_validated(stages, acoustics, stats, supervised)
    estimate = _estimate(stages, acoustics, stats.soft, stats.plain, supervised)
    model = _towards(acoustics.model, _with_spread(estimate, acoustics, checked.restored), checked.step)
    return replace(checked, model=model, stages=stages)


def shared_twin(shared: SharedModel, acoustics: Acoustics, stats: CorpusStats, supervised: bool) -> AcousticModel:
    """The model for this corpus's features with no transform: a first pass over a new speaker takes it."""
    plain = _untransformed(acoustics)
    estimate = _estimate(shared.stages, plain, stats.untransformed, stats.untransformed, supervised)
    return _towards(plain.model, _with_spread(estimate, plain, shared.restored), shared.step)


def _cross_validated(
    stages: tuple[Method, ...], acoustics: Acoustics, stats: CorpusStats, supervised: bool
) -> SharedModel:
    """The trained model, with how far it should go and how much of its spread it should keep.

    Wrong labels pull a regression of the means towards their centre, and left-out speech with labels as wrong
    rewards that. So a first pass may shrink the means only as far as the corpus also differs in other ways.
    """
    assert stats.soft.halves and stats.plain.halves
    trained = acoustics.model
    if not all(half.frames > 0 for half in stats.plain.halves):
        return SharedModel(trained, 0.0, 0.0, stages)
    folds = [_estimate(stages, acoustics, *pair, supervised) for pair in zip(stats.soft.halves, stats.plain.halves)]
    left_out = [half.sums for half in reversed(stats.plain.halves)]

    def gains(restored: float) -> Array:
        """Per frame, at each of the steps."""
        ends = [_with_spread(fold, acoustics, restored) for fold in folds]
        fits = [
            sum(sums.auxiliary(_towards(trained, end, step)) for end, sums in zip(ends, left_out)) for step in _STEPS
        ]
        return (np.array(fits) - fits[0]) / stats.plain.frames

    restored = 0.0 if supervised else float(np.clip(2 - gains(1.0).max() / (_SLIGHT_GAIN * trained.dim), 0, 1))
    found = gains(restored)
    step = min(_STEP_FACTOR * float(_STEPS[found.argmax()]), 1.0)
    return SharedModel(trained, step, float(found.max()), stages, restored)


def _with_spread(model: AcousticModel, trained: Acoustics, share: float) -> AcousticModel:
    """`model` with its means spread out again, in each dimension, `share` of the way to the trained model's spread."""
    if share == 0 or model.means is trained.model.means:
        return model
    counts = trained.expected_counts
    centre = counts @ model.means
    before, after = (np.sqrt(counts @ np.square(one - counts @ one)) for one in (trained.model.means, model.means))
    ratios = np.divide(before, after, out=np.ones_like(before), where=after > 1e-10)
    return model.changed(means=centre + (model.means - centre) * (1 + share * (np.maximum(ratios, 1) - 1)))


@per_model
def _untransformed(acoustics: Acoustics) -> Acoustics:
    twin = acoustics.alignment_model
    return acoustics if twin is None else replace(acoustics, model=twin, alignment_model=None)


def _estimate(
    stages: tuple[Method, ...], acoustics: Acoustics, soft: Statistics, plain: Statistics, supervised: bool
) -> AcousticModel:
    result = Adaptation()
    for stage in stages:
        context = stage.context(acoustics, result, supervised)
        try:
            result = stage.checked_estimate(soft if stage.softens else plain, context)
        except EstimationError:  # As with too few frames for ml. The model then stays, and the log says so.
            continue
    return result.transform_model(acoustics.model)


def _towards(start: AcousticModel, end: AcousticModel, step: float) -> AcousticModel:
    changed = {
        name: (1 - step) * getattr(start, name) + step * getattr(end, name)
        for name in ("means", "variances", "weights")
        if getattr(start, name) is not getattr(end, name)
    }
    return start.changed(**changed)
