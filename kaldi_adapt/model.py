"""A GMM-HMM acoustic model as flat arrays."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .jit import Kernel


@dataclass(frozen=True, eq=False, repr=False)
class Transitions:
    """What each transition-id means. Every array is indexed by transition-id; entry 0 is unused."""

    pdf: Array
    phone: Array
    state: Array  #: the transition-state: one (phone, HMM state, pdf) tuple
    source: Array  #: the HMM state that the transition leaves
    target: Array  #: the HMM state that it enters; -1 if that does not emit, which ends the phone

    def __len__(self) -> int:
        return len(self.pdf) - 1

    @cached_property
    def self_loop(self) -> Array:
        return self.source == self.target

    def covers(self, ids: Array) -> bool:
        """Whether all of `ids` are transition-ids of this model."""
        return len(ids) == 0 or bool(ids.min() >= 1 and ids.max() <= len(self))

    def may_follow(self, before: Array, after: Array) -> Array:
        """For pairs of forward transitions, whether the second can come next."""
        inside = (self.target[before] == self.source[after]) & (self.phone[before] == self.phone[after])
        return inside | ((self.target[before] < 0) & (self.source[after] == 0))

    def allows(self, path: Array) -> bool:
        """Whether a path can be walked in this model's HMMs. One made with another tree cannot."""
        return self.covers(path) and bool(_walks(path, self.phone, self.state, self.source, self.target))


@Kernel
def _walks(path: Array, phone: Array, state: Array, source: Array, target: Array) -> bool:
    """A state's self-loops follow its forward transition in reordered graphs, and precede it in others."""
    follow = precede = True
    last = looping = 0  # The latest forward transition, and the state whose self-loops have come since.
    for step in path:
        if source[step] == target[step]:
            if looping and looping != state[step]:
                return False
            looping = state[step]
            continue
        if last:
            inside = target[last] == source[step] and phone[last] == phone[step]
            if not (inside or (target[last] < 0 and source[step] == 0)):
                return False
        if looping:
            follow &= looping == state[last if last else step]
            precede &= looping == state[step]
        last, looping = step, 0
    return precede or (follow and (not looping or looping == state[last]))


