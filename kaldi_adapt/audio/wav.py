"""Uncompressed WAV, with the wrong sizes that programs put in its header when they write to a pipe."""

from __future__ import annotations

import functools
import io
import struct
from dataclasses import dataclass
from typing import IO

import numpy as np

from ..arrays import Array

PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_COMPANDED = {6: "ALAW", 7: "ULAW"}
_WIDTHS = {PCM: (1, 2, 3, 4), _FLOAT: (4, 8)} | dict.fromkeys(_COMPANDED, (1,))
#: A writer that cannot seek back gives a size of zero, or one from here up.
UNKNOWN_SIZE = 0x7FFF0000
_MOST_CHUNKS = 1000


@dataclass(frozen=True)
class WavLayout:
    """Where the samples of a WAV file are, and how they are coded."""

    rate: int
    channels: int
    width: int  #: bytes of one sample
    code: int  #: of the format, as the header has it
    order: str  #: of the bytes, as numpy spells it
    offset: int  #: of the first sample
    size: int | None  #: of all samples in bytes, as the header states it; None if it does not know

    @property
    def stride(self) -> int:
        return self.width * self.channels

    def decode(self, data: bytes, channel: int | None) -> Array:
        """One channel of whole rows of samples, or with None (samples, channels): float32, on the int16 scale."""
        if channel is None:
            return np.stack([self.decode(data, one) for one in range(self.channels)]).T
        count = len(data) // self.stride
        if self.width == 3:
            triples = np.frombuffer(data, np.uint8, count * self.stride).reshape(count, self.channels, 3)
            wide = np.zeros((count, 4), np.uint8)
            wide[:, 1:] = triples[:, channel, :: 1 if self.order == "<" else -1]
            return wide.view("<i4")[:, 0].astype(np.float32) / 65536
        if self.code in _COMPANDED:
            return _expanded(self.code)[np.frombuffer(data, np.uint8, count * self.channels)[channel :: self.channels]]
        kind = "f" if self.code == _FLOAT else "u" if self.width == 1 else "i"
        coded = np.frombuffer(data, f"{self.order}{kind}{self.width}", count * self.channels)
        with np.errstate(all="ignore"):  # What is not finite is refused later.
            samples = coded[channel :: self.channels].astype(np.float32)
            if self.width == 1:
                samples -= 128
            if self.width != 2:
                samples *= 32768 if self.code == _FLOAT else 2.0 ** (16 - 8 * self.width)
        return samples


@functools.cache
def _expanded(code: int) -> Array:
    """(256,) the sample that each byte stands for."""
    import soundfile

    coding = {"format": "RAW", "subtype": _COMPANDED[code], "samplerate": 8000, "channels": 1}
    return soundfile.read(io.BytesIO(bytes(range(256))), dtype="int16", **coding)[0].astype(np.float32)


def read_layout(stream: IO[bytes]) -> WavLayout | None:
    """None if the stream holds something other than uncompressed WAV. A damaged header is a ValueError."""
    head = stream.read(12)
    if head[:4] not in (b"RIFF", b"RIFX") or head[8:] != b"WAVE":
        return None
    order = "<" if head[:4] == b"RIFF" else ">"
    form = b""
    for _ in range(_MOST_CHUNKS):
        if len(chunk := stream.read(8)) < 8:
            raise ValueError("it is cut short in its header")
        tag, size = struct.unpack(order + "4sI", chunk)
        if tag == b"data":
            unknown = size == 0 or size >= UNKNOWN_SIZE or head[4:8] in (b"\0\0\0\0", b"\xff\xff\xff\xff")
            return _layout(form, order, stream.tell(), None if unknown else size)
        end = stream.tell() + size
        if tag == b"fmt ":
            form = stream.read(min(size, 40))
        stream.seek(end)
        if size % 2 and stream.read(1) != b"\0":  # Some writers omit the padding, and Kaldi expects none.
            stream.seek(end)
    raise ValueError("it is corrupt: its header leads to no samples")


def _layout(form: bytes, order: str, offset: int, size: int | None) -> WavLayout | None:
    if len(form) < 16:
        raise ValueError("it is corrupt: no format comes before the samples")
    code, channels, rate, _, stride, bits = struct.unpack_from(order + "HHIIHH", form)
    if code == _EXTENSIBLE and len(form) == 40:
        code = struct.unpack_from(order + "I", form, 24)[0]
    width = (bits + 7) // 8
    if not channels or not rate:
        raise ValueError("it is corrupt: its header gives no channels or no rate")
    if width not in _WIDTHS.get(code, ()) or stride != width * channels:
        return None
    return WavLayout(rate, channels, width, code, order, offset, size)
