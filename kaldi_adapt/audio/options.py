"""The options of compute-mfcc-feats, compute-plp-feats and compute-fbank-feats."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import AdaptError
from ..formats.text import option_value, printable

Options = dict[str, Any]

_COMMON: Options = {
    "sample-frequency": 16000.0,
    "frame-shift": 10.0,
    "frame-length": 25.0,
    "preemphasis-coefficient": 0.97,
    "remove-dc-offset": True,
    "window-type": "povey",
    "round-to-power-of-two": True,
    "blackman-coeff": 0.42,
    "snip-edges": True,
    "dither": 1.0,
    "allow-downsample": False,
    "allow-upsample": False,
    "num-mel-bins": 23,
    "low-freq": 20.0,
    "high-freq": 0.0,
    "vtln-low": 100.0,
    "vtln-high": -500.0,
    "vtln-warp": 1.0,
    "vtln-map": "",
    "utt2spk": "",
    "use-energy": True,
    "energy-floor": 0.0,
    "raw-energy": True,
    "htk-compat": False,
    "subtract-mean": False,
    "channel": -1,
    "min-duration": 0.0,
}
#: By kind of features: each option, with Kaldi's default.
DEFAULTS: dict[str, Options] = {
    "mfcc": _COMMON | {"num-ceps": 13, "cepstral-lifter": 22.0},
    "plp": _COMMON
    | {"num-ceps": 13, "cepstral-lifter": 22.0, "lpc-order": 12, "compress-factor": 0.33333, "cepstral-scale": 1.0},
    "fbank": _COMMON | {"use-energy": False, "use-log-fbank": True, "use-power": True},
}
#: Kaldi takes these too, and they change no value. It does not follow a --config within a file of options.
_WITHOUT_EFFECT = (
    *("config", "print-args", "verbose", "help", "debug-mel", "max-feature-vectors"),
    *("write-utt2dur", "output-format", "srand"),
)
_WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
_MOST_FRAME_SAMPLES = 1 << 15


def complete(given: Mapping[str, str], defaults: Options, origin: str, program: str) -> Options:
    """`defaults` with the values in `given`, which may hold only what `program` takes."""
    if unknown := sorted(set(given) - set(defaults) - set(_WITHOUT_EFFECT)):
        raise AdaptError(
            f"{origin}: --{printable(unknown[0])} is no option of {program}. Correct it, or make the features "
            "elsewhere and give a data directory with feats.scp."
        )
    options = dict(defaults)
    for name in filter(given.__contains__, defaults):
        value = options[name] = option_value(given[name], defaults[name], name, origin)
        if isinstance(value, int | float) and not abs(value) < 1e30:
            raise AdaptError(f"{origin}: --{name} is {given[name][:40]}. Make it a finite number.")
    return options


def require(conditions: Mapping[str, bool], options: Options, origin: str) -> None:
    """`conditions` says, by option, whether its value is possible."""
    for name, holds in conditions.items():
        if not holds:
            raise AdaptError(f"{origin}: --{name}={options[name]} is impossible with its other options. Correct it.")


def in_samples(options: Options, name: str, rate: str = "sample-frequency") -> int:
    """A frame's length or shift. Kaldi keeps options in single precision, and rounds this down."""
    return math.floor(float(np.float32(options[rate])) * 0.001 * float(np.float32(options[name])))


def band(options: Options) -> tuple[float, float]:
    """Where the mel filters begin and end, in Hz."""
    high = options["high-freq"]
    return options["low-freq"], high if high > 0 else options["sample-frequency"] / 2 + high


def parse_spectral(given: Mapping[str, str], kind: str, origin: str) -> Options:
    options = complete(given, DEFAULTS[kind], origin, f"compute-{kind}-feats")
    rate = options["sample-frequency"]
    (low, high) = band(options)
    conditions = {
        "sample-frequency": 1 <= rate <= 1e6,
        "frame-shift": 1 <= in_samples(options, "frame-shift") <= 1e6,
        "frame-length": 4 <= in_samples(options, "frame-length") <= _MOST_FRAME_SAMPLES,
        "num-mel-bins": 3 <= options["num-mel-bins"] <= 1000,
        "high-freq": 0 <= low < high <= rate / 2,
        "preemphasis-coefficient": 0 <= options["preemphasis-coefficient"] <= 1,
        "window-type": options["window-type"] in _WINDOWS,
        "blackman-coeff": abs(options["blackman-coeff"]) <= 1,
        "dither": abs(options["dither"]) < 1e5,
        "channel": options["channel"] >= -1,
        "utt2spk": bool(options["vtln-map"]) or not options["utt2spk"],
    }
    if kind != "fbank":
        most = options["num-mel-bins"] if kind == "mfcc" else options["lpc-order"] + 1
        conditions["num-ceps"] = 1 <= options["num-ceps"] <= most
        conditions["cepstral-lifter"] = options["cepstral-lifter"] == 0 or 1e-5 < abs(options["cepstral-lifter"]) < 1e5
    if kind == "plp":
        conditions["lpc-order"] = 1 <= options["lpc-order"] <= 200
        conditions["compress-factor"] = 0 < options["compress-factor"] <= 1
        conditions["cepstral-scale"] = abs(options["cepstral-scale"]) < 1e5
    require(conditions, options, origin)
    return options
