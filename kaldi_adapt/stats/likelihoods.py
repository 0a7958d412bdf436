"""The log-likelihoods of pdfs, each computed when it is first wanted, for a block of 16 frames at once.

A search or an alignment that needs a pdf in one frame usually needs it in the next ones too. So the block costs little
more than one frame would, and the pdfs that nothing is near cost nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import InnerKernel, LeanKernel
from ..model import AcousticModel
from ..vectors import LANES, aligned_empty, broadcast, exp, full, load, log, maximum, store

LOWEST_SCORE = -1e30


class Likelihoods(NamedTuple):
    """Of one run of frames. If `scored[pdf]` is `frame // LANES`, then `table[frame % len(table), pdf]` holds.

    Where it is not, a kernel calls `score_block` first.
    """

    points: Array  #: (streams, blocks, D, LANES) the frames under each feature transform
    bounds: Array
    natural: Array
    constants: Array
    stream_of: Array  #: (M,) the transform under which each Gaussian sees the frames
    table: Array  #: (LANES, P), or with a row for every frame
    scored: Array  #: (P,) each pdf's latest block
    gaps: Array  #: for the latest call, how far each Gaussian lies below its pdf's best; and a row to spare

    @classmethod
    def of(
        cls, model: AcousticModel, features: Array, matrices: Array, constants: Array, stream_of: Array, keep: bool
    ) -> Likelihoods:
        """`matrices` (streams, D, D+1) are float32. With `keep`, a block does not overwrite the one before it."""
        blocks = -(-len(features) // LANES)
        points = aligned_empty(len(matrices), blocks, model.dim, LANES)
        _transform(np.require(features, np.float32, ["C", "W"]), matrices, points, aligned_empty(model.dim, LANES))
        table = np.empty((LANES * (blocks if keep else 1), model.num_pdfs), np.float32)
        scored = np.full(model.num_pdfs, -1, np.int32)
        gaps = aligned_empty(model.largest_pdf + 1, LANES)
        return cls(points, model.bounds, model.natural, constants, stream_of, table, scored, gaps)


@LeanKernel
def _transform(features: Array, matrices: Array, points: Array, block: Array) -> None:
    """Fill `points`. The last frame stands in for those beyond it."""
    frames, dim = features.shape
    blocks = points.shape[1]
    for number in range(blocks):
        for lane in range(LANES):
            frame = number * LANES + lane
            frame = frame if frame < frames else frames - 1
            for column in range(dim):
                block[column, lane] = features[frame, column]
        for stream in range(len(matrices)):
            for row in range(dim):
                first = (stream * dim + row) * (dim + 1)
                total = broadcast(matrices, first + dim)
                for column in range(dim):
                    total += broadcast(matrices, first + column) * load(block, column * LANES)
                store(points, ((stream * blocks + number) * dim + row) * LANES, total)


@InnerKernel
def score_block(likelihoods: Likelihoods, pdf: int, block: int) -> None:
    """Four Gaussians of one stream are scored at a time. Where there are fewer, the last is scored repeatedly."""
    points, bounds, natural, constants, stream_of, table, scored, gaps = likelihoods
    _, blocks, dim, _ = points.shape
    first = bounds[pdf]
    end = bounds[pdf + 1]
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
        for row in range(dim):
            x = load(points, ((stream * blocks + block) * dim + row) * LANES)
            of_a += x * (broadcast(natural, 2 * a * dim + row) + x * broadcast(natural, (2 * a + 1) * dim + row))
            of_b += x * (broadcast(natural, 2 * b * dim + row) + x * broadcast(natural, (2 * b + 1) * dim + row))
            of_c += x * (broadcast(natural, 2 * c * dim + row) + x * broadcast(natural, (2 * c + 1) * dim + row))
            of_d += x * (broadcast(natural, 2 * d * dim + row) + x * broadcast(natural, (2 * d + 1) * dim + row))
        top = maximum(top, store(gaps, (a - first) * LANES, of_a))
        top = maximum(top, store(gaps, (b - first) * LANES, of_b))
        top = maximum(top, store(gaps, (c - first) * LANES, of_c))
        top = maximum(top, store(gaps, (d - first) * LANES, of_d))
        a = d + 1
    mass = full(0)
    for place in range(end - first):
        mass += exp(store(gaps, place * LANES, load(gaps, place * LANES) - top))
    store(gaps, (end - first) * LANES, top + log(mass))
    start = block * LANES if len(table) > LANES else 0
    for lane in range(LANES):
        table[start + lane, pdf] = gaps[end - first, lane]
    scored[pdf] = block


@LeanKernel
def score_pairs(
    likelihoods: Likelihoods,
    frame: Array,
    pdf: Array,
    scores: Array,
    weight: Array,
    sharpness: float,
    least: float,
    odds: Array,
    frames: Array,
    gaussians: Array,
    shares: Array,
) -> int:
    """Fill `scores` for (frame, pdf) pairs. If there are weights, share them out too, and return how many shares.

    A Gaussian gets a share if its odds against the best, to the power `sharpness`, are above `least`.
    `odds` (M, LANES) is scratch space.
    """
    count = np.uint64(0)
    for pair in range(len(frame)):
        time = frame[pair]
        own = pdf[pair]
        lane = np.uint64(time % LANES)
        first = np.uint64(likelihoods.bounds[own])
        end = np.uint64(likelihoods.bounds[own + 1] if len(weight) else first)
        if likelihoods.scored[own] != time // LANES:
            score_block(likelihoods, own, time // LANES)
            for gaussian in range(first, end):
                store(odds, gaussian * LANES, exp(load(likelihoods.gaps, (gaussian - first) * LANES) * full(sharpness)))
        scores[pair] = likelihoods.table[lane, own]
        start = count
        total = np.float32(0)
        for gaussian in range(first, end):  # Without a branch, which could not be predicted.
            share = odds[gaussian, lane]
            frames[count] = time
            gaussians[count] = gaussian
            shares[count] = share
            total += share if share > least else np.float32(0)
            count += np.uint64(share > least)
        while start < count:
            shares[start] *= np.float32(weight[pair]) / total
            start += np.uint64(1)
    return int(count)
