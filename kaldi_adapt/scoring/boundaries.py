"""An alignment's boundaries against a reference: which intervals match, and how far their ends lie apart."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from ..arrays import Array
from ..core.acoustics import strip_position
from ..data.transcripts import fold
from ..formats.text import columns
from ..formats.textgrid import Interval
from .words import FEWEST_RESAMPLED, bootstrap

#: Boundaries count as right within so many seconds.
TOLERANCES = (0.01, 0.02, 0.05)
#: Longer tiers are matched in parts, cut at a pause of the reference.
_MOST_INTERVALS = 2000
#: For each label that was found, the labels of the reference that it matches beside itself.
PhoneMapping = Mapping[str, Collection[str]]


class Tally(NamedTuple):
    """The sums of one recording or utterance. Each interval has two boundaries."""

    boundaries: int  #: that were matched
    seconds: float  #: their summed error
    within: tuple[int, ...]  #: for each of TOLERANCES
    unmatched_found: int
    unmatched_reference: int


class BoundaryScores(TypedDict):
    boundaries: int
    unmatched_found: int
    unmatched_reference: int
    mean_ms: NotRequired[float]  #: this and the rest only if a boundary was matched
    interval: NotRequired[tuple[float, float] | None]
    within_10_ms: NotRequired[float]
    within_20_ms: NotRequired[float]
    within_50_ms: NotRequired[float]


def boundary_errors(
    found: Sequence[Interval], reference: Sequence[Interval], mapping: PhoneMapping | None = None
) -> Array:
    """In seconds, at the start and the end of each interval that both have in the same order."""
    pairs = match_intervals(_plain_intervals(found), _plain_intervals(reference), _plain_mapping(mapping or {}))
    return np.array([(abs(one.start - other.start), abs(one.end - other.end)) for one, other in pairs]).ravel()


def tally(found: Sequence[Interval], reference: Sequence[Interval], mapping: PhoneMapping | None = None) -> Tally:
    errors = boundary_errors(found, reference, mapping)
    within = tuple(int(np.sum(errors <= most + 1e-9)) for most in TOLERANCES)
    count = len(errors)
    return Tally(count, float(errors.sum()), within, 2 * len(found) - count, 2 * len(reference) - count)


def _plain(label: str) -> str:
    """Without case, punctuation around it, a position in the word, or a digit for stress."""
    name = fold(strip_position(label))
    name = name.strip('.,;:!?"') or name
    return name.rstrip("012") or name


def _plain_intervals(intervals: Sequence[Interval]) -> list[Interval]:
    return [Interval(start, end, _plain(label)) for start, end, label in intervals]


def _plain_mapping(mapping: PhoneMapping) -> dict[str, set[str]]:
    plain: dict[str, set[str]] = {}
    for label, others in mapping.items():
        plain.setdefault(_plain(label), set()).update(map(_plain, others))
    return plain


def match_intervals(
    found: list[Interval], reference: list[Interval], mapping: PhoneMapping
) -> list[tuple[Interval, Interval]]:
    """As many pairs as keep the order; where a label comes twice and leaves a choice, the nearer in time."""
    if [one.label for one in found] == [one.label for one in reference]:
        return list(zip(found, reference))
    if not found or not reference:
        return []
    if len(found) * len(reference) > _MOST_INTERVALS**2 and len(reference) > 3:
        middle = range(len(reference) // 4 + 1, 3 * len(reference) // 4 + 1)
        cut = max(middle, key=lambda number: reference[number].start - reference[number - 1].end)
        time = (reference[cut - 1].end + reference[cut].start) / 2
        early = sum(one.start + one.end < 2 * time for one in found)
        before = match_intervals(found[:early], reference[:cut], mapping)
        return before + match_intervals(found[early:], reference[cut:], mapping)
    labels = np.array([one.label for one in reference])
    starts = np.array([one.start for one in reference])
    fitting = {label: np.isin(labels, [label, *mapping.get(label, ())]) for label in {one.label for one in found}}
    best = np.zeros((len(found) + 1, len(reference) + 1))
    for row, one in enumerate(found):
        gain = fitting[one.label] * (1 + 1 / (len(found) + 1) / (1 + np.abs(starts - one.start)))
        best[row + 1, 1:] = np.maximum.accumulate(np.maximum(best[row, 1:], best[row, :-1] + gain))
    pairs = []
    row = len(found)
    column = len(reference)
    while row and column:
        if best[row, column] == best[row, column - 1]:
            column -= 1
        elif best[row, column] == best[row - 1, column]:
            row -= 1
        else:
            row -= 1
            column -= 1
            pairs.append((found[row], reference[column]))
    return pairs[::-1]


def scores_of(tallies: Iterable[Tally]) -> BoundaryScores:
    """The interval resamples those of the `tallies` that matched something, if they are enough."""
    tallies = list(tallies)
    count = sum(one.boundaries for one in tallies)
    scores = BoundaryScores(
        boundaries=count,
        unmatched_found=sum(one.unmatched_found for one in tallies),
        unmatched_reference=sum(one.unmatched_reference for one in tallies),
    )
    if not count:
        return scores
    seconds, counts = np.array([(one.seconds, one.boundaries) for one in tallies if one.boundaries]).T
    shares = 100 * np.sum([one.within for one in tallies], axis=0) / count
    scores["mean_ms"] = round(float(1000 * seconds.sum() / count), 2)
    scores["interval"] = bootstrap(10 * seconds, counts) if len(counts) >= FEWEST_RESAMPLED else None
    scores["within_10_ms"], scores["within_20_ms"], scores["within_50_ms"] = shares.round(2).tolist()
    return scores


def score_table(rows: Mapping[str, BoundaryScores]) -> str:
    within = [f"within {1000 * most:g} ms" for most in TOLERANCES]
    lines = [["", "boundaries", "mean error, ms", "95% interval", *within, "unmatched: found", "reference"]]
    for name, row in rows.items():
        errors = [""] * (2 + len(TOLERANCES))
        if row["boundaries"]:
            interval = "[{:.1f}, {:.1f}]".format(*row["interval"]) if row["interval"] else ""
            shares = (row["within_10_ms"], row["within_20_ms"], row["within_50_ms"])
            errors = [f"{row['mean_ms']:.1f}", interval, *(f"{share:.1f} %" for share in shares)]
        lines.append(
            [name, str(row["boundaries"]), *errors, str(row["unmatched_found"]), str(row["unmatched_reference"])]
        )
    return columns(lines)


def boundary_table(scores: Mapping[str, Any]) -> str:
    """Of a summary's "boundaries"."""
    kinds = ("words", "phones")
    return score_table({f"{kind}, {name}": row for kind in kinds for name, row in scores.get(kind, {}).items()})
