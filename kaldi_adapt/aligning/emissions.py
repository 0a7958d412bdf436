"""The log-likelihoods that a search of one utterance's own graph asks for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import UtteranceError
from ..stats.likelihoods import Likelihoods
from ..stats.scorer import Scorer

#: The features of an utterance, under all its transforms, may have so many values.
_MAX_VALUES = 1 << 27
#: Inside a long pause, this is taken off the log-likelihood of every phone but the optional silence.
_LONG_PAUSE_PENALTY = 10.0


class Emissions(NamedTuple):
    """A pdf's score in a frame is its log-likelihood less `penalties[in_long_pause[frame], pdf]`."""

    likelihoods: Likelihoods
    pdf: Array  #: (arcs,)
    in_long_pause: Array  #: (T,) 0 or 1
    penalties: Array  #: (2, P)

    @classmethod
    def of(cls, scorer: Scorer, features: Array, pdf: Array, in_long_pause: Array, penalties: Array) -> Emissions:
        transforms = 1 if scorer.features is None else len(scorer.features.matrices)
        if features.size * transforms > _MAX_VALUES:
            raise UtteranceError("it is too long to align", f"{len(features)} frames; cut it into shorter ones")
        return cls(scorer.for_search(features), pdf, in_long_pause, penalties)

    @property
    def frames(self) -> int:
        return len(self.in_long_pause)


def pause_penalties(pdfs: int, pause_pdfs: Array) -> Array:
    """`Emissions.penalties`, for a model in which the optional silence has `pause_pdfs`."""
    penalties = np.zeros((2, pdfs), np.float32)
    if len(pause_pdfs):
        penalties[1] = _LONG_PAUSE_PENALTY
        penalties[1, pause_pdfs] = 0
    return penalties
