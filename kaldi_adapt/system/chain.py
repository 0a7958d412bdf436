"""The feature chain of Kaldi's steps/: CMVN, then deltas, or splicing and a matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..arrays import Array, blocks_of
from ..errors import AdaptError, UtteranceError
from ..formats.matrix import load_matrix


def cmvn_statistics(raw: Array) -> Array:
    """(2, d+1): sums and the count, then sums of squares, as compute-cmvn-stats."""
    raw = raw.astype(np.float64)
    statistics = np.zeros((2, raw.shape[1] + 1))
    ones = np.ones(len(raw))
    statistics[0, :-1] = ones @ raw
    statistics[1, :-1] = ones @ (raw * raw)
    statistics[0, -1] = len(raw)
    return statistics


@dataclass(frozen=True, eq=False, repr=False)
class FeatureChain:
    """Takes raw features, such as MFCCs, to those that the model describes."""

    toolkit: ClassVar[str] = "Kaldi"  #: the one whose front end makes the raw features

    dim: int  #: the model's
    origin: str  #: the model's file, for messages
    norm_means: bool = True
    norm_vars: bool = False
    skip_dims: tuple[int, ...] = ()
    delta_order: int = 2
    delta_window: int = 2
    truncate: int = 0
    matrix: Array | None = None  #: linear or affine; with it, splicing takes the place of deltas
    matrix_origin: str = ""
    #: Frames to the left and right. None: as many on each side as the matrix's shape asks for.
    context: tuple[int, int] | None = (4, 4)
    #: The widths of a raw frame that the model's metadata allow, the likeliest first.
    raw_dims: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return f"FeatureChain({' > '.join(self.steps())})"

    def steps(self) -> list[str]:
        normalised = "means and variances" if self.norm_vars else "means"
        steps = [f"CMVN of {normalised}"] if self.norm_means else []
        if self.matrix is None:
            return [*steps, f"deltas of order {self.delta_order}"]
        splicing = "splicing" if self.context is None else f"splicing -{self.context[0]}..+{self.context[1]}"
        return [*steps, splicing, f"a {self.matrix.shape[0]} x {self.matrix.shape[1]} matrix"]

    def load(self, name: str) -> Array:
        """The raw features at an entry of feats.scp."""
        return load_matrix(name)

    def level_first(self, raw: Array) -> Array:
        """Raw features whose first column is C0 or the energy, if they have either."""
        return raw

    def _context(self, raw_dim: int) -> tuple[int, int]:
        if self.context is None and self.matrix is not None:
            return (max(self.matrix.shape[1] // raw_dim - 1, 0) // 2,) * 2
        return self.context or (0, 0)

    def check(self, raw_dim: int, source: str) -> None:
        """Raise, showing the chain step by step, unless features of `raw_dim` end at the model's dimension."""
        if raw_dim in self._filters:
            return
        names = self.steps()
        lines = [f"{source}: {raw_dim} dimensions", *(f"{name}: {raw_dim}" for name in names[: self.norm_means])]
        if self.matrix is None:
            dim = min(self.truncate or raw_dim, raw_dim) * (self.delta_order + 1)
            lines.append(f"{names[-1]}, as the model has no final.mat: {dim}")
        else:
            dim = raw_dim * (sum(self._context(raw_dim)) + 1)
            rows, columns = self.matrix.shape
            lines.append(f"{names[-2]}: {dim}")
            if columns not in (dim, dim + 1):
                raise self._mismatch(lines, f"{self.matrix_origin} takes {columns} (or {columns - 1} and an offset)")
            lines.append(f"{self.matrix_origin}: {(dim := rows)}")
        if dim != self.dim:
            raise self._mismatch(lines, f"{self.origin} takes {self.dim}")

    @staticmethod
    def _mismatch(lines: list[str], broken: str) -> AdaptError:
        return AdaptError(
            "The features do not fit the model:\n  "
            + "\n  -> ".join([*lines, f"breaks here: {broken}"])
            + "\nGive the raw features that the model was trained on, and keep its final.mat, splice_opts "
            "and delta_opts beside it."
        )

    def apply(self, raw: Array, cmvn: Array | None = None) -> Array:
        """(T, D) float32. `cmvn` is as `cmvn_statistics` gives; without it the utterance's own serves."""
        if raw.ndim != 2 or raw.size == 0:
            raise UtteranceError("it has no frames")
        self.check(raw.shape[1], "the features")
        with np.errstate(all="ignore"):
            features = self._transform(raw.astype(np.float32, copy=False), cmvn)
        if not np.abs(features).max() < 1e8:  # Beyond that, sums of squares overflow single precision.
            raise UtteranceError("its features have a NaN or an infinity")
        return features

    def _transform(self, raw: Array, cmvn: Array | None) -> Array:
        if self.norm_means:
            raw = self._normalise(raw, cmvn_statistics(raw) if cmvn is None else cmvn)
        return self._filter(raw.shape[1])(raw)

    def splicing(self) -> tuple[int, int]:
        """The frames to the left and to the right that the matrix takes, as far as can be told with no features."""
        return self.context or self._context(self._raw_dim())

    def _raw_dim(self) -> int:
        assert self.matrix is not None
        rows, columns = self.matrix.shape
        frames = sum(self.context or (0, 0)) + 1
        for width in (columns // frames,) if frames > 1 or rows == columns else self.raw_dims:
            if width > 0 and columns - width * (sum(self._context(width)) + 1) in (0, 1):
                return width
        raise AdaptError(
            f"{self.matrix_origin}: nothing tells how many spliced frames its {columns} columns are, and whether "
            "the last is an offset. Correct the feature options in the model's metadata, or its splice_opts."
        )

    def followed_by(self, transform: Array) -> Array:
        """The affine matrix that does the work of this chain's matrix and then of `transform` (D, D+1)."""
        assert self.matrix is not None
        product = transform[:, :-1] @ self.matrix
        if self.matrix.shape[1] > self._raw_dim() * (sum(self.splicing()) + 1):
            product[:, -1] += transform[:, -1]
            return product
        return np.column_stack([product, transform[:, -1]])

    def _normalise(self, features: Array, cmvn: Array) -> Array:
        mean = cmvn[0, :-1] / cmvn[0, -1]
        scale = np.maximum(cmvn[1, :-1] / cmvn[0, -1] - mean**2, 1e-20) ** -0.5 if self.norm_vars else 1.0
        if self.skip_dims:
            skipped = np.isin(np.arange(len(mean)), self.skip_dims)
            mean, scale = np.where(skipped, 0, mean), np.where(skipped, 1, scale)
        features = features - mean.astype(np.float32)
        return features * np.float32(scale) if self.norm_vars else features

    @cached_property
    def _filters(self) -> dict[int, _Filter]:
        """By the width of a raw frame."""
        return {}

    def _filter(self, raw_dim: int) -> _Filter:
        if raw_dim not in self._filters:
            context, matrix = self.deltas(raw_dim) if self.matrix is None else (self._context(raw_dim), self.matrix)
            self._filters[raw_dim] = _Filter(raw_dim, context, matrix)
        return self._filters[raw_dim]

    def deltas(self, raw_dim: int) -> tuple[tuple[int, int], Array]:
        """As splicing and a matrix."""
        reach = self.delta_order * self.delta_window
        slope = np.arange(-self.delta_window, self.delta_window + 1.0)
        taps = [np.eye(1, 2 * reach + 1, reach)[0]]
        for _ in range(self.delta_order):
            taps.append(np.convolve(taps[-1], slope / (slope @ slope), "same"))
        return (reach, reach), np.kron(taps, np.eye(raw_dim)[: self.truncate or None])


class _Filter:
    """Splicing and then a linear or affine matrix. The first and last frames stand in beyond the ends."""

    def __init__(self, raw_dim: int, context: tuple[int, int], matrix: Array) -> None:
        self._context = context
        self._dim = len(matrix)
        self._width = raw_dim * (sum(context) + 1)
        self._columns = np.zeros((self._width + 1, len(matrix)), np.float32)
        self._columns[: matrix.shape[1]] = matrix.T

    def __call__(self, features: Array) -> Array:
        left, right = self._context
        frames, dim = features.shape
        padded = np.empty((left + frames + right, dim), np.float32)
        padded[:left] = features[0]
        padded[left : left + frames] = features
        padded[left + frames :] = features[-1]
        spliced = np.ndarray((frames, self._width), np.float32, padded, 0, (dim * padded.itemsize, padded.itemsize))
        result = np.empty((frames, self._dim), np.float32)
        for block in blocks_of(frames):  # BLAS takes no rows that overlap, so they are copied.
            np.matmul(spliced[block].copy(), self._columns[:-1], out=result[block])
        result += self._columns[-1]
        return result
