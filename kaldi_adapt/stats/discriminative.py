"""Numerator and denominator statistics from a reference and its competitors (Povey 2003, chapters 4 and 7)."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics
from ..errors import OptionError
from ..lattice.accuracy import judge
from ..lattice.graph import Lattice
from ..lattice.paths import Expectation, forward_backward
from .accumulate import Accumulator, Request, Statistics
from .gaussian import GaussianStats
from .posteriors import EStep
from .scorer import Occupation, Scorer
from .speaker import Utterance, checked

CRITERIA = ("mpe", "mpfe", "smbr", "mmi")


@dataclass(frozen=True, eq=False)
class DiscriminativeExample:
    """An utterance's reference alignment, and its denominator lattice with the accuracy of each arc."""

    utterance: Utterance
    reference: Array
    lattice: Lattice
    accuracy: Array | None  #: None for MMI
    reference_accuracy: float  #: for MMI, the number of frames
    scale: float  #: frames for each unit of accuracy, so that one smoothing suits all criteria

    @classmethod
    def of(cls, utterance: Utterance, acoustics: Acoustics, criterion: str) -> DiscriminativeExample:
        reference = checked(utterance, acoustics.model).supervision
        lattice = utterance.denominator
        if lattice is None or not isinstance(reference, np.ndarray):
            raise OptionError(f"dlt needs an alignment and a denominator lattice, and {utterance.key} lacks one.")
        if criterion == "mmi":
            return cls(utterance, reference, lattice, None, len(reference), 1.0)
        judged = judge(lattice, reference, acoustics, criterion)
        scale = np.count_nonzero(~acoustics.is_silence[reference]) / max(judged.attainable, 1)
        return cls(utterance, reference, judged.lattice, judged.accuracy, float(judged.attainable), float(scale))

    def _forward_backward(self, e_step: EStep) -> tuple[Expectation, float]:
        features = self.utterance.features
        expectation = forward_backward(e_step.scorer.rescore(self.lattice, features), e_step.acwt, self.accuracy)
        if self.accuracy is not None:
            return expectation, expectation.accuracy
        pdfs = e_step.scorer.model.transitions.pdf[self.reference]
        log_likelihood = e_step.scorer.log_likelihoods(features, np.arange(len(pdfs)), pdfs).sum()
        return expectation, e_step.acwt * log_likelihood - expectation.log_total

    def objective(self, e_step: EStep) -> float:
        """The expected accuracy; for MMI, the reference's log posterior less its graph score."""
        return self._forward_backward(e_step)[1]

    def occupations(self, e_step: EStep) -> tuple[Occupation, Occupation, float]:
        """The numerator's and the denominator's gamma, and the objective."""
        pdf_of = e_step.scorer.model.transitions.pdf
        (expectation, objective) = self._forward_backward(e_step)
        cells = self.lattice.cells(pdf_of)
        ones = np.ones(len(pdf_of))
        if self.accuracy is None:
            frames = np.arange(len(self.reference))
            numerator = e_step.share(self.utterance, frames, pdf_of[self.reference], np.ones(len(frames)))
            gamma = self.lattice.cell_sums(cells, expectation.posterior, ones)
            return numerator, e_step.share(self.utterance, cells.frame, cells.label, gamma), objective
        # What a pdf has on both sides in one frame cancels first, so that the lattice's shape does not matter.
        gamma = self.lattice.cell_sums(cells, self.scale * expectation.advantage, ones)
        numerator, denominator = (
            e_step.share(self.utterance, cells.frame, cells.label, np.where(side > 1e-4, side, 0))
            for side in (gamma, -gamma)
        )
        return numerator, denominator, objective


@dataclass(frozen=True, eq=False)
class DiscriminativeStats:
    numerator: Statistics
    denominator: Statistics
    denominator_by_gaussian: GaussianStats
    ml: Statistics  #: of the reference alignments, by Gaussian
    objective: float
    reference_accuracy: float
    utterances: int

    def __add__(self, other: DiscriminativeStats) -> DiscriminativeStats:
        return DiscriminativeStats(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))


def accumulate_discriminative(
    examples: Iterable[tuple[int, DiscriminativeExample]], e_step: EStep, request: Request
) -> list[DiscriminativeStats]:
    """The statistics of two halves. Each example comes with the number of its half."""
    in_model_space = request.space == "model"
    by_gaussian = request if in_model_space else replace(request, space="model", target=Scorer(request.target.model))
    halves = [[Accumulator(one) for one in (request, request, by_gaussian, by_gaussian)] for _ in range(2)]
    totals = np.zeros((2, 3))
    for half, example in examples:
        features = example.utterance.features
        (numerator, denominator, objective) = example.occupations(e_step)
        occupations = (numerator, denominator, denominator, e_step.occupation(example.utterance))
        for accumulator, occupation in zip(halves[half], occupations):
            accumulator.add(features, occupation)
        totals[half] += (objective, example.reference_accuracy, 1)
    return [
        DiscriminativeStats(num.finish(), den.finish(), counts.finish().sums, ml.finish(), objective, accuracy, int(n))
        for (num, den, counts, ml), (objective, accuracy, n) in zip(halves, totals.tolist())
    ]
