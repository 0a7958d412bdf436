"""One speaker's recognition in each mode (Zavaliagkos, Schwartz and Makhoul, ICASSP 1995, section 1)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from ..adaptation import Adaptation
from ..arrays import Array
from ..data.dataset import Speech
from ..errors import OptionError, UtteranceError
from ..estimators.base import Method
from ..estimators.emap import EMAP
from ..estimators.stack import stacked
from ..formats.lattice import lattice_bytes
from ..formats.posterior import alignment_bytes
from ..lattice.graph import Lattice
from ..lattice.paths import best_path
from ..search.competitors import Competitors
from ..search.decoder import Decoder, searchable
from ..search.supervisor import SpeakerSearch, Supervisor
from ..stats.scorer import Scorer
from ..stats.speaker import Reread, Speaker, Utterance, checked
from ..system.system import System
from .online import Adapter
from .passes import Passes

MODES = ("none", "batch", "incremental", "instantaneous")
_KEPT_FRAMES = 500_000


@dataclass(frozen=True)
class Plan:
    """What is the same for all speakers."""

    system: System
    decoder: Decoder
    method: Method
    mode: str
    supervised: bool
    lattices: bool
    passes: int | None = None

    @property
    def supervisor(self) -> Supervisor:
        return Supervisor(self.decoder, None, Competitors(searchable(self.decoder), self.decoder.search))


def check_mode(mode: str, method: Method, system: System, supervised: bool, enrolled: bool, corpus: bool) -> None:
    """Refuse what makes no sense, with the reason."""
    discriminative = any(stage.discriminative for stage in method.stages(system.acoustics))
    for wrong, message in (
        (mode not in MODES, f"`mode` is {mode!r}. Make it one of {', '.join(MODES)}."),
        (corpus and mode != "batch", "`corpus` adapts to all speakers before it recognises any. Use `mode` batch."),
        (
            mode == "none" and (supervised or enrolled),
            "`mode` none adapts on nothing. Drop `supervised` and `enrol`, or choose another mode.",
        ),
        (
            mode == "instantaneous" and (supervised or enrolled),
            "Instantaneous adaptation has only the unknown utterance itself to go by. "
            "Drop `supervised` and `enrol`, or use `mode` batch.",
        ),
        (
            discriminative and mode != "none" and (mode != "batch" or not supervised),
            "dlt sets transcripts against their competitors, over all utterances at once. "
            "Use it with `mode` batch `supervised`.",
        ),
    ):
        if wrong:
            raise OptionError(message)
    method.check(system.acoustics)


def for_one_utterance(method: Method, system: System) -> Method:
    """As in the paper, EMAP then moves whole phones only, unless it was given an epsilon."""
    stages = method.stages(system.acoustics)
    changed = tuple(
        replace(one, epsilon=0.0) if isinstance(one, EMAP) and one.epsilon is None else one for one in stages
    )
    return stacked(changed)


@dataclass
class Recognition:
    """What came of one speaker."""

    words: dict[str, list[str]] = field(default_factory=dict)
    paths: dict[str, bytes] = field(default_factory=dict)  #: alignments or lattices, as archive entries
    frames: dict[str, int] = field(default_factory=dict)
    adaptations: dict[str, Adaptation] = field(default_factory=dict)  #: by speaker, or by utterance
    notes: dict[str, list[str]] = field(default_factory=dict)  #: likewise
    #: Utterances that could not be recognised, or could not be adapted on.
    faults: dict[str, UtteranceError] = field(default_factory=dict)


class Session:
    def __init__(self, plan: Plan, speaker: str) -> None:
        self._plan, self._speaker, self._result = plan, speaker, Recognition()
        self._unadapted = Scorer.of(plan.system.acoustics, None)
        self._kept: dict[tuple[int, str], Array] = {}
        self._frames_read = 0

    def run(self, speech: Speech, enrolment: Speech | None, given: Adaptation | None = None) -> Recognition:
        """A `given` adaptation is used as it is."""
        plan = self._plan
        if given is not None:
            self._result.adaptations[self._speaker] = given
            self._recognise_all(speech, Scorer.of(plan.system.acoustics, given))
        elif plan.mode == "incremental":
            self._incremental(speech, enrolment)
        elif plan.mode == "instantaneous":
            for key in speech.text:
                self._batch(key, replace(speech, text={key: None}), None)
        elif plan.mode == "batch":
            self._batch(self._speaker, speech, enrolment)
        else:
            self._recognise_all(speech, self._unadapted)
        return self._result

    def _batch(self, name: str, speech: Speech, enrolment: Speech | None) -> None:
        """A SAT model takes two passes, as in steps/decode_fmllr.sh; so do transcripts, as in align_fmllr.sh."""
        plan, found = self._plan, dict[str, Array | Lattice]()
        acoustics, source = plan.system.acoustics, enrolment or speech
        for key, features in self._features(source):
            try:
                found[key] = self._supervise(self._unadapted, features, source.text[key])
            except UtteranceError as error:
                self._fault(key, error)
        speaker = Speaker(name, acoustics, Reread(partial(self._utterances, source, found)), plan.decoder.search.acwt)
        transcripts = {key: words for key, words in source.text.items() if words is not None}
        passes = Passes(speaker, SpeakerSearch(plan.supervisor, transcripts if plan.supervised else None))
        adaptation = passes.fit(plan.method, plan.passes or (2 if acoustics.alignment_model or plan.supervised else 1))
        self._result.adaptations[name], self._result.notes[name] = adaptation, passes.notes
        self._recognise_all(speech, self._unadapted if adaptation.fallback else Scorer.of(acoustics, adaptation))

    def _utterances(self, speech: Speech, found: dict[str, Array | Lattice]) -> Iterator[Utterance]:
        system = self._plan.system
        for key, supervision in found.items():
            utterance = Utterance(key, self._load(speech, key), supervision, recognised=not self._plan.supervised)
            yield checked(utterance, system.model, known_to_fit=True)

    def _load(self, speech: Speech, key: str) -> Array:
        """Features are wanted once in each pass, and those from audio are costly to make again."""
        if (features := self._kept.get((id(speech.features), key))) is None:
            features = speech.features.load(key, self._plan.system.chain)
            self._frames_read += len(features)
            if self._frames_read <= _KEPT_FRAMES:
                self._kept[id(speech.features), key] = features
        return features

    def _incremental(self, speech: Speech, enrolment: Speech | None) -> None:
        plan = self._plan
        adapter = Adapter(plan.system, plan.method, plan.decoder.search.acwt)
        for source in filter(None, (enrolment, speech)):
            for key, features in self._features(source):
                try:
                    supervision = self._recognise(key, features, adapter.scorer) if source is speech else None
                    if supervision is None or plan.supervised:
                        supervision = self._supervise(adapter.scorer, features, source.text[key])
                    adapter.add(Utterance(key, features, supervision, recognised=not plan.supervised))
                except UtteranceError as error:
                    self._fault(key, error)
        self._result.adaptations[self._speaker] = adapter.adaptation

    def _features(self, speech: Speech) -> Iterator[tuple[str, Array]]:
        for key in speech.text:
            try:
                yield key, self._load(speech, key)
            except UtteranceError as error:
                self._fault(key, error)

    def _supervise(self, scorer: Scorer, features: Array, transcript: list[str] | None) -> Array | Lattice:
        plan = self._plan
        if not plan.supervised:
            if plan.lattices:
                return Lattice.of(plan.decoder.lattice(scorer, features))
            return plan.decoder.decode(scorer, features).alignment
        if transcript is None:
            raise UtteranceError("it has no transcript")
        return plan.decoder.align(scorer, features, transcript)

    def _recognise_all(self, speech: Speech, scorer: Scorer) -> None:
        for key, features in self._features(speech):
            try:
                self._recognise(key, features, scorer)
            except UtteranceError as error:
                self._fault(key, error)

    def _recognise(self, key: str, features: Array, scorer: Scorer) -> Array | Lattice:
        """Record the utterance's result; returns it as supervision."""
        decoder, result = self._plan.decoder, self._result
        if self._plan.lattices:
            stored = decoder.lattice(scorer, features)
            path = best_path(lattice := Lattice.of(stored), decoder.search.acwt)
            result.paths[key] = lattice_bytes(stored)
        else:
            path = decoder.decode(scorer, features)
            result.paths[key] = alignment_bytes(path.alignment)
        result.words[key], result.frames[key] = decoder.spell(path.words), len(features)
        return lattice if self._plan.lattices else path.alignment

    def _fault(self, key: str, error: UtteranceError) -> None:
        self._result.faults[key] = error.with_traceback(None)
