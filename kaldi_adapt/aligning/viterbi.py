"""The best path through one utterance's own graph."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES
from ..errors import UtteranceError
from ..search.tokens import ARC, PREVIOUS, STATE, keep_ancestors, too_short, trace_back, width_for
from ..stats.likelihoods import SPAN, score_wanted, want
from .emissions import Emissions
from .outline import POINT_FRAMES, outline
from .trellis import NEVER, Trellis, TrellisPath

#: The most states that are kept in a frame.
MAX_ACTIVE = 3000
FIRST_BEAM = 25.0
_WIDEST_BEAM = 1000.0
#: A path that fell behind by more than this share of the beam suggests that a better one was pruned.
_SAFE_SHARE = 0.5
#: The cost of each frame that a state spends outside its span.
_STRAYING_COST = 100.0
#: The tokens for which there is room at first, and the most that may be live. The room can reach four times that.
_TOKENS = 1 << 22
_MAX_TOKENS = 1 << 24
#: The length of a piece, in points of the outline.
_PIECE_POINTS = 5
#: The words by which a path may be behind the outline.
_LEEWAY_WORDS = 4
#: A long path is revised in pieces of twice this many frames, each of which overlaps half of the last.
_REVISION_FRAMES = 2400


class _Piece(NamedTuple):
    """Frames start:end, with bounds on how far a path may be from the transcript's end, as `Trellis.needed`."""

    start: int
    end: int
    entry: int  #: the arc of the frame before, or -1
    least: int
    most: Array  #: for each frame of the recording
    goal: int = -1  #: the state to end in, if only one will do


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
    if _needs_pieces(trellis, frames, spans):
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


def revised_path(
    trellis: Trellis, emissions: Emissions, scale: float, spans: Array | None, path: TrellisPath, is_doubtful: Array
) -> TrellisPath:
    """As `best_path`, for emissions under which a pause can fit speech as well as its words do.

    A search in open-ended pieces would stay in such a pause for minutes. So here only the pieces of `path` that
    have doubtful frames are searched, and each keeps the states at its ends.
    """
    frames = emissions.frames
    if not _needs_pieces(trellis, frames, spans):
        return best_path(trellis, emissions, scale, spans)
    arcs = path.arcs.copy()
    most = np.empty(frames, np.int64)
    for start in range(0, max(frames - _REVISION_FRAMES, 1), _REVISION_FRAMES):
        end = min(start + 2 * _REVISION_FRAMES, frames)
        if is_doubtful[start:end].any():
            needed = trellis.needed[trellis.target[arcs[start:end]]]
            most[start:end] = needed[-1] + np.arange(end - start)[::-1]
            goal = int(trellis.target[arcs[end - 1]]) if end < frames else -1
            piece = _Piece(start, end, int(arcs[start - 1]) if start else -1, int(needed.min()), most, goal)
            with contextlib.suppress(UtteranceError):  # The goal was pruned, so the piece stays as it is.
                arcs[start:end] = _widening_search(trellis, emissions, scale, np.zeros((0, 2), np.int64), piece)
    return TrellisPath.along(trellis, arcs)


