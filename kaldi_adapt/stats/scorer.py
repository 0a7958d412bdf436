"""Likelihoods and Gaussian posteriors under an adapted system."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, affine, blocks_of, identity
from ..core.acoustics import Acoustics
from ..core.adaptation import Adaptation, Transform
from ..core.model import AcousticModel
from ..errors import AdaptError, OptionError, UtteranceError
from ..lattice.graph import Lattice
from .checks import as_features, check_features, check_indices
from .likelihoods import Likelihoods
from .mixtures import LOWEST_SCORE, Mixtures
from .pairs import score_pairs

_BLOCK_FRAMES = 256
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

    def select(self, chosen: Array | slice, log_likelihood: float = 0.0) -> Occupation:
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
        streams = np.zeros(count, np.int64) if self.features is None else self.features.of_gaussian(count)
        check_indices("of_leaf", streams, len(self._matrices))
        return streams.astype(np.int64, copy=False)

    @cached_property
    def log_jacobians(self) -> Array:
        """(streams,)"""
        return np.zeros(1) if self.features is None else np.linalg.slogdet(self.features.matrices[:, :, :-1])[1]

    @cached_property
    def constants(self) -> Array:
        if self.features is None:
            return self.model.constants
        jacobians = self.log_jacobians.astype(np.float32)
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

    @cached_property
    def _matrices(self) -> Array:
        matrices = identity(self.model.dim)[None] if self.features is None else self.features.matrices
        return np.array(matrices, np.float32, order="C")

    @cached_property
    def mean_matrix(self) -> Array:
        """(D, D+1) float32, over the streams."""
        return self._matrices.mean(0)

    @cached_property
    def _largest_constant(self) -> float:
        return float(np.abs(self.constants).max())

    def _mixtures(self, features: Array) -> Mixtures:
        if (features := as_features(features)).shape[1:] != (self.model.dim,):
            check_features(features, self.model)
        return Mixtures.of(self.model, features, self._matrices, self.constants, self.stream_of)

    def for_search(self, features: Array, keep: bool = False) -> Likelihoods:
        """They are sure to be finite. With `keep`, all that a search has computed is in the table when it ends."""
        mixtures = self._mixtures(features)
        point = float(np.maximum(mixtures.points.max(), -mixtures.points.min()))
        term = self.model.largest_natural * point * (point + 1)
        if not self.model.dim * term + self._largest_constant < -LOWEST_SCORE:
            raise UtteranceError("its likelihoods are not finite")
        return Likelihoods.of(mixtures, keep)

    def log_likelihoods(self, features: Array, frame: Array, pdf: Array) -> Array:
        """Of the given (frame, pdf) pairs only."""
        return self._score(features, frame, pdf)[0]

    def occupation(
        self, features: Array, frame: Array, pdf: Array, weight: Array, sharpness: float = 1.0
    ) -> Occupation:
        """Share the weights of (frame, pdf) pairs among the Gaussians, by likelihood to the power `sharpness`."""
        least = _LEAST_ODDS if sharpness == 1 else _LEAST_SOFT_ODDS
        scores, (frames, gaussians, shares) = self._score(features, frame, pdf, weight, sharpness, least)
        return Occupation(frames, gaussians, shares, float(weight @ scores))

    def _score(self, features: Array, frame: Array, pdf: Array, *sharing: Any) -> tuple[Array, list[Array]]:
        mixtures = self._mixtures(features)
        check_indices("frame", frame := np.asarray(frame), len(features))
        check_indices("pdf", pdf := np.asarray(pdf), self.model.num_pdfs)
        return score_pairs(mixtures, frame, pdf, *sharing)

    def rescore(self, lattice: Lattice, features: Array) -> Lattice:
        cells = lattice.cells(self.model.transitions.pdf)
        return lattice.rescored(cells, self.log_likelihoods(features, cells.frame, cells.label))

    def all_log_likelihoods(self, features: Array, pdfs: Array | None = None) -> Array:
        """(T, P) float32, of all pdfs or of `pdfs`, for a search that is not ours."""
        pdfs = np.arange(self.model.num_pdfs) if pdfs is None else np.ravel(pdfs)
        result = np.empty((len(features), len(pdfs)), np.float32)
        for block in blocks_of(len(features), _BLOCK_FRAMES):
            frame, column = np.indices(result[block].shape).reshape(2, -1)
            result[block][frame, column] = self.log_likelihoods(features[block], frame, pdfs[column])
        return result


def as_scorer(given: Scorer | Adaptation | None, acoustics: Acoustics) -> Scorer:
    """What a search was given by a caller, checked against the model of its graph."""
    if given is None or isinstance(given, Adaptation):
        return Scorer.of(acoustics, given)
    if not isinstance(given, Scorer):
        raise OptionError(f"`scorer` is a {type(given).__name__}. Give an Adaptation, an Adapter's scorer, or None.")
    if given.model.dim != acoustics.model.dim or not np.array_equal(given.model.bounds, acoustics.model.bounds):
        raise AdaptError(f"`scorer` has {given.model!r}, and the graph is for {acoustics.model!r}. Use one system.")
    return given
