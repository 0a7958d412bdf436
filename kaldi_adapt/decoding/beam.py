"""Time-synchronous beam search over a graph such as HCLG.fst, with a limit on the active states.

It prunes as Kaldi's decoders do: by a beam around the best token, narrowed or widened to keep the number of
tokens between two limits. All tokens lie in flat arrays, frame after frame.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, bounds_of
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES
from ..errors import UtteranceError
from ..formats.lattice import FINAL, StoredLattice
from ..lattice.paths import Path
from ..search.graph import SearchGraph
from ..search.tokens import ARC, PREVIOUS, STATE, keep_ancestors, trace_back
from ..stats.scorer import Scorer
from .beam_steps import Scratch, advance

log = logging.getLogger(__name__)

#: In tokens, of 16 bytes: the room at first, the room from which a lattice's are pruned, and the most.
_FIRST_CAPACITY = 1 << 20
_PRUNING_CAPACITY = 1 << 23
_MAX_CAPACITY = 1 << 25
#: So many frames are transformed at a time. A lattice needs all its scores at once.
_WINDOW_FRAMES = 128 * LANES
_MAX_LATTICE_SCORES = 1 << 28
_MAX_ARCS = 1 << 23
_NARROWEST_BEAM = 0.1


@dataclass(frozen=True, eq=False)
class Tokens:
    """What a search leaves. Step t holds the tokens that have consumed t frames."""

    graph: SearchGraph
    scores: Array  #: as `Likelihoods.table`; without a lattice, only the last frames'
    acwt: float
    tokens: Array  #: (N, 3)
    costs: Array  #: (N,) scaled, and counted from the best token of the step before
    bounds: Array  #: (T+2,) step t has the tokens bounds[t]:bounds[t+1]
    best_costs: Array  #: (T,) what was taken off the costs after each step
    cutoffs: Array  #: (T,) dearer tokens of a step were not expanded

    @property
    def _last(self) -> slice:
        return slice(self.bounds[-2], self.bounds[-1])

    @property
    def reached_final(self) -> bool:
        return bool(np.isfinite(self.graph.finals[self.tokens[self._last, STATE]]).any())

    def _final_costs(self) -> Array:
        """Of the last step's tokens. If none is in a final state, all count as final."""
        finals = self.graph.finals[self.tokens[self._last, STATE]]
        return finals if self.reached_final else np.zeros_like(finals)

    def best_tokens(self) -> Array:
        """Those of the best path, in order."""
        last = self.bounds[-2] + np.argmin(self.costs[self._last] + self._final_costs())
        return trace_back(self.tokens, last)

    def best_path(self) -> Path:
        arcs = self.tokens[self.best_tokens(), ARC]
        words = self.graph.word[arcs]
        ids = self.graph.transition_id[arcs]
        return Path(words[words > 0], ids[ids > 0])

    def lattice(self, beam: float, max_arcs: int | None = None) -> StoredLattice:
        """The state-level lattice of all paths within `beam` of the best, which narrows if they have too many arcs.

        The search must have had a lattice beam at least as wide.
        """
        graph = self.graph
        finals = self._final_costs()
        last = np.arange(self.bounds[-2], self.bounds[-1])
        total = self.costs[last] + finals
        excess = total - total.min()
        rows, beam = self._arcs(excess, beam, max_arcs or _MAX_ARCS)
        source, target, arc, frame = rows[::-1].T
        ending = excess <= np.float32(beam)
        used, numbers = np.unique(np.concatenate([[0], source, last[ending], target]), return_inverse=True)
        ids = graph.transition_id[arc]
        ends = np.zeros(np.count_nonzero(ending), np.int32)
        costs = np.zeros((len(arc) + len(ends), 2), np.float32)
        costs[:, 0] = np.concatenate([graph.arcs["weight"][arc], finals[ending]])
        block, lane = np.divmod(frame[ids > 0], LANES)
        costs[np.flatnonzero(ids), 1] = -self.scores[block, graph.arcs["pdf"][arc[ids > 0]], lane]
        return StoredLattice(
            start=0,
            num_states=len(used),
            source=numbers[1 : 1 + len(costs)].astype(np.int32),
            target=np.concatenate([numbers[1 + len(costs) :], ends + FINAL]).astype(np.int32),
            word=np.concatenate([graph.word[arc], ends]),
            costs=costs,
            bounds=bounds_of(np.concatenate([ids > 0, ends])),
            ids=ids[ids > 0],
        )

    def prune(self, beam: float) -> None:
        """In place, during a search: drop the tokens that no lattice can have, whichever of the latest go on."""
        rows, _ = self._arcs(np.zeros_like(self.costs[self._last]), beam, _MAX_ARCS)
        is_kept = np.zeros(self.bounds[-1], bool)
        is_kept[rows[:, 0]] = True
        is_kept[self._last] = True
        kept = np.flatnonzero(is_kept)
        self.tokens[: len(kept)] = self.tokens[kept]
        self.tokens[: len(kept), PREVIOUS] = np.searchsorted(kept, self.tokens[: len(kept), PREVIOUS])
        self.costs[: len(kept)] = self.costs[kept]
        self.bounds[:] = np.searchsorted(kept, self.bounds)

    def _arcs(self, last_excess: Array, beam: float, max_arcs: int) -> tuple[Array, float]:
        """As `_arcs_within`, and the beam that it took."""
        search = (self.scores, self.acwt, self.tokens, self.costs, self.bounds, self.best_costs, self.cutoffs)
        while True:
            rows = _arcs_within(self.graph.first, self.graph.arcs, *search, last_excess, np.float32(beam), max_arcs)
            if len(rows) <= max_arcs:
                return rows, beam
            if beam < _NARROWEST_BEAM:
                raise _too_long_for_a_lattice(len(self.bounds) - 2)
            if max_arcs == _MAX_ARCS:
                log.warning("A lattice has too many arcs at a beam of %.1f: narrowing that.", beam)
            beam *= 0.75


