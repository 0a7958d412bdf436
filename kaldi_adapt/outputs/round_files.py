"""What one round of adapting at two levels leaves for the next: each job's statistics, and the shared model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.model import AcousticModel
from ..estimators.corpus import CorpusStats
from ..formats.bundle import Bundle, load_bundle
from ..stats.accumulate import Statistics
from ..stats.gaussian import GaussianStats
from ..storage.files import write_bytes

_STATISTICS = "corpus statistics"
_MODELS = "shared models"
_VERSION = 1
_PARAMETERS = ("means", "variances", "weights")


def save_statistics(folder: Path, stats: CorpusStats) -> None:
    arrays: dict[str, Array] = {}
    for kind, whole in vars(stats).items():
        for fold, part in enumerate(whole.halves):
            named = {"totals": np.array([part.frames, part.log_likelihood]), **vars(part.sums)}
            arrays |= {f"{kind}.{fold}.{name}": values for name, values in named.items()}
    write_bytes(folder / ".statistics", Bundle(_STATISTICS, _VERSION, {}, arrays).to_bytes())


def load_statistics(folder: Path, model: AcousticModel) -> CorpusStats:
    bundle = load_bundle(folder / ".statistics", _STATISTICS, _VERSION)

    def part(prefix: str) -> Statistics:
        index = bundle.array(f"{prefix}.index", None, below=model.num_gaussians)
        frames, log_likelihood = bundle.array(f"{prefix}.totals", 2).tolist()
        moments = bundle.array(f"{prefix}.moments", len(index), 2 * model.dim + 1)
        return Statistics(frames, log_likelihood, GaussianStats(index, moments))

    kinds = (item.name for item in fields(CorpusStats))
    return CorpusStats(*(Statistics.of_halves(part(f"{kind}.0"), part(f"{kind}.1")) for kind in kinds))


def save_models(folder: Path, models: Mapping[str, AcousticModel], about: dict[str, Any]) -> None:
    """In full precision, so that a result does not depend on which process goes on from here."""
    arrays = {f"{name}.{kind}": getattr(model, kind) for name, model in models.items() for kind in _PARAMETERS}
    write_bytes(folder / "models", Bundle(_MODELS, _VERSION, about, arrays).to_bytes())


def load_models(folder: Path, trained: AcousticModel) -> tuple[dict[str, AcousticModel], dict[str, Any]]:
    bundle = load_bundle(folder / "models", _MODELS, _VERSION)
    models = {}
    for name in {name.partition(".")[0] for name in bundle.arrays}:
        parameters = {kind: bundle.array(f"{name}.{kind}", *getattr(trained, kind).shape) for kind in _PARAMETERS}
        models[name] = trained.changed(**parameters)
    return models, bundle.fields
