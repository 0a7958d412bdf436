"""Likelihoods and Gaussian posteriors under an adapted system."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..acoustics import Acoustics
from ..adaptation import Adaptation, Transform
from ..arrays import Array, affine, bounds_of, ranges
from ..errors import AdaptError, OptionError
from ..jit import Kernel
from ..lattice.graph import Lattice
from ..model import AcousticModel
from .checks import check_features

_BLOCK_FRAMES, _BLOCK_GAUSSIANS = 408, 256  # Not a power of two of frames: rows would collide in the cache.
#: Gaussians with lower odds against their pdf's best get no share. The first is the end of single precision.
_LEAST_ODDS = math.exp(-16)
_LEAST_SOFT_ODDS = math.exp(-7)


@dataclass(frozen=True, eq=False)
class Occupation:
    """Weights of Gaussians in frames, as parallel arrays in order of frame."""

    frame: Array
    gaussian: Array
    weight: Array
    log_likelihood: float = 0.0  #: of the frames in their pdfs, weighted

    def select(self, chosen: Array, log_likelihood: float = 0.0) -> Occupation:
        return Occupation(self.frame[chosen], self.gaussian[chosen], self.weight[chosen], log_likelihood)


@dataclass(frozen=True, eq=False)
class Scorer:
    """A model with the feature transform under which it is used. Likelihoods include the Jacobian."""

    model: AcousticModel
    features: Transform | None = None

    @classmethod
    def of(cls, acoustics: Acoustics, adaptation: Adaptation | None) -> Scorer:
        """The system under `adaptation`; with none, a SAT model's twin for unadapted features."""
        if adaptation is None or not adaptation.parts:
            return cls(acoustics.unadapted)
        return cls(adaptation.transform_model(acoustics.model), adaptation.features)

    @cached_property
    def stream_of(self) -> Array:
        """(M,) which stream of transformed features each Gaussian sees."""
        count = self.model.num_gaussians
        return np.zeros(count, np.int64) if self.features is None else self.features.of_gaussian(count)

    @cached_property
    def constants(self) -> Array:
        if self.features is None:
            return self.model.constants
        jacobians = np.linalg.slogdet(self.features.matrices[:, :, :-1])[1].astype(np.float32)
        return self.model.constants + (jacobians[0] if self.features.is_global else jacobians[self.stream_of])

    def streams(self, features: Array) -> Array:
        """(streams, T, 2D) float32: the transformed features and their squares."""
        if features.shape[1:] != (self.model.dim,):
            check_features(features, self.model)
        frames, dim = features.shape
        matrices = [None] if self.features is None else self.features.matrices
        streams = np.empty((len(matrices), frames, 2 * dim), np.float32)
        for stream, matrix in zip(streams, matrices):
            seen = (features if matrix is None else affine(matrix, features)).astype(np.float32, copy=False)
            stream[:, :dim] = seen
            stream[:, dim:] = np.square(seen)
        return streams

    def _scores(self, features: Array, frame: Array, pdf: Array) -> tuple[Array, Array, Array, Array]:
        """For (frame, pdf) pairs: their log-likelihoods, their Gaussians' gaps and odds to the best, and the bounds."""
        model = self.model
        bounds = bounds_of(model.bounds[pdf + 1] - model.bounds[pdf])
        parameters = (model.bounds, model.natural, self.constants, self.stream_of)
        tops, gaps = _gaps(self.streams(features), frame.astype(np.int32, copy=False), pdf, bounds, *parameters)
        odds = np.exp(np.maximum(gaps, np.float32(-30)))
        return tops + np.log(_run_sums(odds, bounds)), gaps, odds, bounds

    def log_likelihoods(self, features: Array, frame: Array, pdf: Array) -> Array:
        """Of the given (frame, pdf) pairs only."""
        return self._scores(features, frame, pdf)[0]

    def occupation(
        self, features: Array, frame: Array, pdf: Array, weight: Array, sharpness: float = 1.0
    ) -> Occupation:
        """Share the weights of (frame, pdf) pairs among the Gaussians, by likelihood to the power `sharpness`."""
        frame = frame.astype(np.int32, copy=False)
        log_likelihoods, gaps, odds, bounds = self._scores(features, frame, pdf)
        least = _LEAST_ODDS
        if sharpness != 1:
            odds = np.exp(np.maximum(gaps * np.float32(sharpness), np.float32(-30)))
            least = _LEAST_SOFT_ODDS
        frames, gaussians, shares = _share(odds, least, bounds, frame, self.model.bounds[pdf], weight)
        return Occupation(frames, gaussians, shares, float(weight @ log_likelihoods))

    def rescore(self, lattice: Lattice, features: Array) -> Lattice:
        cells = lattice.cells(self.model.transitions.pdf)
        return lattice.rescored(cells, self.log_likelihoods(features, cells.frame, cells.label))

    def all_log_likelihoods(self, features: Array, pdfs: Array | None = None) -> Array:
        """(T, P) float32, of all pdfs or of `pdfs`, for a search: dense products in blocks that stay in the cache."""
        bounds, natural, constants, stream_of = self._gaussians_of(pdfs)
        result = np.empty((len(features), len(bounds) - 1), np.float32)
        cuts = np.unique(
            np.append(np.searchsorted(bounds, np.arange(0, bounds[-1], _BLOCK_GAUSSIANS)), len(bounds) - 1)
        )
        for start in range(0, len(features), _BLOCK_FRAMES):
            streams = self.streams(features[start : start + _BLOCK_FRAMES])
            for first, last in itertools.pairwise(cuts.tolist()):
                span = slice(bounds[first], bounds[last])
                scores = natural[span] @ streams[0].T
                for index in range(1, len(streams)):
                    chosen = stream_of[span] == index
                    scores[chosen] = natural[span][chosen] @ streams[index].T
                top, mass = _mix(scores, constants[span], bounds[first : last + 1] - span.start)
                result[start : start + _BLOCK_FRAMES, first:last] = (top + np.log(mass)).T
        return result

    def _gaussians_of(self, pdfs: Array | None) -> tuple[Array, Array, Array, Array]:
        model = self.model
        if pdfs is None or len(pdfs) == model.num_pdfs:
            return model.bounds, model.natural, self.constants, self.stream_of
        sizes = model.bounds[pdfs + 1] - model.bounds[pdfs]
        kept = ranges(model.bounds[pdfs], sizes)
        return bounds_of(sizes), model.natural.take(kept, 0), self.constants[kept], self.stream_of[kept]


