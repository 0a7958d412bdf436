"""Moving boundaries from the model's frames to where the recording itself changes. It needs no training.

Each of two neighbouring sounds gets a template: its own mean spectrum. A time is the likelier, the nearer the frames
before it are to the left template and those after it to the right one. A prior keeps it near the aligner's boundary,
which stands where the spectrum does not change. The new boundary is the median of the posterior.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..audio import Samples
from ..audio.options import parse_spectral
from ..audio.spectral import Spectral
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES, full, load, summed

#: Log mel bands up to 8 kHz, from windows of 10 ms every 5 ms. The 16 bands of a frame are one vector.
_FILTER_BANK = {"frame-shift": "5", "frame-length": "10", "num-mel-bins": str(LANES), "window-type": "hanning"}
_HIGHEST_FREQUENCY = 8000
_LOWEST_RATE = 4000
#: In dB: each band's floor, under its 95th percentile in the speech.
_RANGE = 35.0
#: The part of a phone that gives its template, in shares of its length from the boundary.
_TEMPLATE = (0.1, 0.7)
#: Beside a pause a phone has usually taken in some of it.
_TEMPLATE_BESIDE_PAUSE = (0.3, 0.9)
#: In seconds: the part of a pause that gives its template, and how far into a pause a boundary can move.
_PAUSE_TEMPLATE = 0.1
_INTO_PAUSE = 0.04
#: The log odds that one dB of difference between the distances to the templates gives, in a second.
_EVIDENCE = 40.0
#: The prior's standard deviation, in seconds. Beside a pause it is twice this.
_DEVIATION = 0.02
#: No phone or pause becomes shorter than this, in seconds.
_SHORTEST = 0.01


@dataclass(frozen=True, eq=False)
class Spectrogram:
    bands: Array  #: (frames, bands) in dB. Frame t stands for the time from t to t + 1 steps.
    step: float  #: seconds

    @classmethod
    def of(cls, samples: Samples) -> Spectrogram | None:
        """None for audio that is too short or too narrow. Only one block of samples is held at a time."""
        if samples.rate < _LOWEST_RATE:
            return None
        bank = _filter_bank(samples.rate)
        waiting = np.zeros((bank.length - bank.shift) // 2, np.float32)
        parts = []
        for block in samples.blocks:
            waiting = np.concatenate([waiting, block], dtype=np.float32)
            if len(waiting) >= bank.length:
                parts.append(bank.compute(waiting, 1.0))
                waiting = waiting[len(parts[-1]) * bank.shift :]
        return cls(np.concatenate(parts) * np.float32(10 / np.log(10)), bank.shift / samples.rate) if parts else None


@functools.lru_cache(maxsize=4)
def _filter_bank(rate: int) -> Spectral:
    given = _FILTER_BANK | {"sample-frequency": str(rate), "high-freq": str(min(_HIGHEST_FREQUENCY, rate // 2))}
    origin = "the filter bank of refining"
    return Spectral("fbank", parse_spectral(given, "fbank", origin), origin)


def refined(spectrogram: Spectrogram, times: Array, is_pause: Array, is_fixed: Array) -> Array:
    """New `times` (N+1,), in seconds, of N consecutive phones and pauses. The outer two and fixed ones stay."""
    bands = spectrogram.bands
    steps = times / spectrogram.step
    segment = np.searchsorted(steps[1:-1], np.arange(0, len(bands), 2))
    speech = bands[::2][~is_pause[segment]]
    if not len(speech):
        return times
    rank = int(0.95 * len(speech))
    floor = np.partition(speech, rank, axis=0)[rank] - np.float32(_RANGE)
    floored = np.maximum(bands, floor, dtype=np.float32, order="C")
    moved = _moved(floored, steps, is_pause, is_fixed, 1 / spectrogram.step)
    return np.where(moved == steps, times, np.round(moved * spectrogram.step, 3))


@Kernel
def _moved(bands: Array, times: Array, is_pause: Array, is_fixed: Array, rate: float) -> Array:
    """`times` and the result are in frames, of which a second has `rate`."""
    moved = times.copy()
    scores = np.empty(int(rate) + 2)
    for boundary in range(1, len(times) - 1):
        here = times[boundary]
        before = here - times[boundary - 1]
        after = times[boundary + 1] - here
        beside_pause = is_pause[boundary - 1] or is_pause[boundary]
        near, far, back = _extent(before, is_pause[boundary - 1], beside_pause, rate)
        left = _mean_spectrum(bands, here - far, here - near)
        near, far, forth = _extent(after, is_pause[boundary], beside_pause, rate)
        right = _mean_spectrum(bands, here + near, here + far)
        earliest = max(here - back, moved[boundary - 1] + _SHORTEST * rate)
        latest = min(here + forth, times[boundary + 1] - _SHORTEST * rate, len(bands) - 1.0)
        first = math.ceil(earliest)
        count = math.floor(latest) - first + 1
        if is_fixed[boundary] or count < 1:
            continue
        deviation = _DEVIATION * rate * (2 if beside_pause else 1)
        evidence = 0.0
        best = -np.inf
        for at in range(count):
            scores[at] = evidence - 0.5 * ((first + at - here) / deviation) ** 2
            best = max(best, scores[at])
            frame = load(bands, (first + at) * LANES)
            evidence += _EVIDENCE / rate * (_distance(frame, right) - _distance(frame, left))
        median = first + _median(scores, count, best)
        moved[boundary] = min(max(median, earliest), latest)
    return moved


@Kernel
def _extent(length: float, is_pause: bool, beside_pause: bool, rate: float) -> tuple[float, float, float]:
    """From a boundary into a segment: where its template begins and ends, and how far the boundary can move."""
    if is_pause:
        return 0.0, min(length, _PAUSE_TEMPLATE * rate), min(length / 2, _INTO_PAUSE * rate)
    near, far = _TEMPLATE_BESIDE_PAUSE if beside_pause else _TEMPLATE
    return near * length, far * length, min(length * max(0.5, (near + far) / 2), rate / 2)


@Kernel
def _mean_spectrum(bands: Array, start: float, end: float) -> Any:
    first = math.floor(min(max(start + 0.5, 0.0), len(bands) - 1.0))
    last = math.floor(min(max(end + 0.5, first + 1.0), len(bands) + 0.0))
    total = full(0)
    for frame in range(first, last):
        total += load(bands, frame * LANES)
    return total * full(1 / (last - first))


@Kernel
def _distance(one: Any, other: Any) -> float:
    """The root of the mean square."""
    return math.sqrt(summed((one - other) * (one - other)) / LANES)


@Kernel
def _median(scores: Array, count: int, best: float) -> float:
    """Of a distribution with `count` log odds, each spread over the unit around its index. They are overwritten."""
    total = 0.0
    for at in range(count):
        scores[at] = math.exp(scores[at] - best)
        total += scores[at]
    at = 0
    missing = total / 2
    while at < count - 1 and scores[at] < missing:
        missing -= scores[at]
        at += 1
    return at - 0.5 + missing / scores[at]
