"""A speaker's statistics, and the pass over utterances that gathers them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..core.adaptation import RegressionTree
from ..lattice.graph import Lattice
from .affine import AffineStats, AffineSum, by_leaf
from .by_frame import FrameSums
from .gaussian import GaussianStats, GaussianSum
from .pooled import PooledSum
from .posteriors import EStep
from .scorer import Occupation, Scorer
from .speaker import Utterance

#: Short utterances are taken together, up to so many frames.
_BATCH_FRAMES = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Statistics:
    """All that a method sees of some speech. Utterances, speakers and jobs merge by adding.

    Parameters
    ----------
    frames : float
        Their weighted number.
    log_likelihood : float
        Summed over the frames.
    sums : AffineStats or GaussianStats
        By class in feature space; by Gaussian in model space.
    halves : pair of Statistics, optional
        Of two disjoint parts that add up to these. How far they agree tells signal from noise.
    """

    frames: float
    log_likelihood: float
    sums: Any
    halves: tuple[Statistics, Statistics] | None = None

    def __repr__(self) -> str:
        return f"Statistics({self.sums!r})"

    def __add__(self, other: Statistics) -> Statistics:
        if self.halves and other.halves:
            return Statistics.of_halves(self.halves[0] + other.halves[0], self.halves[1] + other.halves[1])
        return Statistics(
            self.frames + other.frames, self.log_likelihood + other.log_likelihood, self.sums + other.sums
        )

    @classmethod
    def of_halves(cls, one: Statistics, other: Statistics) -> Statistics:
        """Add two parts, and keep them.

        Parameters
        ----------
        one : Statistics
            Of one part of the speech.
        other : Statistics
            Of the rest.

        Returns
        -------
        Statistics
            Their sum, with `halves`.
        """
        whole = one + other
        return cls(whole.frames, whole.log_likelihood, whole.sums, (one, other))


@dataclass(frozen=True)
class Request:
    """Which statistics to gather."""

    space: str  #: "feature" or "model"
    #: In feature space, its model is what the features should fit. In model space, its features are summed.
    target: Scorer
    tree: RegressionTree | None = None
    halves: bool = False
    #: For one feature matrix: gather cheaper statistics, whose gradient is exact only at this (D, D+1) transform.
    pooled_at: Array | None = None
    groups: Array | None = None  #: (M,) for those, the Gaussians whose frames share a precision
    pdf_scales: Array | None = None  #: (P,) factors on the weights of frames in the sums
    saturation: float | None = None  #: in the sums, n frames of a pdf in one utterance count n / (1 + n / saturation)


class Accumulator:
    """Sums utterances into Statistics."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._frames = self._log_likelihood = 0.0
        model = request.target.model
        classes = request.tree.num_leaves if request.tree else 1
        self._sum: AffineSum | GaussianSum | PooledSum
        if request.pooled_at is not None and request.groups is not None:
            self._sum = PooledSum(request.pooled_at, model.natural, request.groups)
        else:
            self._sum = AffineSum(classes, model.dim, True) if request.space == "feature" else GaussianSum(model)

    def add(self, features: Array, occupation: Occupation) -> None:
        target = self._request.target
        self._frames += float(occupation.weight.sum(dtype=np.float64))
        self._log_likelihood += occupation.log_likelihood
        occupation = self._reweighted(occupation)
        if isinstance(self._sum, GaussianSum):
            self._sum.add(occupation, target.streams(features), target.stream_of)
            return
        if isinstance(self._sum, PooledSum):
            self._sum.add(features, occupation)
            return
        dim = target.model.dim
        for leaf, chosen in by_leaf(self._request.tree, occupation.gaussian):
            own = occupation.select(chosen)
            points, sums, _ = FrameSums.of(features, own, target.model.natural)
            self._sum.add(leaf, points, -2 * sums[:, dim:], sums[:, :dim], own.weight.sum(dtype=np.float64))

    def _reweighted(self, occupation: Occupation) -> Occupation:
        request = self._request
        if request.pdf_scales is None and request.saturation is None:
            return occupation
        model = request.target.model
        pdf = model.pdf_of[occupation.gaussian]
        scales = np.ones(model.num_pdfs) if request.pdf_scales is None else request.pdf_scales
        if request.saturation is not None:
            counts = scales * np.bincount(pdf, occupation.weight, model.num_pdfs)
            scales = scales / (1 + np.abs(counts) / request.saturation)
        return replace(occupation, weight=occupation.weight * scales.astype(np.float32)[pdf])

    def finish(self) -> Statistics:
        sums: AffineStats | GaussianStats = self._sum.finish()
        return Statistics(self._frames, self._log_likelihood, sums)


def accumulate(utterances: Iterable[Utterance], e_step: EStep, *requests: Request, seen: int = 0) -> list[Statistics]:
    """One pass, with statistics for each request.

    Halves take the utterances in turn, counting on from `seen`; a lone utterance is cut in two.
    """
    sums = [[Accumulator(request) for _ in range(1 + request.halves)] for request in requests]
    remaining = iter(utterances)
    first_two = list(itertools.islice(remaining, 2))
    turns = max(map(len, sums))
    most = 0 if any(request.saturation is not None for request in requests) else _BATCH_FRAMES
    for turn, batch in _batches(itertools.chain(first_two, remaining), seen, turns, most):
        features, occupation = e_step.joined(batch)
        for parts in sums:
            if len(parts) == 2 and seen == 0 and len(first_two) == 1:
                passed = np.cumsum(np.bincount(occupation.frame, occupation.weight, 1))
                early = occupation.frame <= np.searchsorted(passed, passed[-1] / 2)
                parts[0].add(features, occupation.select(early, occupation.log_likelihood))
                parts[1].add(features, occupation.select(~early))
            else:
                parts[turn % len(parts)].add(features, occupation)
    finished = ([part.finish() for part in parts] for parts in sums)
    return [Statistics.of_halves(*parts) if len(parts) == 2 else parts[0] for parts in finished]


def _batches(
    utterances: Iterable[Utterance], seen: int, turns: int, most: int
) -> Iterator[tuple[int, list[Utterance]]]:
    """Those of one turn, with at most `most` frames unless one is alone. Only alignments and lattices are joined."""
    waiting: dict[int, list[Utterance]] = {}
    for number, utterance in enumerate(utterances, seen):
        turn = number % turns
        can_join = isinstance(getattr(utterance, "supervision", None), np.ndarray | Lattice)
        if not can_join or len(utterance.features) > most:
            yield turn, [utterance]
            continue
        if turn in waiting and sum(len(one.features) for one in (*waiting[turn], utterance)) > most:
            yield turn, waiting.pop(turn)
        waiting.setdefault(turn, []).append(utterance)
    yield from waiting.items()
