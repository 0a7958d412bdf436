"""Whether features and supervision fit a model and each other. Kernels check no index, so this comes first."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..core.model import AcousticModel
from ..errors import UtteranceError
from ..formats.posterior import GaussianPosterior, Posterior
from ..lattice.graph import Lattice
from ..lattice.paths import best_path

#: An alignment (T,), a first-pass lattice, or ready-made posteriors.
Supervision = np.ndarray | Lattice | Posterior | GaussianPosterior
KINDS = {"ali": "alignment", "lat": "lattice", "post": "posterior"}
ANOTHER_TREE = "its supervision was made with another tree"


def as_features(given: object) -> Array:
    """Any table of real numbers, such as a list or a tensor, in single precision."""
    try:
        if not np.iscomplexobj(array := np.asarray(given)):
            with np.errstate(over="ignore"):
                return array.astype(np.float32, copy=False)
    except (TypeError, ValueError):
        pass
    raise UtteranceError("its features are not real numbers", f"a {type(given).__name__}")


def as_supervision(given: object) -> Supervision:
    if isinstance(given, Lattice | Posterior | GaussianPosterior):
        return given
    if (ids := np.asarray(given, object if isinstance(given, str) else None)).ndim != 1 or ids.dtype.kind not in "iu":
        raise UtteranceError("its supervision is no alignment", "give a transition-id, an integer, for each frame")
    return ids


def check_features(features: Array, model: AcousticModel) -> None:
    if features.size == 0:
        raise UtteranceError("it has no frames")
    if features.shape[1:] != (model.dim,):
        raise UtteranceError("its features are not the model's", f"shape {features.shape}, not (frames, {model.dim})")
    if not np.abs(features).max() < 1e8:
        raise UtteranceError("its features have a NaN or an infinity")


def check_supervision(given: Supervision, model: AcousticModel, frames: int | None, origin: str) -> None:
    transitions = model.transitions
    if isinstance(given, np.ndarray):
        kind = "ali"
        length = len(given)
        fits = transitions.allows(given)
    elif isinstance(given, Lattice):
        kind = "lat"
        length = given.num_frames
        fits = transitions.covers(given.ids) and transitions.allows(best_path(given, 0.1).alignment)
    else:
        kind = "post"
        length = given.num_frames
        fits = _posterior_fits(given, model)
    if not fits:
        raise UtteranceError(ANOTHER_TREE, origin)
    if frames is not None and length != frames:
        raise UtteranceError(
            f"its {KINDS[kind]} and its features differ in length", f"{length} frames in {origin}, {frames} of features"
        )


def _posterior_fits(posterior: Posterior | GaussianPosterior, model: AcousticModel) -> bool:
    if not np.all(np.abs(posterior.weight) < 1e8):
        raise UtteranceError("its posteriors have a NaN or an infinity")
    if isinstance(posterior, Posterior):
        return model.transitions.covers(posterior.label)
    known = np.all((posterior.pdf >= 0) & (posterior.pdf < model.num_pdfs))
    return bool(known) and np.array_equal(np.diff(model.bounds)[posterior.pdf], posterior.size)
