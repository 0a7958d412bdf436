"""The one check that a result is whole, and that it belongs to the model and the features that it is used with.

A result of ours has its origin in its summary. One of Kaldi's lies in or below the directory of its model.
"""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import AdaptError
from ..formats.model import read_model
from ..storage.manifest import MANIFEST, Manifest, checksum
from ..system.chain import FeatureChain
from ..system.infer_chain import infer_chain
from ..system.model_files import ModelFiles
from ..system.system import System
from .summary import InputPaths, read_summary

_ADAPTATION_FILES = re.compile(r"(trans|fmllr|mllr|gauss)\.[0-9]+|regtree|num_jobs|final\.(ali)?mdl")
_MATRIX = "final.mat"
#: A matrix that was rewritten as text stays within this share of its norm.
_TOLERANCE = 1e-4


def require_whole(path: Path) -> None:
    """Raise if a result, or one file of it, is no longer what its manifest says that we wrote."""
    directory = path if path.is_dir() else path.parent
    root = directory.parent if re.fullmatch("iter[0-9]+", directory.name) else directory
    for name, checksums in Manifest.read(root).files.items():
        file = root / name
        is_read = path in (file, file.parent) and _ADAPTATION_FILES.fullmatch(file.name)
        if is_read and checksum(Path(os.path.realpath(file))) not in checksums:
            cause = "has changed since it was written" if file.exists() else "is missing from its result"
            raise AdaptError(
                f"{file}: it {cause}. Restore it, or estimate again. If that is meant, remove {root / MANIFEST}."
            )


def describe_chain(chain: FeatureChain) -> dict[str, Any]:
    """What makes the features that a transform is for, by the file that states it."""
    described: dict[str, Any] = {"cmvn_opts": [chain.norm_means, chain.norm_vars, *chain.skip_dims]}
    if chain.matrix is None:
        return described | {_MATRIX: [], "delta_opts": [chain.delta_order, chain.delta_window, chain.truncate]}
    values = chain.matrix.astype(np.float64).ravel()
    probes = np.sin(np.outer([1, 2, 3], np.arange(1.0, len(values) + 1) ** 2))  # They tell signs and orders apart.
    described[_MATRIX] = [float(f"{value:.7g}") for value in (np.linalg.norm(values), *probes @ values)]
    return described | ({"splice_opts": list(chain.context)} if chain.context else {})


def require_belonging(name: str, path: Path, system: System, *, adapts_model: bool) -> None:
    """A change of the model means nothing but for that model, and any transform only for its own features."""
    origin = _origin(path if path.is_dir() else path.parent, adapts_model) if path.exists() else InputPaths()  # a pipe
    model = origin.get("model_signature")
    if adapts_model and model and model != system.model.signature:
        cause = "it adapts another model"
    elif files := ", ".join(_other_chain_files(origin, system)):
        cause = f"it adapts the features of a model with another {files}"
    else:
        return
    raise AdaptError(
        f"{name} and {system.chain.origin} do not belong together: {cause}, {origin.get('model')}. "
        "Give that model, or estimate again."
    )


def _origin(directory: Path, with_model: bool) -> InputPaths:
    if (summary := read_summary(directory)) is not None:
        return summary["inputs"]
    is_decoding = (directory / "num_jobs").exists()  # Kaldi decodes below the model, and aligns beside a copy of it.
    homes = [directory, Path(os.path.abspath(directory)).parent] if is_decoding else [directory]
    origin = InputPaths()
    if home := next((home for home in homes if (home / "final.mdl").is_file()), None):
        with contextlib.suppress(AdaptError):  # A model that we cannot read, such as one of fMMI, tells nothing.
            files = ModelFiles(home)
            chain = describe_chain(infer_chain(files, dim=0))
            origin = InputPaths(model=str(home), chain={name: chain[name] for name in filter(files.has, chain)})
            if with_model:
                origin["model_signature"] = read_model(files.reader("final.mdl")).signature
    return origin


def _other_chain_files(origin: InputPaths, system: System) -> Iterable[str]:
    chain = system.chain
    if chain.matrix is None and not (chain.norm_means or chain.delta_order):
        return []  # Ready-made features tell nothing of their chain.
    theirs = origin.get("chain")
    if not isinstance(theirs, dict):  # Releases up to 0.3.0 stored only a sum.
        signature = origin.get("chain_signature")
        is_other = isinstance(signature, float) and not math.isclose(signature, system.chain_signature, rel_tol=1e-4)
        return [_MATRIX] if is_other else []
    return [name for name, values in describe_chain(chain).items() if _differ(values, theirs.get(name, values))]


def _differ(ours: list[float], theirs: Any) -> bool:
    try:
        return math.dist(ours, theirs) > _TOLERANCE * math.hypot(*ours)
    except (TypeError, ValueError):
        return True
