"""A model with all else that estimators may know about it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from ..arrays import Array
from .model import AcousticModel

P = ParamSpec("P")
R = TypeVar("R")


@dataclass(frozen=True)
class Cepstra:
    """The options of compute-mfcc-feats that decide what a cepstral coefficient means."""

    count: int = 13
    mel_bins: int = 23
    low_frequency: float = 20.0  #: Hz
    high_frequency: float = 8000.0
    lifter: float = 22.0
    energy: bool = False  #: whether the log energy stands in for C0
    htk_order: bool = False  #: whether C0 comes last


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """A model's features as a linear function of cepstra. Deltas are one too."""

    cepstra: Cepstra  #: the first of a raw frame's columns; any others, such as pitch, follow them
    projection: Array  #: (D, spliced frames, raw columns)
    offset: Array  #: (D,)
    unit_variance: bool = False  #: whether CMVN scales each raw column


@dataclass(frozen=True, eq=False, repr=False)
class Acoustics:
    """A model with all else that estimators may know about it. It has D dimensions, M Gaussians and P pdfs.

    Parameters
    ----------
    model : AcousticModel
        As it was trained.
    alignment_model : AcousticModel or None
        For a speaker-adaptively trained model, its twin for unadapted features (final.alimdl).
    occupancy : ndarray of shape (P,), or None
        The training frames of each pdf.
    silence_phones, silence_weight, phone_names : tuple of int, float, dict
        Which phones are silence, the weight of their frames, and each phone's name by its number.
    training_transforms : callable
        Reads a SAT model's transforms (D, D+1) of its training speakers, or of a sample of them.
    front_end : FrontEnd or None
        None where the features are no cepstra, or their chain cannot be seen.
    """

    model: AcousticModel
    alignment_model: AcousticModel | None = None
    occupancy: Array | None = None
    silence_phones: tuple[int, ...] = ()
    silence_weight: float = 0.01
    phone_names: dict[int, str] = field(default_factory=dict)
    training_transforms: Callable[[], Sequence[Array]] = tuple
    front_end: FrontEnd | None = None
    #: The results of functions that are `per_model`.
    cache: dict[Any, Any] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"Acoustics({self.model!r}{', SAT' if self.alignment_model else ''})"

    @property
    def unadapted(self) -> AcousticModel:
        """The model that fits features with no transform."""
        return self.alignment_model or self.model

    @cached_property
    def without_twin(self) -> Acoustics:
        """For features that are adapted already."""
        return replace(self, alignment_model=None) if self.alignment_model else self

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
        phones = self.base_phones[transitions.phone[1:]]
        pdfs = transitions.pdf[1:]
        of_pdf = np.zeros(self.model.num_pdfs, np.int64)
        of_pdf[pdfs] = _merge_sharing(np.arange(len(self.base_phones)), phones, pdfs)[phones]
        return np.unique(of_pdf, return_inverse=True)[1][self.model.pdf_of]


def per_model(function: Callable[Concatenate[Acoustics, P], R]) -> Callable[Concatenate[Acoustics, P], R]:
    """Make a function of a model run once for each set of further arguments, so that all speakers share its result."""

    @wraps(function)
    def cached(acoustics: Acoustics, /, *arguments: P.args, **keywords: P.kwargs) -> R:
        key = (function.__module__, function.__qualname__, arguments, *keywords.items())
        if key not in acoustics.cache:
            acoustics.cache[key] = function(acoustics, *arguments, **keywords)
        return acoustics.cache[key]

    return cached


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
