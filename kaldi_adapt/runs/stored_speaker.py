"""One speaker's share of the inputs: where it lies, and loading it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from ..adapt.passes import Passes
from ..arrays import Array
from ..data.features import SpeakerFeatures
from ..data.supervision import parse_supervision
from ..errors import UtteranceError
from ..formats.table import Entry
from ..lattice.graph import Lattice
from ..outputs.reading import Reading
from ..outputs.results import StoredAdaptation
from ..search.supervisor import Said, SpeakerSearch, Supervisor
from ..stats.checks import Supervision
from ..stats.scorer import Scorer
from ..stats.speaker import Reread, Speaker, Utterance, checked
from ..system.system import System

#: A speaker with more feature values and lattice positions than this is read anew in each pass.
_KEPT_VALUES = 40_000_000
#: The kind of supervision that no file holds: a search makes it as the speaker is loaded.
SEARCHED = "searched"
_Supervise = Callable[[str, Array], Supervision]


@dataclass(frozen=True)
class StoredSpeaker:
    """What gets one adaptation: a speaker, or one utterance of a speaker. It can be sent to another process."""

    name: str  #: the adaptation's key
    speaker: str
    features: SpeakerFeatures
    supervision: dict[str, Entry | None]  #: by utterance
    kind: str  #: of the supervision, or SEARCHED
    recognised: bool  #: whether alignments are the best paths of a first pass
    denominators: dict[str, Entry | None] | None
    aligned_with: StoredAdaptation | None
    init: StoredAdaptation | None
    acwt: float
    max_frames: int | None
    transcripts: dict[str, Said] | None = None  #: None where a search recognises

    def passes(self, system: System, supervisor: Supervisor | None) -> tuple[Passes, Reading]:
        """As `load`, ready to be searched again."""
        search = None if supervisor is None else SpeakerSearch(supervisor, self.transcripts)
        speaker, reading = self.load(system, search)
        return Passes(speaker, search), reading

    def load(self, system: System, search: SpeakerSearch | None = None) -> tuple[Speaker, Reading]:
        """The usable utterances, which stay in memory unless they are too many, and what became of each."""
        aligned, init = (
            one.load(system.model, system.chain.origin) if one else None for one in (self.aligned_with, self.init)
        )
        scorer, found = Scorer.of(system.acoustics, init if self.kind == SEARCHED else None), dict[str, Array]()

        def supervise(key: str, features: Array) -> Supervision:
            if self.kind != SEARCHED:
                return parse_supervision(self.supervision[key], self.kind, system.model, len(features))
            assert search is not None
            if key not in found:
                found[key] = search.supervise(key, scorer, features)
            return found[key]

        kept: list[Utterance] = []
        skipped: dict[str, UtteranceError] = {}
        size = frames = used = 0
        for utterance in self._read_all(system, supervise, skipped):
            frames, used = frames + len(utterance.features[: utterance.limit]), used + 1
            lattices = (utterance.supervision, utterance.denominator)
            size += utterance.features.size + sum(4 * len(one.ids) for one in lattices if isinstance(one, Lattice))
            kept.append(utterance)
            if size > _KEPT_VALUES:
                kept.clear()
        again = Reread(lambda: self._read_all(system, supervise, {}))
        utterances: Iterable[Utterance] = kept if size <= _KEPT_VALUES else again
        aligned_with = aligned.features if aligned else None
        speaker = Speaker(self.name, system.acoustics, utterances, self.acwt, aligned_with, init)
        return speaker, Reading(frames, used, skipped)

    def _read_all(
        self, system: System, supervise: _Supervise, skipped: dict[str, UtteranceError]
    ) -> Iterator[Utterance]:
        remaining = self.max_frames
        for key in self.supervision:
            if remaining is not None and remaining <= 0:
                return
            try:
                utterance = self._read(system, supervise, key, remaining)
            except UtteranceError as error:
                skipped[key] = error.with_traceback(None)
                continue
            if remaining is not None:
                remaining -= len(utterance.features)
            yield utterance

    def _read(self, system: System, supervise: _Supervise, key: str, limit: int | None) -> Utterance:
        features = self.features.load(key, system.chain)
        supervision, denominator = supervise(key, features), None
        if self.denominators is not None:
            try:
                denominator = parse_supervision(self.denominators[key], "lat", system.model, len(features))
            except UtteranceError as error:
                raise UtteranceError(error.cause.replace("lattice", "denominator lattice"), error.detail) from None
        lattice = denominator if isinstance(denominator, Lattice) else None
        utterance = Utterance(key, features, supervision, lattice, limit, self.recognised)
        return checked(utterance, system.model, known_to_fit=True)
