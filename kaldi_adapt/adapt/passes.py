"""The one loop of passes: estimate, search the speech again under that estimate, and estimate again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..aligning.aligner import FrameAligner
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation
from ..decoding.competitors import Competitors
from ..decoding.decoder import Decoder
from ..errors import OptionError
from ..estimators.auto import Auto
from ..estimators.base import Method, is_count
from ..estimators.stack import joined, stacked
from ..stats.speaker import Speaker
from ..system.system import System
from .speaker import LoadedSpeaker, StoredSpeaker

#: Unless their number is given, there are at most so many estimates.
MOST_PASSES = 2
#: A search that gives another phone to a smaller share of the speech than this ends the passes.
_SETTLED_ALIGNING = 0.1
_SETTLED_RECOGNISING = 0.15


@dataclass(frozen=True)
class Schedule:
    passes: int | None = None  #: exactly so many estimates; None for as many as are needed
    search_first: bool = False  #: whether supervision from files is first renewed under the speaker's `init`

    def __post_init__(self) -> None:
        if self.passes is not None and not is_count(self.passes):
            raise OptionError(f"`passes` is {self.passes}. Make it 1 or more.")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What is the same for all speakers of a stage. Each worker gets it once."""

    system: System  #: with the latest shared model, if there is one
    trained: Acoustics  #: the model as it was given
    method: Method | None  #: None to leave each speaker's `init` as it is
    schedule: Schedule
    decoder: Decoder | None
    aligner: FrameAligner | None
    competitors: Competitors | None

    def load(self, stored: StoredSpeaker) -> LoadedSpeaker:
        return LoadedSpeaker(stored, self.system, self.decoder, self.aligner)


def adapt(loaded: LoadedSpeaker, plan: Plan) -> Adaptation:
    """The method's stages that go by likelihood run in passes. A discriminative one then starts from their result."""
    if plan.method is None:
        if loaded.stored.profile_use is not None and loaded.start is None:
            return Auto().fit(Speaker(loaded.stored.name, plan.system.acoustics, []))  # Kaldi needs a matrix for it.
        return (loaded.start if loaded.stored.profile_use else loaded.init) or Adaptation()
    if plan.schedule.search_first and loaded.can_search and loaded.stored.kind and loaded.init is not None:
        loaded.search_again(loaded.init)
    stages = plan.method.stages(plan.system.acoustics)
    first = next((number for number, stage in enumerate(stages) if stage.discriminative), None)
    if first is None or not loaded.can_search:
        return _by_likelihood(loaded, plan.method, plan.schedule)
    start = loaded.init
    if first > 0 or start is None:
        start = _by_likelihood(loaded, stacked(stages[:first] or [stages[0].starter or Auto()]), plan.schedule)
    is_idle = start.model_part is not None and not any(stage.follows_model_part for stage in stages[first:])
    speaker = loaded.speaker if is_idle else loaded.with_denominators(plan.competitors, start)
    if loaded.failed_searches and not any(speaker.utterances):
        return start
    result = stacked(stages[first:]).fit(replace(speaker, init=start))
    return replace(result, iterations=start.iterations + result.iterations)


def _by_likelihood(loaded: LoadedSpeaker, method: Method, schedule: Schedule) -> Adaptation:
    """Alignments hardly depend on a model part, so from transcripts that is estimated once, after the passes."""
    stages = method.stages(loaded.system.acoustics)
    first = next((number for number, stage in enumerate(stages) if stage.in_folds), None)
    if first is None or (loaded.can_search and loaded.stored.transcripts is None):
        return in_passes(loaded, method.fit, schedule)
    if first == 0:
        return method.fit(loaded.speaker)
    start = in_passes(loaded, stacked(stages[:first]).fit, schedule)
    return joined([start, stacked(stages[first:]).fit(replace(loaded.speaker, init=start))])


def in_passes(loaded: LoadedSpeaker, fit: Callable[[Speaker], Adaptation], schedule: Schedule) -> Adaptation:
    adaptation = fit(loaded.speaker)
    loaded.passes = 1
    settled = _SETTLED_RECOGNISING if loaded.stored.transcripts is None else _SETTLED_ALIGNING
    while loaded.can_search and not adaptation.fallback and loaded.passes < (schedule.passes or MOST_PASSES):
        changed = loaded.search_again(adaptation)
        if schedule.passes is None and changed < settled:
            break
        adaptation = fit(replace(loaded.speaker, aligned_with=adaptation.features))
        loaded.passes += 1
    return adaptation


def is_discriminative(method: Method, system: System) -> bool:
    return any(stage.discriminative for stage in method.stages(system.acoustics))


def is_by_session(method: Method, system: System) -> bool:
    """Whether each session of a speaker gets a feature matrix of its own."""
    first, *others = method.stages(system.acoustics)
    return method.separates_sessions and first.space == "feature" and all(stage.in_folds for stage in others)


def for_mode(method: Method, mode: str, system: System) -> Method | None:
    if mode == "instantaneous":
        return stacked([stage.instantaneous for stage in method.stages(system.acoustics)])
    return None if mode == "none" else method
