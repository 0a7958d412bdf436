"""A lattice in topological order, with the frame of every transition-id."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, bounds_of, ranges
from ..compiled.jit import Kernel
from ..errors import UtteranceError
from ..formats.lattice import FINAL, StoredLattice


@dataclass(frozen=True, eq=False, repr=False)
class FrameLabels:
    """The distinct (frame, label) pairs that a lattice visits, in order of frame."""

    frame: Array
    label: Array
    of_position: Array  #: for each of the lattice's ids, its cell


@dataclass(frozen=True, eq=False, repr=False)
class Lattice:
    """Every arc lies on a path from state 0 to the last state, and comes after all arcs into its source."""

    num_states: int
    num_frames: int
    source: Array
    target: Array
    word: Array
    graph: Array  #: cost
    acoustic: Array  #: cost, with no scale
    time: Array  #: the frame at which each arc starts
    bounds: Array  #: (arcs+1,) arc a carries ids[bounds[a]:bounds[a+1]]
    ids: Array

    def __repr__(self) -> str:
        return f"Lattice({self.num_states} states, {len(self.source)} arcs, {self.num_frames} frames)"

    @classmethod
    def of(cls, stored: StoredLattice) -> Lattice:
        """Trim and sort a stored lattice. Final weights become arcs into one last state."""
        if np.isnan(stored.costs).any() or np.isneginf(stored.costs).any():
            raise UtteranceError("the lattice has a NaN")
        end = stored.num_states
        target = np.where(stored.target == FINAL, end, stored.target).astype(np.int64)
        live = np.flatnonzero(np.isfinite(stored.costs).all(axis=1))
        live = live[np.argsort(stored.source[live], kind="stable")]
        source = stored.source.astype(np.int64)
        leaving = bounds_of(np.bincount(source[live], minlength=end + 1))
        if stored.start < 0:
            raise UtteranceError("the lattice is empty")
        arcs, rank, time, fault = _sort(stored.start, leaving, live, source, target, stored.bounds)
        if fault:
            raise UtteranceError("the lattice has a cycle, or paths of different lengths")
        if len(arcs) == 0 or time[end] == 0:
            raise UtteranceError("the lattice is empty")
        lengths = np.diff(stored.bounds)[arcs]
        graph, acoustic = stored.costs[arcs].T.astype(np.float64, order="C")
        source = source[arcs]
        target = target[arcs]
        return cls(
            num_states=int(rank[end]) + 1,
            num_frames=int(time[end]),
            source=rank[source],
            target=rank[target],
            word=stored.word[arcs],
            graph=graph,
            acoustic=acoustic,
            time=time[source],
            bounds=bounds_of(lengths),
            ids=stored.ids.take(ranges(stored.bounds[arcs], lengths)),
        )

    @cached_property
    def _cells(self) -> dict[int, tuple[Array, FrameLabels]]:
        return {}

    def cells(self, label_of_id: Array) -> FrameLabels:
        """The cells under a map from transition-ids to labels, such as pdfs."""
        if id(label_of_id) not in self._cells:
            if self.ids.min() < 1 or self.ids.max() >= len(label_of_id):
                raise UtteranceError("its lattice was made with another tree")
            size = int(label_of_id.max()) + 1
            found = _find_cells(self.time, self.bounds, self.ids, label_of_id, size, self.num_frames)
            self._cells[id(label_of_id)] = (label_of_id, FrameLabels(*found))
        return self._cells[id(label_of_id)][1]

    def arc_sums(self, cells: FrameLabels, values: Array) -> Array:
        """For each arc, the sum of `values` over its cells."""
        sums = np.zeros(len(self.source))
        _add_by_arc(self.bounds, cells.of_position, values.astype(np.float64, copy=False), sums)
        return sums

    def cell_sums(self, cells: FrameLabels, values: Array, weight_of_id: Array) -> Array:
        """For each cell, the sum of `values` over the arcs through it, each weighted by its transition-id."""
        sums = np.zeros(len(cells.frame))
        _add_by_cell(self.bounds, cells.of_position, self.ids, values, weight_of_id, sums)
        return sums

    def rescored(self, cells: FrameLabels, log_likelihoods: Array) -> Lattice:
        """The lattice with acoustic costs from the cells' log-likelihoods, as gmm-rescore-lattice."""
        lattice = replace(self, acoustic=-self.arc_sums(cells, log_likelihoods))
        lattice.__dict__["_cells"] = self._cells
        return lattice


