"""A model's Gaussians with a run of frames, in the form that the kernels for likelihoods and posteriors take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.jit import LeanKernel
from ..compiled.tiles import tile_of
from ..compiled.vectors import LANES, aligned_empty, broadcast, load, store, transpose
from ..core.model import AcousticModel

LOWEST_SCORE = -1e30
_ROWS = 8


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
        scratch = aligned_empty(max(2 * model.largest_pdf, model.dim + LANES), LANES)
        padded = np.empty(features.size + LANES, np.float32)
        padded[: features.size].reshape(features.shape)[:] = features
        if len(features):
            _transform(padded, len(features), matrices, points, scratch)
        return cls(points, model.bounds, model.natural, constants, stream_of, scratch)


_add_rows = tile_of(_ROWS, 1)


@LeanKernel
def _transform(features: Array, frames: int, matrices: Array, points: Array, block: Array) -> None:
    """Fill `points`. The last frame stands in for those beyond it. `features` are flat, with a vector to spare."""
    streams, blocks, dim, _ = points.shape
    for number in range(blocks):
        for column in range(0, dim, LANES):
            for lane in range(LANES):
                frame = number * LANES + lane if number * LANES + lane < frames else frames - 1
                store(block, (column + lane) * LANES, load(features, frame * dim + column))
            transpose(block, column * LANES)
        for stream in range(streams):
            first = (stream * blocks + number) * dim * LANES
            for row in range(dim):
                store(points, first + row * LANES, broadcast(matrices, (stream * dim + row + 1) * (dim + 1) - 1))
            for row in range(0, dim, _ROWS):
                factors = (matrices, (stream * dim + row) * (dim + 1), dim + 1, 1)
                _add_rows((points, first + row * LANES, LANES), factors, (block, 0, LANES), dim - row, dim)
