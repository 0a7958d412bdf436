"""Supervision that is made here: by aligning transcripts, or by recognising speech that has none."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from ..aligning.aligner import FrameAligner, PreparedUtterance
from ..aligning.transcript import Transcript
from ..aligning.trellis import TrellisPath
from ..arrays import Array
from ..core.acoustics import Acoustics
from ..data.memory import Budget
from ..data.recordings.marks import Marks
from ..decoding.decoder import Decoder, Search, search_graph, searchable
from ..decoding.scale import SpeakerScale
from ..decoding.words import TracedPath
from ..errors import UtteranceError
from ..formats.lattice import StoredLattice
from ..formats.posterior import Posterior
from ..stats.scorer import Scorer
from .repeated_words import matched_by_time
from .text_independent import rough_posteriors

#: What is known of an utterance's words, or why nothing is.
TranscriptOrError = list[str] | Marks | UtteranceError
#: A transcript is short if it has at most so many words, and fits into so many frames.
_SHORT_WORDS = 60
_SHORT_FRAMES = 3000
#: A first search only supervises, so it goes no wider than that of steps/decode_fmllr.sh.
_FIRST_BEAM = 10.0
_FIRST_MAX_ACTIVE = 2000


@dataclass(eq=False)
class SpeakerSearch:
    """The searches of one speaker's utterances. With no `transcripts` they are recognised.

    With nothing to search either, their frames get rough posteriors.
    """

    acoustics: Acoustics
    decoder: Decoder | None
    aligner: FrameAligner | None
    transcripts: Mapping[str, TranscriptOrError] | None
    budget: Budget = field(default_factory=Budget)
    paths: dict[str, TrellisPath] = field(default_factory=dict)  #: the latest that the aligner found
    recognised: dict[str, TracedPath] = field(default_factory=dict)  #: the latest that the decoder found
    scale: SpeakerScale | None = None  #: None where the decoder's own holds
    _compiled: dict[str, Transcript] = field(default_factory=dict)  #: ahead of their turn
    _prepared: dict[str, PreparedUtterance] = field(default_factory=dict)
    _matched: dict[str, Marks] = field(default_factory=dict)  #: in place of ambiguous ones
    _scorer: Scorer | None = None
    _most_likely: dict[str, TrellisPath] = field(default_factory=dict)  #: under that scorer

    @property
    def limits(self) -> Search:
        """The decoder's, with the speaker's scale."""
        assert self.decoder is not None
        return self.decoder.search if self.scale is None else replace(self.decoder.search, acwt=self.scale.acwt)

    def first_supervision(self, key: str, scorer: Scorer, features: Array) -> Array | Posterior:
        if self.transcripts is not None:
            return self.supervise(key, scorer, features)
        if self.decoder is None:
            return rough_posteriors(self.acoustics, scorer, features)
        limits = self.limits
        narrow = replace(
            limits, beam=min(limits.beam, _FIRST_BEAM), max_active=min(limits.max_active, _FIRST_MAX_ACTIVE)
        )
        return self.recognise(key, scorer, features, narrow).alignment

    def supervise(self, key: str, scorer: Scorer, features: Array, posterior: bool = False) -> Array:
        """(T,) transition-ids. With `posterior`, the latest alignment is refined by its boundaries' posteriors."""
        if self.transcripts is None:
            return self.recognise(key, scorer, features).alignment
        if self.aligner is not None:
            self._use(scorer)
            if key in self._most_likely and not posterior:
                self.paths[key] = self._most_likely[key]
                return self.paths[key].ids
            if isinstance(marks := self._words(key), Marks) and marks.ambiguous:
                self._matched[key] = matched_by_time(key, marks, self.aligner, scorer, features)
            guide = self.paths[key] if posterior else None
            prepared = self.prepared(key, features)
            self.paths[key] = self.aligner.search(scorer, features, prepared, guide)
            if not posterior:
                self._most_likely[key] = self.paths[key]
            return self.paths[key].ids
        words = self._words(key)
        assert self.decoder is not None and isinstance(words, list)
        return self._measured(key, self.decoder.align(scorer, features, words))

    def recognise(self, key: str, scorer: Scorer, features: Array, limits: Search | None = None) -> TracedPath:
        assert self.decoder is not None
        tokens = search_graph(searchable(self.decoder), scorer, features, limits or self.limits, for_lattice=False)
        path = self.recognised[key] = TracedPath.of(tokens, self.recognised.get(key))
        self._measured(key, path.alignment)
        return path

    def lattice(self, key: str, scorer: Scorer, features: Array) -> StoredLattice:
        """Its best path is then the one `recognised`."""
        assert self.decoder is not None
        limits = self.limits
        tokens = search_graph(searchable(self.decoder), scorer, features, limits, for_lattice=True)
        lattice = tokens.lattice(limits.lattice_beam)
        self.recognised[key] = TracedPath.of(tokens, self.recognised.get(key))
        self._measured(key, self.recognised[key].alignment)
        return lattice

    def hold_scale(self) -> None:
        if self.scale is not None:
            self.scale.hold()

    def _measured(self, key: str, alignment: Array) -> Array:
        if self.scale is not None:
            self.scale.add(key, alignment)
        return alignment

    def compile_ahead(self, keys: Iterable[str]) -> None:
        """Make the graphs of short transcripts. That is quicker in a row than between searches."""
        assert self.aligner is not None and self.transcripts is not None
        self._compiled.clear()
        for key in keys:
            words = self.transcripts.get(key)
            if isinstance(words, list) and len(words) <= _SHORT_WORDS:
                with contextlib.suppress(UtteranceError):  # It is reported when its own turn comes.
                    self._compiled[key] = self.aligner.compile(words, _SHORT_FRAMES)

    def prepared(self, key: str, features: Array) -> PreparedUtterance:
        assert self.aligner is not None
        if key in self._prepared:
            return self._prepared[key]
        transcript = self._compiled.pop(key, None) or self.aligner.compile(self._words(key), len(features))
        prepared = self.aligner.prepare(features, transcript)
        arrays = (*transcript.trellis, prepared.level, prepared.pdf, prepared.in_long_pause)
        if self.budget.take(sum(array.nbytes for array in arrays if array is not None)):
            self._prepared[key] = prepared
        return prepared

    def _use(self, scorer: Scorer) -> None:
        if scorer is not self._scorer:
            self._most_likely.clear()
            self._scorer = scorer

    def _words(self, key: str) -> list[str] | Marks:
        words = self._matched.get(key) or (self.transcripts or {}).get(key)
        if isinstance(words, UtteranceError):
            raise UtteranceError(words.cause, words.detail)
        if words is None:
            raise UtteranceError("it has no transcript")
        return words
