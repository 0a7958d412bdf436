"""The log-likelihoods that a search asks for. A pdf is scored when it is wanted, in that block of frames and the next.

A search that needs a pdf in one frame usually needs it in the next ones too, and each Gaussian then comes from memory
only once for all of them. The pdfs that the search is not near cost nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES, aligned_empty, broadcast, exp, full, load, log, maximum, prefetch, store
from .mixtures import LOWEST_SCORE, Mixtures

#: The blocks that are scored at once.
SPAN = 2
#: Parameters are fetched from memory so many Gaussians before they are used.
_AHEAD = 16


class Likelihoods(NamedTuple):
    """A kernel calls `want` for the pdfs that it needs in a block, and then `score_wanted`.

    Their frames are then in `table[block % len(table), pdf]`.
    """

    mixtures: Mixtures
    table: Array  #: (blocks, P, LANES), with the blocks of one span or of all frames
    scored: Array  #: (P,) the first block of each pdf's latest span
    wanted: Array  #: (P+1,)

    @classmethod
    def of(cls, mixtures: Mixtures, keep: bool) -> Likelihoods:
        """With `keep`, a span does not overwrite the one before it."""
        pdfs = len(mixtures.bounds) - 1
        table = aligned_empty(mixtures.points.shape[1] if keep else SPAN, pdfs, LANES)
        return cls(mixtures, table, np.full(pdfs, -SPAN, np.int32), np.zeros(pdfs + 1, np.uint32))


@Kernel
def want(scored: Array, wanted: Array, count: np.uint64, pdf: int, block: int) -> np.uint64:
    """Add a pdf to the `count` wanted ones, unless that block of it is scored or wanted. Returns their count."""
    if np.uint32(block - scored[pdf]) < SPAN:
        return count
    scored[pdf] = block
    wanted[count] = pdf
    return count + np.uint64(1)


@Kernel
def score_wanted(likelihoods: Likelihoods, count: np.uint64, block: int) -> None:
    """Score the first `count` of the wanted pdfs from `block` on. Two Gaussians of one stream are scored at a time."""
    points, bounds, natural, constants, stream_of, scratch = likelihoods.mixtures
    table, scored, wanted = likelihoods.table, likelihoods.scored, likelihoods.wanted
    _, blocks, dim, _ = points.shape
    size = dim * LANES
    early_row = block % len(table) * len(scored)
    late_row = (block + 1) % len(table) * len(scored)
    fetching = np.uint64(0)
    ahead = bounds[wanted[0]]
    for _ in range(_AHEAD if count else 0):
        for place in range(0, 2 * dim, LANES):
            prefetch(natural, 2 * ahead * dim + place)
        ahead += 1
        if ahead == bounds[wanted[fetching] + np.uint32(1)]:
            if fetching + np.uint64(1) == count:
                break
            fetching += np.uint64(1)
            ahead = bounds[wanted[fetching]]
    for at in range(count):
        pdf = wanted[at]
        first = a = bounds[pdf]
        end = bounds[pdf + np.uint32(1)]
        early_top = late_top = full(LOWEST_SCORE)
        while a < end:
            b = a + (a + 1 < end and stream_of[np.uint64(a + 1)] == stream_of[np.uint64(a)])
            if ahead >= bounds[wanted[fetching] + np.uint32(1)] and fetching + np.uint64(1) < count:
                fetching += np.uint64(1)
                ahead = bounds[wanted[fetching]]
            prefetch(stream_of, ahead)
            prefetch(constants, ahead)
            start = (stream_of[np.uint64(a)] * blocks + block) * size
            early_a = late_a = broadcast(constants, a)
            early_b = late_b = broadcast(constants, b)
            for row in range(dim):
                prefetch(natural, 2 * ahead * dim + 4 * row)
                early = load(points, start + row * LANES)
                late = load(points, start + size + row * LANES)
                linear = broadcast(natural, 2 * a * dim + row)
                quadratic = broadcast(natural, 2 * a * dim + dim + row)
                early_a += early * (linear + early * quadratic)
                late_a += late * (linear + late * quadratic)
                linear = broadcast(natural, 2 * b * dim + row)
                quadratic = broadcast(natural, 2 * b * dim + dim + row)
                early_b += early * (linear + early * quadratic)
                late_b += late * (linear + late * quadratic)
            early_top = maximum(early_top, store(scratch, 2 * (a - first) * LANES, early_a))
            late_top = maximum(late_top, store(scratch, 2 * (a - first) * LANES + LANES, late_a))
            early_top = maximum(early_top, store(scratch, 2 * (b - first) * LANES, early_b))
            late_top = maximum(late_top, store(scratch, 2 * (b - first) * LANES + LANES, late_b))
            ahead += 2
            a = b + 1
        early_mass = late_mass = full(0)
        for place in range(0, 2 * (end - first) * LANES, 2 * LANES):
            early_mass += exp(load(scratch, place) - early_top)
            late_mass += exp(load(scratch, place + LANES) - late_top)
        store(table, (early_row + pdf) * LANES, early_top + log(early_mass))
        store(table, (late_row + pdf) * LANES, late_top + log(late_mass))
