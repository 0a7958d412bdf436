"""One utterance's own graph in the form that its searches take, and a path through it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array, bounds_of
from ..compiled.jit import Kernel
from ..lexicon.context import Hmms, StateGraph, too_large

#: The frames that a state needs if no way leads from it to the end.
NEVER = 1 << 40
_MAX_ARCS = 10_000_000


class Trellis(NamedTuple):
    """States that all emit, but for the start, which is 0. A state's self-loop is among its arcs."""

    first: Array  #: (states + 1,) the bounds of each state's arcs
    target: Array  #: (arcs,)
    ids: Array  #: (arcs,) transition-ids
    cost: Array  #: (arcs,)
    finals: Array  #: (states,)
    labels: Array  #: (states,)
    middles: Array  #: (states,) the middle state of each one's phone
    needed: Array  #: (states,) the fewest frames that lead to a final state

    @classmethod
    def of(cls, graph: StateGraph, hmms: Hmms) -> Trellis:
        """Each arc into a junction is replaced by those that leave the junction."""
        nodes = len(graph.ids)
        bounds = bounds_of(np.bincount(graph.source, minlength=nodes))
        room = 4 * len(graph.target) + nodes
        while not (found := _bypass(bounds, graph, hmms.loop_of, hmms.costs, room))[0][-1]:
            if room > _MAX_ARCS:
                raise too_large()
            room = min(4 * room, _MAX_ARCS + 1)
        first, target, ids, cost, finals = found
        return cls(first, target, ids, cost, finals, graph.labels, graph.middles, frames_to_end(first, target, finals))

    def with_pause_cost(self, cost: float) -> Trellis:
        """With `cost` added to each pause between two words."""
        left = self.labels.repeat(self.first[1:] - self.first[:-1])
        begins_pause = (left > 0) & (self.labels.take(self.target) < 0) & (left < self.labels.max())
        return self._replace(cost=self.cost + cost * begins_pause)


@dataclass(frozen=True, eq=False)
class TrellisPath:
    ids: Array  #: (T,) transition-ids
    labels: Array  #: (T,) those of the phones' arcs
    arcs: Array  #: (T,) of the trellis

    @classmethod
    def along(cls, trellis: Trellis, arcs: Array) -> TrellisPath:
        return cls(trellis.ids.take(arcs), trellis.labels.take(trellis.target.take(arcs)).astype(np.int32), arcs)


@Kernel
def frames_to_end(first: Array, target: Array, finals: Array) -> Array:
    needed = np.where(finals < np.inf, 0, NEVER)
    changed = True
    while changed:  # Most arcs lead forward, so few sweeps suffice.
        changed = False
        for state in range(len(needed) - 1, -1, -1):
            for arc in range(first[state], first[state + 1]):
                if needed[target[arc]] + 1 < needed[state]:
                    needed[state] = needed[target[arc]] + 1
                    changed = True
    return needed


@Kernel
def _bypass(bounds: Array, graph: StateGraph, loop_of: Array, transition_costs: Array, room: int) -> tuple[Array, ...]:
    """The first five fields of a Trellis. The last bound is 0 if it has more arcs than `room`."""
    final_costs, id_of, _, _, _, goal, weight, _ = graph
    first = np.zeros(len(id_of) + 1, np.uint32)
    target = np.empty(room, np.uint32)
    ids = np.empty(room, np.int32)
    cost = np.empty(room)
    finals = np.full(len(id_of), np.inf)
    queue = np.empty(room, np.int32)  # The junctions behind a state.
    so_far = np.empty(room)  # The cost of reaching each.
    count = 0
    for state in range(len(finals)):
        queue[0] = state
        so_far[0] = 0.0
        taken = 0
        queued = 1 if state == 0 or state >= len(final_costs) else 0
        if loop_of[id_of[state]]:
            target[count] = state
            ids[count] = loop_of[id_of[state]]
            cost[count] = transition_costs[ids[count]]
            count += 1
        while taken < queued:
            for arc in range(bounds[queue[taken]], bounds[queue[taken] + 1]):
                if count + len(finals) >= len(target) or queued == len(queue):  # The self-loops need room too.
                    return first, target, ids, cost, finals
                node = goal[arc]
                total = so_far[taken] + weight[arc]
                if node < len(final_costs):
                    queue[queued] = node
                    so_far[queued] = total
                    queued += 1
                    finals[state] = min(finals[state], total + final_costs[node])
                else:
                    target[count] = node
                    ids[count] = id_of[node]
                    cost[count] = total + transition_costs[id_of[node]]
                    count += 1
            taken += 1
        first[state + 1] = count
    return first, target[:count].copy(), ids[:count].copy(), cost[:count].copy(), finals
