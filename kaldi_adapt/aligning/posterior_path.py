"""The path whose boundaries are the medians of their posteriors, in place of the single most likely one.

The most likely path takes whichever of two readings wins by a hair, so under a model that fits badly a few of its
boundaries are far off. Summing over all paths shows where the weight lies. This is minimum Bayes risk decoding,
with the distance in words, frame by frame, as the loss.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES
from ..search.tokens import width_for
from ..stats.likelihoods import SPAN, score_wanted, want
from .emissions import Emissions
from .trellis import Trellis, TrellisPath

#: The acoustic scale. It allows for neighbouring frames being far from independent.
POSTERIOR_SCALE = 0.1
#: The added cost of a pause between two words, as a log probability. Else closures and weak sounds become pauses.
PAUSE_COST = 6.0
#: The beam, as a log probability under that of the guide's state, and the most states that are kept in a frame.
_BEAM = 12.0
_MAX_ACTIVE = 500
#: Longer recordings are taken in pieces that end on the most likely path, so that memory stays bounded.
_PIECE_FRAMES = 3000
#: The links in a frame for which there is room at first.
_USUAL_LINKS = 256
#: A piece that would need more links than this keeps the most likely path.
_MAX_LINKS = 1 << 23
#: What the posteriors of a frame's phone and of its state count, against an error of one word.
_PHONE_WEIGHT = 0.2
_STATE_WEIGHT = 0.05


class _Paths(NamedTuple):
    """All that a piece's beam holds. A step's probabilities are scaled so that the greatest is 1."""

    state: Array  #: (tokens,)
    alpha: Array  #: (tokens,) forward probabilities
    links: Array  #: (links, 3) source token, target token and arc
    weight: Array  #: (links,)
    token_bounds: Array  #: (frames + 2,) by step
    link_bounds: Array  #: (frames + 1,)

    @classmethod
    def with_room(cls, frames: int, links: int) -> _Paths:
        tokens = (np.empty(links + 1, np.uint32), np.empty(links + 1))
        bounds = (np.zeros(frames + 2, np.uint32), np.zeros(frames + 1, np.uint32))
        return cls(*tokens, np.empty((links, 3), np.uint32), np.empty(links), *bounds)


def posterior_path(trellis: Trellis, emissions: Emissions, guide: TrellisPath, phone_of: Array) -> TrellisPath:
    """`guide` is the most likely path, or one near it, and is never pruned. `phone_of` is by transition-id."""
    frames = emissions.frames
    arcs = guide.arcs.copy()
    phone = np.zeros(len(trellis.finals), np.int64)
    phone[trellis.target] = phone_of[trellis.ids]
    position = np.where(trellis.labels > 0, 2 * trellis.labels, -2 * trellis.labels - 1)
    cost = trellis.with_pause_cost(PAUSE_COST).cost
    graph = (trellis.first, trellis.target, np.exp(-cost.clip(-50, 50)))
    states = np.concatenate([np.zeros(1, np.uint32), trellis.target.take(guide.arcs)])
    pieces = -(-frames // _PIECE_FRAMES)
    for start, end in itertools.pairwise(number * frames // pieces for number in range(pieces + 1)):
        finals = np.exp(-trellis.finals) if end == frames else np.zeros(len(phone))
        finals[states[end]] = max(finals[states[end]], 1e-30)
        for room in (min(_USUAL_LINKS * (end - start), _MAX_LINKS), _MAX_LINKS):
            paths = _Paths.with_room(end - start, room)
            if _forward(*graph, states[start : end + 1], emissions, start, paths):
                _least_risk(paths, finals, position, phone, arcs[start:end])
                break
    return TrellisPath.along(trellis, arcs)


@Kernel
def _forward(
    first: Array, target: Array, probability: Array, guide: Array, emissions: Emissions, offset: int, paths: _Paths
) -> bool:
    """Fill `paths`, and say whether they had room."""
    likelihoods, pdf_of, is_pause, pause_odds = emissions
    state, alpha, links, weight, token_bounds, link_bounds = paths
    token_of = np.zeros(len(first), np.uint32)  # by state
    costs = np.empty(len(first))
    listed = np.zeros(len(is_pause), np.uint32)  # by pdf: one more than the last step that wanted it
    wanted = np.empty(len(is_pause), np.uint32)
    odds = np.empty(len(is_pause))
    one = np.uint64(1)
    state[0] = guide[0]
    alpha[0] = 1.0
    least = 0.0
    start = link = np.uint64(0)
    token_bounds[1] = end = one
    for step in range(len(guide) - 1):
        frame = offset + step
        first_link = link
        made = end
        count = np.uint64(0)
        for token in range(start, end):
            own = state[token]
            if alpha[token] >= least or own == guide[step]:
                for arc in range(first[own], first[own + one]):
                    if link == len(weight):
                        return False
                    if listed[pdf_of[arc]] <= step:
                        listed[pdf_of[arc]] = step + 1
                        wanted[count] = pdf_of[arc]
                        count += one
                    goal = target[arc]
                    if token_of[goal] < end:
                        token_of[goal] = made
                        state[made] = goal
                        alpha[made] = 0.0
                        made += one
                    links[link, 0] = token
                    links[link, 1] = token_of[goal]
                    links[link, 2] = arc
                    link += one
        missing = np.uint64(0)
        for at in range(count):
            missing = want(likelihoods.scored, likelihoods.wanted, missing, wanted[at], frame // LANES)
        if missing:
            score_wanted(likelihoods, missing, frame // LANES)
        top = -np.inf
        for at in range(count):
            pdf = wanted[at]
            score = likelihoods.table[frame // LANES % SPAN, pdf, frame % LANES]
            odds[pdf] = score = score + is_pause[pdf] * pause_odds[frame]
            top = score if score > top else top
        for at in range(count):
            gap = POSTERIOR_SCALE * (odds[wanted[at]] - top)
            odds[wanted[at]] = math.exp(gap if gap > -100 else -100.0)
        best = 0.0
        for at in range(first_link, link):
            weight[at] = probability[links[at, 2]] * odds[pdf_of[links[at, 2]]]
            alpha[links[at, 1]] = total = alpha[links[at, 1]] + alpha[links[at, 0]] * weight[at]
            best = total if total > best else best
        for token in range(end, made):
            alpha[token] = alpha[token] / best if alpha[token] > 1e-100 * best else 1e-100
        least = alpha[token_of[guide[step + 1]]] * math.exp(-_BEAM)
        if made - end > _MAX_ACTIVE:
            for token in range(end, made):
                costs[token - end] = -math.log(alpha[token])
            fewer = math.exp(-width_for(costs, np.uint64(0), made - end, 0.0, np.int64(_MAX_ACTIVE)))
            least = fewer if fewer > least else least
        start = end
        token_bounds[step + 2] = end = made
        link_bounds[step + 1] = link
    return True


@Kernel
def _least_risk(paths: _Paths, finals: Array, position: Array, phone: Array, arcs: Array) -> None:
    """Fill in each frame's arc. One sweep backwards gives the posteriors, and each token's least risk from there on."""
    state, alpha, links, weight, token_bounds, link_bounds = paths
    beta = np.zeros(token_bounds[-1])
    risk = np.zeros(token_bounds[-1])
    choice = np.zeros(token_bounds[-1], np.uint32)
    likely = np.empty(len(phone), np.uint32)  # The states of a step that have any weight.
    posterior = np.empty(len(phone))
    frames = len(arcs)
    for token in range(token_bounds[frames], token_bounds[frames + 1]):
        beta[token] = finals[state[token]]
    for step in range(frames, 0, -1):
        tokens = range(token_bounds[step], token_bounds[step + 1])
        total = best = 0.0
        count = np.uint64(0)
        for token in tokens:
            total += alpha[token] * beta[token]
            best = beta[token] if beta[token] > best else best
        for token in tokens:
            if alpha[token] * beta[token] > 1e-3 * total:
                likely[count] = state[token]
                posterior[count] = alpha[token] * beta[token] / total
                count += np.uint64(1)
        for token in tokens:
            if alpha[token] * beta[token] <= 1e-8 * total:
                beta[token] = 0.0
                continue
            own = state[token]
            beta[token] = beta[token] / best if beta[token] > 1e-100 * best else 1e-100
            for at in range(count):
                other = likely[at]
                loss = np.float64(abs(position[other] - position[own]))
                if loss == 0:
                    loss -= _PHONE_WEIGHT * (phone[other] == phone[own]) + _STATE_WEIGHT * (other == own)
                risk[token] += posterior[at] * loss
        for link in range(link_bounds[step - 1], link_bounds[step]):
            source = links[link, 0]
            goal = links[link, 1]
            if beta[goal] > 0:
                if beta[source] == 0 or risk[goal] < risk[source]:
                    risk[source] = risk[goal]
                    choice[source] = link
                beta[source] += weight[link] * beta[goal]
    reached = np.uint32(0)
    for frame in range(frames):
        arcs[frame] = links[choice[reached], 2]
        reached = links[choice[reached], 1]
