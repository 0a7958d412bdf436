"""Where pauses lie, by other evidence than the model of silence: the level, and speech that has no transcript.

A pause that holds such speech, as another person's, is called a turn.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics
from ..lattice.phones import alignment_phones
from ..stats.scorer import Scorer
from .confidence import LOUD, free_log_likelihoods
from .trellis import TrellisPath

#: The log odds of a pause inside a long quiet stretch.
LONG_PAUSE_ODDS = 10.0
#: The log odds of a pause fall evenly from 0 to this between these two relative levels.
_AUDIBLE_ODDS = -3.0
_AUDIBLE_LEVELS = (0.15, 0.25)
#: A phone or pause with this many loud frames may be a turn.
_TURN_FRAMES = 60
#: A word that is aligned as noise, such as a number, may have this many. With more, it has taken in a turn.
_NOISE_FRAMES = 200
#: A turn scores this much under what is usual for the transcript's words, as a log-likelihood of a frame.
_TURN_FRAME_COST = 1.5
#: The added cost of a pause in a search for turns. Else single words go wherever like sounds are.
TURN_COST = 20.0


@dataclass(frozen=True, eq=False)
class Pauses:
    """The log odds of a pause in each frame of an utterance. With no `level`, they are 0."""

    acoustics: Acoustics
    scorer: Scorer
    features: Array
    pdfs: Array  #: of the optional silence
    level: Array | None  #: (T,) as `loudness` gives it

    def audible_odds(self) -> Array:
        """A model of silence is broad, and would take in any sound that the phones fit badly."""
        if self.level is None:
            return np.zeros(len(self.features))
        return np.interp(self.level, _AUDIBLE_LEVELS, (0, _AUDIBLE_ODDS))

    def turn_odds(self, path: TrellisPath) -> Array:
        """They let a pause fit a loud frame nearly as well as the best phone, measured as the words of `path` are."""
        assert self.level is not None
        frames = np.arange(len(self.features))
        free = free_log_likelihoods(self.acoustics, self.scorer, self.features)
        aligned = self.scorer.log_likelihoods(self.features, frames, self.acoustics.model.transitions.pdf[path.ids])
        usual = np.median((free - aligned)[path.labels > 0])
        silence = self.scorer.all_log_likelihoods(self.features, self.pdfs).max(1)
        is_noise_word = self._is_noise(path) & ~self.long_and_loud(path)
        return np.maximum(free - usual - _TURN_FRAME_COST - silence, 0) * (self.level > LOUD) * ~is_noise_word

    def turns(self, path: TrellisPath) -> Array:
        """(T,) whether each frame lies in one."""
        return self.long_and_loud(path) & (path.labels < 0)

    def long_and_loud(self, path: TrellisPath) -> Array:
        """(T,) whether each frame lies in a phone or pause that may hold a turn."""
        if self.level is None:
            return np.zeros(len(self.features), bool)
        segments = alignment_phones(path.ids, self.acoustics.model.transitions)
        loud_frames = np.add.reduceat(self.level > LOUD, segments.start, dtype=np.int64)
        least = np.where(self._is_noise(path), _NOISE_FRAMES, _TURN_FRAMES)
        return np.repeat(loud_frames, segments.end - segments.start) >= least

    def _is_noise(self, path: TrellisPath) -> Array:
        """(T,) whether each frame lies in a word whose phone is one of the silence phones."""
        return self.acoustics.is_silence[path.ids] & (path.labels > 0)