@dataclass(frozen=True, eq=False, repr=False)
class AcousticModel:
    """All diagonal Gaussians of a model, pdf after pdf, with its transition-id maps."""

    transitions: Transitions
    bounds: Array  #: (P+1,) pdf p owns the Gaussians bounds[p]:bounds[p+1]
    weights: Array  #: (M,)
    means: Array  #: (M, D)
    variances: Array  #: (M, D)

    def __repr__(self) -> str:
        return f"AcousticModel({self.num_pdfs} pdfs, {self.num_gaussians} Gaussians, dimension {self.dim})"

    @property
    def dim(self) -> int:
        return int(self.means.shape[1])

    @property
    def num_gaussians(self) -> int:
        return len(self.weights)

    @property
    def num_pdfs(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def pdf_of(self) -> Array:
        """(M,) the pdf of each Gaussian."""
        return np.repeat(np.arange(self.num_pdfs), np.diff(self.bounds))

    @cached_property
    def natural(self) -> Array:
        """(M, 2D) float32: [mean / variance, -1 / (2 variance)], to be multiplied by [x, x^2]."""
        natural = np.empty((self.num_gaussians, 2 * self.dim), np.float32)
        np.divide(self.means, self.variances, out=natural[:, : self.dim], casting="same_kind")
        np.divide(-0.5, self.variances, out=natural[:, self.dim :], casting="same_kind")
        return natural

    @cached_property
    def _log_normalisers(self) -> Array:
        return -0.5 * (np.log(self.variances).sum(1) + self.dim * np.log(2 * np.pi))

    @cached_property
    def constants(self) -> Array:
        """(M,) float32: the rest of each Gaussian's weighted log density (Kaldi's gconsts)."""
        distance = np.einsum("mi,mi->m", self.means, self.natural[:, : self.dim])
        log_weights = np.log(np.maximum(self.weights, 1e-37))
        return (log_weights + self._log_normalisers - 0.5 * distance).astype(np.float32)

    def changed(self, **parameters: Array) -> AcousticModel:
        """A copy with other `weights`, `means` or `variances`."""
        model = replace(self, **parameters)  # type: ignore[arg-type]
        if "variances" not in parameters:
            model.__dict__["_log_normalisers"] = self._log_normalisers
        return model

    @cached_property
    def signature(self) -> dict[str, int]:
        """What stored priors and states record, to notice that they are used with another model."""
        return {
            "dim": self.dim,
            "gaussians": self.num_gaussians,
            "layout": zlib.crc32(self.bounds.astype("<i8").tobytes()),
            "means": zlib.crc32(self.means.astype("<f4").tobytes()),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Acoustics:
    """A model with all else that estimators may know about it."""

    model: AcousticModel
    #: For a speaker-adaptively trained model, its twin for unadapted features (final.alimdl).
    alignment_model: AcousticModel | None = None
    occupancy: Array | None = None  #: (P,) training frames of each pdf
    silence_phones: tuple[int, ...] = ()
    silence_weight: float = 0.01
    phone_names: dict[int, str] = field(default_factory=dict)
    #: Reads a SAT model's transforms (D, D+1) of its training speakers, or of a sample of them.
    training_transforms: Callable[[], Sequence[Array]] = tuple
    #: Room for what is derived from the model once and shared by all speakers.
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"Acoustics({self.model!r}{', SAT' if self.alignment_model else ''})"

    @property
    def unadapted(self) -> AcousticModel:
        """The model that fits features with no transform."""
        return self.alignment_model or self.model

    @cached_property
    def is_silence(self) -> Array:
        """For each transition-id, whether its phone is silence."""
        return np.isin(self.model.transitions.phone, self.silence_phones)

    @cached_property
    def frame_weights(self) -> Array:
        """For each transition-id, the weight of its frames."""
        return np.where(self.is_silence, self.silence_weight, 1.0)

    @cached_property
    def silent_pdfs(self) -> Array:
        """(P,) whether a pdf serves silence."""
        silent = np.zeros(self.model.num_pdfs, bool)
        silent[self.model.transitions.pdf[self.is_silence]] = True
        return silent

    @cached_property
    def pdf_weights(self) -> Array:
        """(M,) the silence weight for Gaussians of silence, else 1."""
        return np.where(self.silent_pdfs, self.silence_weight, 1.0)[self.model.pdf_of]

    @cached_property
    def expected_counts(self) -> Array:
        """(M,) each Gaussian's share of a frame, with silence weighted as the data are.

        Without occupancies a pdf counts as its number of Gaussians, which training made grow with its data.
        """
        model = self.model
        occupancy = np.diff(model.bounds) if self.occupancy is None else self.occupancy
        counts = occupancy[model.pdf_of] * model.weights * self.pdf_weights + 1e-12
        return counts / counts.sum()

    @cached_property
    def base_phones(self) -> Array:
        """For each phone, a label that it shares with its word-position variants."""
        transitions = self.model.transitions
        labels = np.arange(transitions.phone.max() + 1)
        if self.phone_names:
            first: dict[str, int] = {}
            for phone, name in sorted(self.phone_names.items()):
                if phone < len(labels):
                    labels[phone] = first.setdefault(strip_position(name), phone)
            return labels
        return _merge_sharing(labels, transitions.phone[1:], transitions.pdf[1:])

    @cached_property
    def codebooks(self) -> Array:
        """(M,) each Gaussian's codebook, from 0: phones that are variants or share pdfs have one."""
        transitions = self.model.transitions
        phones, pdfs = self.base_phones[transitions.phone[1:]], transitions.pdf[1:]
        of_pdf = np.zeros(self.model.num_pdfs, np.int64)
        of_pdf[pdfs] = _merge_sharing(np.arange(len(self.base_phones)), phones, pdfs)[phones]
        return np.unique(of_pdf, return_inverse=True)[1][self.model.pdf_of]


def strip_position(phone: str) -> str:
    """A phone's name without its word-position suffix."""
    return phone[:-2] if phone[-2:].upper() in ("_B", "_E", "_I", "_S") else phone


def _merge_sharing(labels: Array, phones: Array, pdfs: Array) -> Array:
    """Give one label to all phones that are linked by shared pdfs."""
    while True:
        lowest = np.full(pdfs.max() + 1, len(labels))
        np.minimum.at(lowest, pdfs, labels[phones])
        merged = labels.copy()
        np.minimum.at(merged, phones, lowest[pdfs])
        if np.array_equal(merged, labels):
            return labels
        labels = merged
