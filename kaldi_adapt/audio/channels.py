"""Which channel of a recording has the speech."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Array

log = logging.getLogger(__name__)

FRAME_SECONDS = 0.025
#: Percentiles of the frames' levels, which stand for the background and for the speech.
_FLOOR = 10
_PEAK = 98
#: In dB: speech rises at least so far above the background, and two channels differ clearly, or far.
_SPEECH_RISE = 10.0
_MARGIN = 6.0
_FAR = 18.0
#: A channel is a copy of another if their levels keep their distance, within so many dB, in so much of its speech.
_STEADY = 4.0
_COPIED_SHARE = 0.65
#: So many seconds of speech that only another channel has are pointed out.
_UNHEARD_SECONDS = 0.75


def frame_levels(blocks: Iterable[Array], rate: float) -> Array:
    """(frames, channels) in dB above one step of int16, from blocks of (samples, channels) on that scale.

    Samples are differenced first, which takes out an offset and most of a hum.
    """
    size = max(round(FRAME_SECONDS * rate), 2)
    powers = []
    for block in blocks:
        count = len(block) // size
        frames = np.ascontiguousarray(block[: count * size].T).reshape(block.shape[1], count, size)
        with np.errstate(all="ignore"):  # What is not finite is refused when features are made.
            powers.append(np.square(np.diff(frames)).mean(2).T)
    if not powers:
        return np.zeros((0, 1))
    return 10 * np.log10(1 + np.nan_to_num(np.concatenate(powers), posinf=0))


def floor_of(levels: Sequence[Array]) -> Array:
    """(channels,) the level of the background in these stretches of a recording, of which one has frames."""
    return np.percentile(np.concatenate([part for part in levels if len(part)]), _FLOOR, axis=0)


def best_channel(levels: Array, floor: Array, expected: int, is_alone: bool = False) -> int:
    """The `expected` one, unless it has no speech while another has, or only a faint copy of another's.

    Loudness alone would not do: two microphones seldom have the same gain, and two people may speak at once, unless
    it is known that this one `is_alone`.
    """
    peak = np.percentile(levels, _PEAK, axis=0)
    rise = peak - floor
    louder = peak - peak[expected]
    clearer = rise - rise[expected]
    if rise[expected] < _SPEECH_RISE:
        is_better = (clearer > _MARGIN) & (louder > -_FAR) & (rise > _SPEECH_RISE)
    else:
        is_better = ((clearer > _MARGIN) & (louder > _MARGIN)) | ((clearer > -1) & (louder > _FAR))
        is_better &= is_alone | _is_copied(levels, peak, expected)
    return int(np.argmax(np.where(is_better, rise, 0))) if is_better.any() else expected


def _is_copied(levels: Array, peak: Array, copy: int) -> Array:
    """(channels,) whether each one's speech is in the channel `copy` too."""
    shares = []
    for own, highest in zip(levels.T, peak):
        distances = (own - levels[:, copy])[own > highest - _FAR]
        shares.append(np.mean(np.abs(distances - np.median(distances)) < _STEADY))
    return np.array(shares) > _COPIED_SHARE


def choose_channel(name: str, levels: Array, expected: int = 0, fixed: bool = False) -> int:
    """The channel of one utterance. A warning tells where that is in doubt, or is not the `expected` one.

    A channel that the input has `fixed` is kept.
    """
    if not len(levels):
        return expected
    floor = floor_of([levels])
    best = best_channel(levels, floor, expected)
    if best != expected and fixed:
        message = "%s: channel %d of %d is asked for and is used, but the speech seems to be in channel %d."
        log.warning(message, name, expected + 1, len(floor), best + 1)
    elif best != expected:
        message = "%s: the speech is in channel %d of %d, not in channel %d, so that one is used."
        log.warning(message, name, best + 1, len(floor), expected + 1)
    elif not fixed and (seconds := _unheard_seconds(levels - floor, best)) >= _UNHEARD_SECONDS:
        log.warning(
            "%s: channel %d of %d is used, and %.1f s of speech are only in another. If the transcript has that "
            "speech too, mix the channels, or give each a tier of a TextGrid.",
            *(name, best + 1, len(floor), seconds),
        )
    return expected if fixed else best


def _unheard_seconds(rises: Array, channel: int) -> float:
    """For how long another channel is far above its background while this one is not."""
    loudest = rises.max(1)
    is_unheard = (loudest > _SPEECH_RISE + _MARGIN) & (rises[:, channel] < _MARGIN)
    return float(is_unheard.sum() * FRAME_SECONDS)