def as_scorer(given: Scorer | Adaptation | None, acoustics: Acoustics) -> Scorer:
    """What a search was given by a caller, checked against the model of its graph."""
    if given is None or isinstance(given, Adaptation):
        return Scorer.of(acoustics, given)
    if not isinstance(given, Scorer):
        raise OptionError(f"`scorer` is a {type(given).__name__}. Give an Adaptation, an Adapter's scorer, or None.")
    if given.model.dim != acoustics.model.dim or not np.array_equal(given.model.bounds, acoustics.model.bounds):
        raise AdaptError(f"`scorer` has {given.model!r}, and the graph is for {acoustics.model!r}. Use one system.")
    return given


@Kernel
def _gaps(
    streams: Array,
    frame: Array,
    pdf: Array,
    bounds: Array,
    pdf_bounds: Array,
    natural: Array,
    constants: Array,
    stream_of: Array,
) -> tuple[Array, Array]:
    """For each pair its best Gaussian's score, and how far below that each of its Gaussians lies."""
    tops, gaps, count = np.empty(len(frame), np.float32), np.empty(bounds[-1], np.float32), 0
    for pair in range(len(frame)):
        top, time = np.float32(-np.inf), frame[pair]
        first, end = pdf_bounds[pdf[pair]], pdf_bounds[pdf[pair] + 1]
        while len(streams) == 1 and first + 4 <= end:  # Four at a time share the loads of the frame.
            a = b = c = d = np.float32(0)
            for column in range(natural.shape[1]):
                value = streams[0, time, column]
                a += natural[first, column] * value
                b += natural[first + 1, column] * value
                c += natural[first + 2, column] * value
                d += natural[first + 3, column] * value
            for score in (a, b, c, d):
                gaps[count] = score + constants[first]
                top = max(top, gaps[count])
                first, count = first + 1, count + 1
        for gaussian in range(first, end):
            score, stream = np.float32(0), stream_of[gaussian]
            for column in range(natural.shape[1]):
                score += natural[gaussian, column] * streams[stream, time, column]
            gaps[count] = score + constants[gaussian]
            top = max(top, gaps[count])
            count += 1
        for at in range(bounds[pair], count):
            gaps[at] -= top
        tops[pair] = top
    return tops, gaps


@Kernel
def _run_sums(values: Array, bounds: Array) -> Array:
    sums = np.empty(len(bounds) - 1)
    for run in range(len(sums)):
        total = np.float32(0)
        for at in range(bounds[run], bounds[run + 1]):
            total += values[at]
        sums[run] = total
    return sums


@Kernel
def _share(
    odds: Array, least: float, bounds: Array, frame: Array, first: Array, weight: Array
) -> tuple[Array, Array, Array]:
    """Each pair's weight, shared among those of its Gaussians (from `first` on) whose odds are above `least`."""
    room, count = len(odds), 0
    frames, gaussians, shares = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32)
    for pair in range(len(frame)):
        start, total = count, np.float32(0)
        for at in range(bounds[pair], bounds[pair + 1]):  # Without a branch, which could not be predicted.
            frames[count], gaussians[count], shares[count] = frame[pair], first[pair] + at - bounds[pair], odds[at]
            count += odds[at] > least
        for at in range(start, count):
            total += shares[at]
        scale = np.float32(weight[pair] / total)
        for at in range(start, count):
            shares[at] *= scale
    return frames[:count], gaussians[:count], shares[:count]


@Kernel
def _mix(scores: Array, constants: Array, bounds: Array) -> tuple[Array, Array]:
    """For each pdf and frame, its best Gaussian's score and the sum of exp(score - best)."""
    frames, one = scores.shape[1], np.float32(1)
    tops = np.empty((len(bounds) - 1, frames), np.float32)
    masses = np.empty((len(bounds) - 1, frames), np.float32)
    for pdf in range(len(bounds) - 1):
        top, mass = tops[pdf], masses[pdf]
        for frame in range(frames):
            top[frame], mass[frame] = -1e30, 0
        for gaussian in range(bounds[pdf], bounds[pdf + 1]):
            row, constant = scores[gaussian], constants[gaussian]
            for frame in range(frames):
                score = row[frame] + constant
                top[frame] = score if score > top[frame] else top[frame]
        for gaussian in range(bounds[pdf], bounds[pdf + 1]):
            row, constant = scores[gaussian], constants[gaussian]
            for frame in range(frames):
                # exp(x) as a short series of x / 64, squared six times: unlike libm's, it vectorises.
                x = row[frame] + constant - top[frame]
                x = (x if x > np.float32(-32) else np.float32(-32)) * np.float32(1 / 64)
                y = one + x * (one + x * (np.float32(1 / 2) + x * (np.float32(1 / 6) + x * np.float32(1 / 24))))
                y *= y
                y *= y
                y *= y
                y *= y
                y *= y
                mass[frame] += y * y
    return tops, masses
