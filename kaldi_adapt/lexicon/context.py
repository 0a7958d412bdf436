"""From a graph of phones to one of HMM states: each phone gets the HMM that the tree gives it in its context.

As in Kaldi's reordered graphs, a state is entered by a forward transition, whose self-loops follow it.
"""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.model import Transitions
from ..errors import AdaptError, UtteranceError
from ..system.system import System

#: The weight of self-loops' log probabilities in Kaldi's recipes and in MFA. That of other transitions is 1.
SELF_LOOP_SCALE = 0.1


#: Its phone or 0, its cost, its target and its label. That passes to the phone's states; with no phone, it is a word.
PhoneArc = tuple[int, float, int, int]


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
            self.arcs[source].append((phone, cost, target, label))


class StateGraph(NamedTuple):
    """Nodes are junctions between phones, of which 0 is the start, and after them the HMM states."""

    finals: Array  #: (junctions,) costs
    ids: Array  #: (nodes,) the transition-id that enters each; 0 for a junction
    labels: Array  #: (nodes,) of the phone's arc
    middles: Array  #: (nodes,) the middle state of each state's phone
    source: Array  #: (arcs,) ascending
    target: Array
    cost: Array  #: without that of the transition
    word: Array


class _Shape(NamedTuple):
    """What all HMMs of a phone share. Its states are places in the list of an HMM's forward transitions."""

    sources: list[int]  #: of the arcs that leave them, ascending
    targets: list[int]  #: -1 for the junction after the phone
    beginnings: list[int]
    middle: int

    @classmethod
    def of(cls, ids: Array, transitions: Transitions) -> _Shape:
        follows = np.column_stack([transitions.may_continue(ids[:, None], ids[None, :]), transitions.target[ids] < 0])
        sources, targets = np.nonzero(follows)
        targets[targets == len(ids)] = -1
        states = transitions.source[ids]
        beginnings = np.flatnonzero(transitions.may_begin(ids)).tolist()
        return cls(sources.tolist(), targets.tolist(), beginnings, int(np.searchsorted(states, states[-1] // 2)))


@dataclass(frozen=True, eq=False)
class _Hmm:
    ids: list[int]  #: its forward transitions
    shape: _Shape


def too_large() -> UtteranceError:
    return UtteranceError(
        "its transcript has too many words or pronunciations for one utterance",
        "cut it into shorter ones, or give its words fewer pronunciations",
    )


class Hmms:
    """A model's tree with its transitions. Threads may share it, since only whole entries go into its caches."""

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
        self._of_window: dict[tuple[int, ...], _Hmm] = {}
        self._of_pdfs: dict[tuple[int, ...], _Hmm] = {}  # By the phone and the pdfs of its classes.
        self._classes: dict[int, list[int]] = {}
        self._shapes: dict[int, _Shape] = {}

    def _hmm(self, window: tuple[int, ...]) -> _Hmm:
        phone = window[self._tree.centre]
        if phone not in self._classes:
            states = self._transitions.topology[phone]
            self._classes[phone] = sorted({number for state in states for number in state[:2] if number >= 0})
        key = (phone, *[self._tree.pdf(window, number) for number in self._classes[phone]])
        if key not in self._of_pdfs:
            self._of_pdfs.setdefault(key, self._new_hmm(phone, dict(zip(self._classes[phone], key[1:]))))
        self._of_window[window] = self._of_pdfs[key]
        return self._of_window[window]

    def _new_hmm(self, phone: int, pdfs: dict[int, int]) -> _Hmm:
        """`pdfs` are by pdf-class."""
        ids = []
        for number, state in enumerate(self._transitions.topology[phone]):
            if state.forward_class >= 0:
                loop_pdf = pdfs.get(state.loop_class, -1) if number in state.targets else 0
                if (key := (phone, number, pdfs[state.forward_class], loop_pdf)) not in self._forward:
                    raise AdaptError(self._mismatch)
                ids += self._forward[key]
        if phone not in self._shapes:
            self._shapes[phone] = _Shape.of(np.array(ids), self._transitions)
        return _Hmm(ids, self._shapes[phone])

    def expand(self, graph: PhoneGraph, max_phones: float = math.inf) -> StateGraph:
        """A phone's HMM is placed when the phones to its right are known, so a junction remembers the last few."""
        centre = self._tree.centre
        known = self._of_window
        delay = self._tree.width - 1 - centre
        junctions = [(0, (0,) * (self._tree.width - 1), (0,) * delay)]  # State (-1 past the end), phones, labels.
        numbers = {junctions[0]: 0}
        units: dict[tuple[_Hmm, int, int], int] = {}  # The first state of each HMM, junction after it, and label.
        states = entries = 0
        # The arcs that leave junctions. Until the junctions are counted, state n stands as ~n.
        arcs: list[tuple[int, int, float, int]] = []
        finals = {}
        for number, (state, history, labels) in enumerate(junctions):
            if entries > max_phones:
                raise too_large()
            steps = [*graph.arcs[state]] if state >= 0 else []
            if state < 0 or state in graph.finals:
                if any(history[centre:]):
                    steps.append((0, graph.finals.get(state, 0.0), -1, 0))
                else:
                    finals[number] = graph.finals.get(state, 0.0)
            for phone, cost, target, label in steps:
                window = (*history, phone)
                waiting = (*labels, label)
                shifts = phone or target < 0
                after = (target, window[1:], waiting[1:]) if shifts else (target, history, labels)
                if (reached := numbers.setdefault(after, len(junctions))) == len(junctions):
                    junctions.append(after)
                if not (shifts and window[centre]):
                    arcs.append((number, reached, cost, 0 if shifts else label))
                    continue
                if (hmm := known.get(window)) is None:
                    hmm = self._hmm(window)
                if (first := units.setdefault((hmm, reached, waiting[0]), states)) == states:
                    states += len(hmm.ids)
                entries += 1
                for place in hmm.shape.beginnings:
                    arcs.append((number, ~(first + place), cost, 0))
        final_costs = np.full(len(junctions), np.inf)
        final_costs[list(finals)] = list(finals.values())
        return self._states(final_costs, units, np.array(arcs).reshape(-1, 4))

    def _states(self, finals: Array, units: dict[tuple[_Hmm, int, int], int], leaving: Array) -> StateGraph:
        """`leaving` has the arcs out of junctions. Those out of the units' states follow them."""
        count = len(finals)
        ids = array("i", bytes(4 * count))
        sources, targets = array("i"), array("i")
        columns = array("q")  # Six numbers for each unit.
        for (hmm, after, label), first in units.items():
            own = hmm.ids
            shape = hmm.shape
            ids.extend(own)
            sources.extend(shape.sources)
            targets.extend(shape.targets)
            columns.extend((count + first, after, label, count + first + shape.middle, len(own), len(shape.sources)))
        firsts, afters, labels, middles, sizes, arcs = np.frombuffer(columns, np.int64).reshape(-1, 6).T
        firsts = firsts.repeat(arcs)
        within = np.frombuffer(targets, np.int32)
        within = np.where(within < 0, afters.repeat(arcs), firsts + within)
        source, target, cost, word = leaving.T
        target = np.where(target < 0, count - 1 - target, target)
        nothing = np.zeros(len(within))
        return StateGraph(
            finals,
            np.frombuffer(ids, np.int32),
            labels=np.concatenate([np.zeros(count, np.int64), labels.repeat(sizes)]),
            middles=np.concatenate([np.arange(count), middles.repeat(sizes)]),
            source=np.concatenate([source, firsts + sources]).astype(np.int32),
            target=np.concatenate([target, within]).astype(np.int32),
            cost=np.concatenate([cost, nothing]),
            word=np.concatenate([word, nothing]).astype(np.int32),
        )
