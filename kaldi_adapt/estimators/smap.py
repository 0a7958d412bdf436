"""Structural MAP: the means move with the whole model, then by class, by cell and each alone.

Each level's estimate is the prior mean of the next, so that a level takes as much as its own frames support.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, extend, union
from ..core.acoustics import Acoustics, per_model
from ..core.adaptation import Adaptation, Iteration
from ..core.model import AcousticModel
from ..core.model_part import LOG_VARIANCE_STEP, OFFSET_STEP, SHIFT_STEP, Clusters, Estimates, ModelPart, Observed, Tied
from ..docstrings import shared_parameters
from ..errors import EstimationError
from ..stats.accumulate import Accumulator, Request, Statistics
from ..stats.gaussian import GaussianStats
from ..stats.speaker import Speaker, checked
from .base import Method, as_speaker, is_count, require
from .cells import CELLS, clustered
from .classes import build_tree
from .context import Context
from .e_step import NO_SPEECH, check_alive, first_e_step

_CLASSES = 8
_MOST_CELLS = 800
#: The frames that each prior is worth.
_TRANSFORM_TAU = 200.0
_CELL_TAU = 15.0
_VARIANCE_TAU = 50.0
_MEAN_TAU = 6.0
_WEIGHT_TAU = 4.0
#: The frames of a pdf in one utterance err together, so they never count as more than this.
_SATURATION = 10.0
#: Statistics of n frames are weighted by n² / (n² + this²): what one sentence shows is mostly that sentence.
_HALF_WEIGHT_FRAMES = 500.0
#: A frame is shared among its pdf's Gaussians as if it had so many dimensions.
_SOFT_DIMENSIONS = 12
#: On the step that makes left-out speech most likely. That is far too short: its labels favour the unadapted model.
_STEP_FACTOR = 2.5
_LEAST_STEP = 0.05
#: A Gaussian with less in a fold is not kept: it would hardly move.
_LEAST_COUNT = 0.1
#: The feature matrix has fitted its errors already, and the model would add to that.
_ONE_UTTERANCE = "one untranscribed utterance is too little to adapt the model"


@shared_parameters
@dataclass(frozen=True, kw_only=True, repr=False)
class SMAP(Method):
    """Structural MAP of the model, on top of a feature transform: the second stage of ``Auto(space="both")``.

    Parameters
    ----------
    folds : int
        Utterances with no transcript are split into at most so many runs. `Adaptation.for_utterance` then gives each
        a model from the other runs, which cannot repeat its first pass's errors.
    """

    name = "smap"
    in_folds = True

    folds: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.space == "model", "space", self.space, "model; on a feature transform, use auto with both")
        require(is_count(self.folds) and self.folds > 1, "folds", self.folds, "a whole number, 2 or more")
        require(self.planned_iterations == 1, "iters", self.planned_iterations, "1: smap makes one pass")

    def context(self, acoustics: Acoustics, start: Adaptation | None, supervised: bool = True) -> Context:
        # An earlier model part is estimated again.
        return super().context(acoustics, start and replace(start, model_part=None), supervised)

    def sharpness_for(self, acoustics: Acoustics, frames: float) -> float:
        return self.sharpness or min(_SOFT_DIMENSIONS / acoustics.model.dim, 1.0)

    def request(self, context: Context) -> Request:
        # Silence has Gaussians of its own, which it moves at its full weight, unless it is to be left out.
        acoustics = context.acoustics
        scales = np.where(acoustics.silent_pdfs, 1 / (acoustics.silence_weight or 1.0), 1.0)
        return replace(super().request(context), pdf_scales=scales, saturation=_SATURATION)

    def neutral(self, context: Context) -> Adaptation:
        return replace(context.base, model_part=ModelPart())

    def fall_back(self, context: Context) -> Adaptation:
        return replace(context.base, model_part=context.profile.model_part or ModelPart())

    def estimate(self, stats: Statistics, context: Context) -> Adaptation:
        return replace(context.base, model_part=ModelPart(_estimates([stats.sums], context)))

    def fit(self, speaker: Speaker) -> Adaptation:
        acoustics = as_speaker(speaker).acoustics
        context = self.context(acoustics, speaker.init)
        context.profile = speaker.profile or Adaptation()
        supervised = [(one.key, checked(one, acoustics.model).is_supervised) for one in speaker.utterances]
        recognised = [key for key, is_supervised in supervised if not is_supervised]
        if len(supervised) == len(recognised) == 1 and _earlier_estimates(context) is None:
            return self.result(speaker, [self.neutral(context)], [], 0.0, _ONE_UTTERANCE)
        folds = min(self.folds, len(recognised))
        fold_of = {key: number * folds // len(recognised) for number, key in enumerate(recognised)}
        parts = self._accumulate(speaker, context, fold_of, folds)
        frames = sum(part.frames for part in parts)
        try:
            check_alive(speaker)
            if not frames > 0:
                raise EstimationError(NO_SPEECH)
            estimates = _estimates([part.sums for part in parts], context)
        except EstimationError as error:
            return self.result(speaker, [self.fall_back(context)], [], frames, str(error))
        adaptation = replace(context.base, model_part=ModelPart(estimates, fold_of))
        model = estimates.apply(context.model, None)
        gain = sum(part.sums.auxiliary(model) - part.sums.auxiliary(context.model) for part in parts)
        counted = sum(float(part.sums.count.sum()) for part in parts)
        record = Iteration(sum(part.log_likelihood for part in parts) / frames, gain / counted)
        return self.result(speaker, [self.neutral(context), adaptation], [record], frames, None)

    def _accumulate(self, speaker: Speaker, context: Context, fold_of: dict[str, int], folds: int) -> list[Statistics]:
        """The statistics of each fold, and last those of the transcribed utterances."""
        start = speaker.init and replace(speaker.init, model_part=None)
        e_step = first_e_step(replace(speaker, init=start))
        e_step = replace(e_step, sharpness=self.sharpness_for(speaker.acoustics, 0))
        request = self.request(context)
        parts = [Accumulator(request).finish()] * (folds + 1)
        for fold, utterances in itertools.groupby(speaker.utterances, lambda one: fold_of.get(one.key, folds)):
            accumulator = Accumulator(request)
            for utterance in utterances:
                accumulator.add(utterance.features, e_step.occupation(utterance))
            parts[fold] += accumulator.finish()
        return parts


@per_model
def clusters_of(acoustics: Acoustics) -> Clusters:
    model = acoustics.model
    cells = clustered(acoustics, int(np.clip(_MOST_CELLS // (acoustics.codebooks.max() + 1), 1, CELLS)))
    return Clusters(
        class_of=build_tree(acoustics, _CLASSES).leaf_of,
        cell_of=cells.codebook_of * cells.size + cells.cell_of,
        cells_per_phone=cells.size,
        centre=(acoustics.expected_counts @ model.means).astype(np.float32),
        scale=np.sqrt(acoustics.expected_counts @ model.variances).astype(np.float32),
    )


@per_model
def _prior_precision(acoustics: Acoustics) -> Array:
    """(D+1, D+1) what the model expects of one frame. The ridge serves models with fewer means than dimensions."""
    points = extend(clusters_of(acoustics).standardised(acoustics.model.means)).astype(np.float64)
    return (points.T * acoustics.expected_counts) @ points + 1e-3 * np.eye(points.shape[1])


def _estimates(parts: Sequence[GaussianStats], context: Context) -> Estimates:
    """`parts` are the folds' statistics, and last those of the speech that is in no fold."""
    if not all(np.isfinite(part.moments).all() for part in parts):
        raise EstimationError("its estimate is not finite")
    clusters = clusters_of(context.acoustics)
    centred = [_centred(part, context.model, clusters) for part in parts]
    if (earlier := _earlier_estimates(context)) is not None:
        centred[-1] += _recovered(earlier, context.model, clusters, _widening(centred, context.model, clusters))
    estimator = _TiedEstimator(centred, context, clusters)
    without_fold = [estimator.without(fold) for fold in range(len(parts) - 1)]
    of_all, *without_fold = (_shortened(tied, estimator.step) for tied in (estimator.without(None), *without_fold))
    return Estimates(clusters, of_all, tuple(without_fold), tuple(map(_observed, centred)))


