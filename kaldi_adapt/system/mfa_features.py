"""What the metadata of a Montreal Forced Aligner model say about its features, as `mfa align` 3 reads them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

# Beside the options of compute-mfcc-feats, the result of `mfcc` has these keys.
#: The kind of features, where they are not MFCCs.
KIND = "feature-type"
#: The rate to which soxr brings all audio, which is then rounded to integers.
SOXR_RATE = "soxr-rate"
#: The prefix of the options of Kaldi's pitch programs. Pitch has the frames of the MFCCs.
PITCH = "pitch."

# MFA's name for a feature option, then Kaldi's, then what MFA uses when the metadata are silent.
_MFCC_OPTIONS = (
    ("use_energy", "use-energy", False),
    ("frame_shift", "frame-shift", 10),
    ("frame_length", "frame-length", 25),
    ("snip_edges", "snip-edges", False),
    ("low_frequency", "low-freq", 20),
    ("high_frequency", "high-freq", 7800),
    ("sample_frequency", "sample-frequency", 16000),
    ("allow_downsample", "allow-downsample", True),
    ("allow_upsample", "allow-upsample", True),
    ("dither", "dither", 0),
    ("energy_floor", "energy-floor", 0),
    ("raw_energy", "raw-energy", True),
    ("num_coefficients", "num-ceps", 13),
    ("num_mel_bins", "num-mel-bins", 23),
    ("cepstral_lifter", "cepstral-lifter", 22),
    ("preemphasis_coefficient", "preemphasis-coefficient", 0.97),
)
_PITCH_OPTIONS = (
    ("min_f0", "min-f0", 50),
    ("max_f0", "max-f0", 800),
    ("penalty_factor", "penalty-factor", 0.1),
    ("delta_pitch", "delta-pitch", 0.005),
)
#: What MFA assumes of an archive from before there were tables of options.
OLDEST_OPTIONS = {"snip_edges": True}
_MOST_CEPSTRA = 1000


def feature_options(meta: Any) -> dict[str, Any]:
    """The table of feature options in parsed metadata, with the version of MFA that wrote it."""
    features = meta.get("features") or {} if isinstance(meta, dict) else None
    if isinstance(features, str):  # The oldest archives say only "mfcc+deltas".
        return OLDEST_OPTIONS | {"type": features.partition("+")[0]}
    if not isinstance(features, dict):
        raise ValueError("it has no table of feature options")
    features = features | {"version": meta.get("version")}
    options = {key: value for key, value in features.items() if isinstance(value, str | int | float)}
    if any(isinstance(value, int) and abs(value) > 1 << 31 for value in options.values()):
        raise ValueError("a feature option is far too large")
    return options or {"type": "mfcc"}  # An empty table stands for an archive with no metadata.


def mfcc(meta: Mapping[str, Any]) -> dict[str, str]:
    """The feature options under the names of compute-mfcc-feats, and the keys named above.

    `meta` is what `feature_options` gives, or is empty for an archive with no metadata.
    """
    meta = meta or OLDEST_OPTIONS
    options = {theirs: meta.get(name, default) for name, theirs, default in _MFCC_OPTIONS}
    # MFA 3 trains on audio at 16 kHz, whatever rate the analysis is then told that it has.
    options[SOXR_RATE] = 16000 if str(meta.get("version", "")).lstrip("v") >= "3" else options["sample-frequency"]
    options |= {PITCH + name: value for name, value in _pitch(meta).items()}
    if (kind := meta.get("type", meta.get("feature_type", "mfcc"))) != "mfcc":
        options[KIND] = f"{kind} (MFA's)"  # MFA 3 computes no other kind, so nothing says how it was made.
    return {name: str(value).lower() if isinstance(value, bool) else str(value) for name, value in options.items()}


def _pitch(meta: Mapping[str, Any]) -> dict[str, Any]:
    if not meta.get("use_pitch", meta.get("pitch")):
        return {}
    options = {theirs: meta.get(name, default) for name, theirs, default in _PITCH_OPTIONS}
    if meta.get("adaptive_pitch_range"):
        options |= {"min-f0": 50, "max-f0": 1200}
    normalised = bool(meta.get("normalize_pitch", True))
    return options | {
        "add-pov-feature": bool(meta.get("use_voicing", True)),
        "add-normalized-log-pitch": normalised,
        "add-delta-pitch": _is_before_2_1(meta) or bool(meta.get("use_delta_pitch")),
        "add-raw-log-pitch": not normalised,
    }


def _is_before_2_1(meta: Mapping[str, Any]) -> bool:
    """Up to 2.0.6, MFA made Kaldi's three columns of pitch, and normalised them with the cepstra."""
    release = tuple(map(int, re.findall("[0-9]{1,9}", str(meta.get("version", "")))[:3]))
    return () < release <= (2, 0, 6)


def pitch_columns(options: Mapping[str, str]) -> int:
    """How many of the last columns are pitch, by the options that `mfcc` gives."""
    return sum(name.startswith(PITCH + "add-") and text == "true" for name, text in options.items())


def chain_settings(meta: Mapping[str, Any]) -> dict[str, Any]:
    """The metadata can misreport splicing, so lda.mat's presence and shape decide that.

    Since 2.1, MFA normalises the cepstra before it appends pitch.
    """
    deltas = meta.get("uses_deltas", meta.get("deltas", True))
    cepstra = meta.get("num_coefficients", 13)
    unnormalised = 0 if _is_before_2_1(meta) else pitch_columns(mfcc(meta))
    cepstra = cepstra if isinstance(cepstra, int) and 0 < cepstra <= _MOST_CEPSTRA else 13
    return {
        "norm_means": bool(meta.get("uses_cmvn", True)),
        "skip_dims": tuple(range(cepstra, cepstra + unnormalised)),
        "delta_order": 2 if deltas else 0,
        "context": None,
    }
