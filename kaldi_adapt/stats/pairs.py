"""The log-likelihoods of given pdfs in given frames, and their Gaussians' posteriors.

An alignment or a lattice stays in a pdf for a few frames, so each pdf is scored in a whole block of frames at once.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES, aligned_empty, broadcast, exp, full, load, log, maximum, prefetch, store
from ..errors import AdaptError
from .mixtures import LOWEST_SCORE, Mixtures

_LIGHTEST = np.float32(0.01)


def score_pairs(
    mixtures: Mixtures, frame: Array, pdf: Array, weight: Array | None = None, sharpness: float = 1, least: float = 0
) -> tuple[Array, list[Array]]:
    """The pairs' log-likelihoods, and the frames, Gaussians and weights among which each pair's `weight` is shared.

    A Gaussian gets a share if its odds against the best, to the power `sharpness`, are above `least`. With a
    `sharpness` of 1, that is the least share of a whole frame, so a light pair goes to fewer Gaussians.
    """
    if len(frame) != len(pdf) or (weight is not None and np.shape(weight) != frame.shape):
        raise AdaptError("`frame`, `pdf` and `weight` differ in length. Give one of each for every pair.")
    pdfs = len(mixtures.bounds) - 1
    room = 0 if weight is None else int((mixtures.bounds[1:] - mixtures.bounds[:-1]).take(pdf).sum())
    shares = (np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32))
    scores = np.empty(len(frame))
    pairs = (frame.astype(np.uint32), pdf.astype(np.uint32), np.array(() if weight is None else weight, np.float32))
    latest = (np.full(pdfs, -1), aligned_empty(pdfs + min(len(mixtures.constants), room), LANES))
    count = _score(*mixtures, *pairs, float(sharpness), np.float32(least), *latest, scores, *shares)
    return scores, [column[:count] for column in shares]


@Kernel
def _score(
    points: Array,
    bounds: Array,
    natural: Array,
    constants: Array,
    stream_of: Array,
    scratch: Array,
    frame: Array,
    pdf: Array,
    weight: Array,
    sharpness: float,
    least: np.float32,
    rows: Array,
    latest: Array,
    scores: Array,
    frames: Array,
    gaussians: Array,
    shares: Array,
) -> np.uint64:
    """`latest` has rows of the present block: for each pdf its scores, and then with weights its Gaussians' odds.

    `rows` has the number of each pdf's first row, counted over all blocks. The pairs should be in order of frame.
    Four Gaussians of one stream are scored at a time. Where there are fewer, the last is scored repeatedly.
    """
    _, blocks, dim, _ = points.shape
    count = np.uint64(0)
    block = -1
    first_row = next_row = following = 0
    for pair in range(len(frame)):
        own = pdf[pair]
        if frame[pair] // LANES != block:
            block = frame[pair] // LANES
            first_row = next_row
        lane = np.uint64(frame[pair] % LANES)
        first = bounds[own]
        end = bounds[own + 1]
        if rows[own] < first_row:
            rows[own] = next_row
            next_row += 1 + (end - first if len(weight) else 0)
            while following + 1 < len(frame) and (following <= pair or rows[pdf[following]] >= first_row):
                following += 1  # The pdf that is likely to be scored next.
            prefetch(constants, bounds[pdf[following]])
            prefetch(stream_of, bounds[pdf[following]])
            top = full(LOWEST_SCORE)
            a = first
            while a < end:
                stream = stream_of[a]
                b = a + (a + 1 < end and stream_of[a + 1] == stream)
                c = b + (b + 1 < end and stream_of[b + 1] == stream)
                d = c + (c + 1 < end and stream_of[c + 1] == stream)
                of_a = broadcast(constants, a)
                of_b = broadcast(constants, b)
                of_c = broadcast(constants, c)
                of_d = broadcast(constants, d)
                ahead = d + 1 if d + 1 < end else bounds[pdf[following]]
                for row in range(dim):
                    prefetch(natural, 2 * ahead * dim + 8 * row)
                    x = load(points, ((stream * blocks + block) * dim + row) * LANES)
                    half = dim + row
                    of_a += x * (broadcast(natural, 2 * dim * a + row) + x * broadcast(natural, 2 * dim * a + half))
                    of_b += x * (broadcast(natural, 2 * dim * b + row) + x * broadcast(natural, 2 * dim * b + half))
                    of_c += x * (broadcast(natural, 2 * dim * c + row) + x * broadcast(natural, 2 * dim * c + half))
                    of_d += x * (broadcast(natural, 2 * dim * d + row) + x * broadcast(natural, 2 * dim * d + half))
                top = maximum(top, store(scratch, (a - first) * LANES, of_a))
                top = maximum(top, store(scratch, (b - first) * LANES, of_b))
                top = maximum(top, store(scratch, (c - first) * LANES, of_c))
                top = maximum(top, store(scratch, (d - first) * LANES, of_d))
                a = d + 1
            mass = full(0)
            for gaussian in range(first, end):
                gap = load(scratch, (gaussian - first) * LANES) - top
                odds = exp(gap)
                mass += odds
                if len(weight):
                    odds = odds if sharpness == 1 else exp(gap * full(sharpness))
                    store(latest, (rows[own] - first_row + 1 + gaussian - first) * LANES, odds)
            store(latest, (rows[own] - first_row) * LANES, top + log(mass))
        place = rows[own] - first_row
        scores[pair] = latest[np.uint64(place), lane]
        start = count
        floor = least
        if len(weight) and sharpness == 1 and abs(weight[pair]) < 1:
            floor = least / (abs(weight[pair]) if abs(weight[pair]) > _LIGHTEST else _LIGHTEST)
        total = np.float32(0)
        for gaussian in range(first, end if len(weight) else first):  # Without a branch, which could not be predicted.
            share = latest[np.uint64(place + 1 + gaussian - first), lane]
            gaussians[count] = gaussian
            shares[count] = share
            total += share * np.float32(share > floor)
            count += np.uint64(share > floor)
        if count > start:
            scale = weight[pair] / total
            for at in range(start, count):
                frames[at] = frame[pair]
                shares[at] *= scale
    return count
