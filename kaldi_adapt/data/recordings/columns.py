"""Text in columns with a start and an end, as Audacity, FAVE, ELAN, Praat, Whisper, TIMIT and spreadsheets write it."""

from __future__ import annotations

import csv
import functools
import itertools
import math
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

_TIME = r"\d{1,12}(?::\d\d){0,2}(?:[.,]\d{1,20})?"
_SPACED = re.compile(
    rf"((?:\S++ ++){{0,3}}?)[\[(]?({_TIME})s?(?: *+(?:-*>|[-\u2013]) *+| ++)({_TIME})s?[\])]?:?(?: |$)(.*)"
)
#: Comments, and the frequencies that follow a label in Audacity.
_NO_ROW = re.compile(r'[\s,;|"]*+$|#[^\t;,]*+$|;;|\\\t')
_TITLE = re.compile(
    r"(?i)\W*+(?:(?P<start>start|begin|onset|from|[tx]min)|(?P<end>end|stop|offset|to|[tx]max)|(?P<duration>dur(?:ation)?)"
    r"|(?P<text>text|transcript(?:ion)?)|(?P<label>label|annotation|utterance|sentence|word|content)(?![\W_]id)"
    r"|(?P<speaker>speaker|participant|tier|name))(?:s|time)?(?![^\W_])"
)
#: A time that no one would say, and one that begins or ends a line.
_STAMP = re.compile(rf"[\[(<{{#]\d{{1,3}}:\d\d[\d:.,-]*+[\])>}}#]|\d *+-->|\d\x15|^{_TIME}\t|^\d++:\d\d:\d\d|^00?:\d\d")
_AT_EDGE = re.compile(r"^\W?\d++[:.]\d|\d:\d\d\W?$")
_HTK_UNITS = 10_000_000  # in a second

Column = Sequence[str]


class TimedLine(NamedTuple):
    start: float  #: seconds
    end: float
    text: str
    names: tuple[str, ...] = ()  #: lines with the same ones are a tier, and the last is its speaker


def parse_columns(text: str, seconds: float, rate: int) -> list[TimedLine] | None:
    """For a recording of so many `seconds`. None if it has no times; a ValueError if they cannot be read."""
    lines = {number: line.strip(" ") for number, line in enumerate(text.split("\n"), 1) if not _NO_ROW.match(line)}
    for separator in "\t;| ,":
        rows = {number: _cells(line, separator) for number, line in lines.items()}
        if (timed := _read_rows(rows, separator, seconds, rate)) is not None:
            return timed
    stamped = [number for number, line in lines.items() if _STAMP.search(line)]
    at_edge = [number for number, line in lines.items() if _AT_EDGE.search(line.strip())]
    if stamped or len(at_edge) >= max(2, len(lines) / 3):
        raise ValueError(f"line {min(stamped or at_edge)} has a time, but its lines are not 'start end text'")
    return None


def _cells(line: str, separator: str) -> list[str]:
    if len(line) >= csv.field_size_limit():
        return [line]
    if separator != " ":
        return next(csv.reader([line], delimiter=separator))
    found = _SPACED.match(" ".join(line.split()))
    return [*found[1].split(), found[2], found[3], found[4]] if found else [line]


def _time(cell: str) -> float | None:
    if not re.fullmatch(_TIME, cell := cell.strip()):
        return None
    return functools.reduce(lambda total, part: 60 * total + float(part), cell.replace(",", ".").split(":"), 0.0)


