"""What all methods share: their options, the EM loop, and the few functions that it calls."""

from __future__ import annotations

import itertools
import math
import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, GaussianUpdate, Iteration, RegressionTree, on_top
from ..docstrings import shared_parameters
from ..errors import EstimationError, OptionError
from ..formats.regtree import load_regtree
from ..stats.accumulate import Request, Statistics, accumulate
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker, checked
from .classes import build_tree, with_tree
from .context import Context
from .e_step import NO_SPEECH, check_alive, first_e_step, soft_power
from .priors.learnt import Prior, load_prior
from .stopping import RULES, StoppingRule, step_distance, with_contributions

#: Posteriors under a matrix from so few untranscribed utterances make their speaker seem unusual.
_FEW_UTTERANCES = 2


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class Method(ABC):
    """A way to adapt. A new one needs a `name` and `estimate`; it then works in every command and mode."""

    name: ClassVar[str]
    #: Whether `Statistics.halves` should be filled.
    uses_halves: ClassVar[bool] = False
    #: Whether it needs denominator lattices.
    discriminative: ClassVar[bool] = False
    #: Whether its result is a transform, which can take a SAT model the whole way to plain features.
    estimates_transform: ClassVar[bool] = False
    #: Whether it makes the Gaussians fit the speech. Without that, a speaker's own acoustic scale drops words.
    closes_mismatch: ClassVar[bool] = True
    #: Whether its statistics may be approximate, for speed: silence is thinned out, and rows share their G.
    approximates: ClassVar[bool] = False
    #: Whether it takes transcribed speech for an enrolment, and estimates that on cepstral means of its own.
    separates_sessions: ClassVar[bool] = False
    #: Whether it adapts the model in folds, on top of a finished feature transform.
    in_folds: ClassVar[bool] = False
    #: Whether it leans on what the model knows of its training speakers. Plain maximum likelihood does not.
    is_regularised: ClassVar[bool] = True
    #: What `space` may be.
    spaces: ClassVar[tuple[str, ...]] = ("feature", "model")
    default_iters: ClassVar[int] = 1
    #: The limit under a `stop` rule other than "count", unless the user gives one.
    most_iters: ClassVar[int] = 20
    #: With no `iters`, an iteration after the first that gains less per frame is the last.
    settled_gain: ClassVar[float] = -math.inf

    space: str = "model"
    iters: int | None = None
    stop: str = "count"
    min_gain: float = 0.01
    keep_iters: bool = False
    sharpness: float | None = None

    def __post_init__(self) -> None:
        for item in fields(self):
            if str(item.type).startswith(("float", "int")) and (value := getattr(self, item.name)) is not None:
                require(isinstance(value, Real) and math.isfinite(value), item.name, repr(value), "a finite number")
        require(self.space in self.spaces, "space", self.space, " or ".join(self.spaces))
        require(self.iters is None or is_count(self.iters), "iters", self.iters, "a whole number, 1 or more")
        require(self.stop in RULES, "stop", self.stop, " or ".join(RULES))
        require(self.sharpness is None or 0 < self.sharpness <= 1, "sharpness", self.sharpness, "above 0, at most 1")
        for name, kind, load in (("prior", Prior, load_prior), ("regtree", RegressionTree, load_regtree)):
            if isinstance(given := getattr(self, name, None), str | os.PathLike):
                vars(self)[name] = given = load(given)
            require(isinstance(given, kind | None), name, f"a {type(given).__name__}", f"a {kind.__name__} or a path")

    def __repr__(self) -> str:
        changed = [item.name for item in fields(self) if getattr(self, item.name) != item.default]
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in changed)})"

    @property
    def softens(self) -> bool:
        """Whether, unless it is given a `sharpness`, it softens Gaussian posteriors."""
        return False

    @property
    def follows_model_part(self) -> bool:
        """Whether it changes an adaptation that has a `model_part`. If not, it needs no lattices for that."""
        return True

    @property
    def starter(self) -> Method | None:
        """The method that it starts from when a speaker has no `init`, if it needs one."""
        return None

    @property
    def instantaneous(self) -> Method:
        """The method with its defaults for adapting to each utterance alone."""
        return self

    @property
    def two_levels(self) -> tuple[Method, tuple[Method, ...]] | None:
        """For `corpus`, each speaker's method and the shared model's stages. With None, its stages go by space."""
        return None

    @property
    def planned_iterations(self) -> int:
        """The most iterations that it makes."""
        return self.iters or (self.default_iters if self.stop == "count" else self.most_iters)

    @property
    def kept_iterations(self) -> int:
        """For how many iterations it writes a result of their own."""
        return self.planned_iterations * self.keep_iters

    @property
    def settings(self) -> dict[str, Any]:
        """All options, for the summary."""
        values = {item.name.rstrip("_"): getattr(self, item.name) for item in fields(self)}
        plain = {
            name: value if isinstance(value, int | float | str | None) else repr(value)
            for name, value in values.items()
        }
        return {"name": self.name, **plain, "iters": self.planned_iterations}

    @abstractmethod
    @shared_parameters
    def estimate(self, stats: Statistics, context: Context) -> Adaptation:
        """The M-step. Raise EstimationError if the statistics allow no estimate.

        Returns
        -------
        Adaptation
            This method's result, alone or on top of `context.base`.
        """

    @shared_parameters
    def neutral(self, context: Context) -> Adaptation:
        """Change nothing.

        Returns
        -------
        Adaptation
            `context.base`, in this method's kind of files.
        """
        return context.base.updated(context.acoustics.model, GaussianUpdate(np.zeros(0, np.int64)))

    @shared_parameters
    def start(self, context: Context) -> Adaptation:
        """Say where the first iteration starts.

        Returns
        -------
        Adaptation
            The estimate so far, in this method's kind of files.
        """
        return replace(self.neutral(context), **context.current.parts)  # type: ignore[arg-type]

    @shared_parameters
    def fall_back(self, context: Context) -> Adaptation:
        """Say what a speaker gets when nothing can be estimated.

        Returns
        -------
        Adaptation
            The start or, for a transform of a SAT model, the average speaker's.
        """
        return self.start(context)

    @shared_parameters
    def stages(self, acoustics: Acoustics) -> tuple[Method, ...]:
        """List the simple methods that this one consists of.

        Returns
        -------
        tuple of Method
            In the order in which they run.
        """
        return (self,)

    @shared_parameters
    def check(self, acoustics: Acoustics) -> None:
        """Raise if this method cannot serve this model, before any speaker is read."""
        self.context(acoustics, None)

    @shared_parameters
    def describe_prior(self, acoustics: Acoustics) -> str | None:
        """Say which prior over speakers it uses.

        Returns
        -------
        str or None
            Words for the log; None if it uses none.
        """
        return None if self.starter is None else self.starter.describe_prior(acoustics)

    @shared_parameters
    def context(self, acoustics: Acoustics, start: Adaptation | None, supervised: bool = True) -> Context:
        """Prepare for one speaker.

        Parameters
        ----------
        start : Adaptation or None
            What to start from.
        supervised : bool
            Whether the supervision comes from transcripts.

        Returns
        -------
        Context
            For the first iteration.
        """
        start = start or Adaptation()
        if acoustics.alignment_model is not None and not start.parts and not self.estimates_transform:
            # With no transform, the Gaussians to move are those that were trained on plain features.
            start = Adaptation(gaussians=GaussianUpdate.whole(acoustics.alignment_model))
        return Context(acoustics, Adaptation(**start.parts), None, start, supervised)  # type: ignore[arg-type]

    @shared_parameters
    def sharpness_for(self, acoustics: Acoustics, frames: float) -> float:
        """Choose the power of the Gaussians' likelihoods in the E-step.

        Parameters
        ----------
        frames : float
            How many the speaker is known to have.

        Returns
        -------
        float
            Above 0, and at most 1.
        """
        return self.sharpness or (soft_power(acoustics.model.dim, frames) if self.softens else 1.0)

    @shared_parameters
    def request(self, context: Context) -> Request:
        """Say which statistics the E-step should gather.

        Returns
        -------
        Request
            Their space, their classes, and whether in halves.
        """
        if self.space == "feature":
            return Request("feature", Scorer(context.model), context.tree, self.uses_halves)
        return Request("model", Scorer(context.acoustics.model, context.base.features), None, self.uses_halves)

    @shared_parameters
    def checked_estimate(self, stats: Statistics, context: Context) -> Adaptation:
        """Call `estimate`, and raise EstimationError if there is no speech or no finite result.

        Returns
        -------
        Adaptation
            What `estimate` gave, on top of `context.base`.
        """
        if not stats.frames > 0:
            raise EstimationError(NO_SPEECH)
        try:
            with np.errstate(all="ignore"):
                adaptation = self.estimate(stats, context)
        except np.linalg.LinAlgError:
            raise EstimationError("its statistics are singular") from None
        if not isinstance(adaptation, Adaptation):
            raise OptionError(f"{self!r}.estimate gave a {type(adaptation).__name__}. Make it return an Adaptation.")
        if not adaptation.is_finite:
            raise EstimationError("its estimate is not finite")
        if adaptation.means is not None and adaptation.means is not context.base.means:
            adaptation = replace(adaptation, means=with_tree(adaptation.means, build_tree(context.acoustics, 1)))
        return on_top(context.base, adaptation, context.acoustics.model)

    @shared_parameters
    def auxiliary(self, stats: Statistics, adaptation: Adaptation, context: Context) -> float:
        """Compute the auxiliary function of EM.

        Parameters
        ----------
        adaptation : Adaptation
            The one to judge.

        Returns
        -------
        float
            The expected log-likelihood of the data, up to a constant.
        """
        return float(stats.sums.auxiliary(adaptation.transform_model(context.acoustics.model)))

    @shared_parameters
    def fit(self, speaker: Speaker) -> Adaptation:
        """Adapt to one speaker.

        Returns
        -------
        Adaptation
            If nothing could be estimated, its `fallback` says why.
        """
        acoustics = as_speaker(speaker).acoustics
        leading = list(itertools.islice(speaker.utterances, _FEW_UTTERANCES + 1))
        is_supervised = not leading or checked(leading[0], acoustics.model).is_supervised
        context = self.context(acoustics, speaker.init, is_supervised)
        context.profile = speaker.profile or Adaptation()
        context.iterations = self.planned_iterations
        context.is_one_utterance = len(leading) == 1
        context.is_refit = speaker.aligned_with is not None and not is_supervised and len(leading) <= _FEW_UTTERANCES
        return expectation_maximisation(self, speaker, context, first_e_step(speaker))[0]

    @shared_parameters
    def result(
        self, speaker: Speaker, steps: list[Adaptation], records: list[Iteration], frames: float, fallback: str | None
    ) -> Adaptation:
        """Finish a speaker's adaptation.

        Parameters
        ----------
        steps : list of Adaptation
            The start, and the result of each iteration.
        records : list of Iteration
            What each iteration did.
        frames : float
            The speaker's weighted frames.
        fallback : str or None
            Why nothing could be estimated.

        Returns
        -------
        Adaptation
            The last of `steps`, with the account of how it came about.
        """
        return replace(
            steps[-1],
            frames=frames,
            iterations=with_contributions(records, steps),
            fallback=fallback,
            steps=tuple(steps[1:]) if self.keep_iters else (),
            origin={**speaker.origin, "method": repr(self)},
        )


