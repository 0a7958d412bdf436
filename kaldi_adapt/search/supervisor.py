"""Supervision that is made here: by aligning transcripts, or by recognising speech that has none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..data.marks import Marks
from ..errors import UtteranceError
from ..lattice.paths import Path
from ..memory import Budget
from ..stats.scorer import Scorer
from .aligner import FrameAligner, Transcript
from .decoder import Decoder
from .graphs.trellis import Trellis, TrellisPath
from .kernels.emissions import Emissions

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
    _emissions: dict[str, Emissions] = field(default_factory=dict)
    _recognised: dict[str, Path] = field(default_factory=dict)

    def supervise(self, key: str, scorer: Scorer, features: Array, posterior: bool = False) -> Array:
        """(T,) transition-ids. With `posterior`, the latest alignment is refined by its boundaries' posteriors."""
        if self.transcripts is None:
            return self.recognise(key, scorer, features).alignment
        if self.aligner is not None:
            guide = self.paths[key] if posterior else None
            self.paths[key] = self.aligner.search(self.emissions(key, scorer, features), self.transcript(key), guide)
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

    def emissions(self, key: str, scorer: Scorer, features: Array) -> Emissions:
        assert self.aligner is not None
        self._use(scorer)
        if key in self._emissions:
            return self._emissions[key]
        emissions = self.aligner.emissions(scorer, features, self.transcript(key))
        if self.budget.take(_size(emissions)):
            self._emissions[key] = emissions
        return emissions

    def transcript(self, key: str) -> Transcript:
        assert self.aligner is not None
        if key in self._compiled:
            return self._compiled[key]
        transcript = self.aligner.compile(self._said(key))
        if self.budget.take(_size(transcript.trellis)):
            self._compiled[key] = transcript
        return transcript

    def forget(self) -> None:
        """Drop the likelihoods and the recognised paths."""
        self.budget.release(sum(map(_size, self._emissions.values())))
        self._emissions.clear()
        self._recognised.clear()

    def _use(self, scorer: Scorer) -> None:
        if scorer is not self._scorer:
            self.forget()
            self._scorer = scorer

    def _said(self, key: str) -> list[str] | Marks:
        said = (self.transcripts or {}).get(key)
        if isinstance(said, UtteranceError):
            raise UtteranceError(said.cause, said.detail)
        if said is None:
            raise UtteranceError("it has no transcript")
        return said


def _size(holder: Emissions | Trellis) -> int:
    """In bytes, of its arrays."""
    values = holder if isinstance(holder, tuple) else vars(holder).values()
    return sum(value.nbytes for value in values if isinstance(value, np.ndarray))