def _too_long_for_a_lattice(frames: int) -> UtteranceError:
    return UtteranceError("it is too long for a lattice", f"{frames} frames; cut it into shorter utterances")


def beam_search(
    graph: SearchGraph,
    scorer: Scorer,
    features: Array,
    acwt: float,
    beam: float,
    max_active: int,
    lattice_beam: float | None,
) -> Tokens:
    """Only the pdfs that a token within the beam needs are scored.

    Whenever the arrays are full, tokens are dropped that the best path, or with `lattice_beam` a lattice, cannot have.
    """
    frames = len(features)
    if lattice_beam is not None and frames * scorer.model.num_pdfs > _MAX_LATTICE_SCORES:
        raise _too_long_for_a_lattice(frames)
    window = _WINDOW_FRAMES if lattice_beam is None else frames
    capacity = max(_FIRST_CAPACITY, 4 * len(graph.finals))
    tokens: Array = np.empty((capacity, 3), np.uint32)
    costs: Array = np.empty(capacity, np.float32)
    bounds = np.zeros(frames + 2, np.int64)
    best_costs, cutoffs = np.zeros((2, frames), np.float32)
    tokens[0] = (0, 0, graph.start)
    costs[0] = 0
    limits = (np.float32(acwt), np.float32(beam), int(max_active))
    step = 0
    for offset in range(0, frames, window):
        stop = min(offset + window, frames)
        likelihoods = scorer.for_search(features[offset:stop], keep=lattice_beam is not None)
        scores = likelihoods.table
        while True:
            search = (tokens, costs, bounds, best_costs, cutoffs)
            scratch = Scratch.of(graph)
            step = advance(graph.first, graph.arcs, likelihoods, offset, stop, *limits, *search, scratch, step)
            if step < 0:
                raise UtteranceError("the search found no path")
            if step > stop:
                break
            if lattice_beam is None:
                bounds[step - 1 : step + 1] = keep_ancestors(tokens, costs, bounds[step - 1], bounds[step])
            elif len(costs) >= _PRUNING_CAPACITY:
                so_far = Tokens(graph, scores, acwt, tokens, costs, bounds[: step + 1], best_costs, cutoffs)
                so_far.prune(lattice_beam)
            if bounds[step] > len(costs) // 2:
                if len(costs) > max(_MAX_CAPACITY // 2, capacity):
                    raise UtteranceError("its search needs too much memory", "cut it, or lower `beam` or `max_active`")
                tokens = np.concatenate([tokens, tokens])
                costs = np.concatenate([costs, costs])
    return Tokens(graph, scores, acwt, tokens, costs, bounds, best_costs, cutoffs)


@Kernel
def _arcs_within(
    first: Array,
    arcs: Array,
    scores: Array,
    acwt: float,
    tokens: Array,
    costs: Array,
    bounds: Array,
    best_costs: Array,
    cutoffs: Array,
    last_excess: Array,
    beam: np.float32,
    max_arcs: int,
) -> Array:
    """Rows of (source token, target token, arc, frame) for the arcs on paths within `beam` of the best.

    Going backwards, each token gets its excess: how much dearer than the best path the best one through it is.
    A token's best arc adds nothing to that, not even rounding, so a kept token's ancestors are kept, and the lattice
    is connected. It stops early with more than `max_arcs`.
    """
    frames = len(bounds) - 2
    excess = np.full(bounds[-1], np.inf, np.float32)
    token_of = np.full(len(first) // 2, -1, np.int64)
    rows = np.empty((1 << 14, 4), np.int32)
    count = 0
    for step in range(frames, -1, -1):
        begin, end = bounds[step], bounds[step + 1]
        if count > max_arcs:
            break
        if count + len(arcs) > len(rows):
            larger = np.empty((2 * (count + len(arcs)), 4), np.int32)
            for row in range(count):
                for field in range(4):
                    larger[row, field] = rows[row, field]
            rows = larger
        for token in range(begin, end):
            state = tokens[token, STATE]
            if step == frames:
                excess[token] = last_excess[token - begin]
            elif costs[token] <= cutoffs[step]:
                for arc in range(first[2 * state], first[2 * state + 1]):
                    other = token_of[arcs[arc].target]
                    if end <= other < bounds[step + 2]:
                        score = scores[step // LANES, arcs[arc].pdf, step % LANES]
                        cost = costs[token] - best_costs[step] + arcs[arc].weight - acwt * score
                        more = excess[other] + _detour(tokens, costs, other, token, arc, cost)
                        if more <= beam:
                            excess[token] = min(excess[token], more)
                            rows[count, 0], rows[count, 1], rows[count, 2], rows[count, 3] = token, other, arc, step
                            count += 1
        changed, emitted = True, count
        while changed:  # Epsilon arcs join tokens of one step, in any order.
            changed, count = False, emitted
            for token in range(begin, end):
                if excess[token] <= beam:
                    token_of[tokens[token, STATE]] = token
            for token in range(begin, end):
                state = tokens[token, STATE]
                for arc in range(first[2 * state + 1], first[2 * state + 2]):
                    other = token_of[arcs[arc].target]
                    if begin <= other < end and other != token:
                        cost = costs[token] + arcs[arc].weight
                        more = excess[other] + _detour(tokens, costs, other, token, arc, cost)
                        if more <= beam:
                            changed |= more < excess[token]
                            excess[token] = min(excess[token], more)
                            rows[count, 0], rows[count, 1], rows[count, 2], rows[count, 3] = token, other, arc, step
                            count += 1
    return rows[:count]


@Kernel
def _detour(tokens: Array, costs: Array, target: int, source: int, arc: int, cost: float) -> np.float32:
    """How much dearer than its best way in it is to reach `target` from `source` by `arc`, at `cost`."""
    is_best = tokens[target, PREVIOUS] == source and tokens[target, ARC] == arc
    return np.float32(0 if is_best else max(cost - costs[target], 0))
