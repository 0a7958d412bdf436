"""NIST's CTM files, of words or phones with their times."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from .text import encode


class CtmRow(NamedTuple):
    file: str
    channel: str
    start: float  #: seconds from the recording's start
    end: float
    label: str
    confidence: float | None = None


def ctm_bytes(rows: Iterable[CtmRow]) -> bytes:
    """Sorted by file, channel and time, as sclite wants them."""
    ordered = sorted(rows, key=lambda row: (encode(row.file), row.channel, row.start))
    return encode("".join(map(_line, ordered)))


def _line(row: CtmRow) -> str:
    duration = round(row.end, 3) - round(row.start, 3)
    confidence = "" if row.confidence is None else f" {row.confidence:.3f}"
    return f"{row.file} {row.channel} {row.start:.3f} {duration:.3f} {'_'.join(row.label.split())}{confidence}\n"
