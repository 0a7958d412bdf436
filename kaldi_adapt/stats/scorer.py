"""Likelihoods and Gaussian posteriors under an adapted system."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..adaptation import Adaptation, Transform
from ..arrays import Array, affine, bounds_of, ranges
from ..jit import Kernel
from ..lattice.graph import Lattice
from ..model import AcousticModel, Acoustics

_BLOCK_FRAMES, _BLOCK_GAUSSIANS = 256, 512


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
    def _constants(self) -> Array:
        if self.features is None:
            return self.model.constants
        jacobians = np.linalg.slogdet(self.features.matrices[:, :, :-1])[1].astype(np.float32)
        return self.model.constants + (jacobians[0] if self.features.is_global else jacobians[self.stream_of])

    def restricted(self, pdfs: Array) -> Scorer:
        """A scorer of these pdfs alone, numbered from 0."""
        model, sizes = self.model, np.diff(self.model.bounds)[pdfs]
        kept = ranges(model.bounds[pdfs], sizes)
        parameters = (model.weights[kept], model.means[kept], model.variances[kept])
        scorer = Scorer(AcousticModel(model.transitions, bounds_of(sizes), *parameters), self.features)
        scorer.__dict__["stream_of"] = self.stream_of[kept]
        return scorer

    def streams(self, features: Array) -> Array:
        """(streams, T, 2D) float32: the transformed features and their squares."""
        frames, dim = features.shape
        matrices = [None] if self.features is None else self.features.matrices
        streams = np.empty((len(matrices), frames, 2 * dim), np.float32)
        for stream, matrix in zip(streams, matrices):
            stream[:, :dim] = features if matrix is None else affine(matrix, features)
            np.square(stream[:, :dim], out=stream[:, dim:])
        return streams

    def _run(
        self, streams: Array, frame: Array, pdf: Array, weight: Array, sharpness: float = 1.0
    ) -> tuple[Array, ...]:
        model = self.model
        room = int((model.bounds[pdf + 1] - model.bounds[pdf]).sum()) if len(weight) else 0
        parameters = (model.bounds, model.natural, self._constants, self.stream_of)
        return _score(
            streams, frame.astype(np.int32, copy=False), pdf, weight, *parameters, room, np.float32(sharpness)
        )

    def log_likelihoods(self, features: Array, frame: Array, pdf: Array) -> Array:
        """Of the given (frame, pdf) pairs only."""
        return self._run(self.streams(features), frame, pdf, np.zeros(0))[0]

    def occupation(
        self, features: Array, frame: Array, pdf: Array, weight: Array, sharpness: float = 1.0
    ) -> Occupation:
        """Share the weights of (frame, pdf) pairs among the Gaussians, by likelihood to the power `sharpness`."""
        log_likelihoods, *items = self._run(self.streams(features), frame, pdf, weight, sharpness)
        return Occupation(items[0], items[1], items[2], float(weight @ log_likelihoods))

    def rescore(self, lattice: Lattice, features: Array) -> Lattice:
        cells = lattice.cells(self.model.transitions.pdf)
        return lattice.rescored(cells, self.log_likelihoods(features, cells.frame, cells.label))

    def all_log_likelihoods(self, features: Array) -> Array:
        """(T, P) float32, for a search: dense products in blocks that stay in the cache."""
        model = self.model
        result = np.empty((len(features), model.num_pdfs), np.float32)
        cuts = np.unique(np.append(model.pdf_of[::_BLOCK_GAUSSIANS], model.num_pdfs))
        for start in range(0, len(features), _BLOCK_FRAMES):
            streams = self.streams(features[start : start + _BLOCK_FRAMES])
            for first, last in itertools.pairwise(cuts):
                span = slice(model.bounds[first], model.bounds[last])
                scores = model.natural[span] @ streams[0].T
                for index in range(1, len(streams)):
                    chosen = self.stream_of[span] == index
                    scores[chosen] = model.natural[span][chosen] @ streams[index].T
                top, mass = _mix(scores, self._constants[span], model.bounds[first : last + 1] - span.start)
                result[start : start + _BLOCK_FRAMES, first:last] = (top + np.log(mass)).T
        return result


@Kernel
def _score(
    streams: Array,
    frame: Array,
    pdf: Array,
    weight: Array,
    bounds: Array,
    natural: Array,
    constants: Array,
    stream_of: Array,
    room: int,
    sharpness: float,
) -> tuple[Array, Array, Array, Array]:
    """Each pair's log-likelihood and, if there are weights, the Gaussians' shares of them."""
    log_likelihoods = np.empty(len(frame))
    frames, gaussians, shares = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32)
    scores = np.empty(len(constants), np.float32)
    count = 0
    for pair in range(len(frame)):
        first, size = bounds[pdf[pair]], bounds[pdf[pair] + 1] - bounds[pdf[pair]]
        top = np.float32(-np.inf)
        for at in range(size):
            row, point = natural[first + at], streams[stream_of[first + at], frame[pair]]
            score = np.float32(0)
            for column in range(len(row)):
                score += row[column] * point[column]
            scores[at] = score + constants[first + at]
            top = max(top, scores[at])
        mass = shared = np.float32(0)
        for at in range(size):
            gap = scores[at] - top
            share = math.exp(gap) if gap > -16 else np.float32(0)  # Beyond that, below single precision.
            mass += share
            if sharpness != 1:
                share = math.exp(sharpness * gap) if sharpness * gap > -7 else np.float32(0)
            scores[at] = share
            shared += share
        log_likelihoods[pair] = top + math.log(mass)
        if room:
            for at in range(size):
                if scores[at] > 0:
                    frames[count], gaussians[count] = frame[pair], first + at
                    shares[count] = weight[pair] * scores[at] / shared
                    count += 1
    return log_likelihoods, frames[:count], gaussians[:count], shares[:count]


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
