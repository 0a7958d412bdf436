"""The feature chain that a model's files imply, as Kaldi's steps/ infer it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import AdaptError
from ..formats.matrix import read_matrix_entry
from ..formats.text import option_value, parse_number_list, parse_options
from . import mfa_features
from .chain import FeatureChain
from .toolkit_chains import HTK_CONFIG, SPHINX_PARAMETERS, SPHINX_PROJECTION, htk_chain, sphinx_chain
from .unsupported import refuse_other_features

if TYPE_CHECKING:
    from .model_files import ModelFiles

# For each option file: its options, with the chain's field, the default, and the least and greatest value.
_CHAIN_OPTIONS: dict[str, dict[str, tuple[str, Any, int, int]]] = {
    "cmvn_opts": {
        "norm-means": ("norm_means", True, 0, 1),
        "norm-vars": ("norm_vars", False, 0, 1),
        "skip-dims": ("skip_dims", "", 0, 0),
    },
    "delta_opts": {
        "delta-order": ("delta_order", 2, 0, 10),
        "delta-window": ("delta_window", 2, 1, 100),
        "truncate": ("truncate", 0, 0, 10_000),
    },
    "splice_opts": {"left-context": ("left", 4, 0, 100), "right-context": ("right", 4, 0, 100)},
}
#: Options of every Kaldi program, which change no feature.
_HARMLESS = ("print-args", "verbose")


def infer_chain(files: ModelFiles, dim: int) -> FeatureChain:
    """Kaldi's option files count before MFA's metadata, where a directory has both."""
    refuse_other_features(files)
    if files.has(HTK_CONFIG):
        return htk_chain(files.text(HTK_CONFIG), files.name(HTK_CONFIG), dim, files.origin)
    if files.has(SPHINX_PARAMETERS):
        projection = files.reader(SPHINX_PROJECTION) if files.has(SPHINX_PROJECTION) else None
        return sphinx_chain(files.text(SPHINX_PARAMETERS), files.name(SPHINX_PARAMETERS), projection, dim, files.origin)
    meta = files.meta
    settings: dict[str, Any] = {} if meta is None else mfa_features.chain_settings(meta)
    if not files.has("cmvn_opts") and (flag := files.text("norm_vars").strip()):  # Its forerunner in old recipes.
        settings["norm_vars"] = option_value(flag, False, "norm-vars", files.name("norm_vars"))
    for member in _CHAIN_OPTIONS:
        settings |= _read_settings(files, member)
    if settings.get("norm_vars") and not settings.get("norm_means", True):
        raise AdaptError(f"{files.name('cmvn_opts')}: --norm-vars needs --norm-means. Correct the file.")
    if "left" in settings or "right" in settings:
        settings["context"] = (settings.pop("left", 4), settings.pop("right", 4))
    if found := files.matrix_name:
        reader = files.reader(found)
        matrix = read_matrix_entry(reader)
        if matrix.size == 0 or not np.abs(matrix).max() < 1e30:
            raise reader.error("the matrix is empty or has a NaN")
        settings |= {"matrix": matrix.astype(np.float32), "matrix_origin": files.name(found)}
        if meta is not None:
            settings["raw_dims"] = _raw_dims(meta, matrix.shape[1])
    return FeatureChain(dim, files.origin, **settings)


def _raw_dims(meta: dict[str, Any], columns: int) -> tuple[int, ...]:
    """The cepstra with any pitch columns; failing that, what the stated splicing leaves for a frame."""

    def stated(name: str, default: int) -> int:
        value = meta.get(name)
        return value if isinstance(value, int) and value >= 0 else default

    pitch = any(meta.get(name) for name in ("pitch", "use_pitch", "use_delta_pitch", "use_voicing"))
    frames = stated("splice_left_context", 3) + stated("splice_right_context", 3) + 1
    extra = (3, 2, 1, 4, 0) if pitch else (0,)
    return (*(stated("num_coefficients", 13) + count for count in extra), columns // frames)


def option_files(chain: FeatureChain) -> dict[str, bytes]:
    """cmvn_opts, and splice_opts or delta_opts, from which Kaldi's scripts build this chain."""
    cmvn = f"--norm-means={chain.norm_means} --norm-vars={chain.norm_vars}".lower()
    texts = {"cmvn_opts": cmvn + (f" --skip-dims={':'.join(map(str, chain.skip_dims))}" if chain.skip_dims else "")}
    if chain.matrix is None:
        deltas = f"--delta-order={chain.delta_order} --delta-window={chain.delta_window}"
        texts["delta_opts"] = deltas + (f" --truncate={chain.truncate}" if chain.truncate else "")
    else:
        texts["splice_opts"] = "--left-context={} --right-context={}".format(*chain.splicing())
    return {name: f"{text}\n".encode() for name, text in texts.items()}


def _read_settings(files: ModelFiles, member: str) -> dict[str, Any]:
    name = files.name(member)
    known = _CHAIN_OPTIONS[member]
    settings: dict[str, Any] = {}
    for option, text in parse_options(files.text(member), name).items():
        if option in _HARMLESS:
            continue
        if option not in known:
            raise AdaptError(f"{name}: --{option} is not supported. It may hold --{', --'.join(known)}.")
        key, default, least, most = known[option]
        value = option_value(text, default, option, name)
        if not isinstance(value, str) and not least <= value <= most:
            raise AdaptError(f"{name}: --{option} is {value}. Make it {least} to {most}.")
        settings[key] = parse_number_list(value, name) if isinstance(value, str) else value
    return settings
