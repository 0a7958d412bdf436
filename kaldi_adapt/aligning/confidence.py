"""How far an alignment can be trusted, by comparison with what the audio allows with no transcript.

A frame's misfit is how much better the best state of any phone fits it than the aligned state does. The free choice is
made in a small model, with one Gaussian for each state of each phone, which costs little. A wrong, missing or extra
word leaves a stretch of frames whose misfit is far above what is usual for the speaker. Two more signs add to it:
states that last one frame each, and loud frames in a pause.
"""

from __future__ import annotations

import statistics
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, affine, blocks_of, sum_by
from ..core.acoustics import Acoustics, per_model
from ..data.speech import widened
from ..stats.scorer import Scorer

#: The misfit above the usual one, as a log-likelihood, that does not count against the transcript.
_ALLOWANCE = 4.0
#: The added misfit of the middle frame in a run of this many, of which each enters a new state of speech.
_SQUEEZED = 20.0
_SQUEEZED_FRAMES = 9
#: The added misfit of a frame in a pause, for each unit by which its relative level exceeds `LOUD`.
_LOUD_PAUSE = 30.0
#: The relative level above which a frame is loud.
LOUD = 0.3
#: A stretch with this sum has a confidence of one half.
_HALF_CONFIDENCE = 250.0
#: A speaker with this usual misfit has confidences of at most one half. Where a model works, it is mostly under 1.
FAILED_MISFIT = 4.0
_BLOCK_FRAMES = 960


@dataclass(frozen=True, eq=False)
class Misfit:
    """Of an utterance's frames, on its most likely path."""

    acoustic: Array  #: (T,) the free log-likelihood less the aligned one
    other: Array  #: (T,) what speed and loudness add
    is_speech: Array  #: (T,)
    is_quiet_pause: Array  #: (T,) such frames hide no word, however badly they fit

    @classmethod
    def of(
        cls, acoustics: Acoustics, scorer: Scorer, features: Array, ids: Array, aligned: Array, level: Array | None
    ) -> Misfit:
        """`aligned` (T,) are the log-likelihoods of the transition-ids `ids`, and `level` is the frames' `loudness`."""
        is_speech = ~acoustics.is_silence[ids]
        stays = acoustics.model.transitions.self_loop[ids] | ~is_speech
        other = _SQUEEZED * ~widened(stays, _SQUEEZED_FRAMES // 2)
        is_quiet_pause = np.zeros(len(ids), bool)
        if level is not None:
            other += _LOUD_PAUSE * np.maximum(level - LOUD, 0) * ~is_speech
            is_quiet_pause = (level < LOUD) & ~is_speech
        acoustic = free_log_likelihoods(acoustics, scorer, features) - aligned
        return cls(acoustic.astype(np.float32), other.astype(np.float32), is_speech, is_quiet_pause)

    def confidences(self, usual: float, spans: Iterable[tuple[int, int]]) -> list[float]:
        """From 0 to 1, for each span of frames, by its worst stretch and by the speaker's `usual_misfit`."""
        excess = self.acoustic + self.other - (usual + _ALLOWANCE)
        excess[self.is_quiet_pause] = np.minimum(excess[self.is_quiet_pause], 0)
        sums = np.append(0, np.cumsum(excess, dtype=np.float64))
        parts = (sums[start : end + 1] for start, end in spans)
        worst = (float((part - np.minimum.accumulate(part)).max()) for part in parts)
        return [round(1 / (1 + max(one / _HALF_CONFIDENCE, usual / FAILED_MISFIT) ** 3), 4) for one in worst]


def usual_misfit(misfits: Iterable[Misfit]) -> float:
    """The median of the medians of a speaker's utterances. It says how well the model fits the speaker at all."""
    of_speech = (one.acoustic[one.is_speech] if one.is_speech.any() else one.acoustic for one in misfits)
    return float(statistics.median_low(map(np.median, of_speech)))


def free_log_likelihoods(acoustics: Acoustics, scorer: Scorer, features: Array) -> Array:
    """(T,) each frame's best in the small model."""
    weights = _small_model(acoustics, scorer.model is acoustics.alignment_model)
    best = []
    for block in blocks_of(len(features), _BLOCK_FRAMES):
        own = features[block] if scorer.features is None else affine(scorer.mean_matrix, features[block])
        columns = np.vstack([own.T, np.ones(len(own), np.float32), np.square(own.T)])
        best.append((weights @ columns).max(0))
    return np.concatenate(best) + scorer.log_jacobians.mean()


@per_model
def _small_model(acoustics: Acoustics, unadapted: bool) -> Array:
    """(states, 2D+1) for each of its Gaussians, the weights of the features, the constant, and those of the squares."""
    model = acoustics.unadapted if unadapted else acoustics.model
    transitions = model.transitions
    phone_state = acoustics.base_phones[transitions.phone] * (transitions.source.max() + 1) + transitions.source
    of_pdf = np.zeros(model.num_pdfs, np.int64)
    of_pdf[transitions.pdf[1:]] = phone_state[1:]
    states, state_of = np.unique(of_pdf[model.pdf_of], return_inverse=True)
    weights = (model.weights * np.diff(model.bounds)[model.pdf_of] + 1e-12)[:, None]
    total = sum_by(state_of, weights, len(states))
    means = sum_by(state_of, weights * model.means, len(states)) / total
    spread = model.variances + np.square(model.means - means[state_of])
    variances = sum_by(state_of, weights * spread, len(states)) / total
    constants = -0.5 * (np.square(means) / variances + np.log(2 * np.pi * variances)).sum(1)
    return np.column_stack([means / variances, constants, -0.5 / variances]).astype(np.float32)
