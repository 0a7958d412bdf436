"""Aligning samples that are in memory, an utterance at a time."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..aligning.aligner import FrameAligner
from ..aligning.alignment import Alignment
from ..aligning.confidence import Misfit, usual_misfit
from ..arrays import Array
from ..audio import Samples, find_mfcc
from ..audio.recording import INT16_SCALE
from ..core.adaptation import Adaptation
from ..data.features import NO_SPEECH
from ..data.means import OwnMeansFeatures
from ..data.speech import FrameLevels, SpeechStatistics
from ..docstrings import shared_parameters
from ..errors import OptionError, UtteranceError
from ..estimators.base import Method
from ..stats.speaker import Speaker
from ..storage.files import FileName
from ..system.chain import FeatureChain
from ..system.system import System, as_system
from .alignment import place_boundaries
from .mutex import Mutex
from .online import Adapter
from .passes import MOST_PASSES, Schedule, in_passes
from .speaker import LoadedSpeaker, StoredSpeaker

#: The misfit that is usual for the speaker is taken from so many of the latest utterances.
_REMEMBERED = 20
#: Floats that go beyond this are on the int16 scale already.
_LOUDEST_FLOAT = 16.0
_KEY = "the utterance"


@dataclass(eq=False, kw_only=True)
class _Given(OwnMeansFeatures):
    """One utterance that is in memory, and is known to hold speech."""

    features: Array
    given: Samples

    def load(self, key: str, chain: FeatureChain) -> Array:
        return self.features

    def samples(self, key: str) -> Samples:
        return self.given

    def require_speech(self, key: str) -> None:
        pass


@dataclass(frozen=True)
class _Learnt:
    """What is known of the speaker."""

    adapter: Adapter
    cepstra: SpeechStatistics | None = None
    misfits: tuple[Misfit, ...] = ()


@shared_parameters
class Aligner:
    """Finds the words and phones in samples, as ``kaldi-adapt align`` does in files.

    Each call adapts to its own utterance, together with all that `adapt` has been given. Use one Aligner for each
    speaker, or call `reset` between speakers. Threads may share it: their calls of `adapt` take turns.

    Parameters
    ----------
    dictionary : str or path, or a sequence of them
        A dictionary of the Montreal Forced Aligner or its name, a Kaldi lexicon, or a lang directory.
    refine : bool
        Move the boundaries from the model's frames to where the recording changes.
    guess : bool
        Guess the pronunciation of a word that the dictionary lacks. Else it is aligned as noise.
    mfcc_config : str or path, optional
        Options for computing the features. By default those of an MFA model, else the recipe's conf/mfcc.conf.
    """

    def __init__(
        self,
        system: System | FileName,
        dictionary: FileName | Sequence[FileName],
        method: Method | str | None = None,
        *,
        refine: bool = True,
        guess: bool = True,
        mfcc_config: FileName | None = None,
    ) -> None:
        self._system = as_system(system)
        self._refine = refine
        mfcc = find_mfcc(self._system.directory, self._system, mfcc_config)
        self._mfcc = replace(mfcc, options=mfcc.options | {"allow-downsample": True, "allow-upsample": True})
        self._aligner = FrameAligner(dictionary, self._system, guess=guess)
        self._unadapted = _Learnt(Adapter(self._system, method))
        self._learnt = self._unadapted
        self._mutex = Mutex()

    def __repr__(self) -> str:
        return f"Aligner({str(self._system.path)!r}, {str(self._aligner.path)!r}, {self._learnt.adapter.adaptation!r})"

    def align(self, samples: ArrayLike, rate: int, transcript: str | Sequence[str]) -> Alignment:
        """Align one utterance, and remember nothing of it. One that cannot be aligned raises an UtteranceError.

        Parameters
        ----------
        samples : array of shape (samples,)
            One channel: floats from -1 to 1, or 16-bit or 32-bit integers.
        rate : int
            The sampling rate in Hz. It need not be the model's.
        transcript : str or sequence of str
            As people write it, with any case and punctuation.

        Returns
        -------
        Alignment
            The words and their phones, in seconds from the first sample.
        """
        return self._align(self._learnt, samples, rate, transcript)[0]

    def adapt(self, samples: ArrayLike, rate: int, transcript: str | Sequence[str]) -> Alignment:
        """Align one utterance, and keep what it tells of the speaker for all later calls.

        Parameters
        ----------
        samples : array of shape (samples,)
            As for `align`.
        rate : int
            The sampling rate in Hz.
        transcript : str or sequence of str
            What was said.

        Returns
        -------
        Alignment
            The same as `align` would give.
        """
        with self._mutex.lock:
            alignment, self._learnt = self._align(self._learnt, samples, rate, transcript)
        return alignment

    def reset(self) -> None:
        """Forget the speaker."""
        with self._mutex.lock:
            self._learnt = self._unadapted

    def _align(
        self, learnt: _Learnt, given: ArrayLike, rate: int, words: str | Sequence[str]
    ) -> tuple[Alignment, _Learnt]:
        samples = _on_int16_scale(given)
        if not isinstance(rate, int | float | np.integer) or not 0 < rate < 1e7 or rate != int(rate):
            raise OptionError(f"`rate` is {rate!r:.40}. Give the number of samples in a second.")
        if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
            raise OptionError(f"`transcript` is {words!r:.40}. Give a string, or a list of strings.")
        features, cepstra = self._features(samples, int(rate), learnt.cepstra)
        stored = StoredSpeaker(
            name=_KEY,
            speaker=_KEY,
            features=_Given({}, {}, {}, frames="all", features=features, given=Samples(int(rate), [samples])),
            supervision={_KEY: None},
            kind=None,
            is_supervised=True,
            transcripts={_KEY: (words if isinstance(words, str) else " ".join(words)).split()},
        )
        loaded = LoadedSpeaker(stored, self._system, aligner=self._aligner)
        adapter = learnt.adapter
        loaded.first_guess = adapter.scorer

        def fit(speaker: Speaker) -> Adaptation:
            nonlocal adapter
            adapter = copy.copy(learnt.adapter)
            return adapter.add(*speaker.utterances)

        in_passes(loaded, fit, Schedule(MOST_PASSES))
        if loaded.skipped:
            raise loaded.skipped[_KEY]
        shift = self._mfcc.frame_shift
        unscored = place_boundaries(loaded, adapter.scorer, shift, posterior=True, refine=self._refine)[_KEY]
        misfits = (*learnt.misfits, unscored.misfit)[-_REMEMBERED:]
        return unscored.scored(usual_misfit(misfits)), _Learnt(adapter, cepstra, misfits)

    def _features(self, samples: Array, rate: int, earlier: SpeechStatistics | None) -> tuple[Array, SpeechStatistics]:
        """With the speaker's statistics, of which these samples are then a part."""
        raw = self._mfcc.compute(samples, rate)
        levels = FrameLevels.of(raw, self._mfcc)
        total = SpeechStatistics.of(raw, levels)
        if not total.among(earlier or total).has_speech:
            raise UtteranceError(NO_SPEECH)
        if earlier is not None:
            total += earlier
        return self._system.chain.apply(total.fill_digital_silence(raw, levels), total.mixed()), total


def _on_int16_scale(given: ArrayLike) -> Array:
    samples = np.asarray(given)
    if samples.ndim == 2 and 1 in samples.shape:
        samples = samples.ravel()
    if samples.ndim != 1 or samples.dtype.kind not in "fi":
        raise OptionError(
            f"`samples` has the shape {samples.shape} and the type {samples.dtype}. "
            "Give one channel of floats or signed integers, such as samples[:, 0]."
        )
    scaled = samples.astype(np.float32)
    peak = np.abs(scaled).max(initial=0)
    if samples.dtype.kind == "f":
        return scaled * np.float32(INT16_SCALE if peak <= _LOUDEST_FLOAT else 1)
    return scaled / np.float32(1 << 16 if peak > INT16_SCALE else 1)
