"""Which frames hold speech, by their level alone, and cepstral means that do not depend on the length of the pauses.

A model was trained on features whose means took in the pauses of its corpus. So the means here are those of speech
and of the pauses beside it, always mixed in the same proportion.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array
from ..system.chain import cmvn_statistics

if TYPE_CHECKING:
    from ..audio import Mfcc

#: The share of pause in the means. Corpora of read speech have from 0.15 to 0.35.
PAUSE_SHARE = 0.3
#: Pauses are long if they pull the mean of all frames this far from the speech. Corpora stay under 0.7.
_LONG_PAUSE_SHARE = 0.75
#: In digital silence this share of a frame repeats the one before. Compression repeats only single columns.
_REPEATED_COLUMNS = 0.75
#: Levels are averaged over so many frames.
_SMOOTHING = 5
#: Speech lies above this share of the way from the level of the noise to that of the loudest speech.
_THRESHOLD = 0.3
#: The share of the frames whose level is taken to be under that of the noise.
_NOISE_QUANTILE = 0.05
#: So many of the loudest frames may be no speech, or a hundredth of all; but at most a quarter of the audible ones.
_KNOCK_FRAMES = 40
#: A frame is audible above this share of the highest level.
_AUDIBLE = 0.1
#: The loudest speech is at most so many times as far above the noise as the loudest of the other frames.
_HEADROOM = 1.25
#: Only so many frames on each side of speech stand for the pauses.
_NEAR = 15
#: So many frames on each side of digital silence have some of it in their windows.
_OVERLAP = 4
#: In steady noise the level spans about three times its usual step from frame to frame, and in speech over ten.
_LEAST_SPAN = 5.0
#: Fewer frames than this may be all one sound.
_SHORTEST = 50
#: Wider frames with no options to go by may be no cepstra, and then nothing tells their level.
_MOST_CEPSTRAL_COLUMNS = 24


class FrameLevels(NamedTuple):
    """How loud an utterance's frames are."""

    level: Array  #: (T,) a logarithm of each frame's power
    dead: Array  #: (T,) whether it is digital silence

    @classmethod
    def of(cls, raw: Array, mfcc: Mfcc | None, by_level_alone: bool = False) -> FrameLevels | None:
        """`mfcc` is what made the raw features, if that is known. None if they may be of any kind."""
        if mfcc is None and raw.shape[1] > _MOST_CEPSTRAL_COLUMNS:
            return None
        level = _level(raw, mfcc)
        dead = np.append(False, np.abs(np.diff(level)) < 1e-5)
        if mfcc is None and not by_level_alone:
            dead[1:] &= (np.abs(np.diff(raw, axis=0)) < 1e-5).mean(1) >= _REPEATED_COLUMNS
        if mfcc is not None and mfcc.options["dither"] and not mfcc.options["subtract-mean"]:
            dead = _smoothed(level) < _dither_level(mfcc)
        dead[1:] &= dead[:-1]
        return cls(level, widened(dead, _OVERLAP))

    def speech(self) -> Array:
        """(T,) whether each frame stands out from the noise. In a steady sound none does."""
        speech = ~self.dead
        level = self.level[speech]
        if len(level) > _SMOOTHING:
            above = _above_noise(level)
            is_steady = len(level) >= _SHORTEST and above.max() < _LEAST_SPAN * np.abs(np.diff(level)).mean()
            speech[~self.dead] = False if is_steady else above >= _THRESHOLD * _span(above)
        return speech


