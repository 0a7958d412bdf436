"""The yardstick of transforms: how much log-likelihood a change of one costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array

#: The variance of a parameter over speakers, in log-likelihood per frame, when nothing better is known.
GENERIC_SPREAD = 0.005


@dataclass(frozen=True, eq=False)
class Metric:
    """The G_i that the model expects of one frame, with their square roots."""

    matrix: Array  #: (D, D+1, D+1)
    root: Array
    inverse_root: Array

    @classmethod
    def of(cls, matrix: Array) -> Metric:
        values, vectors = np.linalg.eigh(matrix)
        roots = np.sqrt(np.maximum(values, 1e-12 * values[:, -1:]))[:, None]
        return cls(matrix, (vectors * roots) @ vectors.mT, (vectors / roots) @ vectors.mT)
