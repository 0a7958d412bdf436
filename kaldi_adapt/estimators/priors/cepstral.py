"""Maps on cepstra, and the transforms that they make of a model's features.

Speakers differ mostly by one affine map [M c] on the cepstra, the same for every spliced frame. That belongs to no
model, and can be carried into any model's space.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array
from ...core.acoustics import Cepstra, FrontEnd

#: The variances of C0 and of the other cepstra under Kaldi's default options. Only their ratios matter much.
_C0_VARIANCE = 400.0
_CEPSTRAL_VARIANCE = 200.0

#: Takes positions on the mel axis, from 0 to 1, to those at which the spectrum is read.
Warp = Callable[[Array], Array]


def _mel(frequency: Array | float) -> Array:
    return 1127 * np.log1p(np.asarray(frequency) / 700)


def _mel_range(cepstra: Cepstra) -> tuple[float, float]:
    """The lowest mel, and the width of the range."""
    low = _mel(cepstra.low_frequency)
    high = _mel(cepstra.high_frequency)
    return float(low), float(high - low)


def _lifter(cepstra: Cepstra) -> Array:
    index = np.arange(cepstra.count)
    weights = 1 + cepstra.lifter / 2 * np.sin(np.pi * index / cepstra.lifter) if cepstra.lifter else np.ones(len(index))
    return np.where(np.abs(weights) < 0.1, 0.1, weights)


def _cosines(cepstra: Cepstra, positions: Array) -> Array:
    """(positions, cepstra) the inverse DCT, read anywhere on the mel axis. Beyond its ends the spectrum is flat."""
    bins = cepstra.mel_bins
    index = np.arange(cepstra.count)
    place = np.clip(positions * (bins + 1) - 0.5, 0, bins)
    return np.sqrt(np.where(index, 2, 1) / bins) * np.cos(np.pi / bins * np.outer(place, index))


def _bin_centres(cepstra: Cepstra) -> Array:
    return np.arange(1, cepstra.mel_bins + 1) / (cepstra.mel_bins + 1)


def spectral_map(source: Cepstra, target: Cepstra, warp: Warp = lambda positions: positions) -> Array:
    """(target, source) cepstra: the smooth log spectrum of `source`, read at the warped centres of `target`'s bins."""
    low, width = _mel_range(target)
    source_low, source_width = _mel_range(source)
    centres = _bin_centres(target)
    read = _cosines(source, (low + width * warp(centres) - source_low) / source_width)
    return _lifter(target)[:, None] * (_cosines(target, centres).T @ read) / _lifter(source)


def vocal_tract_warp(cepstra: Cepstra, factor: float) -> Array:
    """M for reading the spectrum at `factor` times each frequency. Above 1 it suits a short vocal tract."""
    low, width = _mel_range(cepstra)

    def warp(positions: Array) -> Array:
        return (_mel(factor * 700 * np.expm1((low + width * positions) / 1127)) - low) / width

    return spectral_map(cepstra, cepstra, warp)


def bend(cepstra: Cepstra, order: int) -> Array:
    """The change of M as the mel axis is bent by sin(order pi x)."""
    one, other = (
        spectral_map(cepstra, cepstra, lambda x, size=size: x + size * np.sin(order * np.pi * x))  # type: ignore[misc]
        for size in (0.01, -0.01)
    )
    return one - other


def carry(front_end: FrontEnd, maps: Array) -> Array:
    """(D, D+1, R) the changes of the features' transform that R changes (C, C+1, R) of [M c] make.

    For the projection L of n spliced frames with the covariance S, dA = L (I (x) M) S L' inv(L S L'), which is the
    regression of the changed features on the given ones. For deltas that is exact. Pitch takes no part.
    """
    cepstra = front_end.cepstra
    projection = front_end.projection
    count = cepstra.count
    dim, frames, width = projection.shape
    if cepstra.htk_order:
        projection = projection[:, :, [count - 1, *range(count - 1), *range(count, width)]]
    deviations = np.sqrt(np.where(np.arange(count), _CEPSTRAL_VARIANCE, _C0_VARIANCE) * cepstra.mel_bins / 23)
    deviations *= _lifter(cepstra) / _lifter(Cepstra(count, lifter=22.0 if count <= 13 else cepstra.lifter))
    scales = np.ones(count)  # Of the model's raw columns, against cepstra as `spectral_map` has them.
    if cepstra.energy:  # The log energy varies about as the mean of the log spectrum does.
        scales[0] = cepstra.mel_bins**-0.5
    if front_end.unit_variance:
        scales = 1 / deviations
    variances = np.concatenate(
        [(scales * deviations) ** 2, np.full(width - count, 1.0 if front_end.unit_variance else 0.1)]
    )
    lag = np.abs(np.subtract.outer(np.arange(frames), np.arange(frames)))
    correlation = 0.75 * 0.93 ** (lag**1.5) + 0.25 * 0.4**lag
    covariance = np.einsum("nm,imj->inj", correlation, projection * variances)  # L S
    regression = np.linalg.pinv(projection.reshape(dim, -1) @ covariance.reshape(dim, -1).T, hermitian=True)
    back = np.tensordot(regression, covariance[:, :, :count], 1) / scales  # (D, n, C) cepstra from features
    forth = projection[:, :, :count] * scales
    linear = np.einsum("ina,jnb->ijab", forth, back, optimize=True).reshape(dim, dim, -1) @ maps[:, :-1].reshape(
        count**2, -1
    )
    offsets = forth.sum(1) @ maps[:, -1] - front_end.offset @ linear
    return np.concatenate([linear, offsets[:, None]], axis=1)
