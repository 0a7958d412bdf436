"""The channel of each utterance of a recording that has several."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...audio import Recording
from ...audio.channels import FRAME_SECONDS, best_channel, choose_channel, floor_of
from .tiers import Track

log = logging.getLogger(__name__)

#: Seconds for which a speaker must talk alone, for just those to tell the channel.
_LEAST_ALONE = 0.5


class Stretch(NamedTuple):
    start: float  #: seconds
    end: float
    track: Track | None  #: None for a recording with a plain transcript


def place_in_channels(tracks: list[Track], everyone: list[Track]) -> None:
    """In stereo, the later half of the speakers is expected in the second channel. An only one's place is among all."""
    filled = [track for track in everyone if track.said or track.marks.numbers]
    counted = next((some for some in (tracks, filled) if len(some) > 1), everyone)
    for track in tracks:
        track.share = sum(other.number < track.number for other in counted) / max(len(counted), 1) % 1


def find_channels(recording: Recording, stretches: Sequence[Stretch], asked: int) -> list[int]:
    """For each, the channel that has its speech, unless the options have `asked` for one."""
    channels = [max(asked, 0)] * len(stretches)
    if asked >= recording.channels:
        return channels
    levels = {}
    for number, (start, end, _) in enumerate(stretches):
        own = recording.levels(round(start * recording.rate), min(round(end * recording.rate), recording.length))
        if len(own):
            levels[number] = own
    if not levels:
        return channels
    if asked >= 0 or stretches[0].track is None:
        together = np.concatenate(list(levels.values()))
        return [choose_channel(recording.name, together, channels[0], fixed=asked >= 0)] * len(stretches)
    floor = floor_of(list(levels.values()))
    for track in {id(one.track): one.track for one in stretches if one.track}.values():
        numbers = [number for number in levels if stretches[number].track is track]
        if not numbers:
            continue
        expected = int(track.share * recording.channels + 1e-9)
        others = [one for one in stretches if one.track is not track]
        alone = np.concatenate([_outside(levels[number], stretches[number], others) for number in numbers])
        if others and len(alone) * FRAME_SECONDS >= _LEAST_ALONE:
            usual = best_channel(alone, floor, expected, is_alone=True)
        else:
            usual = _usual_channel([best_channel(levels[number], floor, expected) for number in numbers], expected)
        for number in numbers:
            channels[number] = best_channel(levels[number], floor, usual)
        if moved := [channels[number] for number in numbers if channels[number] != expected]:
            log.warning(
                "%s: %d of the %d intervals of the tier %s have their speech in channel %d, not in channel %d, so "
                "that one is used.",
                *(recording.name, len(moved), len(numbers), track.name or "words", moved[0] + 1, expected + 1),
            )
    return channels


def _outside(levels: Array, own: Stretch, others: list[Stretch]) -> Array:
    """Those frames of a stretch's `levels` that lie in none of the `others`."""
    is_free = np.ones(len(levels), bool)
    for other in others:
        if other.start < own.end and other.end > own.start:
            first = max(int((other.start - own.start) / FRAME_SECONDS), 0)
            is_free[first : math.ceil((other.end - own.start) / FRAME_SECONDS)] = False
    return levels[is_free]


def _usual_channel(found: list[int], expected: int) -> int:
    """An interval in which two people speak stays in the `expected` one, so a quarter of them elsewhere are enough."""
    moved = Counter(channel for channel in found if channel != expected).most_common(1)
    return moved[0][0] if moved and 4 * moved[0][1] >= len(found) else expected
