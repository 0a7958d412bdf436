"""Roughly where in its transcript a long recording is, every few seconds.

A beam search that loses its way in a long recording never finds it again, and a minute of mumbling or a sentence that
was not spoken is enough for that. This search has one state to a phone and looks at every third frame, so it can
afford to keep every hypothesis within hundreds of words of the best.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES
from ..stats.likelihoods import SPAN, score_wanted, want
from .emissions import Emissions
from .trellis import Trellis

#: The frames between two points of the outline: a multiple of each stride.
POINT_FRAMES = 480
_STRIDE = 3
#: The number of phones and pauses around the best that are kept.
_BAND = 4096
#: A pause may be left out at no cost, and a phone at this one, as a log-likelihood.
_SKIP_COST = 10.0


def outline(trellis: Trellis, emissions: Emissions) -> Array:
    """At frames 0, `POINT_FRAMES`, ... before the last: how far the speech is from its end, as `Trellis.needed`."""
    path = _shortest_path(trellis.first, trellis.target, trellis.needed)
    states = path[np.diff(trellis.middles[path], prepend=0) != 0]
    pdf_of = np.zeros(len(trellis.needed), np.int64)
    pdf_of[trellis.target] = emissions.pdf
    pdfs, columns = np.unique(pdf_of[trellis.middles[states]], return_inverse=True)
    silence = np.unique(pdf_of[trellis.target[trellis.labels[trellis.target] < 0]])
    pauses = np.flatnonzero(np.diff(trellis.labels[states], prepend=0, append=0)) if len(silence) else np.zeros(0, int)
    columns = np.insert(columns, pauses, len(pdfs)).astype(np.uint32)
    needed = np.insert(trellis.needed[states], pauses, np.append(trellis.needed[states], 0)[pauses])
    stride = int(np.clip(emissions.frames // len(states), 1, _STRIDE))
    scored = (np.append(pdfs, silence).astype(np.uint32), len(pdfs), emissions, emissions.frames)
    return needed[_search(columns, *scored, stride, POINT_FRAMES, min(_BAND, len(columns)))]


@Kernel
def _shortest_path(first: Array, target: Array, needed: Array) -> Array:
    """The states of one way to say the words in the fewest frames."""
    path = np.empty(needed[0], np.int64)
    state = 0
    for frame in range(len(path)):
        arc = first[state]
        while needed[target[arc]] >= needed[state]:
            arc += 1
        path[frame] = state = target[arc]
    return path


@Kernel
def _search(
    columns: Array, pdfs: Array, pause: int, emissions: Emissions, frames: int, stride: int, span: int, band: int
) -> Array:
    """The best path's cell after every `span` frames. A cell's column is a place in `pdfs`, up to `pause`.

    A pause takes the best of the pdfs from there on. Each cell carries the cell that its path was in at the last point,
    so only those are kept.
    """
    cells = len(columns)
    points = -(-frames // span)
    never = np.float32(-np.inf)
    skips = np.full(cells + 2, never)  # From here on, cells count from 2. Cell 1 is the start.
    for cell in range(1, cells):
        skips[cell + 2] = 0 if columns[cell - 1] == pause else -_SKIP_COST
    old, new = np.full(cells + 2, never), np.full(cells + 2, never)
    came, comes = np.ones(cells + 2, np.int32), np.ones(cells + 2, np.int32)
    origins, lows = np.empty((points, band), np.int32), np.empty(points, np.int64)
    likelihoods = emissions.likelihoods
    gains, best = np.full(pause + 1, never), 1
    old[1] = 0
    for point in range(points):
        lows[point] = low = max(2, min(best - band // 2, cells + 2 - band))
        top = old[best]
        for cell in range(max(low - band, 0), min(low + 2 * band, cells + 2)):  # It covers the last band too.
            inside = low <= cell < low + band or (point == 0 and cell == 1)
            old[cell], new[cell], came[cell] = old[cell] - top if inside else never, never, cell
        for frame in range(point * span, min((point + 1) * span, frames), stride):
            gains[pause] = never
            block, count = frame // LANES, np.uint64(0)
            for pdf in pdfs:
                count = want(likelihoods.scored, likelihoods.wanted, count, pdf, block)
            score_wanted(likelihoods, count, block)
            for at, pdf in enumerate(pdfs):
                gain = likelihoods.table[block % SPAN, pdf, frame % LANES]
                gain += emissions.is_pause[pdf] * emissions.pause_odds[frame]
                gains[min(at, pause)] = gain if at < pause else max(gains[pause], gain)
            new[low - 2 : low] = never
            for step in range(band):
                here, before, second = np.uint64(low + step), np.uint64(low + step - 1), np.uint64(low + step - 2)
                stay, advance, skip = old[here], old[before], old[second] + skips[here]
                own, other, third = came[here], came[before], came[second]
                own, stay = other if advance > stay else own, advance if advance > stay else stay
                comes[here], stay = third if skip > stay else own, skip if skip > stay else stay
                new[here] = stay + gains[columns[second]]
            old, new, came, comes = new, old, comes, came
        best = low
        for step in range(band):
            origins[point, step] = came[low + step]
            best = low + step if old[low + step] > old[best] else best
    if low + band == cells + 2:
        last = cells if columns[-1] == pause and old[cells] > old[cells + 1] else cells + 1
        best = last if old[last] > never else best
    path = np.zeros(points, np.int64)
    for point in range(points - 1, 0, -1):
        best = origins[point, best - lows[point]]
        path[point] = best - 2
    return path
