"""The log-likelihoods that a search of one utterance's own graph asks for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import UtteranceError
from ...jit import Kernel
from ...stats.scorer import Scorer

#: Up to here, matrix products over all of a graph's pdfs are quicker than scoring those inside the beam one by one.
_TABLE_PDFS = 400
_TABLE_CELLS = 1 << 24
#: The transformed features of an utterance, with their squares, may have so many values.
_MAX_STREAM_VALUES = 1 << 28
#: Inside a long pause, this is taken off the log-likelihood of every phone but the optional silence.
_LONG_PAUSE_PENALTY = 10.0


class Emissions(NamedTuple):
    """Either a table of all scores, or what is needed to compute each when it is wanted."""

    column: Array  #: (arcs,) each arc's pdf, as the rest numbers them
    table: Array  #: (T, columns), or empty
    streams: Array  #: as `Scorer.streams` gives them, or empty
    bounds: Array
    natural: Array
    constants: Array
    stream_of: Array
    in_long_pause: Array  #: (T,)
    penalties: Array  #: (columns,) they apply in those frames

    @classmethod
    def of(cls, scorer: Scorer, features: Array, ids: Array, in_long_pause: Array, pause_pdfs: Array) -> Emissions:
        """`ids` are the transition-ids of the graph's arcs."""
        model = scorer.model
        column = model.transitions.pdf[ids].astype(np.int64)
        used = np.flatnonzero(np.bincount(column))
        penalties = np.full(model.num_pdfs, _LONG_PAUSE_PENALTY if len(pause_pdfs) else 0, np.float32)
        penalties[pause_pdfs] = 0
        if len(used) <= _TABLE_PDFS and len(used) * len(features) <= _TABLE_CELLS:
            column = np.searchsorted(used, column)
            table = scorer.all_log_likelihoods(features, used)
            streams = np.zeros((0, 0, 0), np.float32)
            penalties = penalties[used]
            if not np.isfinite(table.sum(dtype=np.float64)):
                raise UtteranceError("its likelihoods are not finite")
        else:
            transforms = 1 if scorer.features is None else len(scorer.features.matrices)
            if 2 * features.size * transforms > _MAX_STREAM_VALUES:
                raise UtteranceError("it is too long to align", f"{len(features)} frames; cut it into shorter ones")
            table = np.zeros((0, 0), np.float32)
            streams = scorer.streams(features)
        gaussians = (model.bounds, model.natural, scorer.constants, scorer.stream_of)
        return cls(column, table, streams, *gaussians, in_long_pause, penalties)

    @property
    def own_bytes(self) -> int:
        """Without the model's arrays, which all utterances share."""
        return int(self.column.nbytes + self.table.nbytes + self.streams.nbytes + self.penalties.nbytes)

    @property
    def frames(self) -> int:
        return len(self.table) or self.streams.shape[1]


@Kernel
def score_pdfs(pdfs: Array, frame: int, emissions: Emissions, room: Array, scores: Array) -> None:
    """Set `scores[pdfs]` to the log-likelihoods of one frame. `room` can hold the scores of a pdf's Gaussians."""
    _, table, streams, bounds, natural, constants, stream_of, in_long_pause, penalties = emissions
    for pdf in pdfs:
        penalty = penalties[pdf] if in_long_pause[frame] else np.float32(0)
        if len(table):
            scores[pdf] = table[frame, pdf] - penalty
            continue
        first, end, count = bounds[pdf], bounds[pdf + 1], 0
        while len(streams) == 1 and first + 4 <= end:  # Four at a time share the loads of the frame.
            a = b = c = d = np.float32(0)
            for column in range(natural.shape[1]):
                value = streams[0, frame, column]
                a += natural[first, column] * value
                b += natural[first + 1, column] * value
                c += natural[first + 2, column] * value
                d += natural[first + 3, column] * value
            room[count], room[count + 1], room[count + 2], room[count + 3] = a, b, c, d
            first, count = first + 4, count + 4
        for gaussian in range(first, end):
            a, stream = np.float32(0), stream_of[gaussian]
            for column in range(natural.shape[1]):
                a += natural[gaussian, column] * streams[stream, frame, column]
            room[count], count = a, count + 1
        top, mass, first = np.float32(-1e30), np.float32(0), bounds[pdf]
        for at in range(count):
            room[at] += constants[first + at]
            top = max(top, room[at])
        for at in range(count):
            if room[at] > top - np.float32(10):
                mass += np.exp(room[at] - top)
        scores[pdf] = top + np.log(mass) - penalty
