"""The best path through one utterance's own graph."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import UtteranceError
from ...jit import Kernel
from ..graphs.trellis import NEVER, Trellis, TrellisPath
from .emissions import Emissions, score_pdfs
from .outline import POINT_FRAMES, outline

#: The most states that are kept in a frame.
MAX_ACTIVE = 3000
FIRST_BEAM = 25.0
_WIDEST_BEAM = 1000.0
#: A path that fell behind by more than this share of the beam suggests that a better one was pruned.
_SAFE_SHARE = 0.5
#: The cost of each frame that a state spends outside its span.
_STRAYING_COST = 100.0
#: There is room for so many tokens at first, and never for more than four times the second number.
_TOKENS = 1 << 22
_MAX_TOKENS = 1 << 24
#: A piece spans so many points of the outline, and may fall so many words behind it.
_PIECE_POINTS = 5
_LEEWAY_WORDS = 4


class _Piece(NamedTuple):
    """Frames start:end, with bounds on how far a path may be from the transcript's end, as `Trellis.needed`."""

    start: int
    end: int
    entry: int  #: the arc of the frame before, or -1
    least: int
    most: Array  #: for each frame of the recording


def too_short(frames: int, needed: str) -> UtteranceError:
    return UtteranceError("it is too short for its transcript", f"{frames} frames, and it needs {needed}")


