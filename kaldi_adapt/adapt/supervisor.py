"""Supervision that is made here: by aligning transcripts, or by recognising speech that has none."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from ..aligning.aligner import FrameAligner, Heard
from ..aligning.transcript import Transcript
from ..aligning.trellis import TrellisPath
from ..arrays import Array
from ..data.memory import Budget
from ..data.recordings.marks import Marks
from ..decoding.decoder import Decoder
from ..errors import UtteranceError
from ..lattice.paths import Path
from ..stats.scorer import Scorer

#: What is known of an utterance's words, or why nothing is.
Said = list[str] | Marks | UtteranceError
#: A transcript is short if it has at most so many words, and fits into so many frames.
_SHORT_WORDS = 60
_SHORT_FRAMES = 3000


@dataclass(eq=False)
class SpeakerSearch:
    """The searches of one speaker's utterances. With no `transcripts` they are recognised."""

    decoder: Decoder | None
    aligner: FrameAligner | None
    transcripts: Mapping[str, Said] | None
    budget: Budget = field(default_factory=Budget)
    paths: dict[str, TrellisPath] = field(default_factory=dict)  #: the latest that the aligner found
    _compiled: dict[str, Transcript] = field(default_factory=dict)  #: ahead of their turn
    _heard: dict[str, Heard] = field(default_factory=dict)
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
            guide = self.paths[key] if posterior else None
            heard = self.heard(key, features)
            emissions = self.aligner.emissions(scorer, features, heard)
            self.paths[key] = self.aligner.search(emissions, heard.transcript, guide)
            if not posterior:
                self._most_likely[key] = self.paths[key]
            return self.paths[key].ids
        said = self._said(key)
        assert self.decoder is not None and isinstance(said, list)
        return self.decoder.align(scorer, features, said)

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
            said = self.transcripts.get(key)
            if isinstance(said, list) and len(said) <= _SHORT_WORDS:
                with contextlib.suppress(UtteranceError):  # It is reported when its own turn comes.
                    self._compiled[key] = self.aligner.compile(said, _SHORT_FRAMES)

    def heard(self, key: str, features: Array) -> Heard:
        assert self.aligner is not None
        if key in self._heard:
            return self._heard[key]
        transcript = self._compiled.pop(key, None) or self.aligner.compile(self._said(key), len(features))
        heard = self.aligner.hear(features, transcript)
        arrays = (*transcript.trellis, heard.level, heard.pdf, heard.in_long_pause)
        if self.budget.take(sum(array.nbytes for array in arrays if array is not None)):
            self._heard[key] = heard
        return heard

    def _use(self, scorer: Scorer) -> None:
        if scorer is not self._scorer:
            self._most_likely.clear()
            self._recognised.clear()
            self._scorer = scorer

    def _said(self, key: str) -> list[str] | Marks:
        said = (self.transcripts or {}).get(key)
        if isinstance(said, UtteranceError):
            raise UtteranceError(said.cause, said.detail)
        if said is None:
            raise UtteranceError("it has no transcript")
        return said
