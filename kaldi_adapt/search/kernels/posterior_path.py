"""The path whose boundaries are the medians of their posteriors, in place of the single most likely one.

The most likely path takes whichever of two readings wins by a hair, so under a model that fits badly a few of its
boundaries are far off. Summing over all paths shows where the weight lies. This is minimum Bayes risk decoding,
with the distance in words, frame by frame, as the loss.
"""

from __future__ import annotations

import itertools

import numpy as np

from ...arrays import Array
from ...jit import Kernel
from ..graphs.trellis import Trellis, TrellisPath
from .emissions import Emissions, score_pdfs
from .viterbi import width_for

#: Neighbouring frames are far from independent, so log-likelihoods are scaled down, as in a search.
POSTERIOR_SCALE = 0.1
#: What a pause between two words costs, beside its probability. Else closures and weak sounds become pauses.
PAUSE_COST = 6.0
#: States this far behind the guide's own are not followed, and no more than so many in a frame.
_BEAM = 12.0
_MAX_ACTIVE = 500
#: Longer recordings are taken in pieces that end on the most likely path, so that memory stays bounded.
_PIECE_FRAMES = 3000
#: In a frame.
_USUAL_LINKS = 256
#: A piece that would need more links than this keeps the most likely path.
_MAX_LINKS = 1 << 23
#: What the posteriors of a frame's phone and of its state count, against an error of one word.
_PHONE_WEIGHT = 0.2
_STATE_WEIGHT = 0.05


