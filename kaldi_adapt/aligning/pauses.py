"""Where pauses lie, by other evidence than the model of silence: the level, and speech that has no transcript.

A pause that holds such speech, as another person's, is called a turn.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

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
#: What is usual is measured over this many frames of words, or up to twice as many: voices and rooms change.
_USUAL_FRAMES = 1000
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
        misfit = self._misfit(path)
        in_words = frames[path.labels > 0]
        parts = np.array_split(in_words, max(len(in_words) // _USUAL_FRAMES, 1))
        usual = np.interp(frames, [part.mean() for part in parts], [np.median(misfit[part]) for part in parts])
        silence = self.scorer.all_log_likelihoods(self.features, self.pdfs).max(1)
        is_noise_word = self._is_noise(path) & ~self.long_and_loud(path)
        return np.maximum(self._free - usual - _TURN_FRAME_COST - silence, 0) * (self.level > LOUD) * ~is_noise_word

    def borne_out(self, path: TrellisPath, revised: TrellisPath) -> Array:
        """(T,) whether each frame lies in a stretch where `revised` differs, has a turn, and fits the words as well.

        Else the turn is more likely speech that the model fits badly, whose words were crowded together elsewhere.
        """
        differs = path.arcs != revised.arcs
        starts = np.flatnonzero(np.diff(differs, prepend=not differs[0]))

        def words_misfit(one: TrellisPath) -> Array:
            in_word = one.labels > 0
            frames = np.add.reduceat(in_word, starts, dtype=np.int64)
            return np.add.reduceat(self._misfit(one) * in_word, starts) / np.maximum(frames, 1)

        fits = words_misfit(revised) < words_misfit(path) + _TURN_FRAME_COST
        has_turn = np.logical_or.reduceat(self.turns(revised), starts)
        return np.repeat(fits & has_turn, np.diff(starts, append=len(differs)))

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

    @cached_property
    def _free(self) -> Array:
        return free_log_likelihoods(self.acoustics, self.scorer, self.features)

    def _misfit(self, path: TrellisPath) -> Array:
        pdfs = self.acoustics.model.transitions.pdf[path.ids]
        return self._free - self.scorer.log_likelihoods(self.features, np.arange(len(pdfs)), pdfs)

    def _is_noise(self, path: TrellisPath) -> Array:
        """(T,) whether each frame lies in a word whose phone is one of the silence phones."""
        return self.acoustics.is_silence[path.ids] & (path.labels > 0)
