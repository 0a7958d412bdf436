"""Discriminative linear transforms (Pirhosseinloo and Javadi; Wang and Woodland 2008).

The first paper's I-smoothing and its kappa of 1 are options, not defaults: with seconds of speech the first drowns
the discriminative term, and the second makes posteriors 0 or 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, Iteration, Transform
from ..docstrings import shared_parameters
from ..errors import EstimationError, OptionError
from ..stats.accumulate import Request, Statistics
from ..stats.discriminative import CRITERIA, DiscriminativeExample, DiscriminativeStats, accumulate_discriminative
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker
from .base import as_speaker, require
from .context import Context
from .e_step import check_alive
from .maplr import MAPLR
from .priors.learnt import Prior
from .solvers.ebw import ExtendedBaumWelch
from .solvers.forms import free_entries
from .stopping import StoppingRule, step_distance
from .transform import TransformMethod

#: The smoothings that left-out utterances choose among. With less, steps exploit what the lattices leave out.
SMOOTHINGS = (3.0, 0.3)
#: With fewer weighted frames, a gain on left-out utterances is too likely to be chance.
LEAST_FRAMES = 1000
#: A step must gain this many standard errors on the left-out utterances.
_SIGNIFICANCE = 1.0
_RETRIES = 4


class TrainingSet(Protocol):
    """Transcribed utterances with their competitors, in two halves."""

    def statistics(self, adaptation: Adaptation) -> list[DiscriminativeStats]:
        """Of each half."""

    def objectives(self, candidates: Sequence[Sequence[Adaptation]]) -> Array:
        """(utterances, candidates). A candidate has an adaptation for each half."""


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class DLT(TransformMethod):
    """A discriminative linear transform: it lowers the expected errors on transcribed speech.

    It starts from the speaker's `init`, else from `MAPLR`.

    Parameters
    ----------
    criterion : {"mpe", "mpfe", "smbr", "mmi"}
        Minimum phone error, minimum phone frame error, state-level minimum Bayes risk, or maximum mutual information.
    e : float
        E of the extended Baum-Welch update. A larger one takes smaller steps.
    smoothing : float, optional
        Frames that give the starting transform, for each frame of speech. By default left-out utterances choose.
    i_smoothing : float
        Frames added to each Gaussian at its maximum likelihood mean.
    validate : bool
        Take a step only if it gains on left-out utterances.
    """

    name = "dlt"
    discriminative = True
    default_iters = 6
    _criteria: ClassVar[tuple[str, ...]] = CRITERIA

    prior: Prior | None = None
    criterion: str = "mpe"
    e: float = 2.0
    smoothing: float | None = None
    i_smoothing: float = 0.0
    validate: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.criterion in self._criteria, "criterion", self.criterion, " or ".join(self._criteria))
        require(self.e > 0, "e", self.e, "positive")
        require(self.smoothing is None or self.smoothing >= 0, "smoothing", self.smoothing, "0 or more")
        require(self.i_smoothing >= 0, "i_smoothing", self.i_smoothing, "0 or more")

    @property
    def starter(self) -> MAPLR:
        shared = ("space", "form", "classes", "regtree", "prior", "sharpness")
        return MAPLR(**{name: getattr(self, name) for name in shared})

    @property
    def follows_model_part(self) -> bool:
        """That has learnt all the utterances, so none is left out to check a step on."""
        return not self.validate

    def check(self, acoustics: Acoustics) -> None:
        self.starter.check(acoustics)

    def solve(self, stats: Statistics, context: Context) -> Transform:
        raise OptionError("dlt weighs each step against lattices, so running statistics cannot serve it. Call fit.")

    def fit(self, speaker: Speaker) -> Adaptation:
        start = as_speaker(speaker).init or self.starter.fit(speaker)
        if start.model_part is not None and not self.follows_model_part:
            note = "dlt took no step: it gains nothing on top of smap"
            return replace(start, iterations=(), steps=(), origin={**start.origin, "note": note})
        context = self.context(speaker.acoustics, start)
        try:
            examples = _SpeakerExamples(self, speaker, self.request(context))
            check_alive(speaker)
        except EstimationError as error:
            return self.result(speaker, [_adapted(self, self.so_far(context), context)], [], 0.0, str(error))
        training = train(self, examples, context)
        fallback = None if training.records else start.fallback
        result = self.result(speaker, training.steps, training.records, training.frames, fallback)
        result = replace(result, origin={**result.origin, "note": training.note})
        return result if speaker.init else replace(result, iterations=start.iterations + result.iterations)


class MPEDLT(DLT):
    _criteria = ("mpe",)


@dataclass(frozen=True, eq=False)
class Training:
    steps: list[Adaptation]  #: the start, and the result of each step
    records: list[Iteration]
    smoothings: list[float]  #: of each step
    frames: float
    note: str | None  #: why no step was taken


def train(method: DLT, examples: TrainingSet, context: Context) -> Training:
    """Take steps for as long as each, made from either half of the utterances, gains on the other half."""
    start = current = np.array(method.so_far(context))
    free = free_entries(method.form, context.model.dim)
    rule = StoppingRule(method.stop, method.min_gain)
    choices = SMOOTHINGS if method.smoothing is None else (method.smoothing,)
    steps = [_adapted(method, start, context)]
    records = list[Iteration]()
    smoothings = list[float]()

    def terms(stats: DiscriminativeStats) -> ExtendedBaumWelch:
        known: dict[str, Any] = {"expected": method.expected(context), "start": start, "current": current}
        return ExtendedBaumWelch.of(stats, context, method.space, i_smoothing=method.i_smoothing, **known)

    halves = examples.statistics(steps[0])
    frames = halves[0].ml.frames + halves[1].ml.frames
    cause = "no step raised the objective"
    for _ in range(method.planned_iterations):
        whole = halves[0] + halves[1]
        smoothing = choices[0]
        if method.validate:
            if frames < LEAST_FRAMES or not all(half.utterances for half in halves):
                cause = f"checking one takes two utterances and {LEAST_FRAMES} frames of speech"
                break
            # The step from each half is for the other.
            others = [terms(half) for half in halves[::-1]]
            candidates = [
                [_adapted(method, other.update(free, method.e, choice)[0], context) for other in others]
                for choice in choices
            ]
            objectives = examples.objectives([[steps[-1]] * 2, *candidates])
            gains = objectives[:, 1:] - objectives[:, :1]
            margins = gains.sum(0) - _SIGNIFICANCE * gains.std(0, ddof=1) * np.sqrt(len(gains))
            if margins.max() <= 0:
                cause = "none gained on left-out utterances"
                break
            smoothing = choices[int(np.argmax(margins))]
        update = terms(whole)
        for retry in range(_RETRIES):  # The update guarantees no gain: on a drop, raise E and try again.
            matrices, gain = update.update(free, method.e * 4**retry, smoothing)
            halves = examples.statistics(estimate := _adapted(method, matrices, context))
            if (reached := halves[0].objective + halves[1].objective) > whole.objective:
                break
        else:
            break
        likelihood = whole.ml.log_likelihood / max(frames, 1)
        distance = step_distance(steps[-1], estimate)
        accuracy = reached / max(whole.reference_accuracy, 1)
        record = Iteration(likelihood, gain / max(frames, 1), distance, None, accuracy)
        if rule.rejects(record, records):
            break
        steps = [*steps, estimate]
        records = [*records, record]
        smoothings = [*smoothings, smoothing]
        current = matrices
        if rule.is_satisfied(record):
            break
    return Training(steps, records, smoothings, frames, None if records else f"dlt took no step: {cause}")


def _adapted(method: DLT, matrices: Array, context: Context) -> Adaptation:
    return method.adapted(Transform(matrices, np.arange(len(matrices)), context.tree), context)


class _SpeakerExamples:
    """One speaker's. They are prepared once if its utterances are in memory, and else in each pass."""

    def __init__(self, method: DLT, speaker: Speaker, request: Request) -> None:
        self._method = method
        self._speaker = speaker
        self._request = request
        self._kept = list(self._prepare()) if isinstance(speaker.utterances, Sequence) else None

    def _prepare(self) -> Iterator[tuple[int, DiscriminativeExample]]:
        for number, utterance in enumerate(self._speaker.utterances):
            yield number % 2, DiscriminativeExample.of(utterance, self._speaker.acoustics, self._method.criterion)

    def _e_step(self, adaptation: Adaptation) -> EStep:
        acoustics = self._speaker.acoustics
        sharpness = self._method.sharpness or 1.0
        return EStep(acoustics, Scorer.of(acoustics, adaptation), self._speaker.acwt, sharpness=sharpness)

    def statistics(self, adaptation: Adaptation) -> list[DiscriminativeStats]:
        return accumulate_discriminative(self._kept or self._prepare(), self._e_step(adaptation), self._request)

    def objectives(self, candidates: Sequence[Sequence[Adaptation]]) -> Array:
        e_steps = [list(map(self._e_step, candidate)) for candidate in candidates]
        examples = self._kept or self._prepare()
        return np.array([[example.objective(pair[half]) for pair in e_steps] for half, example in examples])