def posterior_path(trellis: Trellis, emissions: Emissions, guide: TrellisPath, phone_of: Array) -> TrellisPath:
    """`guide` is the most likely path, or one near it, and is never pruned. `phone_of` is by transition-id."""
    frames = emissions.frames
    arcs = np.empty(frames, np.int32)
    phone = np.zeros(len(trellis.finals), np.int64)
    phone[trellis.target] = phone_of[trellis.ids]
    position = np.where(trellis.labels > 0, 2 * trellis.labels, -2 * trellis.labels - 1)
    cost = trellis.cost + PAUSE_COST * _begins_inner_pause(trellis)
    graph = (trellis.first, trellis.target, np.exp(-np.clip(cost, -50, 50)))
    states = np.append(0, trellis.target[guide.arcs])
    cuts = np.linspace(0, frames, -(-frames // _PIECE_FRAMES) + 1).astype(int)
    for start, end in itertools.pairwise(cuts.tolist()):
        finals = np.exp(-trellis.finals) if end == frames else np.zeros(len(phone))
        finals[states[end]] = max(finals[states[end]], 1e-30)
        for room in (min(_USUAL_LINKS * (end - start), _MAX_LINKS), _MAX_LINKS):
            forward = _forward(*graph, states[start : end + 1], emissions, start, room)
            is_whole = forward[-1][-1] > 0
            if is_whole:
                break
        arcs[start:end] = _least_risk(*forward, finals, position, phone) if is_whole else guide.arcs[start:end]
    return TrellisPath.along(trellis, arcs)


def _begins_inner_pause(trellis: Trellis) -> Array:
    """(arcs,) whether each leads from a word into a pause that another word follows."""
    left = np.repeat(trellis.labels, np.diff(trellis.first))
    entered = trellis.labels[trellis.target]
    return (left > 0) & (entered < 0) & (left < trellis.labels.max())


@Kernel
def _forward(
    first: Array, target: Array, probability: Array, guide: Array, emissions: Emissions, offset: int, room: int
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Each token's state and forward probability; each link's (source, target, arc) and weight; their bounds by step.

    A step's probabilities are scaled so that the greatest is 1.
    If `room` is too little for the links, their last bound is 0.
    """
    pdf, frames, pdfs = emissions.column, len(guide) - 1, len(emissions.bounds) - 1
    state, alpha = np.empty(room + 1, np.int32), np.empty(room + 1)
    links, weight = np.empty((room, 3), np.int32), np.empty(room)
    token_bounds, link_bounds = np.zeros(frames + 2, np.int64), np.zeros(frames + 1, np.int64)
    scored, scores, wanted = np.zeros(pdfs, np.int64), np.empty(pdfs, np.float32), np.empty(pdfs, np.int32)
    odds, scratch = np.empty(pdfs), np.empty(len(emissions.constants), np.float32)
    token_of = np.zeros(len(first), np.int64)
    costs = np.empty(len(first))
    state[0], alpha[0], token_bounds[1], least = guide[0], 1.0, 1, 0.0
    for frame in range(frames):
        start, end, link, count = token_bounds[frame], token_bounds[frame + 1], link_bounds[frame], 0
        needed = link
        for token in range(start, end):
            if alpha[token] >= least or state[token] == guide[frame]:
                for arc in range(first[state[token]], first[state[token] + 1]):
                    needed += 1
                    if scored[pdf[arc]] <= frame:
                        scored[pdf[arc]], wanted[count], count = frame + 1, pdf[arc], count + 1
        if needed > room:
            break
        score_pdfs(wanted[:count], offset + frame, emissions, scratch, scores)
        top = -np.inf
        for at in range(count):
            top = max(top, scores[wanted[at]])
        for at in range(count):
            odds[wanted[at]] = np.exp(max(POSTERIOR_SCALE * (scores[wanted[at]] - top), -100.0))
        made = end
        for token in range(start, end):
            if alpha[token] >= least or state[token] == guide[frame]:
                for arc in range(first[state[token]], first[state[token] + 1]):
                    if token_of[target[arc]] < end:
                        token_of[target[arc]], state[made], alpha[made], made = made, target[arc], 0.0, made + 1
                    links[link, 0], links[link, 1], links[link, 2] = token, token_of[target[arc]], arc
                    weight[link] = probability[arc] * odds[pdf[arc]]
                    alpha[token_of[target[arc]]] += alpha[token] * weight[link]
                    link += 1
        best = 0.0
        for token in range(end, made):
            best = max(best, alpha[token])
        for token in range(end, made):
            alpha[token] = max(alpha[token] / best, 1e-100)
        least = alpha[token_of[guide[frame + 1]]] * np.exp(-_BEAM)
        if made - end > _MAX_ACTIVE:
            for token in range(end, made):
                costs[token - end] = -np.log(alpha[token])
            least = max(least, np.exp(-width_for(costs[: made - end], 0.0, np.int64(_MAX_ACTIVE))))
        token_bounds[frame + 2], link_bounds[frame + 1] = made, link
    return state, alpha, links, weight, token_bounds, link_bounds


@Kernel
def _least_risk(
    state: Array,
    alpha: Array,
    links: Array,
    weight: Array,
    token_bounds: Array,
    link_bounds: Array,
    finals: Array,
    position: Array,
    phone: Array,
) -> Array:
    """Each frame's arc. One sweep backwards gives the posteriors, and each token's least risk from there on."""
    frames, tokens = len(link_bounds) - 1, token_bounds[-1]
    beta, risk, choice = np.zeros(tokens), np.zeros(tokens), np.zeros(tokens, np.int64)
    likely, posterior = np.empty(tokens, np.int64), np.empty(tokens)
    for token in range(token_bounds[frames], tokens):
        beta[token] = finals[state[token]]
    for step in range(frames, 0, -1):
        start, end, total, best, count = token_bounds[step], token_bounds[step + 1], 0.0, 0.0, 0
        for token in range(start, end):
            total, best = total + alpha[token] * beta[token], max(best, beta[token])
        for token in range(start, end):
            if alpha[token] * beta[token] > 1e-3 * total:
                likely[count], posterior[count], count = state[token], alpha[token] * beta[token] / total, count + 1
        for token in range(start, end):
            if alpha[token] * beta[token] <= 1e-8 * total:
                beta[token] = 0.0
            else:
                own, beta[token] = state[token], max(beta[token] / best, 1e-100)
                for at in range(count):
                    other = likely[at]
                    loss = np.float64(abs(position[other] - position[own]))
                    if loss == 0:
                        loss -= _PHONE_WEIGHT * (phone[other] == phone[own]) + _STATE_WEIGHT * (other == own)
                    risk[token] += posterior[at] * loss
        for link in range(link_bounds[step - 1], link_bounds[step]):
            source, goal = links[link, 0], links[link, 1]
            if beta[goal] > 0:
                if beta[source] == 0 or risk[goal] < risk[source]:
                    risk[source], choice[source] = risk[goal], link
                beta[source] += weight[link] * beta[goal]
    arcs, token = np.empty(frames, np.int32), 0
    for frame in range(frames):
        arcs[frame], token = links[choice[token], 2], links[choice[token], 1]
    return arcs
