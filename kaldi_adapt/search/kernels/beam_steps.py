"""The steps of a beam search, from each frame's tokens to the next one's.

Whether an arc stays in the beam, and whether it is the best into its state, cannot be predicted. So the loops that
decide those have no branches: they always write, and then count or choose.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...jit import InnerKernel, LeanKernel
from ...stats.likelihoods import SPAN, Likelihoods, score_span
from ...vectors import LANES, prefetch
from ..graphs.graph import SearchGraph

# The columns of a token. Its cost is in an array of its own.
STATE = 0
PREVIOUS = 1
ARC = 2

_MIN_ACTIVE = 200
_BEAM_SLACK = 0.5
_HISTOGRAM_BINS = 512
#: About so many arcs are followed before those that reach one state are compared.
_BATCH = 1024
#: A token's arcs are fetched from memory so many tokens before they are followed.
_AHEAD = np.uint64(8)


class Scratch(NamedTuple):
    token_of: Array  #: (states,) the latest token in each
    queue: Array  #: tokens whose epsilon arcs are yet to be followed
    is_queued: Array  #: (states,)
    histogram: Array
    candidates: Array  #: (N, 3) tokens, of which several may be in one state
    candidate_costs: Array

    @classmethod
    def of(cls, graph: SearchGraph) -> Scratch:
        states = len(graph.finals)
        by_state = (np.full(states, -1, np.int32), np.empty(states + 1, np.uint32), np.zeros(states, bool))
        room = _BATCH + graph.most_arcs
        candidates = (np.empty((room, 3), np.uint32), np.empty(room, np.float32))
        return cls(*by_state, np.empty(_HISTOGRAM_BINS + 1, np.int32), *candidates)


@LeanKernel
def advance(
    first: Array,
    arcs: Array,
    likelihoods: Likelihoods,
    offset: int,
    stop: int,
    acwt: float,
    beam: float,
    max_active: int,
    tokens: Array,
    costs: Array,
    bounds: Array,
    best_costs: Array,
    cutoffs: Array,
    scratch: Scratch,
    start_step: int,
) -> int:
    """Make steps until the arrays may overflow or `likelihoods`, which are of the frames offset:stop, end.

    Returns the next step to make, or -1 if no token is left.
    """
    token_of, queue, is_queued, histogram, candidates, candidate_costs = scratch
    table = likelihoods.table
    one = np.uint64(1)
    for step in range(start_step, stop + 1):
        begin = end = bounds[step]
        if begin + len(token_of) >= len(costs):
            return step
        limit = np.float32(np.inf)
        if step == 0:
            token_of[tokens[0, STATE]] = 0
            end = 1
        else:
            frame = step - 1 - offset
            block = np.uint64(frame // LANES % len(table))
            lane = np.uint64(frame % LANES)
            source = np.uint64(bounds[step - 1])
            leader, cutoff, width = _cutoff(costs, source, np.uint64(begin), beam, max_active, histogram)
            best_costs[step - 1] = best = costs[leader]
            cutoffs[step - 1] = cutoff
            # The best token goes first, only to set the limit. Its candidates are dropped, and made again in turn.
            token = leader
            is_leading = True
            count = np.uint64(0)
            while source < begin:
                if source + _AHEAD < begin:
                    prefetch(arcs, first[np.uint64(2 * tokens[source + _AHEAD, STATE])])
                if costs[token] <= cutoff:
                    state = np.uint64(2 * tokens[token, STATE])
                    so_far = costs[token] - best
                    for arc in range(first[state], first[state + one]):
                        pdf = arcs[arc].pdf
                        if likelihoods.scored[pdf] != frame // SPAN:
                            score_span(likelihoods, pdf, frame // SPAN)
                        cost = so_far + arcs[arc].weight - acwt * table[block, pdf, lane]
                        prefetch(token_of, arcs[arc].target)
                        candidates[count, STATE] = arcs[arc].target
                        candidates[count, PREVIOUS] = token
                        candidates[count, ARC] = arc
                        candidate_costs[count] = cost
                        count += np.uint64(cost < limit)
                        limit = cost + width if cost + width < limit else limit
                if is_leading:
                    count = np.uint64(0)
                else:
                    source += one
                token = source
                is_leading = False
                if count >= _BATCH or source == begin:
                    end = _keep_best(candidates, candidate_costs, count, token_of, tokens, costs, begin, end)
                    count = np.uint64(0)
        end = _follow_epsilons(first, arcs, limit, token_of, queue, is_queued, tokens, costs, begin, end)
        if end <= begin:
            return -1
        bounds[step + 1] = end
    return stop + 1


@InnerKernel
def _cutoff(costs: Array, start: int, end: int, beam: float, max_active: int, histogram: Array) -> tuple[Any, Any, Any]:
    """The best token, the dearest cost that is expanded, and the beam to reckon with in the next step."""
    leader = start
    best = costs[start]
    for token in range(start, end):
        if costs[token] < best:
            leader = token
            best = costs[token]
    least = max_active if max_active < _MIN_ACTIVE else _MIN_ACTIVE
    if end - start <= least:
        return leader, np.float32(np.inf), np.float32(np.inf)
    for place in range(len(histogram)):
        histogram[place] = 0
    scale = np.float32(_HISTOGRAM_BINS / beam)
    for token in range(start, end):
        position = (costs[token] - best) * scale
        histogram[np.uint32(position if position < _HISTOGRAM_BINS else np.float32(_HISTOGRAM_BINS))] += 1
    within = 0
    for place in range(_HISTOGRAM_BINS):
        within += histogram[place]
        if within > max_active:
            return leader, np.float32(best + (place + 0.5) / scale), np.float32((place + 0.5) / scale + _BEAM_SLACK)
    if within > least:
        return leader, best + beam, beam
    low = high = np.float64(beam)  # Widen the beam until it holds enough.
    for token in range(start, end):
        high = costs[token] - best + 1.0 if costs[token] - best + 1.0 > high else high
    for _ in range(12):
        middle = (low + high) / 2
        within = 0
        for token in range(start, end):
            within += costs[token] <= np.float32(best + middle)
            if within > least:
                break
        low, high = (low, middle) if within > least else (middle, high)
    return leader, np.float32(best + high), np.float32(high + _BEAM_SLACK)


@InnerKernel
def _keep_best(
    candidates: Array,
    candidate_costs: Array,
    count: int,
    token_of: Array,
    tokens: Array,
    costs: Array,
    begin: int,
    end: int,
) -> int:
    """Add the candidates to the tokens begin:end, of which a state has one. Returns their new end."""
    for candidate in range(count):
        state = candidates[candidate, STATE]
        is_new = token_of[state] < begin
        token = np.uint64(token_of[state] + is_new * (end - token_of[state]))
        costs[np.uint64(end)] = np.inf
        end += is_new
        token_of[state] = token
        tokens[token, STATE] = state
        cost = candidate_costs[candidate]
        place = np.uint64(end + (cost < costs[token]) * (np.int64(token) - end))  # A loser is written past the end.
        costs[place] = cost
        tokens[place, PREVIOUS] = candidates[candidate, PREVIOUS]
        tokens[place, ARC] = candidates[candidate, ARC]
    return end


@InnerKernel
def _follow_epsilons(
    first: Array,
    arcs: Array,
    limit: float,
    token_of: Array,
    queue: Array,
    is_queued: Array,
    tokens: Array,
    costs: Array,
    begin: int,
    end: int,
) -> int:
    """Add what the tokens begin:end reach without a frame. Returns their new end, or -1 if there is no end to them."""
    one = np.uint64(1)
    waiting = np.uint64(0)
    for token in range(np.uint64(begin), np.uint64(end)):
        epsilons = np.uint64(2 * tokens[token, STATE] + 1)
        queue[waiting] = token
        waiting += np.uint64(first[epsilons] < first[epsilons + one])
    for place in range(waiting):
        is_queued[tokens[queue[place], STATE]] = True
    for _ in range(100 * len(arcs) + 1):  # A cycle of epsilon arcs with a negative cost would go on for ever.
        if not waiting:
            return end
        waiting -= one
        source = queue[waiting]
        state = tokens[source, STATE]
        is_queued[state] = False
        for arc in range(first[2 * state + 1], first[2 * state + 2]):
            cost = costs[source] + arcs[arc].weight
            reached = arcs[arc].target
            if cost < limit:
                other = np.int64(token_of[reached])
                if other < begin:
                    token_of[reached] = other = np.int64(end)
                    end += 1
                elif costs[other] <= cost:
                    continue
                costs[other] = cost
                tokens[other, STATE] = reached
                tokens[other, PREVIOUS] = source
                tokens[other, ARC] = arc
                if first[2 * reached + 1] < first[2 * reached + 2] and not is_queued[reached]:
                    queue[waiting] = other
                    is_queued[reached] = True
                    waiting += one
    return -1