def _shortened(tied: Tied, step: float) -> Tied:
    return Tied(
        matrices=(step * tied.matrices).astype(np.float16),
        shifts=_in_steps(step * tied.shifts, 1),
        log_variances=_in_steps(step * tied.log_variances, 1),
        mean_tau=tied.mean_tau / step,
        weight_tau=tied.weight_tau / step,
    )


def _earlier_estimates(context: Context) -> Estimates | None:
    return None if context.profile.model_part is None else context.profile.model_part.estimates


def _widening(centred: Sequence[GaussianStats], model: AcousticModel, clusters: Clusters) -> Array:
    """(D,) how much wider than their Gaussians the frames scatter under soft posteriors."""
    scatter = sum((part.squares / model.variances[part.index]).sum(0) for part in centred) * clusters.scale**2
    return (scatter + 1) / (sum(part.count.sum() for part in centred) + 1)


def _recovered(earlier: Estimates, model: AcousticModel, clusters: Clusters, widening: Array) -> GaussianStats:
    """Centred statistics that give those estimates. Their squares are not stored, but follow from the variances."""
    tied = earlier.of_all
    index, moments = earlier.observed_without(None)
    units = earlier.clusters.scale / clusters.scale
    sums = moments[:, :-1] * units
    count = moments[:, -1:].astype(np.float64)
    cell = earlier.clusters.cell_of[index]
    cell_count = np.bincount(cell, count[:, 0])[cell, None] * _MEAN_TAU / tied.mean_tau
    excess = np.expm1(tied.log_variances[cell] * LOG_VARIANCE_STEP) * (1 + _VARIANCE_TAU / np.maximum(cell_count, 1))
    scatter = count * np.maximum(1 + excess, 0) * widening * model.variances[index] / clusters.scale**2
    moved = tied.mean_shifts(model.means, earlier.clusters)[index] * units
    return GaussianStats(index, np.hstack([sums, scatter + moved * (2 * sums - count * moved), count]))


