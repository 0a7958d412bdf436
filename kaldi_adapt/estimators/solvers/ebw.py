"""One extended Baum-Welch update of a transform. Equation numbers are those of Pirhosseinloo and Javadi."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import EstimationError
from ...stats.affine import AffineStats
from ...stats.discriminative import DiscriminativeStats
from ...stats.gaussian import GaussianStats
from ..context import Context
from .solve import maximise

_RAISES_OF_E = 6


@dataclass(frozen=True, eq=False)
class ExtendedBaumWelch:
    """The terms of the auxiliary function, by class, as the statistics of a transform."""

    difference: AffineStats  #: numerator less denominator, with the I-smoothing
    d_term: AffineStats  #: for E = 1: of each Gaussian, as many frames as its denominator count, which fit as it is
    prior: AffineStats  #: as many frames as the data have, which the starting transform fits
    current: Array  #: (classes, D, D+1)

    @classmethod
    def of(
        cls,
        stats: DiscriminativeStats,
        context: Context,
        space: str,
        *,
        expected: AffineStats,
        start: Array,
        current: Array,
        i_smoothing: float,
    ) -> ExtendedBaumWelch:
        """`expected` is of one frame that fits the model."""
        model = context.model
        tree = context.tree
        counts = stats.denominator_by_gaussian

        def affine(sums: GaussianStats) -> AffineStats:
            return sums.for_features(model, tree) if space == "feature" else sums.for_means(model, tree)

        def fitted_by(sums: AffineStats, matrices: Array) -> AffineStats:
            """Statistics that give the identity, made to give `matrices`."""
            if space == "feature":
                return sums.seen_through(matrices)
            return replace(sums, k=(sums.g @ matrices[..., None])[..., 0])

        difference = stats.numerator.sums + stats.denominator.sums * -1.0
        if space == "model":
            difference = affine(difference)
        if i_smoothing:  # Equation 17.
            difference += affine(stats.ml.sums * (i_smoothing / np.maximum(stats.ml.sums.count, 1e-30)))
        d_term = fitted_by(affine(GaussianStats.expected(model, counts.count, counts.index)), current)  # Equation 14.
        return cls(difference, d_term, fitted_by(expected, start) * stats.ml.frames, current)

    def update(self, free: Array, e: float, smoothing: float) -> tuple[Array, float]:
        """Equation 13 for each class, with the gain of its auxiliary function."""
        matrices = self.current.copy()
        gain = 0.0
        for leaf, current in enumerate(self.current):
            for raised in e * 4.0 ** np.arange(_RAISES_OF_E):  # Until every G_i is positive definite.
                total = self.difference[leaf] + self.d_term[leaf] * raised + self.prior[leaf] * smoothing
                try:
                    if total.count > 0:
                        matrices[leaf] = maximise(total, free, current)
                        gain += total.auxiliary(matrices[leaf]) - total.auxiliary(current)
                        break
                except EstimationError:
                    continue
        return matrices, gain
