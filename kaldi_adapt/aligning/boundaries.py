"""Where words and phones begin and end: from a path's frames, the times that were marked, and the recording."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, union
from ..audio import Samples
from ..core.model import Transitions
from ..errors import AdaptError
from ..formats.textgrid import Interval
from ..lattice.phones import alignment_phones
from ..stats.scorer import Scorer
from .aligner import FrameAligner, PreparedUtterance
from .alignment import AlignedWord, Alignment
from .confidence import FAILED_MISFIT, Misfit
from .refine import Spectrogram, refined
from .transcript import Transcript, Unit
from .trellis import TrellisPath

#: This many phones in under this many seconds are taken for words that were not spoken.
_FAST_PHONES = 30
_FAST_SECONDS = 1.1
#: In seconds. Audio whose length differs more from the features' is taken for another recording.
_LENGTH_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class _Phones:
    """The phones of a path, without its pauses."""

    number: Array  #: (N,) in the model
    unit: Array  #: (N,) the place in `Transcript.units`
    frames: Array  #: (N, 2) the first, and one past the last

    @classmethod
    def along(cls, path: TrellisPath, transitions: Transitions) -> _Phones:
        segments = alignment_phones(path.ids, transitions)
        labels = path.labels[segments.start]
        spoken = labels > 0
        frames = np.column_stack([segments.start, segments.end])
        return cls(segments.phone[spoken], labels[spoken] - 1, frames[spoken])


@dataclass(frozen=True, eq=False)
class UnscoredAlignment:
    """An utterance's alignment but for its confidences, which need the speaker's other utterances."""

    alignment: Alignment
    misfit: Misfit
    spans: list[tuple[int, int]]  #: each word's frames, with the pauses beside it

    @classmethod
    def of(
        cls,
        aligner: FrameAligner,
        prepared: PreparedUtterance,
        path: TrellisPath,
        most_likely: TrellisPath,
        scorer: Scorer,
        features: Array,
        frame_shift: float,
        read_samples: Callable[[], Samples | None] | None = None,
    ) -> UnscoredAlignment:
        """The boundaries are those of `path`, refined if `read_samples` gives the audio.

        The misfit is that of the `most_likely` path, which shows a fault of the transcript more clearly.
        """
        acoustics = aligner.acoustics
        transcript = prepared.transcript
        phones = _Phones.along(path, acoustics.model.transitions)
        seconds = len(features) * frame_shift
        notes = []
        spectrogram = None
        try:
            spectrogram = _spectrogram(read_samples, seconds)
        except AdaptError as error:
            notes.append(f"its boundaries are not refined: {error}")
        times = _times(phones, transcript.units, frame_shift, seconds, spectrogram)
        words = _words(aligner, transcript, phones, times)
        fast = ", ".join(f"{start:.1f} to {end:.1f} s" for start, end in too_fast(times))
        if fast:
            notes.append(f"its words come too fast for speech at {fast}. Check them there")
        pdfs = acoustics.model.transitions.pdf[most_likely.ids]
        aligned = scorer.log_likelihoods(features, np.arange(len(pdfs)), pdfs)
        alignment = Alignment(words, seconds, 1.0, tuple(notes))
        misfit = Misfit.of(acoustics, scorer, features, most_likely.ids, aligned, prepared.level)
        return cls(alignment, misfit, _spans(transcript, most_likely))

    def scored(self, usual_misfit: float) -> Alignment:
        whole = (0, self.spans[-1][1])
        *of_words, of_all = self.misfit.confidences(usual_misfit, [*self.spans, whole])
        words = tuple(replace(word, confidence=one) for word, one in zip(self.alignment.words, of_words))
        notes = self.alignment.notes
        if usual_misfit > FAILED_MISFIT:
            notes += (
                "its speaker's words fit the model badly throughout. Check the transcripts, or try another model",
            )
        return replace(self.alignment, words=words, confidence=of_all, notes=notes)


def too_fast(times: Array) -> list[tuple[float, float]]:
    """The stretches where phones with these `times` (N, 2) come faster than speech: their words were hardly spoken."""
    stretches: list[tuple[float, float]] = []
    for start, end in zip(times[:, 0].tolist(), times[_FAST_PHONES - 1 :, 1].tolist()):
        if end - start < _FAST_SECONDS:
            joins = stretches and start < stretches[-1][1] + 10 * _FAST_SECONDS
            stretches.append((stretches.pop()[0] if joins else start, end))
    return stretches


def _spectrogram(read_samples: Callable[[], Samples | None] | None, seconds: float) -> Spectrogram | None:
    samples = read_samples() if read_samples else None
    spectrogram = Spectrogram.of(samples) if samples else None
    if spectrogram is not None:
        length = len(spectrogram.bands) * spectrogram.step
        if abs(length - seconds) > _LENGTH_TOLERANCE:
            raise AdaptError(f"its audio lasts {length:.2f} s, and its features {seconds:.2f} s")
    return spectrogram


def _times(
    phones: _Phones, units: list[Unit], frame_shift: float, seconds: float, spectrogram: Spectrogram | None
) -> Array:
    """(N, 2) where each phone starts and ends, in seconds."""
    times = phones.frames * frame_shift
    if units[0].mark is None:
        return times if spectrogram is None else _refined(spectrogram, times, np.zeros(0), seconds)
    owners = [units[unit] for unit in phones.unit.tolist()]
    _keep_to_marks(times, owners)
    if spectrogram is not None:
        fixed = [time for unit in units if unit.mark and not unit.is_loose for time in unit.mark[:2]]
        times = _refined(spectrogram, times, np.array(fixed), seconds)
        _keep_to_marks(times, owners)
    return times


def _refined(spectrogram: Spectrogram, times: Array, fixed: Array, seconds: float) -> Array:
    boundaries = union(times.ravel(), np.array([0, max(seconds, times.max())]))
    place = boundaries.searchsorted(times)
    is_pause = np.ones(len(boundaries), bool)
    is_pause[place[:, 0]] = False
    is_fixed = np.isin(boundaries, fixed) if len(fixed) else np.zeros(len(boundaries), bool)
    return refined(spectrogram, boundaries, is_pause[:-1], is_fixed)[place]


def _keep_to_marks(times: Array, owners: Sequence[Unit]) -> None:
    """In place: stretch the phones of each marked interval to fill it or, if it is loose, to lie within it."""
    first = 0
    for _, group in itertools.groupby(owners, key=lambda unit: id(unit.mark)):
        unit, *others = group
        assert unit.mark is not None
        own = times[first : first + 1 + len(others)]
        old = (own[0, 0], own[-1, 1])
        new = (unit.mark.start, unit.mark.end)
        if unit.is_loose and old[0] < new[1] and new[0] < old[1]:
            new = (max(old[0], new[0]), min(old[1], new[1]))
        own[:] = np.interp(own, old, new)
        first += len(own)


def _word_bounds(transcript: Transcript, units: Array) -> Array:
    """Of phones or frames with these ascending `units`, word n has bounds[n]:bounds[n + 1]."""
    word_of = np.array([unit.word for unit in transcript.units])
    return np.searchsorted(word_of[units], np.arange(len(transcript.words) + 1))


def _spans(transcript: Transcript, path: TrellisPath) -> list[tuple[int, int]]:
    spoken = np.flatnonzero(path.labels > 0)
    between = _word_bounds(transcript, path.labels[spoken] - 1)[1:-1]
    starts = [0, *(spoken[between - 1] + 1).tolist()]
    ends = [*spoken[between].tolist(), len(path.labels)]
    return list(zip(starts, ends))


def _words(aligner: FrameAligner, transcript: Transcript, phones: _Phones, times: Array) -> tuple[AlignedWord, ...]:
    bounds = _word_bounds(transcript, phones.unit)
    lexicon = aligner.lexicon
    names = lexicon.phones.names
    rounded = np.round(times, 7).tolist()
    intervals = [Interval(start, end, names[number]) for (start, end), number in zip(rounded, phones.number.tolist())]
    guessed = {
        unit.word
        for number, unit in enumerate(transcript.units)
        if not unit.is_phone
        and not lexicon.knows(unit.text)
        and lexicon.guessed(unit.text, phones.number[phones.unit == number].tolist())
    }
    words = []
    for number, (word, (first, last)) in enumerate(zip(transcript.words, itertools.pairwise(bounds.tolist()))):
        own = tuple(intervals[first:last])
        words.append(
            AlignedWord(own[0].start, own[-1].end, word.label, word.token, word.spelling, own, number in guessed, 1.0)
        )
    return tuple(words)
