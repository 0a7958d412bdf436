"""A model's Gaussians with a run of frames, in the form that the kernels for likelihoods and posteriors take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import LeanKernel
from ..model import AcousticModel
from ..vectors import LANES, aligned_empty, broadcast, load, store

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
        points = aligned_empty(len(matrices), -(-len(features) // LANES) + 1, model.dim, LANES)
        scratch = aligned_empty(max(2 * model.largest_pdf, model.dim), LANES)
        _transform(np.require(features, np.float32, ["C", "W"]), matrices, points, scratch)
        return cls(points, model.bounds, model.natural, constants, stream_of, scratch)


@LeanKernel
def _transform(features: Array, matrices: Array, points: Array, block: Array) -> None:
    """Fill `points`. The last frame stands in for those beyond it."""
    frames, dim = features.shape
    blocks = points.shape[1]
    for number in range(blocks):
        for lane in range(LANES):
            frame = np.uint64(number * LANES + lane if number * LANES + lane < frames else frames - 1)
            for column in range(dim):
                block[column, lane] = features[frame, column]
        for stream in range(len(matrices)):
            for row in range(dim):
                first = (stream * dim + row) * (dim + 1)
                total = broadcast(matrices, first + dim)
                for column in range(dim):
                    total += broadcast(matrices, first + column) * load(block, column * LANES)
                store(points, ((stream * blocks + number) * dim + row) * LANES, total)
