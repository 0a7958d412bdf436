"""Supervision that is made here: by aligning transcripts, or by recognising speech that has none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..arrays import Array
from ..data.marks import Marks
from ..errors import UtteranceError
from ..lattice.paths import Path
from ..memory import Budget
from ..stats.scorer import Scorer
from .aligner import FrameAligner
from .decoder import Decoder
from .graphs.trellis import TrellisPath
from .transcript import Transcript

#: What is known of an utterance's words, or why nothing is.
Said = list[str] | Marks | UtteranceError


@dataclass(eq=False)
class SpeakerSearch:
    """The searches of one speaker's utterances. With no `transcripts` they are recognised."""

    decoder: Decoder | None
    aligner: FrameAligner | None
    transcripts: Mapping[str, Said] | None
    budget: Budget = field(default_factory=Budget)
    paths: dict[str, TrellisPath] = field(default_factory=dict)  #: the latest that the aligner found
    _compiled: dict[str, Transcript] = field(default_factory=dict)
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
            transcript = self.transcript(key, len(features))
            emissions = self.aligner.emissions(scorer, features, transcript)
            self.paths[key] = self.aligner.search(emissions, transcript, guide)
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

    def transcript(self, key: str, frames: int) -> Transcript:
        assert self.aligner is not None
        if key in self._compiled:
            return self._compiled[key]
        transcript = self.aligner.compile(self._said(key), frames)
        if self.budget.take(sum(array.nbytes for array in transcript.trellis)):
            self._compiled[key] = transcript
        return transcript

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