@Kernel
def _sort(
    start: int, leaving: Array, live: Array, source: Array, target: Array, bounds: Array
) -> tuple[Array, Array, Array, bool]:
    """The useful arcs in topological order, each state's rank and time, and whether the lattice is faulty."""
    states = len(leaving) - 1
    time = np.full(states, -1, np.int64)
    rank = np.full(states, -1, np.int64)
    waiting = np.full(states, 0, np.int64)
    queue = np.full(states, start, np.int64)
    time[start] = 0
    reached, head, fault = 1, 0, False
    while head < reached:  # Reach states, and count the arcs into each.
        for at in range(leaving[queue[head]], leaving[queue[head] + 1]):
            arc = live[at]
            arrival = time[source[arc]] + bounds[arc + 1] - bounds[arc]
            if time[target[arc]] < 0:
                time[target[arc]], queue[reached] = arrival, target[arc]
                reached += 1
            fault |= time[target[arc]] != arrival
            waiting[target[arc]] += 1
        head += 1
    arcs = np.empty(len(live), np.int64)
    count, head, done = 0, 0, 1 if waiting[start] == 0 else 0
    while head < done:  # Release a state when all arcs into it are out.
        for at in range(leaving[queue[head]], leaving[queue[head] + 1]):
            arcs[count] = live[at]
            count += 1
            waiting[target[live[at]]] -= 1
            if waiting[target[live[at]]] == 0:
                queue[done] = target[live[at]]
                done += 1
        head += 1
    first = count
    rank[states - 1] = 0
    for at in range(count - 1, -1, -1):  # Keep the arcs that lead to the end.
        if rank[target[arcs[at]]] == 0:
            rank[source[arcs[at]]] = 0
            first -= 1
            arcs[first] = arcs[at]
    useful = 0
    for at in range(done):
        if rank[queue[at]] == 0:
            rank[queue[at]] = useful
            useful += 1
    return arcs[first:count], rank, time, fault or done < reached


@Kernel
def _find_cells(
    time: Array, bounds: Array, ids: Array, label_of_id: Array, labels: int, frames: int
) -> tuple[Array, Array, Array]:
    starting = np.full(frames + 1, -1, np.int64)
    later = np.empty(len(time), np.int64)
    for arc in range(len(time)):  # For each frame, a linked list of the arcs that start there.
        later[arc], starting[time[arc]] = starting[time[arc]], arc
    latest = np.full(labels, -1, np.int64)
    cell_frame, cell_label = np.empty(len(ids), np.int32), np.empty(len(ids), np.int32)
    of_position = np.empty(len(ids), np.int32)
    position, end = np.empty(len(time), np.int64), np.empty(len(time), np.int64)
    cells = active = 0
    for frame in range(frames):
        arc = starting[frame]
        while arc >= 0:
            if bounds[arc + 1] > bounds[arc]:
                position[active], end[active] = bounds[arc], bounds[arc + 1]
                active += 1
            arc = later[arc]
        first, kept = cells, 0
        for at in range(active):
            label = label_of_id[ids[position[at]]]
            if latest[label] < first:
                latest[label], cell_frame[cells], cell_label[cells] = cells, frame, label
                cells += 1
            of_position[position[at]] = latest[label]
            if position[at] + 1 < end[at]:
                position[kept], end[kept] = position[at] + 1, end[at]
                kept += 1
        active = kept
    return cell_frame[:cells], cell_label[:cells], of_position


@Kernel
def _add_by_arc(bounds: Array, of_position: Array, values: Array, sums: Array) -> None:
    for arc in range(len(sums)):
        total = 0.0
        for position in range(np.uint64(bounds[arc]), np.uint64(bounds[arc + 1])):
            total += values[np.uint32(of_position[position])]
        sums[arc] += total


@Kernel
def _add_by_cell(bounds: Array, of_position: Array, ids: Array, values: Array, weights: Array, sums: Array) -> None:
    for arc in range(len(values)):
        if values[arc] != 0:
            for position in range(np.uint64(bounds[arc]), np.uint64(bounds[arc + 1])):
                sums[np.uint32(of_position[position])] += values[arc] * weights[np.uint32(ids[position])]
