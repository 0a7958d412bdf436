"""From samples to the outputs of a filter bank. Each lane of a vector is one frame, so 16 frames go together."""

from __future__ import annotations

import functools

import numpy as np

from ..arrays import Array
from ..compiled.jit import LeanKernel
from ..compiled.vectors import LANES, aligned_empty, broadcast, full, load, store, transpose


def cut_frames(
    samples: Array, count: int, shift: int, window: Array, size: int, preemphasis: float, remove_mean: bool, raw: bool
) -> tuple[Array, Array]:
    """`count` frames (blocks, size, LANES), ready for their transform, and their energies (blocks, LANES).

    With `raw`, an energy is that before the pre-emphasis and the window. The last frame fills up the last block.
    """
    blocks = -(-count // LANES)
    frames = aligned_empty(blocks * size + LANES, LANES)[:-LANES].reshape(blocks, size, LANES)
    energy = np.empty((blocks, LANES), np.float32)
    starts = shift * np.minimum(np.arange(blocks * LANES), count - 1)
    share = np.float32(remove_mean / len(window))
    padded = np.empty(len(samples) + LANES, np.float32)
    padded[:-LANES] = samples
    _cut(padded, starts, window, np.float32(preemphasis), share, raw, frames, energy)
    return frames, energy


def power_spectra(frames: Array) -> Array:
    """(blocks, size // 2 + 1, LANES), from frames (blocks, size, LANES)."""
    blocks, size, _ = frames.shape
    power = aligned_empty(blocks, size // 2 + 1, LANES)
    if size >= 4 and size & (size - 1) == 0:
        _power_of_two(frames, *_tables(size), aligned_empty(size, LANES), power)
        return power
    rows = frames.mT.reshape(-1, size)
    spectra = _odd_transform(rows) if size % 2 else np.fft.rfft(rows)
    power[:] = (np.square(spectra.real) + np.square(spectra.imag)).reshape(blocks, LANES, -1).mT
    return power


def apply_filters(spectra: Array, weights: Array, bounds: Array) -> Array:
    """(blocks * LANES, filters). Filter b has the `weights` (filters, bins) from bounds[b, 0] to bounds[b, 1]."""
    bands = aligned_empty(len(spectra), len(bounds), LANES)
    _filter(spectra, weights, bounds, bands)
    return bands.mT.reshape(-1, len(bounds))


@functools.cache
def _tables(size: int) -> tuple[Array, Array]:
    """The bit-reversed order of size / 2 points, and the real and imaginary parts of exp(-2 pi i k / size)."""
    order = np.zeros(1, np.int64)
    while len(order) < size // 2:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order, np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size).astype(np.complex64).view(np.float32)


def _odd_transform(frames: Array) -> Array:
    """What Kaldi takes for the spectra of frames of an odd size.

    Its real FFT needs an even size. Built without assertions, as conda-forge's is, it goes on, and reads the
    mirrored half of the packed transform one number late. A model that was trained so needs the same values.
    """
    size = frames.shape[1]
    half = frames.shape[1] // 2
    packed = np.fft.fft(frames[:, : size - 1 : 2] + 1j * frames[:, 1::2])
    spectra = np.column_stack([packed.real[:, 0] + packed.imag[:, 0], packed[:, 1:], frames[:, -1]])
    for k in range(1, half // 2 + 1):
        mirrored = packed[:, half - k].imag - 1j * spectra[:, half - k + 1].real
        even = (packed[:, k] + mirrored) / 2
        odd = (packed[:, k] - mirrored) / 2j * np.exp(-2j * np.pi * k / size)
        spectra[:, half - k] = np.conj(even - odd)
        spectra[:, k] = even + odd
    return spectra


@LeanKernel
def _cut(
    samples: Array,
    starts: Array,
    window: Array,
    preemphasis: float,
    share: float,
    raw: bool,
    frames: Array,
    energy: Array,
) -> None:
    """The mean that is taken off is `share` of a frame's sum. `samples` and `frames` need room beyond their ends."""
    blocks, size, _ = frames.shape
    for block in range(blocks):
        first = block * size * LANES
        for n in range(0, len(window), LANES):
            for lane in range(LANES):
                store(frames, first + (n + lane) * LANES, load(samples, starts[block * LANES + lane] + n))
            transpose(frames, first + n * LANES)
        mean = squares = full(0)
        for n in range(len(window) if share else 0):
            mean += load(frames, first + n * LANES)
        mean *= full(share)
        before = load(frames, first) - mean
        for n in range(size):
            value = full(0)
            if n < len(window):
                centred = load(frames, first + n * LANES) - mean
                value = (centred - full(preemphasis) * before) * broadcast(window, n)
                before = centred
                squares += centred * centred if raw else value * value
            store(frames, first + n * LANES, value)
        store(energy, block * LANES, squares)


@LeanKernel
def _power_of_two(frames: Array, order: Array, roots: Array, work: Array, power: Array) -> None:
    """Even and odd samples are the two parts of a complex signal of half the size (Cooley and Tukey, in radix 2)."""
    blocks, size, _ = frames.shape
    half = size // 2
    pair = 2 * LANES
    for block in range(blocks):
        for point in range(half):
            source = (block * half + order[point]) * pair
            store(work, point * pair, load(frames, source))
            store(work, point * pair + LANES, load(frames, source + LANES))
        width = 1
        while width < half:
            for k in range(width):
                root_real = broadcast(roots, 2 * k * (half // width))
                root_imag = broadcast(roots, 2 * k * (half // width) + 1)
                low = k * pair
                while low < half * pair:
                    high = low + width * pair
                    real = root_real * load(work, high) - root_imag * load(work, high + LANES)
                    imag = root_real * load(work, high + LANES) + root_imag * load(work, high)
                    low_real = load(work, low)
                    low_imag = load(work, low + LANES)
                    store(work, low, low_real + real)
                    store(work, low + LANES, low_imag + imag)
                    store(work, high, low_real - real)
                    store(work, high + LANES, low_imag - imag)
                    low += 2 * width * pair
            width *= 2
        for k in range(half + 1):
            own = (k & (half - 1)) * pair
            mirror = ((half - k) & (half - 1)) * pair
            odd_real = load(work, own + LANES) + load(work, mirror + LANES)
            odd_imag = load(work, mirror) - load(work, own)
            real = load(work, own) + load(work, mirror)
            real += broadcast(roots, 2 * k) * odd_real - broadcast(roots, 2 * k + 1) * odd_imag
            imag = load(work, own + LANES) - load(work, mirror + LANES)
            imag += broadcast(roots, 2 * k) * odd_imag + broadcast(roots, 2 * k + 1) * odd_real
            store(power, (block * (half + 1) + k) * LANES, (real * real + imag * imag) * full(0.25))


@LeanKernel
def _filter(spectra: Array, weights: Array, bounds: Array, bands: Array) -> None:
    for block in range(len(spectra)):
        for band in range(len(bounds)):
            total = full(0)
            for k in range(bounds[band, 0], bounds[band, 1]):
                weight = broadcast(weights, band * weights.shape[1] + k)
                total += weight * load(spectra, (block * spectra.shape[1] + k) * LANES)
            store(bands, (block * len(bounds) + band) * LANES, total)
