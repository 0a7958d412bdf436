"""HTK's feature files, and the kinds and configuration files that describe them (HTK Book, chapters 4 and 5)."""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .stream import Reader
from .text import encode, fields

#: In the order of their codes.
_BASES = (
    *("WAVEFORM", "LPC", "LPREFC", "LPCEPSTRA", "LPDELCEP", "IREFC"),
    *("MFCC", "FBANK", "MELSPEC", "USER", "DISCRETE", "PLP"),
)
#: In the order of their bits, which follow the six of the base.
_QUALIFIERS = "ENDACZK0VT"
_HEADER_BYTES = 12
#: A compressed file's scales and offsets count as so many frames.
_COMPRESSION_FRAMES = 4
_CHECKSUM_MODULUS = 36897
_ESCAPE = re.compile(rb"\\(?:([0-3][0-7][0-7])|(.))", re.DOTALL)
_SETTING = re.compile(r"""^[ \t]*(?:\w+[ \t]*:[ \t]*)?(\w+)[ \t]*=[ \t]*["']?([^\s#"']*)""", re.MULTILINE)


class ParameterKind(NamedTuple):
    """Such as MFCC_0_D_A."""

    base: str
    qualifiers: str  #: a letter for each

    def __str__(self) -> str:
        return "_".join([self.base, *self.qualifiers])

    @classmethod
    def parse(cls, name: str) -> ParameterKind | None:
        base, *letters = name.upper().split("_")
        if base not in _BASES or not set(letters) <= set(_QUALIFIERS):
            return None
        return cls(base, "".join(letters))

    def has(self, qualifier: str) -> bool:
        return qualifier in self.qualifiers

    @property
    def blocks(self) -> int:
        """The statics, and each order of their differences."""
        return 1 + sum(map(self.has, "DAT"))


def read_features(reader: Reader) -> tuple[Array, ParameterKind]:
    """(T, width) and their kind. Only its size tells whether a file was written with NATURALWRITEORDER."""
    header = reader.take(_HEADER_BYTES)
    body = reader.rest()
    for order in "><":
        frames, _, frame_bytes, code = struct.unpack(order + "iIHH", header)
        qualifiers = "".join(letter for bit, letter in enumerate(_QUALIFIERS, 6) if code >> bit & 1)
        size = frames * frame_bytes
        is_whole = len(body) == size + 2 * ("K" in qualifiers)
        if is_whole and code % 64 < len(_BASES) and frames >= _COMPRESSION_FRAMES * ("C" in qualifiers):
            break
    else:
        raise reader.error("it is cut short, or is no feature file of HTK", "Make it with HCopy.")
    kind = ParameterKind(_BASES[code % 64], qualifiers)
    number_bytes = 2 if kind.has("C") else 4
    if kind.base in ("WAVEFORM", "IREFC", "DISCRETE") or kind.has("V") or not frame_bytes or frame_bytes % number_bytes:
        raise reader.error(f"it holds {kind}, not frames of real numbers", "Make the model's features with HCopy.")
    checksum = int.from_bytes(body[size:], "big")
    if kind.has("K") and order == ">" and int.from_bytes(body[:size], "big") % _CHECKSUM_MODULUS != checksum:
        raise reader.error("it is corrupt: its checksum is wrong", "Make it again with HCopy.")
    width = frame_bytes // number_bytes
    if not kind.has("C"):
        return np.frombuffer(body[:size], order + "f4").reshape(-1, width).astype(np.float32), kind
    scales, offsets = np.frombuffer(body, order + "f4", 2 * width).reshape(2, width)
    codes = np.frombuffer(body[:size], order + "i2").reshape(-1, width)[_COMPRESSION_FRAMES:]
    with np.errstate(all="ignore"):
        return (codes + offsets) / scales, kind


def parse_config(text: str) -> dict[str, str]:
    """Lines of '[MODULE:] NAME = value', by the name in capitals. The last of a name counts."""
    return {name.upper(): value for name, value in _SETTING.findall(text)}


def plain_dictionary(text: str) -> str:
    """An HTK dictionary without its quotes and escapes, and without the pause that ends each pronunciation."""
    return re.sub(r"(?m)^.+$", lambda line: _plain_entry(fields(line[0])), text)


def _plain_entry(parts: list[str]) -> str:
    if len(parts) > 2 and parts[-1] in ("sp", "sil") and not re.fullmatch(r"[0-9.]+|\[.*\]", parts[-2]):
        del parts[-1]
    word = re.sub(r'^"(.+)"$', r"\1", "".join(parts[:1]))
    return " ".join([unescaped(encode(word)), *parts[1:]])


def unescaped(string: bytes) -> str:
    """A backslash protects the next character, or begins a byte in octal."""
    plain = _ESCAPE.sub(lambda escape: escape[2] or bytes([int(escape[1], 8)]), string)
    return plain.decode("utf-8", "surrogateescape")
