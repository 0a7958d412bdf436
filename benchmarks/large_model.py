"""A model of any size, for timing."""

from __future__ import annotations

import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from kaldi_adapt.core.model import AcousticModel
from kaldi_adapt.formats.model import load_model, replace_gmms


def enlarge_model(source: Path, target: Path, gaussians: int) -> None:
    """Write the directory `target`: the model of `source` with its Gaussians split, at random, into so many.

    Another process does it: this one's peak of memory would count for every command that it starts later.
    """
    with ProcessPoolExecutor(1) as pool:
        pool.submit(_enlarge, source, target, gaussians).result()


def _enlarge(source: Path, target: Path, gaussians: int) -> None:
    target.mkdir(exist_ok=True)
    for name in ("final.mat", "final.occs", "splice_opts", "cmvn_opts", "phones.txt"):
        shutil.copyfile(source / name, target / name)
    model = load_model(source / "final.mdl")
    parent = np.arange(gaussians) * model.num_gaussians // gaussians
    variances = model.variances[parent]
    noise = np.random.default_rng(0).normal(0, 0.3, (gaussians, model.dim))
    weights = (model.weights / np.bincount(parent))[parent]
    means = model.means[parent] + noise * np.sqrt(variances)
    large = AcousticModel(model.transitions, np.searchsorted(parent, model.bounds), weights, means, variances)
    (target / "final.mdl").write_bytes(replace_gmms((source / "final.mdl").read_bytes(), large, "final.mdl"))
