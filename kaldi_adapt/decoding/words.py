"""When each word of a best path was said, and how likely it is to be right, from what its search leaves anyway."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..core.acoustics import Acoustics, per_model
from ..lattice.paths import Path
from ..lattice.phones import alignment_phones
from ..search.tokens import ARC
from .beam import Tokens

#: Two searches agree on a word if its labels are within so many frames. Its rivals also show for as long after it.
_NEAR_FRAMES = 15
#: So many words, with a word in their middle, are its context.
_CONTEXT_WORDS = 11
#: What stands for the agreement of searches where there was only one.
_USUAL_AGREEMENT = 0.7
#: A logistic regression from words of four corpora: the weights of the signs in `_confidences`, and its constant.
_WEIGHTS = np.array([1.4, 0.7, 1.7, -0.3])
_CONSTANT = -0.7


@dataclass(frozen=True, eq=False)
class TracedPath(Path):
    label_frames: Array  #: (words,) where the graph has each word's label: from a phone before the word to its end
    lag: Array  #: (T,) by how much the path's cost exceeds that of the search's best token
    is_agreed: Array | None  #: (words,) whether all earlier searches found each too; None if there were none

    @classmethod
    def of(cls, tokens: Tokens, before: TracedPath | None) -> TracedPath:
        """`before` is from the last search of the same utterance."""
        best = tokens.best_tokens()
        arcs = tokens.tokens[best, ARC]
        labels = tokens.graph.word[arcs]
        ids = tokens.graph.transition_id[arcs]
        emits = ids > 0
        words = labels[labels > 0]
        frames = np.minimum(np.cumsum(emits) - emits, len(tokens.best_costs) - 1)[labels > 0]
        lag = np.maximum(np.append(0, tokens.costs[best[emits][:-1]] - tokens.best_costs[1:]), 0)
        return cls(words, ids[emits], frames, lag, None if before is None else before.confirms(words, frames))

    def confirms(self, words: Array, label_frames: Array) -> Array:
        """Whether this search and all before it have each of these words at about its time."""
        agreed = slice(None) if self.is_agreed is None else self.is_agreed
        own = np.sort(((self.words.astype(np.int64) << 32) + self.label_frames)[agreed])
        asked = (words.astype(np.int64) << 32) + label_frames
        return np.searchsorted(own, asked - _NEAR_FRAMES) < np.searchsorted(own, asked + _NEAR_FRAMES, "right")


class TimedWord(NamedTuple):
    spelling: str
    start: int  #: its first frame
    end: int
    confidence: float  #: the probability that it is right


def timed_words(path: TracedPath, spellings: list[str], acoustics: Acoustics) -> list[TimedWord]:
    if not spellings:
        return []
    start, end = word_frames(path, spellings, acoustics)
    return list(map(TimedWord, spellings, start.tolist(), end.tolist(), _confidences(path, start, end).tolist()))


def _confidences(path: TracedPath, start: Array, end: Array) -> Array:
    """A right word survives adaptation, as do its neighbours, and leads the search while it is said and after."""
    agreement = np.full(len(start), _USUAL_AGREEMENT) if path.is_agreed is None else path.is_agreed
    places = np.arange(len(start))
    signs = [
        agreement,
        _means(agreement, places - _CONTEXT_WORDS // 2, places + _CONTEXT_WORDS // 2 + 1),
        _means(path.lag < 1e-4, start, end),
        _means(np.sqrt(path.lag), end - 1, end + _NEAR_FRAMES),
    ]
    return 1 / (1 + np.exp(-_CONSTANT - _WEIGHTS @ signs))


def _means(values: Array, start: Array, end: Array) -> Array:
    """Over each range, as far as `values` reach."""
    sums = np.append(0, np.cumsum(values, dtype=np.float64))
    start, end = np.clip([start, end], 0, len(values))
    return (sums[end] - sums[start]) / (end - start)


def word_frames(path: TracedPath, spellings: list[str], acoustics: Acoustics) -> tuple[Array, Array]:
    """The frames start:end of each word. It ends before a pause or the next word."""
    phones = alignment_phones(path.alignment, acoustics.model.transitions)
    begins, is_in_word = _positions(acoustics)[:, phones.phone]
    first = np.flatnonzero(begins)
    if len(first) != len(spellings):
        is_in_word = ~np.isin(phones.phone, acoustics.silence_phones)
        first = _first_phones(np.searchsorted(phones.end, path.label_frames, "right"), is_in_word, spellings)
    pauses = np.append(np.flatnonzero(~is_in_word), len(is_in_word))
    following = np.minimum(np.append(first[1:], len(is_in_word)), pauses[np.searchsorted(pauses, first, "right")])
    return phones.start[first], phones.end[np.maximum(following - 1, first)]


@per_model
def _positions(acoustics: Acoustics) -> Array:
    """(2, phones) whether each begins a word, and whether it is in one, by the suffix of its name."""
    phones = range(acoustics.model.transitions.phone.max() + 1)
    suffixes = [acoustics.phone_names.get(phone, "")[-2:].upper() for phone in phones]
    return np.array([np.isin(suffixes, ["_B", "_S"]), np.isin(suffixes, ["_B", "_S", "_I", "_E"])])


def _first_phones(labelled: Array, is_speech: Array, spellings: list[str]) -> Array:
    """Of each word, where phones do not show their positions. `labelled` are the phones that have the words' labels.

    A word begins after any pause since the last label, else as the last word's spelling suggests.
    """
    phones_per_letter = is_speech.sum() / max(sum(map(len, spellings)), 1)
    after_pauses = np.flatnonzero(is_speech & ~np.append(False, is_speech[:-1]))
    first = []
    least = 0
    expected = 0
    for label, spelling in zip(labelled.tolist(), spellings):
        resumed = after_pauses[np.searchsorted(after_pauses, least) : np.searchsorted(after_pauses, label + 1, "right")]
        phone = resumed[-1] if len(resumed) else max(min(expected, label + 1), least)
        first.append(min(phone, len(is_speech) - 1))
        least = max(phone, label) + 1
        expected = phone + round(phones_per_letter * len(spelling))
    return np.array(first, np.int64)
