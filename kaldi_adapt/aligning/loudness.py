"""How loud each frame is, read back from a model's features.

A model that fits badly can take room noise for a phone, or a phone for a pause. The level is evidence of another kind.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics, per_model
from ..data.speech import relative_level, widened

#: In a pause, the relative level stays under this.
_QUIET = 0.2
#: The frames between the inside of a long pause and anything louder.
_MARGIN = 25


def loudness(acoustics: Acoustics, features: Array) -> Array | None:
    """(T,) 0 at the level of the noise, and 1 at that of the loudest speech. None if the features are no cepstra."""
    weights = _level_weights(acoustics)
    return None if weights is None else relative_level(features @ weights)


def long_pauses(level: Array | None, frames: int) -> Array:
    """(T,) whether each frame lies well inside a pause, from their `loudness`."""
    return np.zeros(frames, bool) if level is None else ~widened(level > _QUIET, _MARGIN)


@per_model
def _level_weights(acoustics: Acoustics) -> Array | None:
    """(D,) they give the least-squares estimate of the mean C0 of the frames that were spliced."""
    front_end = acoustics.front_end
    if front_end is None:
        return None
    dim, spliced, columns = front_end.projection.shape
    inverse = np.linalg.pinv(front_end.projection.reshape(dim, -1)).reshape(spliced, columns, dim)
    column = front_end.cepstra.count - 1 if front_end.cepstra.htk_order else 0
    weights = inverse[:, column].mean(0).astype(np.float32)
    return weights if np.abs(weights).max() > 1e-6 else None  # HTK's _N keeps only the differences of C0.
