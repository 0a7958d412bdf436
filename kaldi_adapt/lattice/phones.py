"""Phone boundaries in alignments and lattices.

A lattice's arcs need not start or end with a phone. A phone ends with its final transition and, in a
reordered graph, the self-loops of the same transition-state that follow it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, bounds_of, ranges
from ..compiled.jit import Kernel
from ..core.model import Transitions
from .graph import Lattice

_MAX_EXACT_ARCS = 1 << 21
_FEW_STARTS = 3


@dataclass(frozen=True, eq=False)
class Segments:
    """Phones with the frames start:end that they last."""

    phone: Array
    start: Array
    end: Array


def alignment_phones(alignment: Array, transitions: Transitions) -> Segments:
    state = transitions.state[alignment]
    frames = np.arange(len(alignment))
    last_final = np.maximum.accumulate(np.where(transitions.target[alignment] < 0, frames, -1))
    trailing = transitions.self_loop[alignment] & (last_final >= 0) & (state == state[last_final])
    last_other = np.maximum.accumulate(np.where(trailing, -1, frames))
    finished = (last_final == last_other) & (last_final >= 0)
    start = np.flatnonzero(np.concatenate([[True], finished[:-1] & ~(trailing & finished)[1:]]))
    return Segments(transitions.phone[alignment[start]], start, np.append(start[1:], len(alignment)))


def split_phones(lattice: Lattice, transitions: Transitions) -> tuple[Lattice, Segments, Array]:
    """An equivalent lattice in which no arc crosses a phone boundary and every state knows its phone's start.

    Returns it, the phones that end in it, and for each of them the arc that closes it: the first of the next
    phone, or the last of the lattice.

    A long phone that may start anywhere, such as noise, would make that grow with the square of the length. So in a
    very large result, a state tells only a few starts apart.
    """
    leaving = bounds_of(np.bincount(lattice.source, minlength=lattice.num_states))
    maps = (transitions.phone, transitions.state, transitions.self_loop, transitions.target)
    room = 4 * len(lattice.source) + len(lattice.ids) // 3
    arcs = (leaving, lattice.target, lattice.time, lattice.bounds, lattice.ids)
    max_starts = lattice.num_frames + 1
    while (found := _split(*arcs, *maps, room, max_starts))[1] < 0:
        if 4 * room > _MAX_EXACT_ARCS and max_starts > _FEW_STARTS:
            max_starts = _FEW_STARTS
        else:
            room *= 4
    rows, states = found
    source, target, origin, first, length, phone, start = rows.T.copy()
    # The pieces of an arc share its costs on the first of them.
    leads = first == lattice.bounds[origin]
    time = lattice.time[origin] + first - lattice.bounds[origin]
    split = Lattice(
        num_states=states + 1,
        num_frames=lattice.num_frames,
        source=source,
        target=np.where(target < 0, states, target),
        word=lattice.word[origin] * leads,
        graph=lattice.graph[origin] * leads,
        acoustic=lattice.acoustic[origin] * leads,
        time=time,
        bounds=bounds_of(length),
        ids=lattice.ids.take(ranges(first, length)),
    )
    closing = np.flatnonzero(phone > 0)
    return split, Segments(phone[closing], start[closing], time[closing]), closing


@Kernel
def _split(
    leaving: Array,
    target: Array,
    time: Array,
    bounds: Array,
    ids: Array,
    phone_of: Array,
    state_of: Array,
    is_loop: Array,
    enters: Array,
    room: int,
    max_starts: int,
) -> tuple[Array, int]:
    """Rows (source, target, old arc, first id, length, closed phone, its start), and the number of states.

    A new state is an old one with its open phone, that phone's start and the transition-state of its final
    transition (0 until that is seen). The count is -1 if `room` was too little.
    """
    last = len(leaving) - 2
    rows = np.empty((room, 7), np.int64)
    nodes = np.empty((room + 1, 4), np.int64)  # phone, start, final transition-state, next node of the old state
    newest = np.full(last + 1, -1, np.int64)
    nodes[0, 0], nodes[0, 1], nodes[0, 2], nodes[0, 3], newest[0] = 0, 0, 0, -1, 0
    count, made = 0, 1
    for state in range(last):
        node = newest[state]
        while node >= 0:
            for arc in range(leaving[state], leaving[state + 1]):
                if count + bounds[arc + 1] - bounds[arc] + 2 > room:
                    return rows, -1
                phone, start, final = nodes[node, 0], nodes[node, 1], nodes[node, 2]
                come, first, closed, closed_start = node, bounds[arc], 0, 0
                for at in range(bounds[arc], bounds[arc + 1] + 1):
                    inside = at < bounds[arc + 1]
                    if inside:
                        cut = final != 0 and not (is_loop[ids[at]] and state_of[ids[at]] == final)
                    else:
                        cut = target[arc] == last
                    if cut:
                        if at > first:
                            rows[count, 0], rows[count, 1], rows[count, 2] = come, made, arc
                            rows[count, 3], rows[count, 4] = first, at - first
                            rows[count, 5], rows[count, 6] = closed, closed_start
                            come, first, count, made = made, at, count + 1, made + 1
                        closed, closed_start = phone, start
                        start, final = time[arc] + at - bounds[arc], 0
                    if inside:
                        phone = phone_of[ids[at]]
                        if enters[ids[at]] < 0:
                            final = state_of[ids[at]]
                go = -1
                if target[arc] != last:
                    go = newest[target[arc]]
                    starts = 0
                    while go >= 0:
                        if nodes[go, 0] == phone and nodes[go, 2] == final:
                            starts += 1
                            if nodes[go, 1] == start or starts == max_starts:
                                break
                        go = nodes[go, 3]
                    if go < 0:
                        go, made = made, made + 1
                        nodes[go, 0], nodes[go, 1], nodes[go, 2] = phone, start, final
                        nodes[go, 3], newest[target[arc]] = newest[target[arc]], go
                rows[count, 0], rows[count, 1], rows[count, 2] = come, go, arc
                rows[count, 3], rows[count, 4] = first, bounds[arc + 1] - first
                rows[count, 5], rows[count, 6] = closed, closed_start
                count += 1
            node = nodes[node, 3]
    return rows[:count], made
