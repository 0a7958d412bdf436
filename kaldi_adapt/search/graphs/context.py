"""From a graph of phones to one of HMM states: each phone gets the HMM that the tree gives it in its context.

As in Kaldi's reordered graphs, a state is entered by a forward transition, whose self-loops follow it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array, bounds_of, ranges
from ...errors import AdaptError, UtteranceError
from ...system.system import System

#: The weight of self-loops' log probabilities in Kaldi's recipes and in MFA. That of other transitions is 1.
SELF_LOOP_SCALE = 0.1


class PhoneArc(NamedTuple):
    phone: int  #: 0 for none
    cost: float
    target: int
    label: int = 0  #: it passes to the phone's states; with no phone, it is a word to put out


@dataclass
class PhoneGraph:
    """State 0 is the start."""

    arcs: list[list[PhoneArc]] = field(default_factory=lambda: [[]])  #: by the state that they leave
    finals: dict[int, float] = field(default_factory=dict)

    def add_state(self) -> int:
        self.arcs.append([])
        return len(self.arcs) - 1

    def add_arc(self, source: int, phone: int, cost: float, target: int, label: int = 0) -> None:
        if cost < math.inf:
            self.arcs[source].append(PhoneArc(phone, cost, target, label))


@dataclass(frozen=True, eq=False)
class StateGraph:
    """Nodes are junctions between phones, of which 0 is the start, and after them the HMM states."""

    finals: Array  #: (junctions,) costs
    ids: Array  #: (nodes,) the transition-id that enters each; 0 for a junction
    labels: Array  #: (nodes,) of the phone's arc
    middles: Array  #: (nodes,) the middle state of each state's phone
    source: Array  #: (arcs,) ascending
    target: Array
    cost: Array  #: without that of the transition
    word: Array


def too_large() -> UtteranceError:
    return UtteranceError(
        "its transcript has too many words or pronunciations for one utterance",
        "cut it into shorter ones, or give its words fewer pronunciations",
    )


class Hmms:
    """A model's tree with its transitions."""

    def __init__(self, system: System) -> None:
        transitions = system.model.transitions
        self._tree = system.tree
        self._transitions = transitions
        self._mismatch = str(system.tree_mismatch())
        if not np.all(transitions.log_probability[1:] < 1e-3):
            raise AdaptError(f"{system.chain.origin}: a transition's probability is a NaN or above 1. Train it again.")
        loops = np.flatnonzero(transitions.self_loop[1:]) + 1
        of_state = np.zeros(transitions.state.max() + 1, np.int32)
        of_state[transitions.state[loops]] = loops
        self.loop_of = of_state[transitions.state]  #: for each transition-id its state's self-loop, or 0
        own = np.maximum(transitions.log_probability, -1e3)
        leaving = np.log(np.maximum(1 - np.exp(own[self.loop_of]) * (self.loop_of > 0), 1e-10))
        #: For each transition-id, as add-self-loops and gmm-align weigh it.
        self.costs = -np.where(transitions.self_loop, SELF_LOOP_SCALE * own, own - (1 - SELF_LOOP_SCALE) * leaving)
        self._forward: dict[tuple[int, ...], list[int]] = {}
        forward = np.flatnonzero(~transitions.self_loop)
        pdf = transitions.pdf[forward]
        loop_pdf = transitions.pdf[np.where(self.loop_of, self.loop_of, 0)[forward]]
        columns = (transitions.phone[forward], transitions.source[forward], pdf, loop_pdf, forward)
        for *key, number in np.column_stack(columns).tolist():
            self._forward.setdefault(tuple(key), []).append(number)
        self._of_window: dict[tuple[int, ...], int] = {}
        self._of_ids: dict[tuple[int, ...], int] = {}
        self._ids: list[Array] = []  # By HMM: its forward transitions.
        self._inner: list[Array] = []  # By HMM: (arcs, 2) places in the above that may follow one another.
        self._middles: list[int] = []  # By HMM: the place of one that leaves its middle state.

    def _hmm(self, window: tuple[int, ...]) -> int:
        phone = window[self._tree.centre]
        ids = []
        states = self._transitions.topology[phone]
        classes = {number for state in states for number in state[:2] if number >= 0}
        pdfs = {number: self._tree.pdf(window, number) for number in classes}
        for number, state in enumerate(states):
            if state.forward_class >= 0:
                loop_pdf = pdfs.get(state.loop_class, -1) if number in state.targets else 0
                if (key := (phone, number, pdfs[state.forward_class], loop_pdf)) not in self._forward:
                    raise AdaptError(self._mismatch)
                ids += self._forward[key]
        if tuple(ids) not in self._of_ids:
            self._of_ids[tuple(ids)] = len(self._ids)
            self._ids.append(array := np.array(ids, np.int32))
            self._inner.append(np.argwhere(self._transitions.may_continue(array[:, None], array[None, :])))
            sources = self._transitions.source[array]
            self._middles.append(int(np.searchsorted(sources, sources[-1] // 2)))
        self._of_window[window] = self._of_ids[tuple(ids)]
        return self._of_window[window]

    def expand(self, graph: PhoneGraph, max_phones: float = math.inf) -> StateGraph:
        """A phone's HMM is placed when the phones to its right are known, so a junction remembers the last few."""
        centre = self._tree.centre
        known = self._of_window
        delay = self._tree.width - 1 - centre
        junctions = [(0, (0,) * (self._tree.width - 1), (0,) * delay)]  # State (-1 past the end), phones, labels.
        numbers = {junctions[0]: 0}
        units: dict[tuple[int, int, int], int] = {}  # HMM, the junction after it, label.
        entries: list[tuple[int, int, float]] = []
        plain = []
        finals = {}
        for number, (state, history, labels) in enumerate(junctions):
            if len(entries) > max_phones:
                raise too_large()
            steps = [(*arc, False) for arc in graph.arcs[state]] if state >= 0 else []
            if state < 0 or state in graph.finals:
                if any(history[centre:]):
                    steps.append((0, graph.finals.get(state, 0.0), -1, 0, True))
                else:
                    finals[number] = graph.finals.get(state, 0.0)
            for phone, cost, target, label, ending in steps:
                window = (*history, phone)
                waiting = (*labels, label)
                shifts = phone or ending
                after = (target, window[1:], waiting[1:]) if shifts else (target, history, labels)
                if (reached := numbers.setdefault(after, len(junctions))) == len(junctions):
                    junctions.append(after)
                if shifts and window[centre]:
                    hmm = known[window] if window in known else self._hmm(window)
                    entries.append((number, units.setdefault((hmm, reached, waiting[0]), len(units)), cost))
                else:
                    plain.append((number, reached, cost, 0 if shifts else label))
        final_costs = np.full(len(junctions), np.inf)
        final_costs[list(finals)] = list(finals.values())
        return self._states(final_costs, np.array(list(units)).reshape(-1, 3), entries, plain)

    def _states(
        self,
        finals: Array,
        units: Array,
        entries: list[tuple[int, int, float]],
        plain: list[tuple[int, int, float, int]],
    ) -> StateGraph:
        """`entries` lead from junctions into units, and `plain` arcs from junction to junction."""
        hmms = units[:, 0].tolist()
        count = len(finals)
        ids = [self._ids[hmm] for hmm in hmms]
        inner = [self._inner[hmm] for hmm in hmms]
        sizes = np.array(list(map(len, ids)), np.int64)
        first = bounds_of(sizes)[:-1] + count
        node_ids = np.concatenate([np.zeros(count, np.int32), *ids])
        unit_of = np.repeat(np.arange(len(units)), sizes)
        inside = np.concatenate([np.zeros((0, 2), np.int64), *inner]) + np.repeat(first, list(map(len, inner)))[:, None]
        last = np.flatnonzero(self._transitions.target[node_ids] < 0)
        entering = np.array(entries).reshape(-1, 3)
        passing = np.array(plain).reshape(-1, 4)
        entered = entering[:, 1].astype(np.int64)
        states = ranges(first[entered], sizes[entered])
        begins = self._transitions.may_begin(node_ids[states])
        entering = np.repeat(entering, sizes[entered], axis=0)[begins]
        source = np.concatenate([passing[:, 0], entering[:, 0], inside[:, 0], last]).astype(np.int32)
        target = np.concatenate([passing[:, 1], states[begins], inside[:, 1], units[unit_of[last - count], 1]])
        cost = np.zeros(len(source))
        word = np.zeros(len(source), np.int32)
        cost[: len(passing) + len(entering)] = np.concatenate([passing[:, 2], entering[:, 2]])
        word[: len(passing)] = passing[:, 3]
        order = np.argsort(source, kind="stable")
        labels = np.concatenate([np.zeros(count, np.int64), units[unit_of, 2]])
        arcs = (source[order], target[order].astype(np.int32), cost[order], word[order])
        middle_of = first + np.array([self._middles[hmm] for hmm in hmms], np.int64)
        middles = np.append(np.arange(count), middle_of[unit_of])
        return StateGraph(finals, node_ids, labels, middles, *arcs)
