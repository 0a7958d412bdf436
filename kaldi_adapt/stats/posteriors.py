"""From supervision to the weights of Gaussians in frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ranges
from ..core.acoustics import Acoustics
from ..formats.posterior import GaussianPosterior, Posterior
from ..lattice.paths import forward_backward
from .checks import Supervision
from .scorer import Occupation, Scorer
from .speaker import Utterance, checked

#: Arcs and cells with less posterior than this are not worth their likelihoods.
NEGLIGIBLE = 1e-6
_THINNING = 10
_LIGHT = 0.01
_NEGLIGIBLE_IF_THIN = 1e-3


@dataclass(frozen=True)
class EStep:
    """The system and the settings under which one pass takes its posteriors."""

    acoustics: Acoustics
    scorer: Scorer
    acwt: float
    rescore: bool = False  #: renew the lattices' acoustic scores
    sharpness: float = 1.0  #: below 1, a frame is spread over more of its pdf's Gaussians
    thin: bool = False  #: let every tenth frame of silence stand for all ten, if they weigh little enough

    def occupation(self, utterance: Utterance) -> Occupation:
        supervision = checked(utterance, self.acoustics.model).supervision
        if isinstance(supervision, GaussianPosterior):
            gaussian = ranges(self.scorer.model.bounds[supervision.pdf], supervision.size).astype(np.int32)
            frame = np.repeat(supervision.frame, supervision.size).astype(np.int32)
            return Occupation(frame, gaussian, supervision.weight.astype(np.float32))
        return self.share(utterance, *self.pdf_weights(utterance, supervision))

    def share(self, utterance: Utterance, frame: Array, pdf: Array, weight: Array) -> Occupation:
        """Share the weights of (frame, pdf) pairs among the Gaussians, leaving out what does not count."""
        return self.scorer.occupation(
            utterance.features, *self._counting(utterance, frame, pdf, weight), self.sharpness
        )

    def joined(self, utterances: Sequence[Utterance]) -> tuple[Array, Occupation]:
        """The features and the occupation of several, as if they were one. Short ones take less time so."""
        given = [checked(utterance, self.acoustics.model).supervision for utterance in utterances]
        if len(utterances) == 1:
            return utterances[0].features, self.occupation(utterances[0])
        parts = []
        start = 0
        for utterance, supervision in zip(utterances, given):
            frame, pdf, weight = self._counting(utterance, *self.pdf_weights(utterance, supervision))
            parts.append((utterance.features, frame + start, pdf, weight))
            start += len(utterance.features)
        features, frame, pdf, weight = map(np.concatenate, zip(*parts))
        return features, self.scorer.occupation(features, frame, pdf, weight, self.sharpness)

    def _counting(self, utterance: Utterance, frame: Array, pdf: Array, weight: Array) -> tuple[Array, Array, Array]:
        if self.thin:
            light = self.acoustics.silent_pdfs.take(pdf) & (weight <= _LIGHT)
            weight = np.where(light, weight * _THINNING * (frame // _THINNING * _THINNING == frame), weight)
        is_kept = np.abs(weight) > (_NEGLIGIBLE_IF_THIN if self.thin else NEGLIGIBLE)
        if utterance.limit is not None:
            is_kept &= frame < utterance.limit
        (kept,) = is_kept.nonzero()
        return frame.take(kept), pdf.take(kept), weight.take(kept)

    def pdf_weights(self, utterance: Utterance, given: Supervision) -> tuple[Array, Array, Array]:
        """Frames, pdfs and weights. Ready-made posteriors have had their silence weighted already."""
        pdf_of = self.acoustics.model.transitions.pdf
        weight_of = self.acoustics.frame_weights
        if isinstance(given, np.ndarray):
            return np.arange(len(given)), pdf_of.take(given), weight_of.take(given)
        if isinstance(given, Posterior):
            return given.frame, pdf_of[given.label], given.weight
        if isinstance(given, GaussianPosterior):
            item = np.repeat(np.arange(len(given.size)), given.size)
            return given.frame, given.pdf, np.bincount(item, given.weight, len(given.size))
        lattice = self.scorer.rescore(given, utterance.features) if self.rescore else given
        posterior = forward_backward(lattice, self.acwt).posterior
        cells = lattice.cells(pdf_of)
        weight = lattice.cell_sums(cells, posterior * (posterior > NEGLIGIBLE**1.5), weight_of)
        return cells.frame, cells.label, weight
