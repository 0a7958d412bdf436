"""A GMM-HMM acoustic model as flat arrays."""

from __future__ import annotations

import zlib
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, blocks_of
from ..compiled.jit import Kernel
from ..compiled.vectors import aligned_empty


class HmmState(NamedTuple):
    """A state of a phone's HMM. The first is entered first; the last does not emit, and ends the phone."""

    forward_class: int  #: the pdf-class of its transitions to other states; -1 if it does not emit
    loop_class: int  #: that of its self-loop
    targets: tuple[int, ...]  #: the states that its transitions enter


Hmm = tuple[HmmState, ...]


def emitting_states(hmm: Hmm) -> Array:
    """(S, S) for each state that is entered, which states can emit the next frame: itself, if it emits."""
    emits = np.array([state.forward_class >= 0 for state in hmm])
    reach = np.eye(len(hmm), dtype=bool)
    for number in np.flatnonzero(~emits):
        reach[number, list(hmm[number].targets)] = True
    for number in np.flatnonzero(~emits):  # Warshall's closure, through the states that do not emit.
        reach[reach[:, number]] |= reach[number]
    return reach & emits


@dataclass(frozen=True, eq=False, repr=False)
class Transitions:
    """What each transition-id means. Every array is indexed by transition-id; entry 0 is unused."""

    pdf: Array
    phone: Array
    state: Array  #: the transition-state: one (phone, HMM state, pdf) tuple
    source: Array  #: the HMM state that the transition leaves
    target: Array  #: the HMM state that it enters; -1 for the last, which ends the phone
    _: KW_ONLY
    log_probability: Array = field(default_factory=lambda: np.zeros(0))
    #: By phone. Where a phone has none, all its states but the last emit.
    topology: dict[int, Hmm] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.pdf) - 1

    @cached_property
    def self_loop(self) -> Array:
        return self.source == self.target

    @cached_property
    def _next_states(self) -> tuple[Array, Array]:
        """The rows of `emitting_states` of all HMMs, and for each transition-id the row of its HMM's first state."""
        width = max(self.source.max() + 1, self.target.max() + 1, *map(len, self.topology.values()))
        tables = [np.eye(width, dtype=bool)]
        first = {}
        rows = width
        for hmm in set(self.topology.values()):
            if any(state.forward_class < 0 for state in hmm[:-1]):
                tables.append(np.pad(emitting_states(hmm), ((0, 0), (0, width - len(hmm)))))
                first[hmm] = rows
                rows = rows + len(hmm)
        phones, place = np.unique(self.phone, return_inverse=True)
        of_phone = np.array([first.get(self.topology.get(phone, ()), 0) for phone in phones.tolist()])
        return np.concatenate(tables), of_phone[place]

    def covers(self, ids: Array) -> bool:
        """Whether all of `ids` are transition-ids of this model."""
        return len(ids) == 0 or bool(ids.min() >= 1 and ids.max() <= len(self))

    def may_begin(self, ids: Array) -> Array:
        """For forward transitions, whether each can be the first of its phone."""
        table, first = self._next_states
        return table[first[ids], self.source[ids]]

    def may_continue(self, before: Array, after: Array) -> Array:
        """For pairs of forward transitions, whether the second can come next within one phone."""
        table, first = self._next_states
        inside = (self.target[before] >= 0) & (self.phone[before] == self.phone[after])
        return inside & table[first[before] + self.target[before], self.source[after]]

    def may_follow(self, before: Array, after: Array) -> Array:
        """For pairs of forward transitions, whether the second can come next."""
        return self.may_continue(before, after) | ((self.target[before] < 0) & self.may_begin(after))

    def allows(self, path: Array) -> bool:
        """Whether a path can be walked in this model's HMMs. One made with another tree cannot."""
        maps = (self.phone, self.state, self.source, self.target, *self._next_states)
        return self.covers(path) and bool(_walks(path, *maps))


@Kernel
def _walks(path: Array, phone: Array, state: Array, source: Array, target: Array, table: Array, first: Array) -> bool:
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
            if target[last] >= 0 and phone[last] != phone[step]:
                return False
            if not table[first[step] + max(target[last], 0), source[step]]:
                return False
        if looping:
            follow &= looping == state[last if last else step]
            precede &= looping == state[step]
        last, looping = step, 0
    return precede or (follow and (not looping or looping == state[last]))


@dataclass(frozen=True, eq=False, repr=False)
class AcousticModel:
    """All diagonal Gaussians of a model, pdf after pdf, with its transition-id maps.

    Parameters
    ----------
    transitions : Transitions
        Its arrays `pdf` and `phone` are indexed by transition-id.
    bounds : ndarray of shape (P + 1,)
        Pdf p owns the Gaussians bounds[p]:bounds[p + 1].
    weights, means, variances : ndarray of shapes (M,), (M, D) and (M, D)
        Of the M Gaussians, in D dimensions.
    """

    transitions: Transitions
    bounds: Array
    weights: Array
    means: Array
    variances: Array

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
    def largest_pdf(self) -> int:
        """The most Gaussians that one has."""
        return int(np.diff(self.bounds).max())

    @cached_property
    def pdf_of(self) -> Array:
        """(M,) the pdf of each Gaussian."""
        return np.repeat(np.arange(self.num_pdfs), np.diff(self.bounds))

    @cached_property
    def natural(self) -> Array:
        """(M, 2D) float32: [mean / variance, -1 / (2 variance)], to be multiplied by [x, x^2]."""
        natural = aligned_empty(self.num_gaussians, 2 * self.dim)
        np.divide(self.means, self.variances, out=natural[:, : self.dim], casting="same_kind")
        np.divide(-0.5, self.variances, out=natural[:, self.dim :], casting="same_kind")
        return natural

    @cached_property
    def largest_natural(self) -> float:
        """In magnitude."""
        return float(np.maximum(self.natural.max(), -self.natural.min()))

    @cached_property
    def _log_normalisers(self) -> Array:
        sums = [np.log(self.variances[block]).sum(1) for block in blocks_of(self.num_gaussians)]
        return -0.5 * (np.concatenate(sums) + self.dim * np.log(2 * np.pi))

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
