"""Supervision that is made here: by aligning transcripts, or by recognising speech that has none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..arrays import Array
from ..data.marks import Marks
from ..errors import UtteranceError
from ..stats.scorer import Scorer
from .aligner import Aligner, Transcript
from .competitors import Competitors
from .decoder import Decoder
from .graphs.trellis import BestPath
from .kernels.emissions import Emissions

#: What is known of an utterance's words, or why nothing is.
Said = list[str] | Marks | UtteranceError
#: The graphs of so many of a speaker's words are kept from one pass to the next, and so many likelihoods.
_KEPT_WORDS, _KEPT_SCORES = 50_000, 20_000_000


@dataclass(frozen=True)
class Supervisor:
    """The searches that a run has at hand. It can be sent to another process."""

    decoder: Decoder | None = None
    aligner: Aligner | None = None
    competitors: Competitors | None = None


@dataclass(eq=False)
class SpeakerSearch:
    """The searches of one speaker's utterances. With no `transcripts` they are recognised."""

    supervisor: Supervisor
    transcripts: Mapping[str, Said] | None
    paths: dict[str, BestPath] = field(default_factory=dict)  #: the latest that the aligner found
    _compiled: dict[str, Transcript] = field(default_factory=dict)
    _words: int = 0
    _scorer: Scorer | None = None
    _emissions: dict[str, Emissions] = field(default_factory=dict)  #: under that scorer
    _scores: int = 0

    def supervise(self, key: str, scorer: Scorer, features: Array, posterior: bool = False) -> Array:
        """(T,) transition-ids. With `posterior`, the latest alignment is refined by its boundaries' posteriors."""
        decoder, aligner = self.supervisor.decoder, self.supervisor.aligner
        if self.transcripts is not None and aligner is not None:
            transcript = self.transcript(key)
            if scorer is not self._scorer:
                self._scorer, self._emissions, self._scores = scorer, {}, 0
            emissions = self._emissions.get(key) or aligner.emissions(scorer, features, transcript)
            self._scores += emissions.table.size + emissions.streams.size
            if self._scores <= _KEPT_SCORES:
                self._emissions[key] = emissions
            self.paths[key] = aligner.search(emissions, transcript, self.paths[key] if posterior else None)
            return self.paths[key].ids
        assert decoder is not None
        if self.transcripts is None:
            return decoder.decode(scorer, features).alignment
        said = self._said(key)
        assert isinstance(said, list)
        return decoder.align(scorer, features, said)

    def transcript(self, key: str) -> Transcript:
        assert self.supervisor.aligner is not None
        if (found := self._compiled.get(key)) is None:
            found = self.supervisor.aligner.compile(self._said(key))
            self._words += len(found.words)
            if self._words <= _KEPT_WORDS:
                self._compiled[key] = found
        return found

    def _said(self, key: str) -> list[str] | Marks:
        if isinstance(said := (self.transcripts or {}).get(key), UtteranceError):
            raise UtteranceError(said.cause, said.detail)
        if said is None:
            raise UtteranceError("it has no transcript")
        return said
