"""The acoustic scale of one speaker, from the pace of the speech.

Every frame adds to the acoustic score, so the more frames a phone has, the more weight the language model needs. A
model also explains speech that is slower than its training speech by inserting phones, which takes more weight again.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics, per_model

#: The weight of the language model for each frame of a phone. Read English has 8.5 frames, and recipes take 12.
_WEIGHT_PER_FRAME = 1.35
#: Beyond these weights the pace is more likely to be mismeasured than real.
_LEAST_WEIGHT = 6.0
_MOST_WEIGHT = 40.0
#: The pace of the model's training speech counts as this many of the speaker's phones.
_PRIOR_PHONES = 10


class SpeakerScale:
    """It follows the speaker's paths as they are found, until it is held."""

    def __init__(self, acoustics: Acoustics) -> None:
        self._acoustics = acoustics
        usual = _usual_frames(acoustics)
        #: Of speech: its frames, its phones, and the frames that the model expects of those.
        self._total = _PRIOR_PHONES * np.array([usual, 1, usual])
        self._by_utterance: dict[str, Array] = {}
        self._held: float | None = None

    @property
    def acwt(self) -> float:
        if self._held is not None:
            return self._held
        frames, phones, expected = self._total.tolist()
        weight = _WEIGHT_PER_FRAME * frames / phones * max(frames / expected, 1)
        return round(1 / min(max(weight, _LEAST_WEIGHT), _MOST_WEIGHT), 4)

    def add(self, key: str, alignment: Array) -> None:
        """A later path of an utterance replaces the earlier one."""
        transitions = self._acoustics.model.transitions
        speech = alignment[~self._acoustics.is_silence[alignment]]
        forward = speech[~transitions.self_loop[speech]]
        phones = np.count_nonzero(transitions.target[forward] < 0)
        counts = np.array([len(speech), phones, _state_frames(self._acoustics)[forward].sum()])
        self._total += counts - self._by_utterance.get(key, 0)
        self._by_utterance[key] = counts

    def hold(self) -> None:
        """Keep the scale that the paths so far give, if there are any, for a whole search."""
        self._held = None
        if self._by_utterance:
            self._held = self.acwt


@per_model
def _state_frames(acoustics: Acoustics) -> Array:
    """For each transition-id, the mean number of frames spent in the state that it leaves."""
    transitions = acoustics.model.transitions
    loops = np.flatnonzero(transitions.self_loop[1:]) + 1
    staying = np.zeros(transitions.state.max() + 1)
    staying[transitions.state[loops]] = np.exp(transitions.log_probability[loops])
    return 1 / np.maximum(1 - staying[transitions.state], 0.01)


@per_model
def _usual_frames(acoustics: Acoustics) -> float:
    """Those of a phone of speech in the training data: the inverse of the chance that a frame ends its phone."""
    model = acoustics.model
    transitions = model.transitions
    pdf = transitions.pdf[1:]
    chance = np.exp(transitions.log_probability[1:])
    ending: Array = np.bincount(pdf, chance * (transitions.target[1:] < 0), model.num_pdfs)
    ending = ending / np.maximum(np.bincount(pdf, chance, model.num_pdfs), 1e-10)
    return 1 / max(float(acoustics.expected_counts @ ending[model.pdf_of]), 0.01)
