"""The prior over a speaker's transform: built in, learnt for the model, or a blend of the two."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, homogeneous
from ...core.acoustics import Acoustics, per_model
from ..solvers.expected import average_speaker, metric_of
from ..solvers.metric import GENERIC_SPREAD, Metric
from .builtin import builtin_directions
from .learnt import Prior, TransformPrior
from .subspace import learn_from_transforms

#: A SAT model leaves this many times as much to the transform as another model does.
_SAT_WIDENING = 3.0
#: The built-in prior's variance outside its directions.
_BUILTIN_FLOOR = 0.002
#: The built-in prior counts as so many training speakers.
_BUILTIN_SPEAKERS = 50
_MAX_RANK = 200


def isotropic_prior(mean: Array, spread: float) -> TransformPrior:
    """The same variance in all directions of the metric."""
    return TransformPrior(mean, np.zeros((*mean.shape, 0)), spread, spread)


def describe_prior(acoustics: Acoustics, space: str, given: Prior | None) -> str:
    """Which prior `speaker_prior` gives, for the log."""
    parts = []
    if given is not None:
        parts.append(f"{given.name or 'the one given'} ({given.speakers} speakers)")
    elif count := len(_training_transforms(acoustics, space)):
        parts.append(f"the model's trans.N ({count} speakers)")
    if acoustics.front_end is not None:
        parts.append(f"built-in, for {acoustics.front_end.cepstra.count} cepstra")
    return " and ".join(parts) or "isotropic, since the features are not known to be cepstra"


@per_model
def speaker_prior(acoustics: Acoustics, space: str, given: Prior | None) -> TransformPrior:
    """With none `given`, the transforms of a SAT model's training speakers serve as a learnt prior."""
    metric = metric_of(acoustics, space)
    mean = average_speaker(acoustics, space)
    learnt = None
    speakers = 0
    if given is not None:
        learnt = given.transforms[space]
        speakers = given.speakers
    elif known := _training_transforms(acoustics, space):
        learnt = learn_from_transforms(np.array(known), mean, metric)
        speakers = len(known)
    widening = _SAT_WIDENING if acoustics.alignment_model else 1.0
    if acoustics.front_end is None:
        return learnt or isotropic_prior(mean, widening * GENERIC_SPREAD)
    # A speaker's map acts on unadapted features: before the average transform of features, after that of means.
    directions = builtin_directions(acoustics, acoustics.front_end)
    basis = np.tensordot(mean[:, :-1], directions, 1) if space == "feature" else homogeneous(mean).T @ directions
    if learnt is None:
        return _blend(mean, [(widening, basis, _BUILTIN_FLOOR)], metric)
    share = speakers / (speakers + _BUILTIN_SPEAKERS)
    parts = [(share, learnt.basis, learnt.floor), ((1 - share) * widening, basis, _BUILTIN_FLOOR)]
    return _blend(learnt.mean, parts, metric)


@per_model
def _training_transforms(acoustics: Acoustics, space: str) -> list[Array]:
    return list(acoustics.training_transforms()) if space == "feature" and acoustics.alignment_model else []


def _blend(mean: Array, parts: list[tuple[float, Array, float]], metric: Metric) -> TransformPrior:
    """The sum of covariances, each a weight, a basis and a floor. Its weakest directions go into the floor."""
    basis = np.concatenate([weight**0.5 * basis for weight, basis, _ in parts], axis=2)
    white = (metric.root @ basis).reshape(mean.size, -1)
    variances, rotation = np.linalg.eigh(white.T @ white)
    rank = min(_MAX_RANK, int(np.count_nonzero(variances > 1e-9 * variances[-1])))
    floor = sum(weight * floor for weight, _, floor in parts)
    spread = floor + variances.sum() / mean.size
    dropped = variances[:-rank].sum() / mean.size
    strongest = np.tensordot(basis, rotation[:, : -rank - 1 : -1].copy(), 1)
    return TransformPrior(mean, strongest, float(floor + dropped), float(spread))