def _read_rows(rows: dict[int, list[str]], separator: str, seconds: float, rate: int) -> list[TimedLine] | None:
    """`rows` are by their line's number. Those before the first with times are titles."""
    counts = {number: sum(_time(cell) is not None for cell in row) for number, row in rows.items()}
    if not (timed := [number for number in rows if counts[number] > 1]):
        return None
    title_line, titles = _titles({number: row for number, row in rows.items() if number < timed[0]})
    table = list(itertools.zip_longest(*(rows[number] for number in timed), fillvalue=""))
    times = {place: own for place, column in enumerate(table) if None not in (own := list(map(_time, column)))}
    exact = [place for place in times if not all(cell.strip().isdigit() for cell in table[place])]
    first, spans = _spans(times, exact, titles)
    last = max(map(max, spans), default=0)
    units = [unit for unit in (1, 1000, rate, _HTK_UNITS) if last / unit < 2 * seconds + 1]
    filling = [unit for unit in units if last / unit > seconds / 2]
    if separator in " ," and not titles:  # Numbers in prose look alike.
        if len(timed) == 1:
            start = spans[0][0] if spans else math.inf
            is_table = start < seconds if exact else bool(filling) and (not start or filling[0] >= rate)
            is_table &= not (first and start and (separator == " " or table[first][0].startswith(" ")))
        else:
            is_table = bool(exact or (spans and spans == sorted(spans) and len(times) == 2))
        if not is_table or 2 * len(timed) < len(rows) or (not exact and all(cell[:1].isdigit() for cell in table[-1])):
            return None
    top = title_line or min(number for number in rows if counts[number])
    strays = [number for number in rows if number >= top and number != title_line and counts[number] < 2]
    if strays or not spans:
        raise ValueError(f"it has times, but line {min(strays or timed)} has no start and end")
    unit = (filling or ([1] if exact else units) or [1])[0]
    texts, *names = _text_columns(table, first, times.keys(), titles, separator)
    return [
        TimedLine(start / unit, end / unit, text.strip(), tuple(filter(None, map(str.strip, own))))
        for (start, end), text, *own in zip(spans, texts, *names)
    ]


def _titles(rows: dict[int, list[str]]) -> tuple[int, list[str]]:
    """The number of the first row that names a start and an end, and what it says that each column holds."""
    for number, row in rows.items():
        found = map(_TITLE.match, row if len(row) > 1 else row[0].split())
        titles = [(title and title.lastgroup) or "" for title in found]
        if "start" in titles and {"end", "duration"} & {*titles}:
            return number, titles
    return 0, []


def _spans(times: dict[int, Any], exact: list[int], titles: list[str]) -> tuple[int, list[tuple[float, float]]]:
    """The column of the starts, and each row's start and end: the first two columns that can be those."""
    if titles:
        column = {title: place for place, title in reversed(list(enumerate(titles))) if place in times}
        starts = times.get(first := column.get("start", -1), ())
        if "end" in column:
            return first, list(zip(starts, times[column["end"]]))
        lengths = times.get(column.get("duration", -1), ())
        return first, [(start, start + length) for start, length in zip(starts, lengths)]
    places = exact if len(exact) > 1 else list(times)
    if len(places) > 2 and times[places[0]] == list(range(1, len(times[places[0]]) + 1)):  # The rows' numbers.
        places = places[1:]
    for first, second in itertools.combinations(places[:4], 2):
        spans = list(zip(times[first], times[second]))
        if sum(end > start for start, end in spans) > sum(end < start for start, end in spans):
            return first, spans
    return 0, []


def _text_columns(
    table: Sequence[Column], first: int, numeric: Collection[int], titles: list[str], separator: str
) -> list[Column]:
    """That of the words, and then those that name their tier and speaker. The starts are in the column `first`."""
    places = {title: place for place, title in enumerate(titles[: len(table)])}
    if (place := places.get("text", places.get("label"))) is not None:
        names = [column for column, title in zip(table, titles) if title == "speaker"]
        if place == len(titles) - 1:  # Its commas may be unquoted.
            return [[separator.join(filter(None, cells)) for cells in zip(*table[place:])], *names]
        if not any(map(any, table[len(titles) :])):
            return [table[place], *names]
        raise ValueError("it has times, but some rows have more cells than its row of titles")
    filled = [place for place, column in enumerate(table) if any(column) and place not in numeric]
    *before, text = filled if filled and (filled[-1] > first or first + 2 >= len(table)) else [*filled, len(table) - 1]
    between = [table[place] for place in before if place > first]
    if (text == first + 1 and text in numeric) or any(titles[text : text + 1]):
        raise ValueError("it has times, but no column of words")
    if between and (len(between) > 1 or not _are_names(between[0], table[text])):
        raise ValueError("it has times, but no row of titles that says which of its other columns holds the words")
    return [table[text], *(table[place] for place in before if len(set(table[place])) < max(len(table[place]), 4))]


def _are_names(names: Column, texts: Column) -> bool:
    """Rather than the words up to a comma, or what `texts` translate."""
    words = [len(" ".join(column).split()) for column in (names, texts)]
    return all(names) and words[0] < min(words[1], 3 * len(names)) and all(text[:1] != " " for text in texts)
