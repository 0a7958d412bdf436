"""The one loader of a speaker: features and supervision, kept from pass to pass as far as one budget allows."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..aligning.aligner import FrameAligner
from ..arrays import Array
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, absorbing
from ..data.means import OwnMeansFeatures
from ..data.memory import Budget
from ..data.supervision import parse_supervision
from ..decoding.competitors import Competitors
from ..decoding.decoder import Decoder
from ..decoding.scale import SpeakerScale
from ..errors import UtteranceError
from ..formats.lattice import lattice_bytes, read_lattice
from ..formats.table import Entry, Table
from ..lattice.graph import Lattice
from ..lattice.paths import best_path
from ..outputs.learnt import LearntSpeech
from ..outputs.outcome import Outcome, SpeechUsed
from ..outputs.results import StoredAdaptation
from ..stats.checks import Supervision
from ..stats.scorer import Scorer
from ..stats.speaker import Reread, Speaker, Utterance, checked
from ..system.system import System
from .supervisor import SpeakerSearch, TranscriptOrError
from .text_independent import first_guess

#: Roughly what a lattice takes in memory: for each transition-id of one that was read, and for each arc of our own.
_BYTES_TO_AN_ID = 16
_BYTES_TO_AN_ARC = 100
#: So many utterances go through one step before the next, whose code would push the first's out of the cache.
IN_A_ROW = 24


@dataclass(frozen=True, kw_only=True)
class StoredSpeaker:
    """What gets one adaptation: a speaker, or one utterance of a speaker. It can be sent to another process."""

    name: str  #: the adaptation's key
    speaker: str
    features: OwnMeansFeatures
    supervision: dict[str, Entry | None]  #: has every utterance, in order
    kind: str | None  #: of the entries of `supervision`; None if a search makes it
    is_supervised: bool
    transcripts: dict[str, TranscriptOrError] | None  #: None where a search recognises
    denominators: dict[str, Entry | None] | None = None
    aligned_with: StoredAdaptation | None = None
    init: StoredAdaptation | None = None
    acwt: float = 0.083333
    max_frames: int | None = None
    learnt: LearntSpeech = field(default_factory=LearntSpeech)  #: by `init`
    #: Where `init` is from a profile: "session" if this speech gets a matrix of its own, "start" if it is built on.
    profile_use: str | None = None


class LoadedSpeaker:
    """A speaker on its way through the passes. Nothing is read or searched before it is needed."""

    def __init__(
        self, stored: StoredSpeaker, system: System, decoder: Decoder | None = None, aligner: FrameAligner | None = None
    ) -> None:
        self.stored = stored
        self.system = system
        self.profile: Adaptation | None = None  #: the matrix and the model part of earlier sessions
        self.known: set[str] = set()  #: the utterances that those have learnt. They do not count again.
        self.first_guess: Scorer | None = None  #: the first search is under this, else under `init`
        self._learnt = stored.learnt
        self._has_profile = stored.profile_use is not None and stored.init is not None
        self.start: Adaptation | None = None  #: as `init`, but before any speech is read
        self._load_init()
        self._budget = Budget()
        self.search = self._new_search(decoder, aligner)
        self.can_search = decoder is not None or aligner is not None
        self.searched_under: Adaptation | None = None  #: by the latest `search_again`
        self.passes = 0  #: estimates so far
        self.skipped: dict[str, UtteranceError] = {}
        #: Why a later search failed. Such an utterance keeps its supervision, but gets no competitors.
        self.failed_searches: dict[str, UtteranceError] = {}
        self._features: dict[str, Array] = {}
        self._supervision: dict[str, Supervision] = {}
        self._denominators: dict[str, Lattice] = {}
        self._searched: set[str] = set()
        self._scorer: tuple[Adaptation | None, Scorer] | None = None

    def _load_init(self) -> None:
        self.start = self._parse(self.stored.init)
        if self.start is not None and self.stored.profile_use == "session":
            self.follow(self.start, self._learnt)

    def follow(self, earlier: Adaptation, learnt: LearntSpeech) -> None:
        """Make this speech a new session after those that gave `earlier`."""
        self._learnt = learnt
        self._has_profile = True
        self.start = earlier
        if earlier.features is not None and earlier.features.is_global:
            self.profile = Adaptation(earlier.features, model_part=earlier.model_part)
            rest = Adaptation(means=earlier.means, gaussians=earlier.gaussians)
            self.start = rest if rest.parts else None
            self.first_guess = Scorer.of(self.system.acoustics, earlier)

    def is_known(self, key: str) -> bool:
        """Whether a profile has learnt an utterance, which must have been read."""
        if self._has_profile and self._learnt.has(key, self.stored.features.sketches[key]):
            self.known.add(key)
        return key in self.known

    def finished(self, adaptation: Adaptation) -> Adaptation:
        """A speaker with a profile is adapted, even where nothing new could be estimated."""
        return replace(adaptation, fallback=None) if self._has_profile else adaptation

    @property
    def init(self) -> Adaptation | None:
        """What it starts from, for the cepstral means that the first reading has settled."""
        if self.start is not None:
            self._frames  # noqa: B018 - it reads
        return self.start

    @property
    def speaker(self) -> Speaker:
        """The usable utterances with their latest supervision, as estimators take them."""
        utterances = self._utterances(self._frames, self._utterance, self._is_kept)
        aligned = self._parse(self.stored.aligned_with, with_session=True)
        aligned_with = aligned.features if aligned else None
        if self.first_guess is not None and (self.profile or self.first_guess.model is self.system.model):
            aligned_with = self.first_guess.features
        given = (utterances, self.stored.acwt, aligned_with, self.init)
        return Speaker(self.stored.name, self.system.acoustics, *given, profile=self.profile)

    @property
    def used(self) -> SpeechUsed:
        frames = self._frames
        return SpeechUsed(
            frames=sum(frames.values()),
            utterances=len(frames) + len(self.known),
            skipped=self.skipped,
            passes=self.passes_made,
            notes=self.notes,
            learnt=self.learnt,
            acwt=self.acwt,
            adapted_on=None if self.stored.profile_use is None else {"data": len(frames)},
        )

    @property
    def learnt(self) -> LearntSpeech:
        """The utterances that were read, with those behind `init`."""
        stored = self.stored
        sketches = stored.features.sketches
        read = {key: sketches[key] for key in stored.supervision if key in sketches and key not in self.skipped}
        read = {key: sketch for key, sketch in read.items() if key not in self.known}
        return self._learnt | (LearntSpeech(read) if stored.is_supervised else LearntSpeech(recognised=read))

    @property
    def acwt(self) -> float | None:
        """That of the latest search, if it is the speaker's own."""
        return None if self.search.scale is None else self.search.scale.acwt

    @property
    def passes_made(self) -> int | None:
        return self.passes if self.can_search and self.passes else None

    @property
    def notes(self) -> list[str]:
        notes = [f"{key} could not be searched again: {error}" for key, error in self.failed_searches.items()]
        if self.stored.profile_use is not None and self.stored.init is None:
            notes.append("the profile lacks this speaker")
        if self.known:
            notes.append(f"{len(self.known)} utterances, such as {min(self.known)}, were learnt before and count once")
        return notes

    def outcome(self, adaptation: Adaptation, used: SpeechUsed, kept_iterations: int = 0) -> Outcome:
        """`adaptation` is for these features. It is stored for those under Kaldi's cepstral means."""
        if adaptation.parts:
            adaptation = absorbing(adaptation, self.offset(), self.system.model)
        return Outcome.of(self.stored.name, self.stored.speaker, adaptation, used, self.system.model, kept_iterations)

    def offset(self, with_session: bool = False) -> Array:
        return self.stored.features.offset(self.stored.supervision, self.system.chain, with_session)

    def features(self, key: str) -> Array:
        if key in self._features:
            return self._features[key]
        features = self.stored.features.load(key, self.system.chain)
        if self._budget.take(features.nbytes):
            self._features[key] = features
        return features

    def scorer(self, adaptation: Adaptation | None) -> Scorer:
        """The same object for the same adaptation, so that a search need not be repeated.

        A speaker who fell back, with nothing to start from, takes the model for unadapted features.
        """
        if adaptation is not None and adaptation.fallback and self.start is None and self.profile is None:
            adaptation = None
        if self._scorer is None or self._scorer[0] is not adaptation:
            self._scorer = (adaptation, Scorer.of(self.system.acoustics, adaptation))
        return self._scorer[1]

    def search_again(self, adaptation: Adaptation) -> float:
        """Renew the supervision under `adaptation`. Returns the share of the speech that now has another phone."""
        changed = 0
        speech = 0
        keys = list(self._frames)
        self.search.hold_scale()
        self.searched_under = adaptation
        for key in keys:
            utterance = self._utterance(key)
            try:
                found = self.search.supervise(key, self.scorer(adaptation.for_utterance(key)), utterance.features)
            except UtteranceError as error:
                self.failed_searches[key] = error.with_traceback(None)
                continue
            self.failed_searches.pop(key, None)
            self._supervision[key] = found
            self._searched.add(key)
            before = _phones(utterance.supervision, self.system.acoustics, self.stored.acwt)
            after = _phones(found, self.system.acoustics, self.stored.acwt)
            changed += int(np.count_nonzero(before != after))
            speech += int(np.count_nonzero(before | after))
        return changed / max(speech, 1)

    def with_denominators(self, competitors: Competitors | None, adaptation: Adaptation) -> Speaker:
        """Align again under `adaptation`. Returns the utterances that got a denominator lattice under it."""
        if competitors is None:
            return self.speaker  # The lattices were given.
        if self.stored.transcripts is not None:
            self.search_again(adaptation)
        lattices = Table()
        arcs = 0
        for key in [key for key in self._frames if key not in self.failed_searches]:
            try:
                lattice = competitors.lattice(self.scorer(adaptation), self.features(key))
            except UtteranceError as error:
                self.failed_searches[key] = error.with_traceback(None)
                continue
            lattices.add([(key, Entry(lattice_bytes(lattice), key))])
            arcs += len(lattice.source)

        def read(key: str) -> Utterance:
            entry = lattices.get(key)
            assert entry is not None
            return self._utterance(key, Lattice.of(entry.parse(read_lattice)))

        keep = self._is_kept and self._budget.take(_BYTES_TO_AN_ARC * arcs)
        return replace(self.speaker, utterances=self._utterances(lattices, read, keep), acwt=competitors.acwt)

    def _new_search(self, decoder: Decoder | None, aligner: FrameAligner | None) -> SpeakerSearch:
        acoustics = self.system.acoustics
        scale = SpeakerScale(acoustics) if decoder is not None and decoder.search.acwt == "auto" else None
        return SpeakerSearch(acoustics, decoder, aligner, self.stored.transcripts, self._budget, scale=scale)

    def _readable_features(self, keys: Iterable[str]) -> Iterator[Array]:
        for key in keys:
            with contextlib.suppress(UtteranceError):  # It is reported when its own turn comes.
                yield self.features(key)

    @cached_property
    def _frames(self) -> dict[str, int]:
        """Of each usable utterance, how many frames are adapted on. This is the first reading."""
        frames = self._read()
        while self.stored.features.leave_out(self.skipped):  # The cepstral means have changed.
            self._load_init()
            self._features.clear()
            self._supervision.clear()
            self._denominators.clear()
            self._budget = Budget()
            self.search = self._new_search(self.search.decoder, self.search.aligner)
            frames = self._read()
        return frames

    def _read(self) -> dict[str, int]:
        frames = {}
        remaining = self.stored.max_frames
        is_aligned_here = self.stored.kind is None and self.stored.transcripts is not None
        keys = [key for key in self.stored.supervision if key not in self.skipped]
        if self.stored.kind is None and not is_aligned_here and self.start is None and self.profile is None:
            self.first_guess = first_guess(self.system.acoustics, self._readable_features(keys), remaining)
        for number, key in enumerate(keys):
            if remaining is not None and remaining <= 0:
                break
            if is_aligned_here and self.search.aligner is not None and number % IN_A_ROW == 0:
                self.search.compile_ahead(keys[number : number + IN_A_ROW])
            try:
                features = self.features(key)
                if self.is_known(key):
                    continue
                if is_aligned_here:
                    self.stored.features.require_speech(key)
                self._latest_supervision(key, features)
                self._denominator(key, features)
            except UtteranceError as error:
                self.skipped[key] = error.with_traceback(None)
                continue
            frames[key] = len(features[:remaining])
            if remaining is not None:
                remaining -= len(features)
        return frames

    @property
    def _is_kept(self) -> bool:
        """Whether all that a pass needs is in memory."""
        kept = self._features.keys() & self._supervision.keys()
        if self.stored.denominators is not None:
            kept &= self._denominators.keys()
        return self._frames.keys() <= kept

    def _utterances(self, keys: Iterable[str], read: Callable[[str], Utterance], keep: bool) -> Iterable[Utterance]:
        def each() -> Iterator[Utterance]:
            return map(read, keys)

        return list(each()) if keep else Reread(each)

    def _utterance(self, key: str, denominator: Lattice | None = None) -> Utterance:
        features = self.features(key)
        is_supervised = self.stored.transcripts is not None if key in self._searched else self.stored.is_supervised
        utterance = Utterance(
            key,
            features,
            self._latest_supervision(key, features),
            denominator or self._denominator(key, features),
            limit=self._frames[key] if self._frames[key] < len(features) else None,
            recognised=not is_supervised,
        )
        return checked(utterance, self.system.model, known_to_fit=True)

    def _latest_supervision(self, key: str, features: Array) -> Supervision:
        if key in self._supervision:
            return self._supervision[key]
        found: Supervision
        if self.stored.kind is None:
            found = self.search.first_supervision(key, self.first_guess or self.scorer(self.start), features)
        else:
            found = parse_supervision(self.stored.supervision[key], self.stored.kind, self.system.model, len(features))
        if not isinstance(found, Lattice) or self._budget.take(_BYTES_TO_AN_ID * len(found.ids)):
            self._supervision[key] = found
        return found

    def _denominator(self, key: str, features: Array) -> Lattice | None:
        if self.stored.denominators is None or key in self._denominators:
            return self._denominators.get(key)
        try:
            lattice = parse_supervision(self.stored.denominators[key], "lat", self.system.model, len(features))
        except UtteranceError as error:
            raise UtteranceError(error.cause.replace("lattice", "denominator lattice"), error.detail) from None
        assert isinstance(lattice, Lattice)
        if self._budget.take(_BYTES_TO_AN_ID * len(lattice.ids)):
            self._denominators[key] = lattice
        return lattice

    def _parse(self, stored: StoredAdaptation | None, with_session: bool = False) -> Adaptation | None:
        """For the cepstral means that are in use here."""
        if stored is None:
            return None
        adaptation = stored.for_kaldis_means(self.system, self.stored.supervision)
        return absorbing(adaptation, -self.offset(with_session), self.system.model)


def _phones(supervision: Supervision, acoustics: Acoustics, acwt: float) -> Array:
    """Each frame's phone, or 0 for silence. Ready-made posteriors have no path, and count as all wrong."""
    ids = best_path(supervision, acwt).alignment if isinstance(supervision, Lattice) else supervision
    if not isinstance(ids, np.ndarray):
        return np.array(-1)
    return acoustics.base_phones[acoustics.model.transitions.phone[ids]] * ~acoustics.is_silence[ids]
