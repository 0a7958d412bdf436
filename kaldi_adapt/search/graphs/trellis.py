"""One utterance's own graph in the form that its searches take, and a path through it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array, bounds_of, ranges
from ...jit import LeanKernel
from .context import Hmms, StateGraph, too_large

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
        junctions = len(graph.finals)
        first = bounds_of(np.bincount(graph.source, minlength=nodes))
        finals = np.full(nodes, np.inf)
        kept = (graph.source >= junctions) | (graph.source == 0)
        source = graph.source[kept]
        target = graph.target[kept]
        cost = graph.cost[kept]
        looping = np.flatnonzero(hmms.loop_of[graph.ids])
        parts = [(looping, looping, np.zeros(len(looping)), hmms.loop_of[graph.ids[looping]])]
        while len(source):
            emits = target >= junctions
            parts.append((source[emits], target[emits], cost[emits], graph.ids[target[emits]]))
            source = source[~emits]
            target = target[~emits]
            cost = cost[~emits]
            np.minimum.at(finals, source, cost + graph.finals[target])
            sizes = first[target + 1] - first[target]
            if sizes.sum() > _MAX_ARCS:
                raise too_large()
            onward = ranges(first[target], sizes)
            source = source.repeat(sizes)
            target = graph.target[onward]
            cost = cost.repeat(sizes) + graph.cost[onward]
        source, target, cost, ids = map(np.concatenate, zip(*parts))
        order = np.argsort(source, kind="stable")
        first = bounds_of(np.bincount(source, minlength=nodes)).astype(np.uint32)
        arcs = (target[order].astype(np.uint32), ids[order], (cost + hmms.costs[ids])[order])
        return cls(first, *arcs, finals, graph.labels, graph.middles, frames_to_end(first, arcs[0], finals))


@dataclass(frozen=True, eq=False)
class TrellisPath:
    ids: Array  #: (T,) transition-ids
    labels: Array  #: (T,) those of the phones' arcs
    arcs: Array  #: (T,) of the trellis

    @classmethod
    def along(cls, trellis: Trellis, arcs: Array) -> TrellisPath:
        return cls(trellis.ids[arcs], trellis.labels[trellis.target[arcs]].astype(np.int32), arcs)


def frames_to_end(first: Array, target: Array, finals: Array) -> Array:
    needed = np.where(finals < np.inf, np.int64(0), np.int64(NEVER))
    while _shorten(first, target, needed):  # Most arcs lead forward, so few sweeps suffice.
        pass
    return needed


@LeanKernel
def _shorten(first: Array, target: Array, needed: Array) -> bool:
    changed = False
    for state in range(len(needed) - 1, -1, -1):
        for arc in range(first[state], first[state + 1]):
            if needed[target[arc]] + 1 < needed[state]:
                needed[state] = needed[target[arc]] + 1
                changed = True
    return changed
