"""An utterance's Gaussian posteriors, summed frame by frame. The statistics of a feature transform start from these."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel
from ..compiled.vectors import LANES, aligned_empty, broadcast, full, in_whole_vectors, load, store
from .scorer import Occupation


class FrameSums(NamedTuple):
    """Of the N frames that have any weight."""

    points: Array  #: (N, D) their features
    natural: Array  #: (N, 2D) the weighted sum of their Gaussians' natural parameters
    heaviest: Array  #: (N,) the Gaussian with the greatest weight

    @classmethod
    def of(cls, features: Array, occupation: Occupation, natural: Array) -> FrameSums:
        frames = np.empty(len(features), np.int64)
        rows = natural if natural.shape[1] >= LANES else in_whole_vectors(natural, np.float32)
        sums = aligned_empty(len(features), rows.shape[1])
        heaviest = np.empty(len(features), np.int64)
        count = _sum(
            occupation.frame,
            occupation.gaussian,
            np.require(occupation.weight, np.float32, "C"),
            rows,
            frames,
            sums,
            heaviest,
        )
        points = features if count == len(features) else features.take(frames[:count], 0)
        return cls(points, np.ascontiguousarray(sums[:count, : natural.shape[1]]), heaviest[:count])


@Kernel
def _sum(
    frame: Array, gaussian: Array, weight: Array, natural: Array, frames: Array, sums: Array, heaviest: Array
) -> int:
    """Five vectors of columns at a time. Those that would pass the end of a row are moved back, and overlap."""
    width = natural.shape[1]
    last = width - LANES
    count = 0
    start = end = np.uint64(0)
    while start < len(frame):
        for column in range(0, width, 5 * LANES):
            at_a = column if column < last else last
            at_b = at_a + LANES if at_a + LANES < last else last
            at_c = at_b + LANES if at_b + LANES < last else last
            at_d = at_c + LANES if at_c + LANES < last else last
            at_e = at_d + LANES if at_d + LANES < last else last
            a = b = c = d = e = full(0)
            end = best = start
            most = weight[start]
            while end < len(frame) and frame[end] == frame[start]:
                share = broadcast(weight, end)
                row = gaussian[end] * width
                a += share * load(natural, row + at_a)
                b += share * load(natural, row + at_b)
                c += share * load(natural, row + at_c)
                d += share * load(natural, row + at_d)
                e += share * load(natural, row + at_e)
                best, most = (end, weight[end]) if weight[end] > most else (best, most)
                end += np.uint64(1)
            store(sums, count * width + at_a, a)
            store(sums, count * width + at_b, b)
            store(sums, count * width + at_c, c)
            store(sums, count * width + at_d, d)
            store(sums, count * width + at_e, e)
            heaviest[count] = gaussian[best]
        frames[count] = frame[start]
        count += 1
        start = end
    return count
