"""A short text by which an utterance is known again, under another key or from other features of its recording."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

PATTERN = r"[0-9]{1,12}:[0-9a-f]+"
#: For each of two cepstra, a sketch has a bit for so many stretches of the utterance: whether the next is higher.
_STRETCHES = 32
#: Under the same key, so many bits may differ, as by dither or compression. Other speech differs in about half.
_MOST_OTHER_BITS = 12
#: Front ends differ by so many frames at the edges.
_MOST_OTHER_FRAMES = 3


def sketch(raw: Array) -> str:
    """Of raw features (T, d): their number of frames and the bits, as 412:9c3a17e0c5d2b461."""
    bounds = np.arange(_STRETCHES + 2) * len(raw) // (_STRETCHES + 1)
    sizes = np.maximum(bounds[1:] - bounds[:-1], 1)
    means = np.add.reduceat(raw[:, :2].astype(np.float64), bounds[:-1]) / sizes[:, None]
    return f"{len(raw)}:{np.packbits(means[1:] > means[:-1]).tobytes().hex()}"


def are_alike(one: str, other: str) -> bool:
    (frames, bits), (other_frames, other_bits) = one.split(":"), other.split(":")
    differing = (int(bits, 16) ^ int(other_bits, 16)).bit_count()
    return abs(int(frames) - int(other_frames)) <= _MOST_OTHER_FRAMES and differing <= _MOST_OTHER_BITS
