"""One speaker's recognition in each mode (Zavaliagkos, Schwartz and Makhoul 1995, section 1)."""

from __future__ import annotations

import contextlib
import functools
import operator
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ..arrays import Array
from ..core.adaptation import Adaptation
from ..decoding.words import TimedWord, timed_words
from ..errors import UtteranceError
from ..formats.lattice import lattice_bytes
from ..formats.posterior import alignment_bytes
from ..outputs.outcome import Outcome, SpeechUsed
from ..stats.scorer import Scorer
from ..stats.speaker import Utterance
from .online import Adapter, start_adapter
from .passes import Plan, adapt, is_by_session
from .pipeline import Task
from .speaker import LoadedSpeaker, StoredSpeaker


def recognise_speaker(plan: Plan, task: Task, *, incremental: bool, lattices: bool) -> list[Outcome]:
    return [_recognise(plan, plan.load(stored), task.enrolment, incremental, lattices) for stored in task.group]


def _recognise(
    plan: Plan, speech: LoadedSpeaker, enrolled: StoredSpeaker | None, incremental: bool, lattices: bool
) -> Outcome:
    """After an enrolment, `auto` takes the speech for a new session. The papers' batch mode does not adapt on it."""
    recognition = _Recognition(speech, lattices)
    enrolment = speech if enrolled is None else plan.load(enrolled)
    first = enrolment
    if enrolled is not None and plan.method is not None and is_by_session(plan.method, plan.system):
        earlier = enrolment.finished(adapt(enrolment, plan))
        if not earlier.fallback:
            speech.follow(earlier, enrolment.learnt)
        first = speech
    adaptation = (_incrementally if incremental else _in_batch)(recognition, first, plan)

    sessions = {"enrolment": enrolment} if enrolled is not None else {}  # Those that were adapted on.
    if plan.method is not None and (first is speech or incremental):
        sessions["data"] = speech
    counts = {role: len(one.stored.supervision.keys() - one.skipped - one.known) for role, one in sessions.items()}
    used = SpeechUsed(
        frames=recognition.frames,
        utterances=len(recognition.words),
        skipped=enrolment.skipped | speech.skipped,
        passes=first.passes_made,
        notes=list(dict.fromkeys(enrolment.notes + speech.notes)),
        learnt=functools.reduce(operator.or_, (one.learnt for one in sessions.values()), enrolment.stored.learnt),
        acwt=speech.acwt,
        adapted_on=counts if enrolled or speech.stored.profile_use else None,
    )
    if speech.stored.name != speech.stored.speaker and speech.profile is not None:
        adaptation = replace(adaptation, model_part=None)  # Every utterance would store a copy of the profile's.
    outcome = speech.outcome(first.finished(adaptation), used)
    return replace(outcome, paths=recognition.paths, records=recognition.words)


@dataclass
class _Recognition:
    speech: LoadedSpeaker
    lattices: bool
    words: dict[str, list[TimedWord]] = field(default_factory=dict)
    paths: dict[str, bytes] = field(default_factory=dict)  #: alignments or lattices, as in Outcome
    frames: int = 0

    def add(self, key: str, scorer: Scorer, features: Array) -> Array:
        """Recognise an utterance. Returns the transition-ids of its best path."""
        search = self.speech.search
        if self.lattices:
            self.paths[key] = zlib.compress(lattice_bytes(search.lattice(key, scorer, features)), 1)
        else:
            search.recognise(key, scorer, features)
        return self.keep(key)

    def keep(self, key: str) -> Array:
        """Take the latest path of an utterance for its result."""
        search = self.speech.search
        assert search.decoder is not None
        path = search.recognised[key]
        self.paths.setdefault(key, alignment_bytes(path.alignment))
        self.words[key] = timed_words(path, search.decoder.spell(path.words), search.acoustics)
        self.frames += len(path.alignment)
        return path.alignment


def _in_batch(recognition: _Recognition, enrolment: LoadedSpeaker, plan: Plan) -> Adaptation:
    adaptation = adapt(enrolment, plan)
    speech = recognition.speech
    is_searched = speech.searched_under is adaptation and not recognition.lattices
    if not is_searched or not speech.search.recognised:
        speech.search.hold_scale()
    for key in speech.stored.supervision:
        if is_searched and key in speech.search.recognised and key not in speech.failed_searches:
            recognition.keep(key)
            continue
        with _skipping(speech, key):
            recognition.add(key, enrolment.scorer(adaptation.for_utterance(key)), speech.features(key))
    return adaptation


def _incrementally(recognition: _Recognition, enrolment: LoadedSpeaker, plan: Plan) -> Adaptation:
    """Each utterance is recognised with what those before it gave, and then learnt from."""
    adapter = Adapter(plan.system, plan.method, enrolment.stored.acwt)
    start_adapter(adapter, enrolment.start, enrolment.profile)
    for loaded in dict.fromkeys([enrolment, recognition.speech]):
        is_supervised = loaded.stored.is_supervised
        for key in loaded.stored.supervision:
            with _skipping(loaded, key):
                features = loaded.features(key)
                alignment = recognition.add(key, adapter.scorer, features) if loaded is recognition.speech else None
                if loaded.is_known(key):
                    continue
                if alignment is None or is_supervised:
                    alignment = loaded.search.supervise(key, adapter.scorer, features)
                adapter.add(Utterance(key, features, alignment, recognised=not is_supervised))
    return adapter.adaptation


@contextlib.contextmanager
def _skipping(loaded: LoadedSpeaker, key: str) -> Iterator[None]:
    try:
        yield
    except UtteranceError as error:
        loaded.skipped[key] = error.with_traceback(None)
