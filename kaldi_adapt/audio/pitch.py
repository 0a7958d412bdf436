"""Kaldi's pitch features, from kaldi-native-fbank.

Ghahremani, BabaAli, Povey, Riedhammer, Trmal and Khudanpur, "A pitch extraction algorithm tuned for automatic
speech recognition", ICASSP 2014.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .options import Options, complete, in_samples, require
from .resample import resample_as_kaldi

_EXTRACTION: Options = {
    "sample-frequency": 16000.0,
    "frame-shift": 10.0,
    "frame-length": 25.0,
    "snip-edges": True,
    "preemphasis-coefficient": 0.0,
    "min-f0": 50.0,
    "max-f0": 400.0,
    "soft-min-f0": 10.0,
    "penalty-factor": 0.1,
    "lowpass-cutoff": 1000.0,
    "resample-frequency": 4000.0,
    "delta-pitch": 0.005,
    "nccf-ballast": 7000.0,
    "nccf-ballast-online": False,
    "lowpass-filter-width": 1,
    "upsample-filter-width": 5,
    "frames-per-chunk": 0,
    "simulate-first-pass-online": False,
    "recompute-frame": 500,
    "max-frames-latency": 0,
}
_PROCESSING: Options = {
    "pitch-scale": 2.0,
    "pov-scale": 2.0,
    "pov-offset": 0.0,
    "delta-pitch-scale": 10.0,
    "delta-pitch-noise-stddev": 0.005,
    "normalization-left-context": 75,
    "normalization-right-context": 75,
    "delta-window": 2,
    "delay": 0,
    "add-pov-feature": True,
    "add-normalized-log-pitch": True,
    "add-delta-pitch": True,
    "add-raw-log-pitch": False,
}
#: kaldi-native-fbank's fields, where they are not the option's name with underscores.
_FIELDS = {
    "sample-frequency": "samp_freq",
    "frame-shift": "frame_shift_ms",
    "frame-length": "frame_length_ms",
    "preemphasis-coefficient": "preemph_coeff",
    "resample-frequency": "resample_freq",
}
#: The tracker keeps about 10 kB for each frame, so longer audio is tracked in pieces.
_PIECE_FRAMES = 12_000
#: How far the pieces overlap, beyond the frames that normalisation looks at. Paths have long merged by then.
_MARGIN_FRAMES = 400
_BLOCK_SAMPLES = 1 << 18


@dataclass(frozen=True, eq=False)
class Pitch:
    """A complete set of the options of compute-and-process-kaldi-pitch-feats."""

    options: Options
    origin: str

    @classmethod
    def parse(cls, given: Mapping[str, str], origin: str) -> Pitch:
        options = complete(given, _EXTRACTION | _PROCESSING, origin, "Kaldi's pitch programs")
        rate = options["sample-frequency"]
        low_rate = options["resample-frequency"]
        low = options["min-f0"]
        high = options["max-f0"]
        width = options["upsample-filter-width"]
        shift, length = (in_samples(options, name, "resample-frequency") for name in ("frame-shift", "frame-length"))
        counts = ["frames-per-chunk", "recompute-frame", "max-frames-latency", "delay"]
        counts += ["normalization-left-context", "normalization-right-context"]
        # kaldi-native-fbank ends the process on options like these, so they must not reach it.
        conditions = {name: 0 <= options[name] <= 100_000 for name in counts} | {
            "sample-frequency": 100 <= rate <= 1e6,
            "resample-frequency": 100 <= low_rate <= 1e5,
            "lowpass-cutoff": 10 <= options["lowpass-cutoff"] <= min(rate, low_rate) / 2,
            "lowpass-filter-width": 1 <= options["lowpass-filter-width"] <= 100,
            "upsample-filter-width": 1 <= width <= 100,
            "frame-length": 4 <= length <= 10_000,
            "frame-shift": 1 <= shift <= length,
            "min-f0": 10 <= low < high,
            "max-f0": high * (width + 1) < 2 * low_rate,
            "soft-min-f0": 0 <= options["soft-min-f0"] <= 1e4,
            "delta-pitch": 1e-4 <= options["delta-pitch"] <= 1,
            "penalty-factor": 0 <= options["penalty-factor"] <= 1e4,
            "nccf-ballast": 0 <= options["nccf-ballast"] <= 1e9,
            "preemphasis-coefficient": 0 <= options["preemphasis-coefficient"] <= 1,
            "simulate-first-pass-online": options["frames-per-chunk"] > 0 or not options["simulate-first-pass-online"],
            "delta-window": 1 <= options["delta-window"] <= 100,
            "add-normalized-log-pitch": cls(options, origin).dim > 0,
        }
        require(conditions, options, origin)
        return cls(options, origin)

    @property
    def dim(self) -> int:
        return sum(value for name, value in self.options.items() if name.startswith("add-"))

    @property
    def frame_shift(self) -> float:
        """In seconds."""
        return in_samples(self.options, "frame-shift", "resample-frequency") / self.options["resample-frequency"]

    def compute(self, samples: Array) -> Array:
        """(T, dim) float32, from float32 samples at the options' rate."""
        options = self.options
        ballast = self.options["nccf-ballast"]
        shift = self.frame_shift * options["sample-frequency"]
        margin = _MARGIN_FRAMES + max(options["normalization-left-context"], options["normalization-right-context"])
        pieces = round(len(samples) / shift / _PIECE_FRAMES)
        if pieces < 2 or options["nccf-ballast-online"] or options["frames-per-chunk"]:  # Those depend on all before.
            return self._track(samples, ballast)
        # The ballast is in proportion to the squared variance of the signal, which must be the whole signal's.
        variance = self._variance(samples)
        parts = []
        for piece in range(pieces):
            first = piece * _PIECE_FRAMES
            last = piece == pieces - 1
            lead = min(margin, first)
            stop = None if last else round((first + _PIECE_FRAMES + margin) * shift)
            part = samples[round((first - lead) * shift) : stop]
            tracked = self._track(part, ballast * (variance / max(self._variance(part), 1e-8 * variance, 1e-20)) ** 2)
            parts.append(tracked[lead : None if last else lead + _PIECE_FRAMES])
        return np.concatenate(parts)

    def _variance(self, samples: Array) -> float:
        """Of the low band in which pitch is sought."""
        options = self.options
        blocks = (samples[at : at + _BLOCK_SAMPLES] for at in range(0, len(samples), _BLOCK_SAMPLES))
        rates = int(options["sample-frequency"]), int(options["resample-frequency"])
        moments = np.zeros(3)
        for block in resample_as_kaldi(blocks, *rates, options["lowpass-cutoff"], options["lowpass-filter-width"]):
            moments += len(block), block.sum(dtype=np.float64), np.square(block, dtype=np.float64).sum()
        return float(moments[2] / moments[0] - math.pow(moments[1] / moments[0], 2))

    def _track(self, samples: Array, ballast: float) -> Array:
        import kaldi_native_fbank as knf

        extraction = knf.PitchExtractionOptions()
        processing = knf.ProcessPitchOptions()
        for name, value in (self.options | {"nccf-ballast": ballast}).items():
            setattr(extraction if name in _EXTRACTION else processing, _FIELDS.get(name, name.replace("-", "_")), value)
        return knf.compute_and_process_kaldi_pitch(extraction, processing, samples.tolist()).reshape(-1, self.dim)
