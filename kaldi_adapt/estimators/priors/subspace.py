"""A prior over transforms, from each training speaker's two independent estimates.

The product of the two halves' estimates has the speaker's variance in it and no estimation noise. Principal
directions fit the speakers that they came from far better than new ones, so each direction's variance, and
what lies outside all of them, is measured on speakers that were left out in finding it.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..solvers.metric import GENERIC_SPREAD, Metric
from .learnt import TransformPrior

MAX_RANK = 128
_FOLDS = 5
#: A half with this many frames has half the weight of one with very many.
_HALF_WEIGHT_FRAMES = 500.0


def learn_transform_prior(samples: Array, frames: Array, centre: Array, metric: Metric) -> TransformPrior:
    """`samples` (speakers, 2, D, D+1) are offsets from `centre`, estimated from `frames` (speakers, 2)."""
    count = len(samples)
    shape = centre.shape
    size = centre.size
    halves = np.einsum("ijk,shik->shij", metric.root, samples, optimize=True).reshape(count, 2, size)
    trust = frames / (frames + _HALF_WEIGHT_FRAMES)
    weights = trust.prod(1) / trust.prod(1).sum()
    points = np.einsum("sh,shn->sn", frames / frames.sum(1, keepdims=True), halves)

    # The mean is shrunk by the share of it that the sampling of speakers would give by chance.
    mean = weights @ points
    chance = weights**2 @ np.square(points - mean).sum(1) / max(1 - weights @ weights, 1e-9)
    mean *= max(1 - chance / max(mean @ mean, 1e-30), 0) if count > 1 else 0
    halves = halves - mean
    points = (points - mean) * np.sqrt(weights)[:, None]

    spread = weights @ (halves[:, 0] * halves[:, 1]).sum(1) / size
    spread = (count * max(spread, 0) + GENERIC_SPREAD) / (count + 1)
    rank = min(MAX_RANK, count - -(-count // _FOLDS), size // 2)
    variances = np.zeros(rank)
    for fold in range(min(_FOLDS, count) if rank else 0):
        left_out = np.arange(count) % _FOLDS == fold
        along = halves[left_out] @ _directions(points[~left_out], rank).T
        variances += weights[left_out] @ (along[:, 0] * along[:, 1])
    floor = max((spread * size - variances.sum()) / (size - rank), 0.1 * spread)
    # Neighbouring directions have much the same variance, and averaging steadies its estimate.
    smoothed = np.array([variances[at - at // 4 : at + at // 4 + 1].mean() for at in range(rank)])
    useful = smoothed > floor
    basis = _directions(points, rank)[useful].T * np.sqrt(smoothed[useful] - floor)
    return TransformPrior(
        mean=centre + (metric.inverse_root @ mean.reshape(*shape, 1))[:, :, 0],
        basis=metric.inverse_root @ basis.reshape(*shape, int(useful.sum())),
        floor=float(floor),
        spread=float(spread),
    )


def learn_from_transforms(transforms: Array, centre: Array, metric: Metric) -> TransformPrior:
    """From one finished transform of each speaker. Their estimation noise cannot be told apart, and widens it."""
    samples = np.stack([transforms - centre] * 2, axis=1)
    return learn_transform_prior(samples, np.ones(samples.shape[:2]), centre, metric)


def _directions(points: Array, rank: int) -> Array:
    """(rank, size) the leading principal directions, through the small Gram matrix."""
    values, vectors = np.linalg.eigh(points @ points.T)
    values = values[::-1][:rank]
    vectors = vectors[:, ::-1][:, :rank]
    return (vectors / np.sqrt(np.maximum(values, 1e-12 * values.max(initial=0) + 1e-300))).T @ points
