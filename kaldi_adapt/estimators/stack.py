"""Methods on top of one another."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation
from ..docstrings import shared_parameters
from ..errors import OptionError
from ..stats.accumulate import Statistics
from ..stats.speaker import Speaker, in_own_session
from .base import Method, as_speaker
from .context import Context


class Composite(Method):
    """A method that runs its `stages` in order, each starting from what the one before gave."""

    def estimate(self, stats: Statistics, context: Context) -> Adaptation:
        raise OptionError(f"{self!r} has stages, each with statistics of its own. Call fit, or use its stages.")

    def check(self, acoustics: Acoustics) -> None:
        for stage in self.stages(acoustics):
            stage.check(acoustics)

    def fit(self, speaker: Speaker) -> Adaptation:
        results: list[Adaptation] = []
        speaker = in_own_session(as_speaker(speaker)) if self.separates_sessions else as_speaker(speaker)
        for stage in self.stages(speaker.acoustics):
            results.append(stage.fit(speaker))
            speaker = replace(speaker, init=results[-1])
        result = joined(results)
        return replace(result, origin={**result.origin, "method": repr(self)})

    def describe_prior(self, acoustics: Acoustics) -> str | None:
        return self.stages(acoustics)[0].describe_prior(acoustics)


def joined(results: Sequence[Adaptation]) -> Adaptation:
    """The last of some results that each started from the one before, with the account of all."""
    origin = {key: value for result in results for key, value in result.origin.items()}
    if any(result.fold_of for result in results) and not results[-1].fold_of:
        origin["note"] = "a later stage replaced the folds, so the model may repeat the first pass's errors"
    return replace(
        results[-1],
        frames=results[-1].frames or results[0].frames,
        iterations=tuple(record for result in results for record in result.iterations),
        steps=tuple(step for result in results for step in result.steps),
        fallback=results[0].fallback if all(result.fallback for result in results) else None,
        origin=origin,
    )


@shared_parameters
@dataclass(frozen=True, repr=False)
class Stack(Composite):
    """Any methods, each on top of the one before. They keep their own options; those of the stack are unused.

    Parameters
    ----------
    methods : sequence of Method
        In order: ``(PSM(), EMAP())`` is the method "psm+emap".
    """

    name = "stack"

    methods: tuple[Method, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["methods"] = parts = tuple(self.methods) if isinstance(self.methods, Iterable) else ()
        if not parts or not all(isinstance(part, Method) for part in parts):
            raise OptionError("`methods` must be one or more Method objects. From names, use method('psm+emap').")
        vars(self)["separates_sessions"] = parts[0].separates_sessions

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.methods))

    def stages(self, acoustics: Acoustics) -> tuple[Method, ...]:
        return tuple(stage for method in self.methods for stage in method.stages(acoustics))


def stacked(stages: Sequence[Method]) -> Method:
    return stages[0] if len(stages) == 1 else Stack(tuple(stages))