def _centred(stats: GaussianStats, model: AcousticModel, clusters: Clusters) -> GaussianStats:
    """The statistics of the frames' offsets from their Gaussians' means, in units of the clusters' scale."""
    means = model.means[stats.index]
    sums = (stats.sums - stats.count[:, None] * means) / clusters.scale
    squares = stats.scatter(means) / clusters.scale**2
    return GaussianStats(stats.index, np.column_stack([sums, squares, stats.count]))


def _observed(centred: GaussianStats) -> Observed:
    kept = centred.count >= _LEAST_COUNT
    count = centred.count[kept]
    offsets = _in_steps(centred.sums[kept] / count[:, None], OFFSET_STEP)
    return Observed(centred.index[kept], np.minimum(count, np.finfo(np.float16).max).astype(np.float16), offsets)


def _in_steps(values: Array, step: float) -> Array:
    return np.clip(np.rint(values / step), -127, 127).astype(np.int8)


class _TiedEstimator:
    """Estimates the tied parameters from all folds but one. Its rows are the Gaussians that were seen, by class."""

    def __init__(self, centred: Sequence[GaussianStats], context: Context, clusters: Clusters) -> None:
        from scipy.sparse import csr_array

        seen = union(*(part.index for part in centred))
        seen = seen[np.argsort(clusters.class_of[seen], kind="stable")]
        self._row_of = np.zeros(len(clusters.class_of), np.int64)
        self._row_of[seen] = np.arange(len(seen))
        bounds = np.searchsorted(clusters.class_of[seen], np.arange(len(clusters.members) + 1))
        self._classes = list(itertools.starmap(slice, itertools.pairwise(bounds)))
        self._cell_of = clusters.cell_of[seen]
        shape = (clusters.cell_of.max() + 1, len(seen))
        self._by_cell = csr_array((np.ones(len(seen), np.float32), (self._cell_of, np.arange(len(seen)))), shape)
        self._points = extend(clusters.standardised(context.model.means[seen]))
        self._precisions = (clusters.scale**2 / context.model.variances[seen]).astype(np.float32)
        self._prior = _TRANSFORM_TAU * _prior_precision(context.acoustics)
        self._parts = centred
        self._total = np.zeros((len(seen), centred[0].moments.shape[1]))
        for part in centred:
            self._total[self._row_of[part.index]] += part.moments
        self._is_speech = ~context.acoustics.silent_pdfs[context.model.pdf_of[seen]]
        # Over the folds so far, left-out speech gains s * slope - s^2 * curvature / 2 from a step of s.
        self._slope = 0.0
        self._curvature = 0.0

    @property
    def step(self) -> float:
        """How much of the way to go: all of it, unless the folds disagree."""
        if not self._curvature > 0:
            return 1.0
        return float(np.clip(_STEP_FACTOR * self._slope / self._curvature, _LEAST_STEP, 1))

    def without(self, left_out: int | None) -> Tied:
        moments = self._total.astype(np.float32)
        if left_out is not None:
            rows = self._row_of[self._parts[left_out].index]
            moments[rows] = self._total[rows] - self._parts[left_out].moments
        frames = max(float(moments[:, -1].sum()), 1.0)
        weight = frames**2 / (frames**2 + _HALF_WEIGHT_FRAMES**2)
        moments *= weight
        stats = GaussianStats(np.arange(len(moments)), moments)
        count = stats.count[:, None]
        cell_count = self._by_cell @ count

        matrices = self._class_transforms(stats)
        moved = np.concatenate([self._points[rows] @ matrix for rows, matrix in zip(self._classes, matrices)])
        shifts = self._by_cell @ (stats.sums - count * moved) / (cell_count + _CELL_TAU)
        moved += shifts.take(self._cell_of, 0)
        if left_out is not None:
            self._judge(
                self._parts[left_out], rows, (_MEAN_TAU * moved[rows] + stats.sums[rows]) / (_MEAN_TAU + count[rows])
            )

        # Soft posteriors widen all scatter alike, so a cell's is set against that of all cells.
        scatter = self._by_cell @ (stats.scatter(moved) * self._precisions)
        scatter *= cell_count.sum() / np.maximum(scatter.sum(0), 1e-10)
        log_variances = np.log((scatter + _VARIANCE_TAU) / (cell_count + _VARIANCE_TAU))
        return Tied(
            matrices=matrices.mT.astype(np.float16),
            shifts=_in_steps(shifts, SHIFT_STEP),
            log_variances=_in_steps(log_variances, LOG_VARIANCE_STEP),
            mean_tau=_MEAN_TAU / weight,
            weight_tau=_WEIGHT_TAU / weight,
        )

    def _judge(self, fold: GaussianStats, rows: Array, shifts: Array) -> None:
        """`shifts` are those that the other folds give its Gaussians."""
        weighted = shifts * self._precisions[rows] * self._is_speech[rows, None]
        self._slope += float(np.vdot(weighted, fold.sums))
        self._curvature += float(np.vdot(weighted, fold.count[:, None] * shifts))

    def _class_transforms(self, stats: GaussianStats) -> Array:
        """(classes, D+1, D) regressions of the offsets on the means. All dimensions share their G."""
        weighted = self._points * stats.count[:, None]
        g = np.array([weighted[rows].T @ self._points[rows] for rows in self._classes], np.float64)
        k = np.array([self._points[rows].T @ stats.sums[rows] for rows in self._classes], np.float64)
        common = np.linalg.solve(g.sum(0) + self._prior, k.sum(0))
        return (common + np.linalg.solve(g + self._prior, k - g @ common)).astype(np.float32)
