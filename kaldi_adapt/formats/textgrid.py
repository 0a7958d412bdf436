"""Praat's TextGrids, as text in the long or the short format."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import AdaptError
from ..storage.files import FileName
from .text import printable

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
    from praatio.textgrid import IntervalTier, PointTier, Textgrid

    entries: list[tuple[Tier, Any]] = [
        (tier, tier.points if tier.intervals is None else _intervals(tier, seconds)) for tier in tiers
    ]
    times = [0, seconds, *(time for _, own in entries for entry in own for time in entry[:-1])]
    span = (min(times), max(times))
    grid = Textgrid(*span)
    for tier, own in entries:
        name = printable(tier.name)
        while name in grid.tierNames:  # Praat allows a name twice, and praatio does not.
            name += " "
        escaped: list[Any] = [(*times, printable(label)) for *times, label in own]
        kind = PointTier if tier.intervals is None else IntervalTier
        grid.addTier(kind(name, escaped, *span))
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "new.TextGrid")
        grid.save(str(path), "long_textgrid", True, minimumIntervalLength=0, reportingMode="silence")
        return path.read_text("utf-8").encode()


def _intervals(tier: Tier, seconds: float) -> list[Interval]:
    """With no overlap. A boundary between two empty ones stays."""
    starts = {blank.start for blank in tier.blanks if blank.start < seconds}
    intervals: list[Interval] = []
    for start, end, label in sorted([*(tier.intervals or ()), *(one for one in tier.blanks if one.end in starts)]):
        while label and intervals and not intervals[-1].label and intervals[-1].end > start:
            intervals.pop()
        if (start := max(start, intervals[-1].end) if intervals else start) < end:
            intervals.append(Interval(start, end, label))
    return intervals
