"""From samples to a model's raw features: resampling, dither, cepstra and pitch."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import AdaptError, UtteranceError
from ..formats.text import option_value, printable
from ..system.mfa_features import KIND, PITCH, SOXR_RATE
from .options import DEFAULTS, Options, parse_spectral
from .pitch import Pitch
from .resample import resample_as_kaldi, resample_as_mfa
from .spectral import Spectral

#: Frames by which cepstra and pitch may differ in length, as in steps/make_mfcc_pitch.sh.
_PASTE_TOLERANCE = 2
_FRAMING = ("sample-frequency", "frame-shift", "frame-length", "snip-edges")
_BLOCK_SAMPLES = 1 << 18


@dataclass(frozen=True, eq=False)
class Mfcc:
    """How a model's raw features are made: MFCCs, or else PLP or a filter bank, and perhaps pitch after them."""

    options: Options  #: complete, under Kaldi's names
    origin: str
    kind: str = "mfcc"
    pitch: Pitch | None = None
    soxr_rate: int | None = None  #: for MFA's models, the rate to which soxr brings all audio

    @classmethod
    def parse(cls, given: Mapping[str, str], origin: str) -> Mfcc:
        """`given` has Kaldi's options, and may have the further keys of system/mfa_features.py."""
        plain = {name: text for name, text in given.items() if not name.startswith(PITCH)}
        if (kind := plain.pop(KIND, "mfcc")) not in DEFAULTS:
            raise AdaptError(
                f"{origin}: features with '{printable(kind)}' cannot be computed from audio here. "
                "Make them elsewhere, and give a data directory with feats.scp."
            )
        soxr_rate = plain.pop(SOXR_RATE, None)
        options = parse_spectral(plain, kind, origin)
        rate = None if soxr_rate is None else float(option_value(soxr_rate, 0.0, SOXR_RATE, origin))
        if rate is not None and not 100 <= rate <= 1e6:
            raise AdaptError(f"{origin}: {rate:g} Hz is no sampling rate. Correct it.")
        pitch = None
        if own := {name.removeprefix(PITCH): text for name, text in given.items() if name.startswith(PITCH)}:
            pitch = Pitch.parse({name: str(options[name]) for name in _FRAMING} | own, origin)
        return cls(options, origin, kind, pitch, None if rate is None else round(rate))

    def __post_init__(self) -> None:
        shift = self._spectral.shift / self.options["sample-frequency"]
        if self.pitch is not None and abs(self.pitch.frame_shift - shift) > 0.01 * shift:
            raise AdaptError(
                f"{self.pitch.origin}: pitch has a frame every {1000 * self.pitch.frame_shift:g} ms, and the features "
                f"of {self.origin} one every {1000 * shift:g} ms. Give both the same --frame-shift."
            )

    @cached_property
    def _spectral(self) -> Spectral:
        return Spectral(self.kind, self.options, self.origin)

    def __reduce__(self) -> tuple[object, ...]:
        """Without the tables, which are quicker to make than to send."""
        return Mfcc, (self.options, self.origin, self.kind, self.pitch, self.soxr_rate)

    @property
    def rate(self) -> float:
        """The sampling rate to which audio is brought, in Hz."""
        return float(self.soxr_rate or self.options["sample-frequency"])

    @property
    def frame_shift(self) -> float:
        """In seconds. It is a whole number of samples."""
        return self._spectral.shift / self.rate

    @property
    def dim(self) -> int:
        """Columns, with those of pitch."""
        return self._spectral.dim + (self.pitch.dim if self.pitch else 0)

    @property
    def files(self) -> list[str]:
        """Where the options come from."""
        return [self.origin, *([self.pitch.origin] if self.pitch else [])]

    def count_frames(self, seconds: float) -> int:
        """How many frames `compute` makes of so much audio. With pitch there can be two fewer."""
        return self._spectral.count_frames(round(seconds * self.rate))

    def compute(self, samples: Array, rate: float, warp: float | None = None) -> Array:
        """(T, dim) float32, from one channel of samples on the int16 scale. `warp` is a VTLN factor."""
        starts = range(0, len(samples), _BLOCK_SAMPLES)
        return self.compute_blocks(
            lambda: (np.asarray(samples[at : at + _BLOCK_SAMPLES], np.float32) for at in starts), rate, warp
        )

    def compute_blocks(self, read: Callable[[], Iterable[Array]], rate: float, warp: float | None = None) -> Array:
        """The same for float32 blocks, which `read` gives. Only the resampled audio is ever held whole."""
        if warp is None and self.options["vtln-map"]:
            raise AdaptError(
                f"{self.origin}: --vtln-map names the utterances of a Kaldi data directory, and these are not "
                "from one. Remove it, or give such a directory."
            )
        samples = self._at_rate(read(), rate, self.rate)
        if self._spectral.count_frames(len(samples)) == 0:
            raise UtteranceError("it has no frames")
        pitch = None
        if self.pitch is not None:
            wanted = self.pitch.options["sample-frequency"]
            same = wanted == self.options["sample-frequency"]
            pitch = self.pitch.compute(samples if same else self._at_rate(read(), rate, wanted))
        self._dither(samples)
        features = self._spectral.compute(samples, self.options["vtln-warp"] if warp is None else warp)
        if pitch is None:
            return features
        frames = min(len(features), len(pitch))
        if frames == 0 or max(len(features), len(pitch)) > frames + _PASTE_TOLERANCE:
            raise UtteranceError("its pitch has another length", f"{len(pitch)} frames, for {len(features)}")
        return np.column_stack([features[:frames], pitch[:frames]])

    def check_rate(self, rate: float, wanted: float) -> None:
        """Raise unless audio at `rate` may be brought to the `wanted` one."""
        if rate == wanted:
            return
        option = "allow-downsample" if rate > wanted else "allow-upsample"
        if not wanted / 200 <= rate <= min(wanted * 200, 1e6) or rate < 1:
            raise UtteranceError("its audio has an impossible rate", f"{rate:g} Hz")
        if not (self.soxr_rate or self.options[option]):
            detail = f"{rate:g} Hz; {self.origin} says {wanted:g}, and lacks --{option}=true"
            raise UtteranceError("its audio has the wrong rate", detail)

    def _at_rate(self, blocks: Iterable[Array], rate: float, wanted: float) -> Array:
        """A new array."""
        self.check_rate(rate, wanted)
        if rate != wanted:
            blocks = (resample_as_mfa if self.soxr_rate else resample_as_kaldi)(blocks, int(rate), int(wanted))
        samples = np.concatenate([np.zeros(0, np.float32), *blocks])
        if len(samples) and not -1e10 < samples.min() <= samples.max() < 1e10:
            raise UtteranceError("its audio has a NaN or an infinity")
        return np.rint(samples, out=samples) if self.soxr_rate else samples

    def _dither(self, samples: Array) -> None:
        """In place. The audio seeds it, so that a result can be had again."""
        if scale := np.float32(self.options["dither"]):
            random = np.random.default_rng(zlib.crc32(samples.data))
            for at in range(0, len(samples), _BLOCK_SAMPLES):
                block = samples[at : at + _BLOCK_SAMPLES]
                block += scale * random.standard_normal(len(block), np.float32)
