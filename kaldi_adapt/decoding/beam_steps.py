"""The steps of a beam search, from each frame's tokens to the next one's.

Whether an arc stays in the beam, and whether it is the best into its state, cannot be predicted. So the loops that
decide those have no branches: they always write, and then count or choose.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES, prefetch
from ..search.graph import SearchGraph
from ..search.tokens import ARC, PREVIOUS, STATE, count_within, width_for
from ..stats.likelihoods import Likelihoods, score_wanted, want

_MIN_ACTIVE = 200
_BEAM_SLACK = 0.5
#: About so many arcs are followed before those that reach one state are compared.
_BATCH = 4096
#: So many arcs are listed for every token, whether it has them or not. Few have more.
_USUAL_ARCS = 4


class Scratch(NamedTuple):
    token_of: Array  #: (states,) the latest token in each
    queue: Array  #: tokens whose epsilon arcs are yet to be followed
    is_queued: Array  #: (states,)
    candidates: Array  #: (N, 3) tokens, of which several may be in one state
    candidate_costs: Array
    pdfs: Array  #: of the candidates
    kept: Array  #: the candidates within the beam

    @classmethod
    def of(cls, graph: SearchGraph) -> Scratch:
        states = len(graph.finals)
        by_state = (np.full(states, -1, np.int32), np.empty(states + 1, np.uint32), np.zeros(states, bool))
        room = _BATCH + _USUAL_ARCS + graph.most_arcs
        candidates = (np.empty((room, 3), np.uint32), np.empty(room, np.float32), *np.empty((2, room), np.uint32))
        return cls(*by_state, *candidates)


@Kernel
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
    token_of, queue, is_queued, candidates, candidate_costs, pdfs, kept = scratch
    _, table, scored, wanted = likelihoods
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
            row = np.uint64(frame // LANES % len(table))
            lane = np.uint64(frame % LANES)
            source = np.uint64(bounds[step - 1])
            leader, cutoff, width = _cutoff(costs, source, np.uint64(begin), beam, max_active)
            best_costs[step - 1] = best = costs[leader]
            cutoffs[step - 1] = cutoff
            # The best token goes first, only to set the limit. Its candidates are dropped, and made again in turn.
            token, last, is_leading = leader, leader + one, True
            while token < last:
                token, listed = _list_arcs(first, arcs, tokens, costs, token, last, cutoff, candidates)
                count = np.uint64(0)
                for candidate in range(listed):
                    arc = candidates[candidate, ARC]
                    candidate_costs[candidate] = costs[candidates[candidate, PREVIOUS]] - best + arcs[arc].weight
                    candidates[candidate, STATE] = arcs[arc].target
                    pdfs[candidate] = pdf = arcs[arc].pdf
                    prefetch(table, (np.int64(row) * len(scored) + pdf) * LANES)
                    count = want(scored, wanted, count, pdf, frame // LANES)
                score_wanted(likelihoods, count, frame // LANES)
                count = np.uint64(0)
                for candidate in range(listed):
                    candidate_costs[candidate] = cost = (
                        candidate_costs[candidate] - acwt * table[row, pdfs[candidate], lane]
                    )
                    kept[count] = candidate
                    count += np.uint64(cost < limit)
                    limit = cost + width if cost + width < limit else limit
                if is_leading:
                    token, last, is_leading = source, np.uint64(begin), False
                else:
                    for at in range(count):
                        prefetch(token_of, candidates[kept[at], STATE])
                        prefetch(first, 2 * candidates[kept[at], STATE])
                    end = _keep_best(candidates, candidate_costs, kept, count, token_of, tokens, costs, begin, end)
        end = _follow_epsilons(first, arcs, limit, token_of, queue, is_queued, tokens, costs, begin, end)
        if end <= begin:
            return -1
        bounds[step + 1] = end
    return stop + 1


@Kernel
def _cutoff(costs: Array, start: int, end: int, beam: float, max_active: int) -> tuple[Any, Any, Any]:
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
    within = count_within(costs, start, end, best + beam)
    if least < within <= max_active:
        return leader, best + beam, beam
    width = width_for(costs, start, end, best, max_active if within > max_active else least)
    width = width if within > max_active or width > beam else beam
    return leader, best + width, width + np.float32(_BEAM_SLACK)


@Kernel
def _list_arcs(
    first: Array,
    arcs: Array,
    tokens: Array,
    costs: Array,
    token: np.uint64,
    last: np.uint64,
    cutoff: float,
    candidates: Array,
) -> tuple[np.uint64, np.uint64]:
    """Make a batch of candidates from the tokens token:last. Returns the next token, and how many there are."""
    count = np.uint64(0)
    while token < last and count < _BATCH:
        state = np.uint64(2 * tokens[token, STATE])
        arc = first[state]
        prefetch(arcs, arc)
        prefetch(arcs, arc + 2)
        number = (first[state + np.uint64(1)] - arc) * np.uint64(costs[token] <= cutoff)
        for at in range(np.uint64(_USUAL_ARCS)):
            candidates[count + at, PREVIOUS] = token
            candidates[count + at, ARC] = arc + at
        for at in range(np.uint64(_USUAL_ARCS), number):
            candidates[count + at, PREVIOUS] = token
            candidates[count + at, ARC] = arc + at
        count += number
        token += np.uint64(1)
    return token, count


@Kernel
def _keep_best(
    candidates: Array,
    candidate_costs: Array,
    kept: Array,
    count: int,
    token_of: Array,
    tokens: Array,
    costs: Array,
    begin: int,
    end: int,
) -> int:
    """Add the `count` kept candidates to the tokens begin:end, of which a state has one. Returns their new end."""
    for at in range(count):
        candidate = kept[at]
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


@Kernel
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
    for _ in range(100 * len(arcs) + 1):  # In a tangle of epsilon arcs, the work could grow exponentially.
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
