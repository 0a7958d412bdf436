"""A model's Gaussians with a run of frames, in the form that the kernels for likelihoods and posteriors take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.vectors import LANES, aligned_empty
from ..core.model import AcousticModel

LOWEST_SCORE = -1e30


class Mixtures(NamedTuple):
    """A block is `LANES` frames, which are scored together as one vector."""

    points: Array  #: (streams, blocks, D, LANES) the frames under each feature transform
    bounds: Array
    natural: Array
    constants: Array
    stream_of: Array  #: (M,) the transform under which each Gaussian sees the frames
    scratch: Array  #: two vectors for each Gaussian of a pdf

    @classmethod
    def of(cls, model: AcousticModel, features: Array, matrices: Array, constants: Array, stream_of: Array) -> Mixtures:
        """`matrices` (streams, D, D+1) are float32. There is one block more than the frames need."""
        blocks = -(-len(features) // LANES) + 1
        extended = np.ones((blocks * LANES, model.dim + 1), np.float32)
        extended[: len(features), :-1] = features
        points = aligned_empty(len(matrices), blocks, model.dim, LANES)
        np.matmul(matrices[:, None], extended.reshape(blocks, LANES, -1).mT, out=points)
        scratch = aligned_empty(2 * model.largest_pdf, LANES)
        return cls(points, model.bounds, model.natural, constants, stream_of, scratch)
