"""Whether features and supervision fit a model and each other. Kernels check no index, so this comes first."""

from __future__ import annotations

import contextlib

import numpy as np

from ..arrays import Array, are_indices
from ..core.model import AcousticModel
from ..errors import AdaptError, UtteranceError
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
    with contextlib.suppress(ValueError):
        if (ids := np.asarray(given)).ndim == 1 and ids.dtype.kind in "iu":
            narrow = np.ascontiguousarray(ids, np.int32)
            return narrow if narrow is ids else narrow * (narrow == ids)  # What overflows becomes 0, which is no id.
    raise UtteranceError("its supervision is no alignment", "give a transition-id, an integer, for each frame")


def check_indices(name: str, values: Array, size: int) -> None:
    if not are_indices(values, size):
        raise AdaptError(f"`{name}` should be a row of integers from 0 to {size - 1}.")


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
    frame = posterior.frame
    if not are_indices(frame, posterior.num_frames) or np.any(frame[1:] < frame[:-1]):
        raise UtteranceError("its posteriors are not in the order of its frames")
    if isinstance(posterior, Posterior):
        is_whole = frame.shape == posterior.label.shape == posterior.weight.shape
        return is_whole and are_indices(posterior.label, len(model.transitions) + 1) and bool(posterior.label.all())
    is_whole = frame.shape == posterior.pdf.shape and posterior.weight.shape == (posterior.size.sum(),)
    known = is_whole and are_indices(posterior.pdf, model.num_pdfs)
    return known and np.array_equal(np.diff(model.bounds)[posterior.pdf], posterior.size)
