"""A prior over Gaussians, from sums that add over speakers and take memory linear in the Gaussians.

Each half gives a shrunk shift r = offsets / (count + k), whose expectation is t x the speaker's true shift,
with t = count / (count + k). So sum(r r') / sum(t t'), over pairs from different halves, estimates a covariance
that is free of estimation noise.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array, sum_by
from ...core.model import AcousticModel
from ...stats.gaussian import GaussianStats
from ..cells import Cells
from ..emap import codebook_shifts, generic_prior, phone_shifts
from .learnt import GaussianPrior
from .observe import Offsets

_K_GAUSSIAN = 10.0
_K_POOLED = 30.0
#: How many well-observed speakers the broader average counts as, when a finer estimate is shrunk towards it.
_BACKING = 20.0


def empty_sums(cells: Cells, model: AcousticModel) -> dict[str, Array]:
    """Each array's last entries along its first or last axis are the weights sum(t t')."""
    books = cells.codebooks
    size = cells.size
    dim = model.dim
    return {
        "phones": np.zeros((dim + 1, books, books)),
        "cells": np.zeros((books, dim + 1, size, size)),
        "gaussians": np.zeros((model.num_gaussians, dim + 1)),
        "variances": np.zeros((books, 3)),
        "noise": np.zeros(2),
    }


def add_speaker(sums: dict[str, Array], halves: tuple[Offsets, Offsets], cells: Cells) -> None:
    by_cell = [cells.total(half.index, np.column_stack([half.means, half.count])) for half in halves]
    one, other = (total / (total[..., -1:] + _K_POOLED) for total in by_cell)
    sums["cells"] += np.einsum("bji,bki->bijk", one, other)
    one, other = (total / (total[:, -1:] + _K_POOLED) for total in (total.sum(1) for total in by_cell))
    sums["phones"] += np.einsum("bi,ci->ibc", one, other)

    common, *places = np.intersect1d(halves[0].index, halves[1].index, assume_unique=True, return_indices=True)
    counts = [half.count[place, None] for half, place in zip(halves, places)]
    trust = counts[0] * counts[1] / ((counts[0] + _K_GAUSSIAN) * (counts[1] + _K_GAUSSIAN))
    means = [half.means[place] / count for half, place, count in zip(halves, places, counts)]
    variances = [half.variances[place] / count for half, place, count in zip(halves, places, counts)]
    sums["gaussians"][common] += trust * np.column_stack([means[0] * means[1], np.ones(len(common))])
    # Two halves' ML shifts differ by noise x (1 / count + 1 / count'), where there are whole frames in both.
    sampling = 1 / counts[0] + 1 / counts[1]
    sums["noise"] += [np.sum(trust / sampling * np.square(means[0] - means[1])) / means[0].shape[1], trust.sum()]
    columns = [variances[0] * variances[1], np.square(variances[0] - variances[1]) / sampling, np.ones_like(trust)]
    rows = trust * np.column_stack([column.mean(1) for column in columns])
    sums["variances"] += sum_by(cells.codebook_of[common], rows, cells.codebooks)


def learn_gaussian_prior(sums: dict[str, Array], cells: Cells, model: AcousticModel) -> GaussianPrior:
    """Every estimate is shrunk towards a broader one, and the broadest towards the generic prior."""
    generic = generic_prior(cells, model)
    phones = _covariances(sums["phones"][None], generic.phones[None])[0]
    shared = _covariances(sums["cells"], generic.cells)

    products = sums["gaussians"][:, :-1]
    weights = sums["gaussians"][:, -1:]
    rest = products - weights * shared[cells.codebook_of, :, cells.cell_of, cells.cell_of]
    overall = _towards(rest.sum(0), weights.sum(), generic.own[0])
    by_book = sum_by(cells.codebook_of, np.column_stack([rest, weights]), cells.codebooks)
    own = _towards(rest, weights, _towards(by_book[:, :-1], by_book[:, -1:], overall)[cells.codebook_of])

    variances = sums["variances"]
    broad = _towards(variances[:, :2].sum(0), variances[:, 2].sum(), np.array([0.1, 5.0]))
    signal, noise = _towards(variances[:, :2], variances[:, 2:], broad).T
    return GaussianPrior(
        phones=phones,
        cells=shared,
        own=np.maximum(own, 0.005).astype(np.float32),
        variance_tau=np.maximum(noise, 2.0) / np.maximum(signal, 0.005),
        noise=max(float(_towards(sums["noise"][0], sums["noise"][1], np.array(generic.noise))), 1.0),
        epsilon=generic.epsilon,
    )


def _towards(total: Array, weight: Array, broader: Array) -> Array:
    return (total + _BACKING * broader) / (weight + _BACKING)


def _covariances(sums: Array, generic: Array) -> Array:
    """(groups, D, K, K), positive semi-definite. The broader estimate has the same pattern in all dimensions."""
    sums = (sums + sums.mT) / 2
    products = sums[:, :-1]
    weights = sums[:, -1:]
    dim = products.shape[1]
    diagonal = np.eye(sums.shape[-1], dtype=bool)
    levels = [
        _towards((products * part).sum((0, 2, 3)), (weights * part).sum(), generic[0, :, 0, int(off and len(part) > 1)])
        for off, part in enumerate((diagonal, ~diagonal))
    ]
    exchangeable = np.where(diagonal, levels[0][:, None, None], levels[1][:, None, None])
    scales = np.maximum(levels[0], 1e-4)[:, None, None]
    departure = ((products - weights * exchangeable) / scales).sum(1, keepdims=True) / (dim * weights + _BACKING)
    values, vectors = np.linalg.eigh(_towards(products, weights, exchangeable + scales * departure))
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT


def choose_epsilon(speakers: list[tuple[Offsets, Offsets]], cells: Cells, prior: GaussianPrior) -> float:
    """The mixture of the two levels' shifts from one half that best predicts the other half."""
    gain = size = 0.0
    for halves in speakers:
        for known, unseen in (halves, halves[::-1]):
            stats = GaussianStats(known.index, known.count[:, None])
            problem = (stats, known.means, cells, prior)
            coarse = phone_shifts(*problem)[cells.codebook_of[unseen.index]]
            finer = codebook_shifts(*problem)[unseen.index] - coarse
            gain += float(np.vdot(finer, unseen.means - unseen.count[:, None] * coarse))
            size += float(unseen.count @ np.square(finer).sum(1))
    return float(np.clip(gain / size, 0, 1)) if size > 0 else prior.epsilon
