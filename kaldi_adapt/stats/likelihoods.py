"""The log-likelihoods that a search asks for. A pdf is scored when it is first wanted, in 64 frames at once.

A search that needs a pdf in one frame usually needs it in the next ones too, and each Gaussian then comes from memory
only once for all of them. The pdfs that the search is not near cost nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import InnerKernel
from ..vectors import LANES, aligned_empty, broadcast, exp, full, load, log, maximum, prefetch, store
from .mixtures import LOWEST_SCORE, Mixtures

#: The frames that are scored at once.
SPAN = 4 * LANES
#: Parameters are fetched so many Gaussians before they are used.
_AHEAD = 4


class Likelihoods(NamedTuple):
    """If `scored[pdf]` is `frame // SPAN`, then `table[frame // LANES % len(table), pdf, frame % LANES]` holds.

    Where it is not, a kernel calls `score_span` first.
    """

    mixtures: Mixtures
    table: Array  #: (blocks, P, LANES), with the blocks of one span or of all frames
    scored: Array  #: (P,) each pdf's latest span

    @classmethod
    def of(cls, mixtures: Mixtures, keep: bool) -> Likelihoods:
        """With `keep`, a span does not overwrite the one before it."""
        pdfs = len(mixtures.bounds) - 1
        table = aligned_empty(mixtures.points.shape[1] if keep else SPAN // LANES, pdfs, LANES)
        return cls(mixtures, table, np.full(pdfs, -1, np.int32))


@InnerKernel
def score_span(likelihoods: Likelihoods, pdf: int, span: int) -> None:
    points, bounds, natural, constants, stream_of, scratch = likelihoods.mixtures
    _, blocks, dim, _ = points.shape
    size = dim * LANES
    first = bounds[pdf]
    count = bounds[pdf + 1] - first
    for place in range(0, _AHEAD * 2 * dim, LANES):
        prefetch(natural, 2 * first * dim + place)
    for place in range(count):
        gaussian = first + place
        start = (stream_of[gaussian] * blocks + 4 * span) * size
        a = b = c = d = broadcast(constants, gaussian)
        for row in range(dim):
            prefetch(natural, 2 * ((gaussian + _AHEAD) * dim + row))
            linear = broadcast(natural, 2 * gaussian * dim + row)
            quadratic = broadcast(natural, 2 * gaussian * dim + dim + row)
            x = load(points, start + row * LANES)
            a += x * (linear + x * quadratic)
            x = load(points, start + size + row * LANES)
            b += x * (linear + x * quadratic)
            x = load(points, start + 2 * size + row * LANES)
            c += x * (linear + x * quadratic)
            x = load(points, start + 3 * size + row * LANES)
            d += x * (linear + x * quadratic)
        store(scratch, place * SPAN, a)
        store(scratch, place * SPAN + LANES, b)
        store(scratch, place * SPAN + 2 * LANES, c)
        store(scratch, place * SPAN + 3 * LANES, d)
    table = likelihoods.table
    for block in range(4):
        top = full(LOWEST_SCORE)
        for place in range(count):
            top = maximum(top, load(scratch, place * SPAN + block * LANES))
        mass = full(0)
        for place in range(count):
            mass += exp(load(scratch, place * SPAN + block * LANES) - top)
        store(table, ((4 * span + block) % len(table) * table.shape[1] + pdf) * LANES, top + log(mass))
    likelihoods.scored[pdf] = span
