"""The statistics that a model expects of one frame, with silence weighted as the data are."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, identity
from ...core.acoustics import Acoustics, per_model
from ...core.adaptation import RegressionTree
from ...core.model import AcousticModel
from ...stats.affine import AffineStats
from ...stats.gaussian import GaussianStats
from .forms import free_entries
from .metric import Metric
from .solve import maximise


def one_frame(
    acoustics: Acoustics,
    model: AcousticModel,
    source: AcousticModel | GaussianStats,
    space: str,
    tree: RegressionTree | None,
) -> AffineStats:
    """By class, for a transform towards `model`: of frames that the model `source` would emit, or of accumulators."""
    if isinstance(source, AcousticModel):
        frames = GaussianStats.expected(source, acoustics.expected_counts)
    else:
        frames = source * (acoustics.pdf_weights / (source.count @ acoustics.pdf_weights))
    if space == "feature":
        return frames.for_features(model, tree)
    # A class of few or equal means does not determine a transform; a trace of their variances holds it still.
    stats = frames.for_means(model, tree)
    g = 1e-4 * GaussianStats.expected(model, acoustics.expected_counts).for_features(model, tree).g
    return AffineStats(stats.count, stats.k + np.einsum("ciij->cij", g[:, :, :-1]), stats.g + g, False)


@per_model
def one_frame_of_model(
    acoustics: Acoustics, source: AcousticModel | GaussianStats, space: str, tree: RegressionTree | None
) -> AffineStats:
    """`one_frame`, towards the model as it was trained."""
    return one_frame(acoustics, acoustics.model, source, space, tree)


@per_model
def metric_of(acoustics: Acoustics, space: str) -> Metric:
    return Metric.of(one_frame_of_model(acoustics, acoustics.model, space, None).total().g)


@per_model
def average_speaker(acoustics: Acoustics, space: str) -> Array:
    """The transform that suits all training speakers at once. For a SAT model it is far from the identity."""
    if acoustics.alignment_model is None:
        return identity(acoustics.model.dim)
    stats = one_frame_of_model(acoustics, acoustics.alignment_model, space, None).total()
    return maximise(stats, free_entries("full", acoustics.model.dim))
