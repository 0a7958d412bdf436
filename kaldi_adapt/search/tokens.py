"""What the searches share: tokens, as rows of uint32 with their costs beside them, and a limit on their number.

Token 0 is the root, which descends from itself. Over an epsilon arc, a token may descend from a later one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel
from ..errors import UtteranceError

# The columns of a token.
PREVIOUS = 0
ARC = 1
STATE = 2

_BISECTIONS = 12


def too_short(frames: int, needed: str) -> UtteranceError:
    return UtteranceError("it is too short for its transcript", f"{frames} frames, and it needs {needed}")


def keep_ancestors(tokens: Array, costs: Array, start: int, end: int) -> tuple[int, int]:
    """In place, keep the tokens start:end with those that they descend from. Returns where the former then lie."""
    count = _keep_ancestors(tokens, costs, int(start), int(end), np.zeros(end, np.uint32))
    return count - (end - start), count


def trace_back(tokens: Array, last: int) -> Array:
    """The tokens that lead from the root to `last`, without the root."""
    path = np.empty(last, np.uint32)
    return path[_trace_back(tokens, path) :]


@Kernel
def _keep_ancestors(tokens: Array, costs: Array, start: int, end: int, place: Array) -> int:
    for last in range(start, end):
        token = last
        while not place[token]:
            place[token] = 1
            token = tokens[token, PREVIOUS]
    count = 0
    for token in range(end):
        if place[token]:
            place[token] = count
            tokens[count, PREVIOUS] = tokens[token, PREVIOUS]
            tokens[count, ARC] = tokens[token, ARC]
            tokens[count, STATE] = tokens[token, STATE]
            costs[count] = costs[token]
            count += 1
    for token in range(count):
        tokens[token, PREVIOUS] = place[tokens[token, PREVIOUS]]
    return count


@Kernel
def _trace_back(tokens: Array, path: Array) -> int:
    token = place = len(path)
    while token:
        place -= 1
        path[place] = token
        token = tokens[token, PREVIOUS]
    return place


@Kernel
def count_within(costs: Array, start: np.uint64, end: np.uint64, limit: float) -> int:
    count = 0
    for token in range(start, end):
        count += costs[token] <= limit
    return count


@Kernel
def width_for(costs: Array, start: np.uint64, end: np.uint64, best: Any, most: int) -> Any:
    """A beam that holds nearly `most` of the costs start:end, by bisection."""
    low = step = best - best  # In their precision.
    for token in range(start, end):
        step = costs[token] - best if costs[token] - best > step else step
    for _ in range(_BISECTIONS):
        step *= np.float32(0.5)
        low = low + step if count_within(costs, start, end, best + (low + step)) <= most else low
    return low
