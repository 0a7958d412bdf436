"""What one training speaker shows: transforms and Gaussian statistics, each from two halves of the speech."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...core.acoustics import Acoustics, per_model
from ...core.adaptation import Transform
from ...core.model import AcousticModel
from ...errors import EstimationError
from ...stats.accumulate import Request, Statistics, accumulate
from ...stats.affine import AffineStats
from ...stats.gaussian import GaussianStats
from ...stats.scorer import Scorer
from ...stats.speaker import Speaker
from ..cells import Cells, residuals
from ..e_step import NO_SPEECH, check_alive, first_e_step, soft_power
from ..psm import DEFAULT_TAU, MappingProblem, generic_mapping
from ..solvers.bayes import MapSolver, ScaledPrior
from ..solvers.expected import average_speaker, metric_of
from ..solvers.forms import free_entries

#: Frames of regularisation in a half's transform. The shrinkage that they cause is undone afterwards.
_SAMPLE_TAU = 200.0
#: And in the transform under which the speaker is then looked at.
_VIEW_TAU = 1000.0


@dataclass(frozen=True, eq=False)
class Offsets:
    """One half's Gaussian statistics, relative to the model and in its standard deviations."""

    index: Array
    count: Array
    means: Array  #: (N, D) summed offsets from the means
    variances: Array  #: (N, D) summed excess of the squared offsets over 1

    @classmethod
    def of(cls, stats: GaussianStats, model: AcousticModel) -> Offsets:
        excess = stats.scatter(model.means[stats.index]) / model.variances[stats.index] - stats.count[:, None]
        return cls(stats.index, stats.count, residuals(stats, model), excess)


@dataclass(frozen=True, eq=False)
class Observation:
    frames: Array  #: (2,) of each half
    transforms: dict[str, Array]  #: by space, (2, D, D+1): each half's offset from the generic prior's mean
    offsets: dict[str, tuple[Offsets, Offsets]]  #: by situation
    mapping: Array  #: (B, K, K)
    mapped: Array  #: (B,) the frames behind it


def observe(speaker: Speaker, held_out: bool = False) -> Observation:
    """Unless the speaker was `held_out` of the model's training, its share of the model is first taken out."""
    acoustics = speaker.acoustics
    e_step = first_e_step(speaker)
    if next(iter(speaker.utterances), None) is None:
        raise EstimationError(NO_SPEECH)
    check_alive(speaker)
    model = acoustics.model
    twin = acoustics.alignment_model
    soft = soft_power(acoustics.model.dim)

    def gather(scorer: Scorer, sharpness: float, *requests: Request) -> list[Statistics]:
        return accumulate(speaker.utterances, replace(e_step, scorer=scorer, sharpness=sharpness, thin=True), *requests)

    def transform_from(scorer: Scorer) -> Transform:
        (stats,) = gather(scorer, soft, Request("feature", Scorer(model)))
        return Transform.single(_estimate(stats.sums[0], acoustics, "feature", _VIEW_TAU))

    # A SAT model was trained on transformed features, and its twin on plain ones with the same posteriors.
    trained = None if twin is None else speaker.aligned_with or transform_from(Scorer(twin))
    if not held_out and acoustics.occupancy is not None:
        unweighted = replace(e_step, acoustics=_unweighted(acoustics), scorer=Scorer(model, trained))
        requests = [Request("model", Scorer(model, trained)), *([Request("model", Scorer(model))] if twin else [])]
        own = accumulate(speaker.utterances, unweighted, *requests)
        counts = acoustics.occupancy[model.pdf_of] * model.weights
        model = _without(model, counts, own[0].sums)
        twin = twin and _without(twin, counts, own[-1].sums)
    adapted = Scorer(model, trained or transform_from(Scorer(model)))
    raw, moved = (Request("model", Scorer(model, features), halves=True) for features in (None, adapted.features))
    for_features, for_means = gather(adapted, soft, Request("feature", Scorer(model), halves=True), raw)
    (plain,) = gather(Scorer(twin or model), 1.0, raw)
    (residual,) = gather(adapted, 1.0, moved)
    assert for_features.halves and for_means.halves and plain.halves and residual.halves
    frames = np.array([half.frames for half in for_features.halves])
    if frames.min() < 1:
        raise EstimationError("it has too little speech")
    halves = {
        "feature": [half.sums[0] for half in for_features.halves],
        "model": [half.sums.for_means(model, None)[0] for half in for_means.halves],
    }
    cells = Cells.of(acoustics)
    problem = MappingProblem.of(plain.sums, model, cells)
    return Observation(
        frames=frames,
        transforms={
            space: np.array([_sample(half, acoustics, space) for half in two]) for space, two in halves.items()
        },
        offsets={
            name: (Offsets.of(two[0].sums, model), Offsets.of(two[1].sums, model))
            for name, two in (("plain", plain.halves), ("residual", residual.halves))
        },
        mapping=problem.solve(generic_mapping(cells), DEFAULT_TAU),
        mapped=np.bincount(problem.codebook, problem.counts.sum(1), cells.codebooks),
    )


def _estimate(stats: AffineStats, acoustics: Acoustics, space: str, tau: float) -> Array:
    mean = average_speaker(acoustics, space)
    free = free_entries("full", acoustics.model.dim)
    return MapSolver(ScaledPrior(mean, free, metric_of(acoustics, space).matrix, tau)).mode(stats)


def _sample(stats: AffineStats, acoustics: Acoustics, space: str) -> Array:
    offset = _estimate(stats, acoustics, space, _SAMPLE_TAU) - average_speaker(acoustics, space)
    return offset * (1 + _SAMPLE_TAU / stats.count)


@per_model
def _unweighted(acoustics: Acoustics) -> Acoustics:
    return replace(acoustics, silence_weight=1.0)


def _without(model: AcousticModel, counts: Array, own: GaussianStats) -> AcousticModel:
    """The model as if it had been trained without the frames of `own`.

    A model has Gaussians that are all but one training speaker's. Against those the speaker would seem to need
    no adaptation, and a prior learnt so would be too narrow for anyone new.
    """
    index = own.index
    total = np.maximum(counts[own.index, None], 1e-10)
    own = own * np.minimum(1, 0.9 * total[:, 0] / np.maximum(own.count, 1e-30))
    means = model.means.copy()
    variances = model.variances.copy()
    weights = model.weights.copy()
    rest = total - own.count[:, None]
    old_means = means[index]
    old_variances = variances[index]
    means[index] = new_means = (total * old_means - own.sums) / rest
    squares = (total * (old_variances + old_means**2) - own.squares) / rest
    variances[index] = np.maximum(squares - new_means**2, 0.3 * old_variances)
    weights[index] *= (rest / total)[:, 0]
    return model.changed(means=means, variances=variances, weights=weights)
