"""The log-likelihoods that a search of one utterance's own graph asks for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import UtteranceError
from ..stats.likelihoods import Likelihoods
from ..stats.scorer import Scorer

#: The most values in an utterance's features, under all its transforms.
_MAX_VALUES = 1 << 27


class Emissions(NamedTuple):
    """A pdf's score in a frame is its log-likelihood, plus `is_pause[pdf] * pause_odds[frame]`."""

    likelihoods: Likelihoods
    pdf: Array  #: (arcs,)
    is_pause: Array  #: (P,) float32: 1 for the pdfs of the optional silence, else 0
    pause_odds: Array  #: (T,) float32: the log odds of a pause, by other evidence than the model's

    @classmethod
    def of(cls, scorer: Scorer, features: Array, pdf: Array, pause_pdfs: Array, pause_odds: Array) -> Emissions:
        transforms = 1 if scorer.features is None else len(scorer.features.matrices)
        if features.size * transforms > _MAX_VALUES:
            raise UtteranceError("it is too long to align", f"{len(features)} frames; cut it into shorter ones")
        is_pause = np.zeros(scorer.model.num_pdfs, np.float32)
        is_pause[pause_pdfs] = 1
        return cls(scorer.for_search(features), pdf, is_pause, pause_odds.astype(np.float32))

    @property
    def frames(self) -> int:
        return len(self.pause_odds)
