"""Acoustic-model archives of the Montreal Forced Aligner. They are read in memory and never unpacked."""

from __future__ import annotations

import io
import json
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ..errors import AdaptError
from ..formats.files import write_bytes
from ..model import AcousticModel

MAX_UNPACKED_BYTES = 1 << 31
MAX_MEMBERS = 10_000
_MAX_META_BYTES = 1 << 22

# MFA's name for a feature option, then Kaldi's, then what MFA uses when the archive is silent.
_MFCC_OPTIONS = (
    ("use_energy", "use-energy", False),
    ("frame_shift", "frame-shift", 10),
    ("frame_length", "frame-length", 25),
    ("snip_edges", "snip-edges", True),
    ("low_frequency", "low-freq", 20),
    ("high_frequency", "high-freq", 7800),
    ("sample_frequency", "sample-frequency", 16000),
    ("allow_downsample", "allow-downsample", True),
    ("allow_upsample", "allow-upsample", True),
    ("dither", "dither", 1),
    ("energy_floor", "energy-floor", 0),
    ("raw_energy", "raw-energy", True),
    ("num_coefficients", "num-ceps", 13),
    ("num_mel_bins", "num-mel-bins", 23),
    ("cepstral_lifter", "cepstral-lifter", 22),
    ("preemphasis_coefficient", "preemphasis-coefficient", 0.97),
)


def read_members(path: Path) -> dict[str, bytes]:
    """The files in the archive's folder that has final.mdl, by their names within it."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
                raise AdaptError(
                    f"{path}: it unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB or {MAX_MEMBERS} files, "
                    "far beyond any acoustic model. Check that it is the right file."
                )
            names = [PurePosixPath(member.filename.replace("\\", "/")) for member in members]
            for name in names:
                if name.is_absolute() or ".." in name.parts:
                    raise AdaptError(f"{path}: its member {name} points outside it. Get the model from its source.")
            folder = next((name.parent for name in names if name.name == "final.mdl"), None)
            contents = {}
            for name, member in zip(names, members):
                if folder is not None and name.is_relative_to(folder):
                    with archive.open(member) as stream:  # A size that lies cannot make it read more.
                        contents[str(name.relative_to(folder))] = stream.read(member.file_size)
            return contents
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError, ValueError) as error:
        raise AdaptError(f"{path}: it is not a readable zip archive ({error}). Download it again.") from None


def write_archive(path: Path, members: dict[str, bytes]) -> None:
    """MFA looks for the files in a folder that is named as the archive."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in members.items():
            member = zipfile.ZipInfo(f"{path.stem}/{name}")
            member.external_attr = 0o644 << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)
    write_bytes(path, content.getvalue())


def read_meta(text_of: Callable[[str], str], root: Path) -> dict[str, Any] | None:
    """The feature options of meta.json or meta.yaml; None if there is neither."""
    for name in ("meta.json", "meta.yaml"):
        if text := text_of(name):
            try:
                if len(text) > _MAX_META_BYTES:
                    raise ValueError("it is too long")
                features = (json.loads(text) if name == "meta.json" else _parse_yaml(text)).get("features", {})
                if isinstance(features, str):  # The oldest archives say only "mfcc+deltas".
                    return {"type": features.partition("+")[0]}
                return {key: value for key, value in features.items() if isinstance(value, str | int | float)}
            except (ValueError, AttributeError, RecursionError) as error:
                cause = " ".join(str(error).split())
                raise AdaptError(f"{root / name}: it is not MFA's metadata ({cause}). Get the model again.") from None
    return {} if root.is_file() else None


def _parse_yaml(text: str) -> Any:
    """Plain data only: a tag that names a Python object is passed over, and builds nothing."""
    import yaml

    class Loader(yaml.SafeLoader):
        def flatten_mapping(self, node: Any) -> None:
            """Merge keys are not followed: nested, they grow without bound."""

    Loader.add_multi_constructor("", lambda loader, suffix, node: None)
    try:
        return yaml.load(text, Loader)
    except (yaml.YAMLError, TypeError, KeyError, IndexError, OverflowError) as error:
        raise ValueError(error) from None


def mfcc(meta: dict[str, Any]) -> dict[str, str]:
    """The archive's feature options, under the names of compute-mfcc-feats."""
    options = {theirs: str(meta.get(name, default)).lower() for name, theirs, default in _MFCC_OPTIONS}
    if any(meta.get(name) for name in ("pitch", "use_pitch", "use_voicing")):
        options["pitch"] = "true"
    if meta.get("type", "mfcc") != "mfcc":
        options[str(meta["type"])] = "true"
    return options


def chain_settings(meta: dict[str, Any]) -> dict[str, Any]:
    """The metadata can misreport splicing, so lda.mat's presence and shape decide that."""
    deltas = meta.get("uses_deltas", meta.get("deltas", True))
    return {"norm_means": bool(meta.get("uses_cmvn", True)), "delta_order": 2 if deltas else 0, "context": None}


def silence_by_topology(model: AcousticModel) -> tuple[int, ...]:
    """For archives with no phones.txt: MFA numbers silence first, and gives it a longer HMM than speech."""
    transitions = model.transitions
    states = np.zeros(transitions.phone.max() + 1, np.int64)
    np.maximum.at(states, transitions.phone, transitions.source)
    longer = np.cumprod(states[1:] > states[-1])
    return tuple((np.flatnonzero(longer) + 1).tolist())
