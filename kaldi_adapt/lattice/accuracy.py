"""How right each arc of a lattice is, against a reference alignment (Povey 2003, sections 7.2 and 7.3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, bounds_of, ranges
from ..core.acoustics import Acoustics
from .graph import Lattice
from .phones import Segments, alignment_phones, split_phones


@dataclass(frozen=True, eq=False)
class JudgedLattice:
    lattice: Lattice
    accuracy: Array  #: of each arc
    attainable: float  #: the reference's own accuracy


def judge(lattice: Lattice, reference: Array, acoustics: Acoustics, criterion: str) -> JudgedLattice:
    """Arc accuracies for "mpe", or for the frame-level "mpfe" and "smbr". Silence earns nothing."""
    transitions = acoustics.model.transitions
    if criterion == "mpe":
        lattice, phones, closing = split_phones(lattice, transitions)
        spoken = alignment_phones(reference, transitions)
        accuracy = np.zeros(len(lattice.source))
        speech = ~np.isin(phones.phone, acoustics.silence_phones)
        accuracy[closing] = speech * phone_accuracy(phones, spoken, acoustics.base_phones)
        return JudgedLattice(lattice, accuracy, np.isin(spoken.phone, acoustics.silence_phones, invert=True).sum())
    label = transitions.phone if criterion == "mpfe" else transitions.pdf
    cells = lattice.cells(label)
    speech = ~acoustics.is_silence[reference]
    right = (cells.label == label[reference][cells.frame]) & speech[cells.frame]
    return JudgedLattice(lattice, lattice.arc_sums(cells, right), speech.sum())


def phone_accuracy(phones: Segments, reference: Segments, base_phones: Array) -> Array:
    """Against each reference phone that it overlaps by e: -1 + 2e if they are the same, else -1 + e; the best."""
    first = np.searchsorted(reference.end, phones.start, side="right")
    overlaps = np.searchsorted(reference.start, phones.end) - first
    own = np.repeat(np.arange(len(first)), overlaps)
    other = ranges(first, overlaps)
    shared = np.minimum(phones.end[own], reference.end[other]) - np.maximum(phones.start[own], reference.start[other])
    share = shared / (reference.end - reference.start)[other]
    same = base_phones[phones.phone[own]] == base_phones[reference.phone[other]]
    return np.maximum.reduceat(share * (1 + same) - 1, bounds_of(overlaps)[:-1])