def expectation_maximisation(
    method: Method, speaker: Speaker, context: Context, e_step: EStep, earlier: Statistics | None = None, seen: int = 0
) -> tuple[Adaptation, Statistics]:
    """The adaptation, and the last statistics. `earlier` are those of `seen` utterances that are at hand no more."""
    acoustics = speaker.acoustics
    rule = StoppingRule(method.stop, method.min_gain)
    steps = [method.start(context)]
    approximates = method.approximates and context.iterations > 1  # A later pass corrects an earlier one.
    e_step = replace(e_step, thin=approximates)
    records = list[Iteration]()
    frames = earlier.frames if earlier else 0.0
    fallback = None
    for iteration in range(context.iterations):
        context.iteration = iteration
        # E-step.
        request = method.request(context)
        if records:
            e_step = replace(e_step, scorer=Scorer.of(acoustics, steps[-1]), rescore=True)
        e_step = replace(e_step, sharpness=method.sharpness_for(acoustics, frames))
        # Pooled sums hold only at the present transform, and the first pass is also read at the prior's mean.
        may_pool = iteration > 0 or e_step.scorer.features is None
        if approximates and may_pool and method.space == "feature" and context.tree is None:
            present = e_step.scorer.features or method.fall_back(context).features
            assert present is not None
            request = replace(request, pooled_at=present.matrices[0], groups=acoustics.codebooks)
        (stats,) = accumulate(speaker.utterances, e_step, request, seen=seen)
        stats = earlier + stats if earlier else stats
        frames = stats.frames
        # M-step.
        try:
            if not records and not earlier:
                check_alive(speaker)
            estimate = method.checked_estimate(stats, context)
        except EstimationError as error:
            if not records:
                steps = [method.fall_back(context)]
                fallback = str(error)
            break
        # Test.
        gain = method.auxiliary(stats, estimate, context) - method.auxiliary(stats, steps[-1], context)
        record = Iteration(stats.log_likelihood / frames, gain / frames, step_distance(steps[-1], estimate))
        if rule.rejects(record, records):
            break
        records.append(record)
        steps.append(estimate)
        context.current = estimate
        is_default = method.iters is None and method.stop == "count"
        if rule.is_satisfied(record) or (is_default and iteration and record.auxiliary_gain < method.settled_gain):
            break
    return method.result(speaker, steps, records, frames, fallback), stats


def as_speaker(given: Speaker) -> Speaker:
    if not isinstance(given, Speaker):
        raise OptionError(f"`speaker` is a {type(given).__name__}. Give one Speaker, such as one from `speakers`.")
    return given


def is_count(value: object) -> bool:
    return isinstance(value, Integral) and int(value) >= 1


def require(holds: bool, option: str, value: object, wanted: str) -> None:
    if not holds:
        raise OptionError(f"`{option}` is {value}. Make it {wanted}.")
