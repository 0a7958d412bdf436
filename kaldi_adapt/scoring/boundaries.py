"""An alignment's boundaries against a reference, summed over its utterances."""

from __future__ import annotations

import difflib
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..acoustics import strip_position
from ..arrays import Array
from ..data.transcripts import fold
from ..formats.textgrid import Interval
from .words import FEWEST_RESAMPLED, bootstrap

log = logging.getLogger(__name__)

#: Boundaries count as right within so many seconds.
TOLERANCES = (0.01, 0.02, 0.05)


def boundary_errors(found: list[Interval], reference: list[Interval]) -> Array:
    """In seconds, at the start and the end of each interval that both have in the same order."""
    ours, theirs = ([_plain(one.label) for one in intervals] for intervals in (found, reference))
    blocks = (
        difflib.SequenceMatcher(None, ours, theirs, autojunk=False).get_matching_blocks() if ours != theirs else None
    )
    pairs = (
        zip(found, reference)
        if blocks is None
        else ((found[a + step], reference[b + step]) for a, b, size in blocks for step in range(size))
    )
    return np.array([(abs(one.start - other.start), abs(one.end - other.end)) for one, other in pairs]).ravel()


def _plain(label: str) -> str:
    """Without case, punctuation around it, a position in the word, or a digit for stress."""
    name = fold(strip_position(label)).strip('.,;:!?"')
    return name.rstrip("012") or name


def score_boundaries(errors: Mapping[str, Any], reference: str) -> dict[str, Any]:
    """`errors` are by utterance, as `align_speaker` gives them: sums, or why there are none."""
    unscored = {key: found for key, found in errors.items() if isinstance(found, str)}
    if unscored:
        key = next(iter(unscored))
        log.warning("%s: %d utterances are not scored, such as %s: %s.", reference, len(unscored), key, unscored[key])
    scores: dict[str, Any] = {"unscored": unscored}
    scored = [found for found in errors.values() if not isinstance(found, str)]
    for kind in ("words", "phones"):
        sums = {name: np.array([one[kind][name] for one in scored]) for name in (scored[0][kind] if scored else ())}
        if sums and all(rows[:, 0].any() for rows in sums.values()):
            scores[kind] = {name: _scores(rows) for name, rows in sums.items()}
    if len(scores) == 1:
        log.warning("%s has no word or phone in common with the alignment, so nothing is scored.", reference)
    return scores


def _scores(rows: np.ndarray) -> dict[str, Any]:
    count, total, *within = rows.sum(0).tolist()
    interval = bootstrap(10 * rows[:, 1], rows[:, 0]) if len(rows) >= FEWEST_RESAMPLED else None
    shares = {f"within_{1000 * most:g}_ms": round(100 * found / count, 2) for most, found in zip(TOLERANCES, within)}
    return {"boundaries": int(count), "mean_ms": round(1000 * total / count, 2), "interval": interval, **shares}


def boundary_table(scores: Mapping[str, Any]) -> str:
    lines = [["", "boundaries", "mean error, ms", "95% interval", *(f"within {1000 * t:g} ms" for t in TOLERANCES)]]
    for kind in ("words", "phones"):
        for name, row in scores.get(kind, {}).items():
            interval = "[{:.1f}, {:.1f}]".format(*row["interval"]) if row["interval"] else ""
            shares = (f"{value:.1f} %" for key, value in row.items() if key.startswith("within"))
            lines.append([f"{kind}, {name}", str(row["boundaries"]), f"{row['mean_ms']:.1f}", interval, *shares])
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines)
