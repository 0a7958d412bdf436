"""Praat's TextGrids, as text in the long or the short format."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..errors import AdaptError
from ..storage.files import FileName
from .text import encode, printable

MAX_SECONDS = 1e7

# Both formats are the same strings, numbers and flags. Praat passes over the rest: names, [indices] and ! comments.
_VALUE = re.compile(
    r'"((?:[^"]++|"")*+)("?)|(?<![^\s=])([-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)(?!\S)'
    r"|<(exists|absent)>|![^\n]*+|\[[0-9 ]*+\]"
)


class Interval(NamedTuple):
    start: float  #: seconds
    end: float
    label: str


class Point(NamedTuple):
    time: float  #: seconds
    label: str


@dataclass(frozen=True)
class Tier:
    name: str
    intervals: list[Interval] | None  #: those with a label, in order; None for a tier of points
    points: list[Point] = field(default_factory=list, compare=False)
    blanks: list[Interval] = field(default_factory=list, compare=False)  #: the intervals with no label


class _Values:
    def __init__(self, text: str, name: FileName) -> None:
        self._text = text
        self._name = name
        self._at = 0
        self._found = (found for found in _VALUE.finditer(text) if found.lastindex)

    def error(self, cause: str) -> AdaptError:
        line = self._text.count("\n", 0, self._at) + 1
        return AdaptError(f"{self._name}: line {line}: {cause}. Open it in Praat, and save it as a text file.")

    def _next(self, group: int, wanted: str) -> str:
        found = next(self._found, None)
        self._at = found.start() if found else len(self._text)
        if found is None or found[2] == "":
            raise self.error("the TextGrid is cut short")
        if found[group] is None:
            raise self.error(f"expected {wanted} but found {printable(found[0][:40])}")
        return found[group]

    def string(self) -> str:
        return self._next(1, "a text in quotes").replace('""', '"')

    def flag(self) -> bool:
        return self._next(4, "<exists>") == "exists"

    def time(self) -> float:
        if not abs(value := float(self._next(3, "a time"))) <= MAX_SECONDS:
            raise self.error(f"a time is beyond the limit of {MAX_SECONDS:g} seconds")
        return value

    def count(self) -> int:
        if not re.fullmatch("[0-9]{1,9}", text := self._next(3, "a count")):
            raise self.error(f"{text[:40]} is not a count")
        return int(text)


def parse_textgrid(text: str, name: FileName) -> list[Tier]:
    if not re.match(r'\s*+File type = "ooTextFile( short)?"\s*+(Object class = )?"TextGrid"', text):
        kind = "a chronological TextGrid" if "Praat chronological" in text[:40] else "not a TextGrid"
        raise AdaptError(f"{name}: it is {kind}. In Praat, save the TextGrid with 'Save as text file'.")
    values = _Values(text, name)
    values.string(), values.string(), values.time(), values.time()
    return [_parse_tier(values) for _ in range(values.count() if values.flag() else 0)]


def _parse_tier(values: _Values) -> Tier:
    kind = values.string()
    name = values.string().strip()
    values.time(), values.time()
    count = values.count()
    if kind == "TextTier":
        return Tier(name, None, [Point(values.time(), values.string()) for _ in range(count)])
    if kind != "IntervalTier":
        raise values.error(f"a tier is of the unknown class {printable(kind[:40])}")
    intervals: list[Interval] = []
    blanks = []
    for _ in range(count):
        interval = Interval(values.time(), values.time(), values.string().strip())
        if not interval.label:
            blanks.append(interval)
            continue
        if interval.end <= interval.start or (intervals and interval.start < intervals[-1].end - 1e-4):
            raise values.error("an interval does not end after its start, or overlaps the one before it")
        intervals.append(interval)
    return Tier(name, intervals, blanks=blanks)


def textgrid_bytes(tiers: Iterable[Tier], seconds: float) -> bytes:
    """The long format, from 0 to `seconds` or as far as a label lies. Gaps are filled by empty intervals."""
    from praatio.utilities.textgrid_io import getTextgridAsStr

    tiers = list(tiers)
    times = [time for tier in tiers for one in tier.intervals or () for time in (one.start, one.end)]
    times += [point.time for tier in tiers for point in tier.points]
    start = min([0, *times])
    end = max([seconds, *times])
    span = {"xmin": start, "xmax": end}
    listed = [
        {"class": "TextTier", "name": tier.name, "entries": tier.points} | span
        if tier.intervals is None
        else {"class": "IntervalTier", "name": tier.name, "entries": _filled(tier, start, end)} | span
        for tier in tiers
    ]
    return encode(getTextgridAsStr(span | {"tiers": listed}, "long_textgrid", False, minimumIntervalLength=None))


def _filled(tier: Tier, start: float, end: float) -> list[Interval]:
    """Intervals that follow one another from `start` to `end`. A boundary between two empty ones stays."""
    starts = {blank.start for blank in tier.blanks}
    boundaries = sorted({blank.end for blank in tier.blanks} & starts)
    filled: list[Interval] = []
    for interval in [*(tier.intervals or ()), Interval(end, end, "")]:
        if interval.start > start:
            inner = boundaries[bisect.bisect_right(boundaries, start) : bisect.bisect_left(boundaries, interval.start)]
            filled += [Interval(*span, "") for span in itertools.pairwise([start, *inner, interval.start])]
        if interval.end > interval.start >= start:
            filled.append(interval)
        elif interval.end > start > interval.start:
            filled.append(interval._replace(start=start))
        start = max(start, interval.end)
    return filled
