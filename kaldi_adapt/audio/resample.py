"""Changes of sampling rate, block by block: by Kaldi's filter, and by soxr as MFA does it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array
from ..compiled.jit import Kernel


def resample_as_mfa(blocks: Iterable[Array], rate: int, wanted: int) -> Iterator[Array]:
    """soxr at high quality, brought to the length that librosa gives it."""
    import soxr

    stream = soxr.ResampleStream(rate, wanted, 1, "float32", "HQ")
    taken = given = 0
    for block in blocks:
        result = stream.resample_chunk(np.ascontiguousarray(block))
        taken = taken + len(block)
        given = given + len(result)
        yield result
    rest = stream.resample_chunk(np.zeros(0, np.float32), last=True)
    lacking = math.ceil(taken * (wanted / rate)) - given
    yield np.pad(rest, (0, max(lacking - len(rest), 0)))[:lacking]


def resample_as_kaldi(
    blocks: Iterable[Array], rate: int, wanted: int, cutoff: float | None = None, zeros: int = 6
) -> Iterator[Array]:
    """Kaldi's LinearResample: a sinc under a Hann window, `zeros` crossings to each side, `cutoff` in Hz."""
    weights, reach = _filters(rate, wanted, cutoff or 0.495 * min(rate, wanted), zeros)
    phases = len(weights)
    period = len(weights) * rate // wanted
    # `pending` holds the input from the sample `origin` on. Before and after the signal it is zero.
    pending = np.zeros(reach, np.float32)
    origin = -reach
    taken = 0
    given = 0
    for block in itertools.chain(blocks, [None]):
        pending = np.concatenate([pending, np.zeros(reach + 1, np.float32) if block is None else block])
        taken += 0 if block is None else len(block)
        centres = taken if block is None else taken - reach - 1
        result = np.empty(max(-(-centres * phases // period) - given, 0), np.float32)
        _convolve(pending, origin + reach, weights, period, given, result)
        given += len(result)
        needed = given * period // phases - reach
        pending = pending[needed - origin :]
        origin = needed
        yield result


@functools.lru_cache(maxsize=8)
def _filters(rate: int, wanted: int, cutoff: float, zeros: int) -> tuple[Array, int]:
    """(phases, taps), and how many samples the first tap lies before the one at or before the output's time."""
    phases = wanted // math.gcd(rate, wanted)
    half_width = zeros / (2 * cutoff)
    reach = math.ceil(half_width * rate)
    fractions = np.arange(phases) * rate % wanted / wanted
    times = (np.arange(-reach, reach + 2) - fractions[:, None]) / rate
    window = np.where(np.abs(times) < half_width, 0.5 + 0.5 * np.cos(np.pi * times / half_width), 0)
    return (2 * cutoff / rate * np.sinc(2 * cutoff * times) * window).astype(np.float32), reach


@Kernel
def _convolve(signal: Array, origin: int, weights: Array, period: int, first: int, result: Array) -> None:
    phases, taps = weights.shape
    for n in range(len(result)):
        row, part = weights[(first + n) % phases], signal[(first + n) * period // phases - origin :]
        total = np.float32(0)
        for k in range(taps):
            total += row[k] * part[k]
        result[n] = total
