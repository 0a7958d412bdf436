"""The settings of a speaker's first E-step, and the check that there is speech to take it on."""

from __future__ import annotations

import numpy as np

from ..core.adaptation import Adaptation
from ..errors import EstimationError
from ..stats.posteriors import EStep
from ..stats.scorer import Scorer
from ..stats.speaker import Speaker, Utterance

NO_SPEECH = "it has no usable speech"


def soft_power(dim: int, frames: float = 0.0) -> float:
    """A new speaker's frames fall to whichever Gaussian is nearest, which hides the very mismatch that is sought.

    So little data are shared out as if they had 8 dimensions. With minutes of speech the power tends to 1.
    """
    least = min(8 / dim, 1.0)
    return least + (1 - least) * frames**2 / (frames**2 + 30_000.0**2)


def first_e_step(speaker: Speaker) -> EStep:
    """The first pass sees the starting adaptation, else the system that made the supervision."""
    start = speaker.init
    if start is None and speaker.aligned_with is not None:
        start = Adaptation(features=speaker.aligned_with)
    return EStep(speaker.acoustics, Scorer.of(speaker.acoustics, start), speaker.acwt, bool(speaker.init))


def is_alive(utterance: Utterance) -> bool:
    """Digital silence and stuck features would drag any transform far off."""
    return bool(np.abs(utterance.features - utterance.features[0]).max() > 1e-4)


def check_alive(speaker: Speaker) -> None:
    if not any(map(is_alive, speaker.utterances)):
        raise EstimationError("its features are constant" if any(speaker.utterances) else NO_SPEECH)
