"""Sums and maxima over the paths of a lattice."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ranges
from ..compiled.jit import Kernel
from .graph import Lattice


@dataclass(frozen=True, eq=False)
class Expectation:
    log_total: float  #: of the summed probability of all paths
    posterior: Array  #: of each arc
    accuracy: float  #: the mean over paths
    advantage: Array  #: posterior x (mean accuracy of the paths through the arc - mean accuracy)


@dataclass(frozen=True, eq=False)
class Path:
    words: Array
    alignment: Array  #: (T,) transition-ids


def forward_backward(lattice: Lattice, acwt: float, accuracy: Array | None = None) -> Expectation:
    """Arc posteriors and, given each arc's `accuracy`, its expectations (Povey 2003, section 7.2)."""
    gain = np.zeros(len(lattice.source)) if accuracy is None else accuracy
    score = -(lattice.graph + acwt * lattice.acoustic)
    source = lattice.source
    target = lattice.target
    alpha, before = _propagate(source, target, score, gain, lattice.num_states, False)
    beta, after = _propagate(target, source, score, gain, lattice.num_states, True)
    posterior = np.exp(np.minimum(alpha[source] + score + beta[target] - beta[0], 0))
    advantage = posterior * (before[source] + gain + after[target] - after[0])
    return Expectation(float(beta[0]), posterior, float(after[0]), advantage)


def best_path(lattice: Lattice, acwt: float) -> Path:
    cost = lattice.graph + acwt * lattice.acoustic
    arcs = _cheapest(lattice.source, lattice.target, cost, lattice.num_states)
    starts = lattice.bounds[arcs]
    words = lattice.word[arcs]
    return Path(words[words != 0], lattice.ids.take(ranges(starts, lattice.bounds[arcs + 1] - starts)))


@Kernel
def _propagate(tail: Array, head: Array, score: Array, gain: Array, states: int, back: bool) -> tuple[Array, Array]:
    """For each state, the log sum and the mean gain of the partial paths from the first (or last) state."""
    top = np.full(states, -1e300)
    mass = np.zeros(states)
    mean = np.zeros(states)
    origin = states - 1 if back else 0
    top[origin], mass[origin] = 0.0, 1.0
    for step in range(len(score)):
        arc = len(score) - 1 - step if back else step
        come, go = tail[arc], head[arc]
        if mass[come] != 1:  # All arcs into it have been seen: fold its sum into the logarithm.
            top[come] += math.log(mass[come])
            mass[come] = 1.0
        value, share = top[come] + score[arc], 1.0
        if value > top[go]:
            mass[go] *= math.exp(max(top[go] - value, -700.0))
            top[go] = value
        else:
            share = math.exp(max(value - top[go], -700.0))
        mass[go] += share
        mean[go] += share / mass[go] * (mean[come] + gain[arc] - mean[go])
    top[states - 1 - origin] += math.log(mass[states - 1 - origin])
    return top, mean


@Kernel
def _cheapest(source: Array, target: Array, cost: Array, states: int) -> Array:
    rest = np.zeros(states)
    choice = np.full(states, -1, np.int64)
    for arc in range(len(cost) - 1, -1, -1):
        total = cost[arc] + rest[target[arc]]
        if choice[source[arc]] < 0 or total <= rest[source[arc]]:
            rest[source[arc]], choice[source[arc]] = total, arc
    arcs, count, state = np.empty(states, np.int64), 0, 0
    while state != states - 1:
        arcs[count] = choice[state]
        count, state = count + 1, target[choice[state]]
    return arcs[:count]
