"""Supervision that is made here: by aligning transcripts, or by recognising speech that has none."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ..aligning.aligner import FrameAligner, PreparedUtterance
from ..aligning.transcript import Transcript
from ..aligning.trellis import TrellisPath
from ..arrays import Array
from ..data.memory import Budget
from ..data.recordings.marks import Marks
from ..decoding.decoder import Decoder
from ..errors import UtteranceError
from ..lattice.paths import Path
from ..stats.scorer import Scorer
from .repeated_words import matched_by_time

#: What is known of an utterance's words, or why nothing is.
TranscriptOrError = list[str] | Marks | UtteranceError
#: A transcript is short if it has at most so many words, and fits into so many frames.
_SHORT_WORDS = 60
_SHORT_FRAMES = 3000


@dataclass(eq=False)
class SpeakerSearch:
    """The searches of one speaker's utterances. With no `transcripts` they are recognised."""

    decoder: Decoder | None
    aligner: FrameAligner | None
    transcripts: Mapping[str, TranscriptOrError] | None
    budget: Budget = field(default_factory=Budget)
    paths: dict[str, TrellisPath] = field(default_factory=dict)  #: the latest that the aligner found
    _compiled: dict[str, Transcript] = field(default_factory=dict)  #: ahead of their turn
    _prepared: dict[str, PreparedUtterance] = field(default_factory=dict)
    _matched: dict[str, Marks] = field(default_factory=dict)  #: in place of ambiguous ones
    _scorer: Scorer | None = None
    # What was found under that scorer:
    _most_likely: dict[str, TrellisPath] = field(default_factory=dict)
    _recognised: dict[str, Path] = field(default_factory=dict)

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
            emissions = self.aligner.emissions(scorer, features, prepared)
            self.paths[key] = self.aligner.search(emissions, prepared.transcript, guide)
            if not posterior:
                self._most_likely[key] = self.paths[key]
            return self.paths[key].ids
        words = self._words(key)
        assert self.decoder is not None and isinstance(words, list)
        return self.decoder.align(scorer, features, words)

    def recognise(self, key: str, scorer: Scorer, features: Array) -> Path:
        assert self.decoder is not None
        self._use(scorer)
        if key not in self._recognised:
            self._recognised[key] = self.decoder.decode(scorer, features)
        return self._recognised[key]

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
            self._recognised.clear()
            self._scorer = scorer

    def _words(self, key: str) -> list[str] | Marks:
        words = self._matched.get(key) or (self.transcripts or {}).get(key)
        if isinstance(words, UtteranceError):
            raise UtteranceError(words.cause, words.detail)
        if words is None:
            raise UtteranceError("it has no transcript")
        return words
