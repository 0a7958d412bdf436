"""What all methods share: their options, and the few functions that the EM loop calls."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, GaussianUpdate, Iteration, RegressionTree, on_top
from ..core.model import AcousticModel
from ..docstrings import shared_parameters
from ..errors import EstimationError, OptionError
from ..formats.regtree import load_regtree
from ..stats.accumulate import Request, Statistics
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker
from .em import NO_SPEECH, expectation_maximisation, soft_power
from .priors.learnt import Prior, load_prior
from .stopping import MOST_ITERATIONS, RULES, with_contributions

T = TypeVar("T")


@shared_parameters
@dataclass(eq=False)
class Context:
    """What a method may know beside the statistics.

    Parameters
    ----------
    base : Adaptation
        What the method builds on. Its result includes this.
    tree : RegressionTree or None
        The method's classes.
    current : Adaptation
        The estimate so far.
    supervised : bool
        Whether the supervision comes from transcripts.
    iteration : int
        The present one, from 0.
    iterations : int
        How many are planned.
    memory : dict
        The method's own notes, kept between iterations.
    is_one_utterance : bool
        Whether the speech is known to be a single utterance, to which no more will be added.
    """

    acoustics: Acoustics
    base: Adaptation
    tree: RegressionTree | None
    current: Adaptation
    supervised: bool = True
    iteration: int = 0
    iterations: int = 1
    memory: dict[Any, Any] = field(default_factory=dict)
    is_one_utterance: bool = False

    def state(self, kind: Callable[[], T]) -> T:
        """Keep an object between iterations.

        Parameters
        ----------
        kind : class
            It takes no arguments.

        Returns
        -------
        object
            The one instance of `kind`, made on first use.
        """
        if kind not in self.memory:
            self.memory[kind] = kind()
        return self.memory[kind]

    @cached_property
    def model(self) -> AcousticModel:
        """The model under `base`."""
        return self.base.transform_model(self.acoustics.model)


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
    #: Whether its statistics may be approximate, for speed: silence is thinned out, and rows share their G.
    approximates: ClassVar[bool] = False
    #: Whether it takes transcribed speech for an enrolment, and estimates that on cepstral means of its own.
    separates_sessions: ClassVar[bool] = False
    #: What `space` may be.
    spaces: ClassVar[tuple[str, ...]] = ("feature", "model")
    default_iters: ClassVar[int] = 1
    #: With no `iters`, an iteration after the first that gains less per frame is the last.
    settled_gain: ClassVar[float] = -math.inf

    space: str = "model"
    iters: int | None = None
    stop: str = "count"
    min_gain: float = 0.01
    keep_iters: bool = False
    confidence: float = 0.0
    sharpness: float | None = None

    def __post_init__(self) -> None:
        for item in fields(self):
            if str(item.type).startswith(("float", "int")) and (value := getattr(self, item.name)) is not None:
                require(isinstance(value, Real) and math.isfinite(value), item.name, repr(value), "a finite number")
        require(self.space in self.spaces, "space", self.space, " or ".join(self.spaces))
        require(self.iters is None or is_count(self.iters), "iters", self.iters, "a whole number, 1 or more")
        require(self.stop in RULES, "stop", self.stop, " or ".join(RULES))
        require(self.confidence >= 0, "confidence", self.confidence, "0 or more")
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
    def planned_iterations(self) -> int:
        """The most iterations that it makes."""
        return self.iters or (self.default_iters if self.stop == "count" else MOST_ITERATIONS)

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
        return expectation_maximisation(self, as_speaker(speaker))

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


def as_speaker(given: Speaker) -> Speaker:
    if not isinstance(given, Speaker):
        raise OptionError(f"`speaker` is a {type(given).__name__}. Give one Speaker, such as one from `speakers`.")
    return given


def is_count(value: object) -> bool:
    return isinstance(value, Integral) and int(value) >= 1


def require(holds: bool, option: str, value: object, wanted: str) -> None:
    if not holds:
        raise OptionError(f"`{option}` is {value}. Make it {wanted}.")