def _needs_pieces(trellis: Trellis, frames: int, spans: Array | None) -> bool:
    return spans is None and len(trellis.needed) > MAX_ACTIVE and frames > _PIECE_POINTS * POINT_FRAMES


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
    beam = FIRST_BEAM
    max_active = MAX_ACTIVE
    while True:
        beam = beam if beam <= _WIDEST_BEAM else np.inf
        arcs, lag = _search(trellis, emissions, scale, spans, piece, beam, max_active)
        if lag < 0:
            max_active = min(max_active // 2, _MAX_TOKENS // (piece.end - piece.start))
            continue
        if lag < _SAFE_SHARE * beam:
            return arcs
        if beam == np.inf:
            raise UtteranceError("its alignment failed")
        beam *= 4


def _search(
    trellis: Trellis, emissions: Emissions, scale: float, spans: Array, piece: _Piece, beam: float, max_active: int
) -> tuple[Array, float]:
    """Each frame's arc, and the path's greatest lag, which is infinite if it does not keep to its bounds.

    The lag is negative if too many tokens would have to be kept.
    A token is the one before it, an arc and a state. Its lag is its cost above that of the frame's best.
    """
    states = len(trellis.finals)
    path = np.empty(piece.end - piece.start, np.uint32)
    size = min(len(path) * min(states, max_active), _TOKENS) + states + 1
    tokens = np.empty((size, 3), np.uint32)
    lags = np.empty(size, np.float32)
    tokens[0] = (0, 0, trellis.target[piece.entry] if piece.start else 0)
    lags[0] = 0
    limits = (piece.least, piece.most, float(scale), beam, max_active)
    frame = piece.start
    start, end = 0, 1
    while True:
        frame, start, end = _advance(trellis, spans, emissions, *limits, tokens, lags, frame, piece.end, start, end)
        if start == end:
            return path, np.inf
        if frame == piece.end:
            break
        start, end = keep_ancestors(tokens, lags, start, end)
        if end > _MAX_TOKENS and max_active > 1:
            return path, -1.0
        if len(lags) < 2 * (end + states):
            tokens = np.resize(tokens, (2 * (end + states), 3))
            lags = np.resize(lags, len(tokens))
    last = tokens[start:end, STATE]
    totals = lags[start:end] + (trellis.finals[last] if piece.end == emissions.frames else 0.0)
    totals[trellis.needed[last] > piece.most[piece.end - 1]] = np.inf
    if piece.goal >= 0:
        totals[last != piece.goal] = np.inf
    winner = int(totals.argmin())
    chosen = trace_back(tokens, start + winner)
    path = tokens.take(chosen, 0)[:, ARC]
    is_late = trellis.needed.take(trellis.target.take(path)) > piece.most[piece.start : piece.end]
    return path, np.inf if totals[winner] == np.inf or is_late.any() else float(lags.take(chosen).max())


@Kernel
def _advance(
    trellis: Trellis,
    spans: Array,
    emissions: Emissions,
    least: int,
    most: Array,
    scale: float,
    beam: float,
    max_active: int,
    tokens: Array,
    lags: Array,
    frame: int,
    stop: int,
    first_token: int,
    end_token: int,
) -> tuple[int, Any, Any]:
    """Go on from `frame`, until `stop` or until the arrays may overflow or no token is left.

    Returns that frame, and where its tokens start and end.
    """
    likelihoods, pdf_of, is_pause, pause_odds = emissions
    _, table, scored, wanted = likelihoods
    first, target, _, cost, _, _, _, needed = trellis
    slot = np.zeros(len(needed), np.uint32)  # by state: its place among a frame's new tokens
    costs = np.empty(len(needed))
    links = np.empty((len(target), 2), np.uint32)
    start = np.uint64(first_token)
    end = np.uint64(end_token)
    one = np.uint64(1)
    while frame < stop and start < end and end + len(needed) <= len(lags):
        listed = missing = np.uint64(0)
        for token in range(start, end):
            state = tokens[token, STATE]
            for arc in range(first[state], first[state + one]):
                links[listed, PREVIOUS] = token
                links[listed, ARC] = arc
                listed += one
                missing = want(scored, wanted, missing, pdf_of[arc], frame // LANES)
        if missing:
            score_wanted(likelihoods, missing, frame // LANES)
        row = np.uint64(frame // LANES % SPAN)
        lane = np.uint64(frame % LANES)
        odds = pause_odds[frame]
        latest = most[frame] if beam == np.inf else NEVER
        count = np.uint64(0)
        best = np.inf
        for link in range(listed):
            token = links[link, PREVIOUS]
            arc = links[link, ARC]
            pdf = pdf_of[arc]
            goal = target[arc]
            value = lags[token] + cost[arc] - scale * (table[row, pdf, lane] + is_pause[pdf] * odds)
            if len(spans) and not spans[goal, 0] <= frame < spans[goal, 1]:
                value += _STRAYING_COST
            if value < best + beam and least <= needed[goal] <= latest:
                at = np.uint64(slot[goal])
                if at >= count or tokens[end + at, STATE] != goal:
                    slot[goal] = at = count
                    count += one
                elif value >= costs[at]:
                    continue
                best = value if value < best else best
                costs[at] = value
                tokens[end + at, PREVIOUS] = token
                tokens[end + at, ARC] = arc
                tokens[end + at, STATE] = goal
        width = width_for(costs, np.uint64(0), count, best, max_active) if count > max_active else beam
        width = width if width < beam else beam
        start = end
        for new in range(count):
            tokens[end, PREVIOUS] = tokens[start + new, PREVIOUS]
            tokens[end, ARC] = tokens[start + new, ARC]
            tokens[end, STATE] = tokens[start + new, STATE]
            lags[end] = costs[new] - best
            end += np.uint64(costs[new] - best <= width)
        frame += 1
    return frame, np.int64(start), np.int64(end)
