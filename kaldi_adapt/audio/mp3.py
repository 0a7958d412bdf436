"""The length of an MP3 file that does not state it. libsndfile then guesses it from the first frame's bit rate."""

from __future__ import annotations

from typing import IO

#: In kbit/s, by a frame's code, for MPEG 1 and for the later versions of layer III.
_BIT_RATES = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}


def unstated_length(stream: IO[bytes], rate: int) -> int | None:
    """The samples in all frames; None if the first frame states their number."""
    head = stream.read(10)
    at = 0
    if head.startswith(b"ID3"):
        at = 10 + sum(byte << shift for byte, shift in zip(head[6:], (21, 14, 7, 0)))
    stream.seek(at)
    first = stream.read(64)
    if b"Xing" in first or b"Info" in first:
        return None
    count = 0
    while True:
        stream.seek(at)
        header = stream.read(3)
        if len(header) < 3 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
            return count
        is_mpeg1 = bool(header[1] & 0x08)
        samples = 1152 if is_mpeg1 else 576
        size = samples * 125 * _BIT_RATES[is_mpeg1][header[2] >> 4] // rate
        if not size:
            return count
        at += size + (header[2] >> 1 & 1)
        count += samples