@dataclass(frozen=True, eq=False)
class SpeechStatistics:
    """Sums as `cmvn_statistics` gives them. They can be added."""

    speech: Array
    pause: Array
    everything: Array
    levels: Array  #: (2,) the sums of the levels of the speech and of the pauses

    @classmethod
    def of(cls, raw: Array, levels: FrameLevels | None) -> SpeechStatistics:
        """Without `levels`, all frames count as speech."""
        everything = cmvn_statistics(raw)
        if levels is None:
            return cls(everything, np.zeros_like(everything), everything, np.zeros(2))
        speech = levels.speech()
        pause = widened(speech, _NEAR) & ~speech & ~levels.dead
        sums = np.array([levels.level[speech].sum(dtype=np.float64), levels.level[pause].sum(dtype=np.float64)])
        return cls(cmvn_statistics(raw[speech]), cmvn_statistics(raw[pause]), everything, sums)

    @classmethod
    def total(cls, parts: Iterable[SpeechStatistics]) -> SpeechStatistics:
        return functools.reduce(operator.add, parts)

    @classmethod
    def typical(cls, parts: Iterable[SpeechStatistics]) -> SpeechStatistics:
        """The total of the half with the loudest speech, which recordings of noise do not reach."""
        ranked = sorted(parts, key=lambda part: part.levels[0] / part.speech[0, -1] if part.has_speech else -np.inf)
        return cls.total(ranked[len(ranked) // 2 :])

    def __add__(self, other: SpeechStatistics) -> SpeechStatistics:
        return SpeechStatistics(
            self.speech + other.speech,
            self.pause + other.pause,
            self.everything + other.everything,
            self.levels + other.levels,
        )

    @property
    def has_speech(self) -> bool:
        return bool(self.speech[0, -1])

    @property
    def has_long_pauses(self) -> bool:
        """Whether the mean of all frames is unlike those that models are trained with. Digital silence weighs much."""
        if not (self.has_speech and self.pause[0, -1]):
            return self.has_speech and self.speech[0, -1] < (1 - _LONG_PAUSE_SHARE) * self.everything[0, -1]
        speech, pause, everything = (sums[0, :-1] / sums[0, -1] for sums in (self.speech, self.pause, self.everything))
        return bool(np.linalg.norm(speech - everything) > _LONG_PAUSE_SHARE * np.linalg.norm(speech - pause))

    def among(self, speaker: SpeechStatistics) -> SpeechStatistics:
        """With no speech, if what stands out here is both faint and quiet for the speaker, as room noise is."""
        if not (self.pause[0, -1] and speaker.pause[0, -1]):
            return self
        speech, pause = self._mean_levels
        usual_speech, usual_pause = speaker._mean_levels
        margin = _THRESHOLD * (usual_speech - usual_pause)
        if speech - pause > margin or speech - usual_pause > margin:
            return self
        nothing = np.zeros_like(self.speech)
        return SpeechStatistics(nothing, nothing, self.everything, np.zeros(2))

    @property
    def _mean_levels(self) -> Array:
        return self.levels / (self.speech[0, -1], self.pause[0, -1])

    def mixed(self) -> Array:
        """The CMVN statistics of the speech with its share of pause; with no speech, those of all frames."""
        if not self.has_speech:
            return self.everything
        pause_frames = self.speech[0, -1] * PAUSE_SHARE / (1 - PAUSE_SHARE)
        return self.speech + self.pause * (pause_frames / max(self.pause[0, -1], 1))

    def fill_digital_silence(self, raw: Array, levels: FrameLevels | None) -> Array:
        """A model has heard little or no digital silence, so the mean of the pauses takes its place."""
        if levels is None or not levels.dead.any() or levels.dead.all() or not self.pause[0, -1]:
            return raw
        return np.where(levels.dead[:, None], self.pause[0, :-1] / self.pause[0, -1], raw).astype(raw.dtype)


def relative_level(level: Array) -> Array:
    """(T,) smoothed, and scaled to be 0 at the level of the noise and 1 at that of the loudest speech."""
    above = _above_noise(level)
    return above / max(_span(above), 1e-6)


def _above_noise(level: Array) -> Array:
    smooth = _smoothed(level)
    rank = int(_NOISE_QUANTILE * len(smooth))
    return smooth - np.partition(smooth, rank)[rank]


def _span(above_noise: Array) -> float:
    """The level of the loudest speech. A knock or a cough, which is short, can be far above it."""
    highest = above_noise.max()
    audible = int(np.count_nonzero(above_noise >= _AUDIBLE * highest))
    passed_over = min(max(_KNOCK_FRAMES, len(above_noise) // 100), audible // 4)
    rank = len(above_noise) - 1 - passed_over
    return float(min(highest, _HEADROOM * np.partition(above_noise, rank)[rank]))


def _level(raw: Array, mfcc: Mfcc | None) -> Array:
    """C0, or the log energy that stands in for it."""
    if mfcc is None:
        return raw[:, 0]
    spectral = raw[:, : mfcc.dim - (mfcc.pitch.dim if mfcc.pitch else 0)]
    if mfcc.kind == "fbank":
        return spectral.mean(1) if mfcc.options["use-log-fbank"] else np.log(np.maximum(spectral, 1e-7)).mean(1)
    return spectral[:, -1 if mfcc.options["htk-compat"] else 0]


@functools.lru_cache(maxsize=4)
def _dither_level(mfcc: Mfcc) -> float:
    """The highest level that dither gives to a single frame of zeros."""
    return float(_level(mfcc.compute(np.zeros(round(mfcc.rate), np.float32), mfcc.rate, 1.0), mfcc).max())


def _smoothed(level: Array) -> Array:
    ends = np.ones(_SMOOTHING // 2)
    padded = np.concatenate([level[0] * ends, level, level[-1] * ends])
    return np.convolve(padded, np.full(_SMOOTHING, 1 / _SMOOTHING), "valid")


def widened(chosen: Array, frames: int) -> Array:
    """Whether each frame is within so many of a chosen one."""
    return np.convolve(chosen, np.ones(2 * frames + 1))[frames:-frames] > 0
