"""What a speaker changes in the model on top of a feature transform, kept as it was estimated and not as a model.

Files hold these numbers, so what `ModelPart.apply` makes of them must never change. See docs/mathematics.md.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, affine, union
from .model import AcousticModel

#: What 1 stands for in the arrays of bytes. Shifts and offsets are in units of `Clusters.scale`.
SHIFT_STEP = 1 / 32
LOG_VARIANCE_STEP = 1 / 64
OFFSET_STEP = 1 / 16


@dataclass(frozen=True, eq=False)
class Clusters:
    """Which Gaussians share parameters, and the units of those. One serves all speakers of a model."""

    class_of: Array  #: (M,) each Gaussian's regression class
    cell_of: Array  #: (M,) its cell: that of its phone's `cells_per_phone`, counted over all phones
    cells_per_phone: int
    centre: Array  #: (D,) float32, the average of the means
    scale: Array  #: (D,) float32, the root of the average variance

    @cached_property
    def members(self) -> list[Array]:
        """The Gaussians of each class."""
        return [np.flatnonzero(self.class_of == number) for number in range(self.class_of.max() + 1)]

    def standardised(self, means: Array) -> Array:
        """(N, D) float32."""
        result = np.subtract(means, self.centre, dtype=np.float32)
        result /= self.scale
        return result


@dataclass(frozen=True, eq=False)
class Tied:
    """The parameters that Gaussians share, from some of a speaker's speech."""

    matrices: Array  #: (classes, D, D+1) float16; each gives its Gaussians' shifts from their standardised means
    shifts: Array  #: (cells, D) int8, in SHIFT_STEP
    log_variances: Array  #: (cells, D) int8, in LOG_VARIANCE_STEP; they add to the Gaussians'
    mean_tau: float  #: the frames that a Gaussian's mean is worth after these changes, against its own frames
    weight_tau: float  #: likewise, a pdf's weights

    def mean_shifts(self, means: Array, clusters: Clusters) -> Array:
        """(M, D) float32, in units of the clusters' scale."""
        points = clusters.standardised(means)
        shifts = (self.shifts * np.float32(SHIFT_STEP)).take(clusters.cell_of, 0)
        for members, matrix in zip(clusters.members, self.matrices):
            shifts[members] += affine(matrix, points.take(members, 0))
        return shifts


@dataclass(frozen=True, eq=False)
class Observed:
    """The frames that fell to single Gaussians in one fold."""

    index: Array  #: (N,) ascending Gaussian numbers
    count: Array  #: (N,) float16
    offsets: Array  #: (N, D) int8, in OFFSET_STEP: the frames' average less the Gaussian's mean

    @property
    def moments(self) -> Array:
        """(N, D+1) the summed offsets, and the count."""
        count = self.count.astype(np.float64)[:, None]
        return np.hstack([self.offsets * (count * OFFSET_STEP), count])


@dataclass(frozen=True, eq=False)
class MeanTransform:
    """What a later method, such as dlt, did to the finished means."""

    matrices: Array  #: (classes, D, D+1) float32
    class_of: Array  #: (M,), or empty for one class


@dataclass(frozen=True, eq=False)
class Estimates:
    """From all of a speaker's speech, and from all but each fold."""

    clusters: Clusters
    of_all: Tied
    without_fold: tuple[Tied, ...]
    observed: tuple[Observed, ...]  #: in each fold, and last in the speech that is in none

    @cached_property
    def _total(self) -> tuple[Array, Array]:
        index = union(*(one.index for one in self.observed))
        moments = np.zeros((len(index), len(self.clusters.scale) + 1))
        for one in self.observed:
            moments[np.searchsorted(index, one.index)] += one.moments
        return index, moments

    def observed_without(self, fold: int | None) -> tuple[Array, Array]:
        """The Gaussians and their `Observed.moments`. The numbers have so few digits that the subtraction is exact."""
        index, moments = self._total
        if fold is not None:
            moments = moments.copy()
            moments[np.searchsorted(index, self.observed[fold].index)] -= self.observed[fold].moments
        return index, moments.astype(np.float32)

    def apply(self, model: AcousticModel, left_out: int | None) -> AcousticModel:
        """In single precision, as Kaldi's models are: a speaker needs a model for each fold."""
        clusters = self.clusters
        tied = self.of_all if left_out is None else self.without_fold[left_out]
        shifts = tied.mean_shifts(model.means, clusters)
        index, moments = self.observed_without(left_out)
        shifts[index] = (tied.mean_tau * shifts[index] + moments[:, :-1]) / (tied.mean_tau + moments[:, -1:])
        shifts *= clusters.scale
        means = np.add(shifts, model.means, out=shifts, dtype=np.float32)

        factors = np.exp(tied.log_variances * np.float32(LOG_VARIANCE_STEP)).take(clusters.cell_of, 0)
        variances = np.multiply(factors, model.variances, out=factors, dtype=np.float32)

        counts = np.bincount(index, moments[:, -1], model.num_gaussians)
        totals = np.bincount(model.pdf_of, counts)[model.pdf_of]
        weights = (tied.weight_tau * model.weights + counts) / (tied.weight_tau + totals)
        return model.changed(means=means, variances=variances, weights=weights)


@dataclass(frozen=True, eq=False, repr=False)
class ModelPart:
    """Shifts of the means by class, by cell and by Gaussian, with new variances and weights."""

    estimates: Estimates | None = None  #: None changes nothing
    fold_of: Mapping[str, int] = field(default_factory=dict)  #: by utterance
    left_out: int | None = None  #: the fold whose speech it does without
    later: tuple[MeanTransform, ...] = ()

    def __repr__(self) -> str:
        if self.left_out is not None:
            return f"ModelPart(without fold {self.left_out})"
        return f"ModelPart({self.num_folds} folds)" if self.num_folds > 1 else "ModelPart()"

    @property
    def num_folds(self) -> int:
        return len(set(self.fold_of.values()))

    def without(self, fold: int) -> ModelPart:
        return replace(self, fold_of={}, left_out=fold)

    def fits(self, model: AcousticModel) -> bool:
        shapes = [(len(one.class_of) or model.num_gaussians, one.matrices.shape[1]) for one in self.later]
        if self.estimates is not None:
            shapes.append((len(self.estimates.clusters.class_of), len(self.estimates.clusters.scale)))
        return all(shape == model.means.shape for shape in shapes)

    def apply(self, model: AcousticModel) -> AcousticModel:
        if self.estimates is not None:
            model = self.estimates.apply(model, self.left_out)
        for transform in self.later:
            model = model.changed(means=moved_means(model.means, transform.matrices, transform.class_of))
        return model


def moved_means(means: Array, matrices: Array, class_of: Array) -> Array:
    """Each of `means` under the matrix of its class."""
    if len(matrices) == 1:
        return affine(matrices[0], means)
    moved = np.empty_like(means)
    for number, matrix in enumerate(matrices):
        moved[class_of == number] = affine(matrix, means[class_of == number])
    return moved
