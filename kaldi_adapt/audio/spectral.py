"""MFCC, PLP and filter-bank features with Kaldi's conventions, a block of frames at a time.

PLP: Hermansky, "Perceptual linear predictive (PLP) analysis of speech", JASA 1990, on mel filters as in HTK.
"""

from __future__ import annotations

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from .mel import MelFilters, mel_filters
from .options import Options, in_samples

_BLOCK_VALUES = 1 << 17  # The frames and their spectra stay in the processor's cache.
_EPSILON = np.finfo(np.float32).eps
_TINY = np.finfo(np.float32).tiny


class Spectral:
    """The tables of one set of options."""

    def __init__(self, kind: str, options: Options, origin: str) -> None:
        self.kind = kind
        self.options = options
        self.origin = origin
        self.shift = in_samples(options, "frame-shift")
        self.length = in_samples(options, "frame-length")
        self._size = 1 << (self.length - 1).bit_length() if options["round-to-power-of-two"] else self.length
        self._window = _window(options, self.length).astype(np.float32)
        self._filters: dict[float, MelFilters] = {}
        self.filters(options["vtln-warp"])

    @property
    def dim(self) -> int:
        options = self.options
        return int(options["num-mel-bins"] + options["use-energy"] if self.kind == "fbank" else options["num-ceps"])

    @functools.cached_property
    def _cosine_transform(self) -> Array:
        return _cosine_transform(self.options)

    def filters(self, warp: float) -> MelFilters:
        if (filters := self._filters.get(warp)) is None:
            filters = mel_filters(self.options, self._size, warp, self.origin)
            self._filters = {warp: filters}  # Each speaker can have a warp, and they come one by one.
        return filters

    def count_frames(self, samples: int) -> int:
        if self.options["snip-edges"]:
            return max(1 + (samples - self.length) // self.shift, 0)
        return (samples + self.shift // 2) // self.shift

    def compute(self, samples: Array, warp: float) -> Array:
        """(T, dim) float32, from float32 samples."""
        options = self.options
        filters = self.filters(warp)
        bands, energy = self._analyse(samples, filters)
        with np.errstate(all="ignore"):  # PLP of digital silence is NaN, as in Kaldi. Its reader refuses that.
            if self.kind == "plp":
                features = _plp(bands, filters.centres, options)
            elif self.kind == "mfcc":
                features = _log(bands) @ self._cosine_transform
            else:
                features = _log(bands) if options["use-log-fbank"] else bands
            if options["use-energy"]:
                floor = _TINY if self.kind == "plp" and not options["raw-energy"] else _EPSILON
                others = features if self.kind == "fbank" else features[:, 1:]
                features = np.column_stack([np.log(np.maximum(energy, max(floor, options["energy-floor"]))), others])
            if options["htk-compat"] and (self.kind != "fbank" or options["use-energy"]):
                features = np.roll(features, -1, axis=1)
            if options["subtract-mean"]:
                features = features - features.mean(0, np.float64)
            return features.astype(np.float32, copy=False)

    def _analyse(self, samples: Array, filters: MelFilters) -> tuple[Array, Array]:
        """Each frame's outputs of the mel filters (T, filters), and its energy (T,)."""
        options = self.options
        count = self.count_frames(len(samples))
        first = 0 if options["snip-edges"] else self.shift // 2 - self.length // 2
        bands = np.empty((count, len(filters.weights)), np.float32)
        energy = np.empty(count, np.float32)
        step = max(_BLOCK_VALUES // self._size, 1)
        for at in range(0, count, step):
            size = min(step, count - at)
            start = first + at * self.shift
            signal = _mirrored(samples, start, start + (size - 1) * self.shift + self.length)
            frames, energy[at : at + size] = self._frames(signal)
            spectra = _magnitudes(frames)[:, : self._size // 2]
            if options.get("use-power", True):
                spectra = np.square(spectra)
            bands[at : at + size] = spectra @ filters.weights.T
        return bands, energy

    def _frames(self, signal: Array) -> tuple[Array, Array]:
        """Its frames, ready for their transform, and their energies."""
        options = self.options
        raw = sliding_window_view(signal, self.length)[:: self.shift]
        if options["remove-dc-offset"]:
            raw = raw - raw.mean(1, keepdims=True)
        frames = np.zeros((len(raw), self._size), np.float32)
        before = np.column_stack([raw[:, 0], raw[:, :-1]]) * np.float32(options["preemphasis-coefficient"])
        np.multiply(raw - before, self._window, out=frames[:, : self.length])
        measured = raw if options["raw-energy"] else frames
        return frames, np.vecdot(measured, measured)


def _magnitudes(frames: Array) -> Array:
    import scipy.fft

    return np.abs(_odd_transform(frames) if frames.shape[1] % 2 else scipy.fft.rfft(frames))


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


def _mirrored(samples: Array, start: int, stop: int) -> Array:
    """Samples start:stop. Beyond its ends the signal is mirrored."""
    if start >= 0 and stop <= len(samples):
        return samples[start:stop]
    outside = np.r_[start : min(stop, 0), max(start, len(samples)) : stop] % (2 * len(samples))
    before, after = np.split(samples[np.minimum(outside, 2 * len(samples) - 1 - outside)], [max(-start, 0)])
    return np.concatenate([before, samples[max(start, 0) : max(stop, 0)], after])


def _window(options: Options, length: int) -> Array:
    angle = np.linspace(0, 2 * np.pi, length)
    blackman = options["blackman-coeff"]
    hanning = 0.5 - 0.5 * np.cos(angle)
    return {
        "povey": hanning**0.85,
        "hanning": hanning,
        "hamming": 0.54 - 0.46 * np.cos(angle),
        "sine": np.sin(angle / 2),
        "rectangular": np.ones(length),
        "blackman": blackman - 0.5 * np.cos(angle) + (0.5 - blackman) * np.cos(2 * angle),
    }[options["window-type"]]


def _log(bands: Array) -> Array:
    return np.log(np.maximum(bands, _EPSILON, out=bands), out=bands)


def _lifter(options: Options) -> Array:
    width = options["cepstral-lifter"]
    index = np.arange(options["num-ceps"])
    return 1 + width / 2 * np.sin(np.pi * index / width) if width else np.ones(len(index))


def _cosine_transform(options: Options) -> Array:
    """(filters, cepstra), liftered. It is orthonormal before that, but for HTK's scale of C0."""
    bins = options["num-mel-bins"]
    matrix = np.sqrt(2 / bins) * np.cos(np.pi / bins * np.outer(np.arange(bins) + 0.5, np.arange(options["num-ceps"])))
    if not options["htk-compat"]:
        matrix[:, 0] /= np.sqrt(2)
    return (matrix * _lifter(options)).astype(np.float32)


def _plp(bands: Array, centres: Array, options: Options) -> Array:
    order = options["lpc-order"]
    squares = centres**2
    equal_loudness = (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
    # The inverse transform of an even spectrum that runs from 0 to pi, where the outer bands are repeated.
    basis = np.cos(np.outer(np.linspace(0, np.pi, len(centres) + 2), np.arange(order + 1))) / (len(centres) + 1)
    basis[[1, -2]] += basis[[0, -1]] / 2
    correlation = (bands * equal_loudness) ** options["compress-factor"] @ basis[1:-1]
    predictor = np.zeros((len(bands), order))
    error = correlation[:, 0].copy()
    for i in range(order):  # Levinson and Durbin
        reflection = (correlation[:, i + 1] - (predictor[:, :i] * correlation[:, i:0:-1]).sum(1)) / error
        predictor[:, :i] -= reflection[:, None] * predictor[:, :i][:, ::-1]
        predictor[:, i] = reflection
        error *= np.maximum(1 - reflection**2, 1e-5)
    cepstra = np.empty((len(bands), options["num-ceps"]))
    cepstra[:, 0] = np.maximum(np.log(error), _TINY)
    for n in range(1, options["num-ceps"]):
        earlier = cepstra[:, 1:n] * predictor[:, : n - 1][:, ::-1]
        cepstra[:, n] = predictor[:, n - 1] + earlier @ np.arange(1, n) / n
    return cepstra * _lifter(options) * options["cepstral-scale"]
