"""An utterance's Gaussian posteriors, summed frame by frame. The statistics of a feature transform start from these."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit import LeanKernel
from .scorer import Occupation


class FrameSums(NamedTuple):
    """Of the N frames that have any weight."""

    points: Array  #: (N, D) their features
    natural: Array  #: (N, 2D) the weighted sum of their Gaussians' natural parameters
    heaviest: Array  #: (N,) the Gaussian with the greatest weight

    @classmethod
    def of(cls, features: Array, occupation: Occupation, natural: Array) -> FrameSums:
        frames = np.empty(len(features), np.int64)
        sums = np.zeros((len(features), natural.shape[1]), np.float32)
        heaviest = np.empty(len(features), np.int64)
        count = _sum(occupation.frame, occupation.gaussian, occupation.weight, natural, frames, sums, heaviest)
        points = features if count == len(features) else features.take(frames[:count], 0)
        return cls(points, sums[:count], heaviest[:count])


@LeanKernel.vectorised
def _sum(
    frame: Array, gaussian: Array, weight: Array, natural: Array, frames: Array, sums: Array, heaviest: Array
) -> int:
    count = 0
    most = np.float32(0)
    for item in range(len(frame)):
        row = np.uint64(gaussian[item])
        share = weight[item]
        is_new = item == 0 or frame[item] != frame[item - 1]
        count += is_new
        last = np.uint64(count - 1)
        if is_new or share > most:
            frames[last] = frame[item]
            heaviest[last] = row
            most = share
        for column in range(natural.shape[1]):
            sums[last, column] += share * natural[row, column]
    return count
