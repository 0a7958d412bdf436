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
#: Seconds by which rounding, or a slip of the hand, may make two intervals overlap.
_SLIGHT_OVERLAP = 0.05

# Both formats are the same strings, numbers and flags. Praat passes over the rest: names, [indices] and ! comments.
_VALUE = re.compile(
    r'"((?:[^"]++|"")*+)("?)|(?<![^\s=])([-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)(?!\S)'
    r"|<(exists|absent)>|![^\n]*+|\[[0-9 ]*+\]"
)
#: A label on one line of the long format. A script may have failed to double the quotes in it.
_LABEL = re.compile(r'(?<=text = ")[^\n]*(?="[ \t]*+(?:\n\s*+(?:intervals|item) \[|\s*+\Z))')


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
    lengthless: list[Interval] = field(default_factory=list, compare=False)  #: labels that do not end after they start

    @classmethod
    def of(cls, name: str, given: Iterable[Interval]) -> Tier:
        """From intervals in any order. Two labels that overlap more than slightly become one interval."""
        intervals: list[Interval] = []
        tier = cls(name, intervals)
        for one in sorted(given):
            if not one.label or one.end <= one.start:
                (tier.lengthless if one.label else tier.blanks).append(one)
            elif not intervals or one.start >= (last := intervals[-1]).end:
                intervals.append(one)
            elif last.end - one.start <= _SLIGHT_OVERLAP and one.end > last.end:
                intervals.append(one._replace(start=last.end))
            else:
                intervals[-1] = Interval(last.start, max(last.end, one.end), f"{last.label} {one.label}")
        return tier


class _Values:
    def __init__(self, text: str, name: FileName) -> None:
        self._text = text
        self._name = name
        self._at = 0
        self._found = (found for found in _VALUE.finditer(text) if found.lastindex)
        self.coming = next(self._found, None)

    def error(self, cause: str) -> AdaptError:
        line = self._text.count("\n", 0, self._at) + 1
        return AdaptError(f"{self._name}: line {line}: {cause}. Open it in Praat, and save it as a text file.")

    def _next(self, group: int, wanted: str) -> str:
        found = self.coming
        self.coming = next(self._found, None)
        self._at = found.start() if found else len(self._text)
        if found is None or found[2] == "":
            raise self.error("the TextGrid is cut short")
        if found[group] is None:
            raise self.error(f"expected {wanted} but found {printable(found[0][:40])}")
        return found[group]

    def has_number(self) -> bool:
        return self.coming is not None and self.coming[3] is not None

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
    values = _Values(_LABEL.sub(lambda label: re.sub('""?', '""', label[0]), text), name)
    values.string(), values.string(), values.time(), values.time()
    count = values.count() if values.flag() else 0
    tiers: list[Tier] = []
    while values.coming or len(tiers) < count:
        tiers.append(_parse_tier(values))
    return tiers


def _parse_tier(values: _Values) -> Tier:
    """Scripts that add or remove an entry often leave the count, so it only tells whether the file is cut short."""
    kind = values.string()
    name = values.string().strip()
    if kind not in ("IntervalTier", "TextTier"):
        raise values.error(f"a tier is of the unknown class {printable(kind[:40])}")
    reached = values.time()
    end = values.time()
    count = values.count()
    entries: list[Any] = []
    while values.has_number() or (not values.coming and len(entries) < count and reached < end):
        times = [values.time() for _ in range(2 if kind == "IntervalTier" else 1)]
        entries.append((*times, values.string().strip()))
        reached = times[-1]
    if kind == "TextTier":
        return Tier(name, None, list(map(Point._make, entries)))
    return Tier.of(name, map(Interval._make, entries))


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