def best_path(trellis: Trellis, emissions: Emissions, scale: float, spans: Array | None = None) -> TrellisPath:
    """`spans` (labels, 2) are frames for the states to keep to.

    A transcript with more states than a search can hold is taken in pieces. Each starts on the path so far, and
    keeps up with the recording's outline; its last part is searched again with the next.
    """
    frames = emissions.frames
    needed = trellis.needed
    if needed[0] >= NEVER:
        raise UtteranceError("its alignment failed")
    if needed[0] > frames:
        raise too_short(frames, str(needed[0]))
    limits = np.zeros((0, 2), np.int64) if spans is None else spans[trellis.labels]
    arcs = np.empty(frames, np.int32)
    most = np.arange(frames - 1, -1, -1)
    start = 0
    entry = -1
    if spans is None and len(needed) > MAX_ACTIVE and frames > _PIECE_POINTS * POINT_FRAMES:
        points = outline(trellis, emissions)
        leeway = int(_LEEWAY_WORDS * needed[0] // trellis.labels.max())
        most = _in_time_for(points + leeway, frames, needed[0])
        for end in range(_PIECE_POINTS * POINT_FRAMES, frames, (_PIECE_POINTS - 1) * POINT_FRAMES):
            here = needed[trellis.target[entry] if start else 0]
            piece = _Piece(start, end, entry, int(min(most[end - 1], here)) - 2 * leeway, most)
            arcs[start:end] = _widening_search(trellis, emissions, scale, limits, piece)
            start = end - POINT_FRAMES
            entry = int(arcs[start - 1])
    arcs[start:] = _widening_search(trellis, emissions, scale, limits, _Piece(start, frames, entry, 0, most))
    return TrellisPath.along(trellis, arcs)


def _in_time_for(points: Array, frames: int, first: int) -> Array:
    """The most frames that a path may still need after each, if it is to be at the points and the end in time.

    Points that no path can reach from the start, where it needs `first`, are met as nearly as can be.
    """
    passed = np.arange(1, frames + 1)
    due = np.full(frames, frames)
    due[POINT_FRAMES - 1 : -1 : POINT_FRAMES] = points[1:] + passed[POINT_FRAMES - 1 : -1 : POINT_FRAMES]
    return np.maximum(np.minimum.accumulate(due[::-1])[::-1], first) - passed


def _widening_search(trellis: Trellis, emissions: Emissions, scale: float, spans: Array, piece: _Piece) -> Array:
    """The beam widens until the path lies well inside it.

    The last search has no beam and drops the states that cannot keep up, so it finds a path if there is one.
    Where too many paths stay apart for too long, fewer states are kept.
    """
    graph = (trellis.first, trellis.target, trellis.cost, trellis.finals, trellis.needed, spans)
    beam = FIRST_BEAM
    is_last = piece.end == emissions.frames
    max_active = MAX_ACTIVE
    while True:
        beam = beam if beam <= _WIDEST_BEAM else np.inf
        arcs, lag = _search(*graph, emissions, piece, is_last, scale, beam, max_active, _TOKENS, _MAX_TOKENS)
        if lag < 0:
            max_active = min(max_active // 2, _MAX_TOKENS // (piece.end - piece.start))
            continue
        if lag < _SAFE_SHARE * beam:
            return arcs
        if beam == np.inf:
            raise UtteranceError("its alignment failed")
        beam *= 4


@Kernel
def _keep_ancestors(tokens: Array, lags: Array, start: int, end: int, room: int) -> tuple[Array, Array, int]:
    """Tokens start:end with those that they descend from, in arrays with `room` for more; and their number."""
    place, count = np.zeros(end, np.int32), 0
    for token in range(end - 1, -1, -1):
        if token >= start or place[token]:
            place[token], place[tokens[token, 0]], count = 1, 1, count + 1
    size = max(len(tokens), 2 * (count + room))
    kept, kept_lags, count = np.empty((size, 2), np.int32), np.empty(size, np.float32), 0
    for token in range(end):
        if place[token]:
            place[token] = count
            kept[count, 0], kept[count, 1], kept_lags[count] = place[tokens[token, 0]], tokens[token, 1], lags[token]
            count += 1
    return kept, kept_lags, count


@Kernel
def _search(
    first: Array,
    target: Array,
    cost: Array,
    finals: Array,
    needed: Array,
    spans: Array,
    emissions: Emissions,
    piece: _Piece,
    is_last: bool,
    scale: float,
    beam: float,
    max_active: int,
    capacity: int,
    max_tokens: int,
) -> tuple[Array, float]:
    """Each frame's arc, and the path's greatest lag, which is infinite if it does not keep to its bounds.

    The lag is negative if more than `max_tokens` would have to be kept.
    A token is the one before it and an arc. Its lag is its cost above that of the frame's best.
    """
    pdf, states, pdfs = emissions.column, len(finals), len(emissions.bounds) - 1
    frames = piece.end - piece.start
    size = min(frames * min(states, max_active), capacity) + states + 1
    tokens, lags = np.empty((size, 2), np.int32), np.empty(size, np.float32)
    tokens[0, 0], tokens[0, 1], lags[0] = 0, piece.entry, 0
    scored, scores, wanted = np.zeros(pdfs, np.int64), np.empty(pdfs, np.float32), np.empty(pdfs, np.int32)
    reached, slot, costs = np.zeros(states, np.int64), np.empty(states, np.int64), np.empty(states)
    room, path = np.empty(len(emissions.constants), np.float32), np.empty(frames, np.int32)
    start: Any = np.int64(0)  # As literals, these would make numba compile the callee twice.
    end: Any = np.int64(1)
    for frame in range(piece.start, piece.end):
        if end + states > len(tokens):
            tokens, lags, count = _keep_ancestors(tokens, lags, start, end, states)
            if count > max_tokens and max_active > 1:
                return path, -1.0
            start, end = count - (end - start), count
        count = 0
        for token in range(start, end):
            state = target[tokens[token, 1]] if frame else 0
            for arc in range(first[state], first[state + 1]):
                if scored[pdf[arc]] <= frame:
                    scored[pdf[arc]], wanted[count], count = frame + 1, pdf[arc], count + 1
        score_pdfs(wanted[:count], frame, emissions, room, scores)
        count, best, most = 0, np.inf, piece.most[frame] if beam == np.inf else NEVER
        for token in range(start, end):
            state = target[tokens[token, 1]] if frame else 0
            for arc in range(first[state], first[state + 1]):
                goal, value = target[arc], lags[token] + cost[arc] - scale * scores[pdf[arc]]
                if len(spans) and not spans[goal, 0] <= frame < spans[goal, 1]:
                    value += _STRAYING_COST
                if not (value < best + beam and piece.least <= needed[goal] <= most):
                    continue
                if reached[goal] <= frame:
                    reached[goal], slot[goal], count = frame + 1, count, count + 1
                elif value >= costs[slot[goal]]:
                    continue
                at, best = slot[goal], min(best, value)
                costs[at], tokens[end + at, 0], tokens[end + at, 1] = value, token, arc
        if count == 0:
            return path, np.inf
        width = beam
        if count > max_active:
            width = width_for(costs[:count], best, max_active)
        start = end
        for at in range(count):
            if costs[at] - best <= min(width, beam):
                tokens[end, 0], tokens[end, 1] = tokens[start + at, 0], tokens[start + at, 1]
                lags[end], end = costs[at] - best, end + 1
    best, winner, lag = np.inf, start, 0.0
    for token in range(start, end):
        state = target[tokens[token, 1]]
        total = lags[token] + (finals[state] if is_last else 0.0)
        if needed[state] <= piece.most[piece.end - 1] and total < best:
            best, winner = total, token
    for frame in range(frames - 1, -1, -1):
        path[frame], lag, winner = tokens[winner, 1], max(lag, lags[winner]), tokens[winner, 0]
        if best == np.inf or needed[target[path[frame]]] > piece.most[piece.start + frame]:
            return path, np.inf
    return path, lag


@Kernel
def width_for(costs: Array, best: float, most: int) -> float:
    """A beam that holds nearly `most` of the costs, by bisection."""
    low = high = 0.0
    for cost in costs:
        high = max(high, cost - best)
    for _ in range(12):
        middle, inside = (low + high) / 2, 0
        for cost in costs:
            inside += cost - best <= middle
        low, high = (middle, high) if inside <= most else (low, middle)
    return low
