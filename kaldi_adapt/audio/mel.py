"""Kaldi's mel filters, with its piecewise linear warp for vocal tract length."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import AdaptError
from .options import Options, band


@dataclass(frozen=True, eq=False)
class MelFilters:
    weights: Array  #: (filters, frequencies) float32
    centres: Array  #: (filters,) in Hz


def mel_filters(options: Options, fft_size: int, warp: float, origin: str) -> MelFilters:
    low, high = _mel(np.array(band(options))).tolist()
    corners = np.linspace(low, high, options["num-mel-bins"] + 2)
    if warp != 1:
        corners = _mel(_warped(_hertz(corners), options, warp, origin))
    mels = _mel(np.arange(fft_size // 2) * options["sample-frequency"] / fft_size)
    left = corners[:-2, None]
    centre = corners[1:-1, None]
    right = corners[2:, None]
    with np.errstate(all="ignore"):
        weights = np.minimum((mels - left) / (centre - left), (right - mels) / (right - centre))
    inside = weights > 0
    if not inside.any(1).all():
        raise AdaptError(f"{origin}: --num-mel-bins leaves a filter empty. Lower it, or widen the band or the frame.")
    return MelFilters(np.where(inside, weights, 0).astype(np.float32), _hertz(corners[1:-1]))


def _mel(hertz: Array) -> Array:
    return 1127 * np.log1p(hertz / 700)


def _hertz(mel: Array) -> Array:
    return 700 * np.expm1(mel / 1127)


def _warped(hertz: Array, options: Options, warp: float, origin: str) -> Array:
    """Divided by `warp` between two knees, and joined from there to the ends of the band, which stay."""
    (low, high) = band(options)
    top = options["vtln-high"]
    top += options["sample-frequency"] / 2 if top < 0 else 0
    lower = options["vtln-low"] * max(warp, 1)
    upper = top * min(warp, 1)
    if not (low < options["vtln-low"] and top < high and lower < upper):
        raise AdaptError(
            f"{origin}: a VTLN warp of {warp:g} (--vtln-warp, spk2warp or utt2warp) needs --vtln-low and --vtln-high "
            "to lie well apart, between --low-freq and --high-freq. Correct them or the warp."
        )
    return np.interp(hertz, [low, lower, upper, high], [low, lower / warp, upper / warp, high])
