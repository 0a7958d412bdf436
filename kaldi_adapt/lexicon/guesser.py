"""Pronunciations for words that a dictionary lacks, from a joint-sequence model of that dictionary.

The model is an n-gram over graphones, with interpolated Kneser-Ney smoothing. It reads words from their end.
"""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .graphone_cache import cached_alignment
from .graphones import GraphoneText

MAX_LETTERS = 40  #: a longer word is neither learnt from nor guessed
MAX_GUESSES = 8
_LEAST_PROBABILITY = 0.01  #: of a guess, beside the best one
_ORDER = 7
_BEAM = 40
_LEAST_KNOWN_SHARE = 0.75  #: of a word's letters, which the dictionary must use too


class Guess(NamedTuple):
    phones: tuple[str, ...]
    probability: float  #: among the word's guesses


class _Order(NamedTuple):
    """The n-grams of one length. A history is the place of an n-gram in the order below."""

    keys: Array  #: ascending: the history times the number of graphones, plus the last graphone
    probabilities: Array  #: discounted
    backoffs: Array  #: by history


def letters_of(word: str) -> str:
    """Accents, and the parts of a Korean syllable, are letters of their own."""
    return unicodedata.normalize("NFD", word)


class Guesser:
    """`entries` are folded words with their phones."""

    def __init__(self, entries: Iterable[tuple[str, tuple[str, ...]]]) -> None:
        spelled = {(letters_of(word)[::-1], phones[::-1]) for word, phones in entries}
        text = cached_alignment(sorted(entry for entry in spelled if len(entry[0]) <= MAX_LETTERS))
        self._graphones = text.graphones
        self._orders = _estimate(text) if len(text.graphones) > 1 else []
        choices = defaultdict(list)
        for number, graphone in enumerate(text.graphones):
            choices[graphone.letter].append(number)
        self._choices = {letter: np.array(numbers) for letter, numbers in choices.items()}

    def guess(self, word: str) -> list[Guess]:
        """The likeliest first. There are none for a word with digits, or in another alphabet."""
        written = letters_of(word)
        letters = [letter for letter in written if letter in self._choices]
        known = sum(map(str.isalpha, letters))
        if not known or known < _LEAST_KNOWN_SHARE * sum(map(str.isalpha, written)) or len(written) > MAX_LETTERS:
            return []
        if any(map(str.isdigit, set(written) - self._choices.keys())):
            return []
        totals: dict[tuple[str, ...], float] = defaultdict(float)
        for path, probability in self._search([*reversed(letters), ""]):
            totals[tuple(phone for number in path for phone in self._graphones[number].phones)[::-1]] += probability
        totals.pop((), None)
        best = sorted(totals, key=lambda phones: -totals[phones])[:MAX_GUESSES]
        kept = [phones for phones in best if totals[phones] >= _LEAST_PROBABILITY * totals[best[0]]]
        total = sum(totals[phones] for phones in kept)
        return [Guess(phones, totals[phones] / total) for phones in kept]

    def _search(self, letters: list[str]) -> Iterable[tuple[list[int], float]]:
        """The best sequences of graphones, by a beam search, with their probabilities beside the best."""
        histories = np.full((_ORDER, 1), -1)
        histories[:2] = 0  # The empty history, and the start of a word.
        paths = np.zeros((1, 0), np.int64)
        scores = np.zeros(1)
        for letter in letters:
            choices = self._choices[letter]
            parents = np.repeat(np.arange(len(scores)), len(choices))
            graphones = np.tile(choices, len(scores))
            probabilities, following = self._step(histories[:, parents], graphones)
            scores = scores[parents] + np.log(probabilities)
            kept = np.argsort(-scores, kind="stable")[:_BEAM]
            scores = scores[kept]
            histories = following[:, kept]
            paths = np.column_stack([paths[parents[kept]], graphones[kept]])
        return zip(paths.tolist(), np.exp(scores - scores[0]).tolist())

    def _step(self, histories: Array, graphones: Array) -> tuple[Array, Array]:
        """The probability of each graphone after its histories (order, hypotheses), and the histories after it."""
        probabilities = np.full(len(graphones), 1 / len(self._graphones))
        following = [np.zeros_like(graphones)]
        for order, history in zip(self._orders, histories):
            keys = history * len(self._graphones) + graphones
            places = np.minimum(np.searchsorted(order.keys, keys), len(order.keys) - 1)
            found = order.keys[places] == keys
            interpolated = found * order.probabilities[places] + order.backoffs[history] * probabilities
            probabilities = np.where(history >= 0, interpolated, probabilities)
            following.append(np.where(found, places, -1))
        following += [np.full_like(graphones, -1)] * (_ORDER - len(following))
        return probabilities, np.array(following[:_ORDER])


def _estimate(text: GraphoneText) -> list[_Order]:
    """Below the highest order, an n-gram counts once for each graphone that it follows, unless it starts a word."""
    size = len(text.graphones)
    sequence = text.sequence.astype(np.int64)
    ngrams = sequence  # At each place of the sequence, the n-gram that ends there, or -1.
    keys = [np.arange(size)]
    counts = [np.bincount(sequence[1:], minlength=size)]
    for length in range(2, _ORDER + 1):
        continues = (ngrams[:-1] >= 0) & ((sequence[:-1] > 0) | (length == 2))
        ends = np.flatnonzero(continues) + 1
        if not len(ends):
            break
        longer, first, numbers, seen = np.unique(ngrams[ends - 1] * size + sequence[ends], True, True, True)
        contexts = np.bincount(ngrams[ends[first]], minlength=len(counts[-1]))
        counts[-1] = np.where(contexts > 0, contexts, counts[-1])
        keys.append(longer)
        counts.append(seen)
        ngrams = np.full(len(sequence), -1)
        ngrams[ends] = numbers
    histories = [1, *map(len, keys)]
    return [_smooth(own, seen, size, count) for own, seen, count in zip(keys, counts, histories)]


def _smooth(keys: Array, counts: Array, size: int, histories: int) -> _Order:
    """There is a discount each for the n-grams that were seen once, twice and more often."""
    n = np.bincount(np.minimum(counts, 5), minlength=6)[1:5] + 1.0
    times = np.arange(1, 4)
    by_count = np.clip(times - (times + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:-1], 0.1 * times, 0.95 * times)
    discounts = by_count[np.clip(counts, 1, 3) - 1]
    history = keys // size
    totals = np.bincount(history, counts, histories)
    backoffs = np.where(totals > 0, np.bincount(history, discounts, histories) / np.maximum(totals, 1), 1)
    return _Order(keys, ((counts - discounts) / totals[history]).astype(np.float32), backoffs.astype(np.float32))
