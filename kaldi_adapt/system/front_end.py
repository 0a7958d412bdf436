"""Which cepstra a model's features are made of, as far as its files tell. The built-in prior needs that."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..core.acoustics import Cepstra, FrontEnd
from ..errors import AdaptError
from ..formats.text import read_options
from .chain import FeatureChain
from .toolkit_chains import ToolkitChain

_MOST_PITCH_COLUMNS = 4
#: With no options to go by, a wider frame is taken for a filter bank, or for something that is not speech.
_MOST_UNSTATED_CEPSTRA = 20


def front_end(chain: FeatureChain, mfcc_options: Mapping[str, str] | None, directory: Path) -> FrontEnd | None:
    """None unless the raw features look like cepstra. A Kaldi model's options are those of its recipe."""
    if isinstance(chain, ToolkitChain):
        return chain.front_end()
    options = _recipe_options(directory) if mfcc_options is None else mfcc_options
    cepstra = _cepstra(options, 13)
    if (found := _projection(chain, cepstra.count)) is None:
        return None
    projection, offset = found
    width = projection.shape[2]
    if not 0 <= width - cepstra.count <= _MOST_PITCH_COLUMNS:
        if not 1 < width <= _MOST_UNSTATED_CEPSTRA:
            return None
        cepstra = _cepstra({**options, "num-ceps": str(width)}, width)
    return FrontEnd(cepstra, projection, offset, chain.norm_vars)


def _recipe_options(directory: Path) -> Mapping[str, str]:
    with contextlib.suppress(AdaptError, OSError):
        if (path := directory / ".." / ".." / "conf" / "mfcc.conf").is_file():
            return read_options(path)
    return {}


def _cepstra(options: Mapping[str, str], count: int) -> Cepstra:
    """Options that compute-mfcc-feats would refuse cannot have made the features, so the defaults then stand."""

    def flag(name: str, default: str) -> bool:
        return options.get(name, default).lower() in ("true", "t", "1", "")

    try:
        nyquist = float(options.get("sample-frequency", 16000)) / 2
        high = float(options.get("high-freq", 0))
        cepstra = Cepstra(
            count=int(options.get("num-ceps", count)),
            mel_bins=int(options.get("num-mel-bins", 23)),
            low_frequency=float(options.get("low-freq", 20)),
            high_frequency=high if high > 0 else nyquist + high,
            lifter=float(options.get("cepstral-lifter", 22)),
            energy=flag("use-energy", "true"),
            htk_order=flag("htk-compat", "false"),
        )
    except ValueError:
        return Cepstra(count)
    sound = 1 < cepstra.count <= cepstra.mel_bins <= 256 and 0 <= cepstra.lifter < 1e4
    return cepstra if sound and 0 <= cepstra.low_frequency < cepstra.high_frequency < 1e6 else Cepstra(count)


def _projection(chain: FeatureChain, cepstra: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The chain after CMVN, as weights (D, spliced frames, raw columns) and an offset (D,)."""
    if chain.matrix is None:
        width, rest = divmod(chain.dim, chain.delta_order + 1)
        if rest or not width:
            return None
        return chain.deltas(width)[1].reshape(chain.dim, -1, width), np.zeros(chain.dim)
    rows, columns = chain.matrix.shape
    if chain.context is not None:
        shapes = [(frames := sum(chain.context) + 1, columns // frames)]
    else:  # As many frames on each side as the matrix's shape asks for.
        widths = range(cepstra, cepstra + _MOST_PITCH_COLUMNS + 1)
        shapes = [(columns // width, width) for width in widths if columns // width % 2]
    for frames, width in shapes:
        if rows == chain.dim and width and columns - frames * width in (0, 1):
            matrix = chain.matrix.astype(np.float64)
            return matrix[:, : frames * width].reshape(rows, frames, width), matrix[:, frames * width :].sum(1)
    return None
