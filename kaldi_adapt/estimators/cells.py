"""Codebooks and cells: the shared space that Kaldi's models lack and that EMAP and PSM need.

A phone's codebook is all Gaussians under its tree root. Each is clustered into a few cells.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, sum_by
from ..core.acoustics import Acoustics, per_model
from ..core.model import AcousticModel
from ..stats.gaussian import GaussianStats
from .classes import split_clusters
from .priors.learnt import Prior

CELLS = 8


@dataclass(frozen=True, eq=False)
class Cells:
    codebook_of: Array  #: (M,)
    cell_of: Array  #: (M,) within the codebook
    codebooks: int
    size: int  #: cells in each

    @classmethod
    def of(cls, acoustics: Acoustics, prior: Prior | None = None) -> Cells:
        if prior is not None:
            prior.check(acoustics.model)
            return cls(prior.codebook_of, prior.cell_of, *prior.mapping.shape[:2])
        return clustered(acoustics, CELLS)

    def total(self, gaussians: Array, rows: Array) -> Array:
        """(B, K, width) the sums of the Gaussians' `rows` by cell."""
        flat = self.codebook_of[gaussians] * self.size + self.cell_of[gaussians]
        return sum_by(flat, rows, self.codebooks * self.size).reshape(self.codebooks, self.size, -1)


@per_model
def clustered(acoustics: Acoustics, size: int) -> Cells:
    """At most `size` cells in each codebook."""
    model = acoustics.model
    books = acoustics.codebooks
    counts = acoustics.expected_counts / np.maximum(acoustics.pdf_weights, 1e-6) + 1e-12
    points = model.means / np.sqrt(model.variances.mean(0))
    cell_of = np.zeros(len(books), np.int64)
    for book in range(books.max() + 1):
        members = np.flatnonzero(books == book)
        cell_of[members] = split_clusters(points[members], counts[members], size)[1]
    return Cells(books, cell_of, int(books.max()) + 1, size)


def residuals(stats: GaussianStats, model: AcousticModel) -> Array:
    """(N, D) the summed offsets of the frames from their Gaussians' means, in standard deviations."""
    return (stats.sums - stats.count[:, None] * model.means[stats.index]) / np.sqrt(model.variances[stats.index])
