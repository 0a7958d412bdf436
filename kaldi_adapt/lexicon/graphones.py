"""Which letter of each word says which of its phones, learnt from a dictionary by EM.

A graphone is a letter with the run of phones that it says, which may be empty. Axes: N words of one shape, L letters,
P phones, and K + 1 lengths of a run.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array

_MOST_LETTERS = 300  #: words with rarer characters than these are left out, which bounds the table for Chinese
_ITERATIONS = 6
#: The prior weight of a letter with no phone, one, two or three. EM alone prefers long runs.
_LENGTH_WEIGHTS = (0.5, 1.0, 0.1, 0.02)
_FLOOR = 1e-9

Entry = tuple[str, tuple[str, ...]]  #: letters, and phones


class Graphone(NamedTuple):
    letter: str
    phones: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class GraphoneText:
    """A dictionary as one sequence."""

    graphones: list[Graphone]  #: the first, which has no letter, stands before each word and after the last
    sequence: Array  #: of places in `graphones`


class _WordBatch(NamedTuple):
    letters: Array  #: (N, L)
    runs: list[Array]  #: for each length k, (N, P + 1 - k): the run that starts at each phone


def align_letters(entries: Sequence[Entry]) -> GraphoneText:
    """Entries with more phones than their letters can say, such as abbreviations, are left out."""
    counts = Counter("".join(letters for letters, _ in entries))
    alphabet = sorted(letter for letter, _ in counts.most_common(_MOST_LETTERS))
    longest_run = 3 if sum(len(phones) > 2 * len(letters) for letters, phones in entries) > len(entries) / 20 else 2
    common = set(alphabet)
    entries = [entry for entry in entries if len(entry[1]) <= longest_run * len(entry[0]) and common >= set(entry[0])]
    if not entries:
        return GraphoneText([Graphone("", ())], np.zeros(1, np.int32))
    batches, runs = _batches(entries, alphabet, longest_run)
    weights = np.array([_LENGTH_WEIGHTS[len(run)] for run in runs], np.float32)
    table = np.tile(weights, (len(alphabet), 1))
    for _ in range(_ITERATIONS):
        expected = np.zeros(table.size, np.float32)
        for batch in batches:
            _accumulate(batch, table, expected)
        table = expected.reshape(table.shape) + _FLOOR
        table *= weights / table.sum(1, keepdims=True)
    rows = [np.pad(_best_graphones(batch, table) + 1, ((0, 0), (1, 0))).ravel() for batch in batches]
    used, sequence = np.unique(np.concatenate([*rows, [0]]), return_inverse=True)
    pairs = (divmod(number - 1, len(runs)) for number in used[1:].tolist())
    graphones = [Graphone("", ()), *(Graphone(alphabet[letter], runs[run]) for letter, run in pairs)]
    return GraphoneText(graphones, sequence.astype(np.int32))


def _batches(
    entries: Sequence[Entry], alphabet: list[str], longest_run: int
) -> tuple[list[_WordBatch], list[tuple[str, ...]]]:
    """The entries by their shape, as numbers; and the runs of phones that these stand for."""
    names = ["", *sorted({phone for _, phones in entries for phone in phones})]
    phone_numbers = {name: number for number, name in enumerate(names)}
    letter_numbers = {letter: number for number, letter in enumerate(alphabet)}
    by_shape = defaultdict(list)
    for entry in entries:
        by_shape[len(entry[0]), len(entry[1])].append(entry)
    coded = []  # A run is a number whose digits are its phones.
    for group in by_shape.values():
        letters = np.array([[letter_numbers[letter] for letter in word] for word, _ in group])
        phones = np.array([[phone_numbers[phone] for phone in spelled] for _, spelled in group])
        codes = [np.zeros((len(group), phones.shape[1] + 1), np.int64)]
        for length in range(1, min(longest_run, phones.shape[1]) + 1):
            codes.append(codes[-1][:, :-1] * len(names) + phones[:, length - 1 :])
        coded.append(_WordBatch(letters, codes))
    known = np.unique(np.concatenate([np.unique(codes) for batch in coded for codes in batch.runs]))
    digits = np.column_stack(np.unravel_index(known, (len(names),) * longest_run))
    runs = [tuple(names[digit] for digit in row if digit) for row in digits.tolist()]
    return [_WordBatch(batch.letters, [np.searchsorted(known, codes) for codes in batch.runs]) for batch in coded], runs


def _cells(batch: _WordBatch, table: Array) -> list[Array]:
    """For each length k, (L, N, P + 1 - k) places in the flattened table."""
    return [batch.letters.T[:, :, None] * table.shape[1] + runs for runs in batch.runs]


def _accumulate(batch: _WordBatch, table: Array, expected: Array) -> None:
    """Add each graphone's expected count, by the forward-backward algorithm over letters and phones."""
    cells = _cells(batch, table)
    scores = [table.take(cell) for cell in cells]
    length, _, width = scores[0].shape
    forward = np.zeros((length + 1, *scores[0].shape[1:]))
    backward = np.zeros_like(forward)
    forward[0, :, 0] = 1
    backward[-1, :, -1] = 1
    for place in range(length):
        for k, score in enumerate(scores):
            forward[place + 1, :, k:] += forward[place, :, : width - k] * score[place]
            backward[-2 - place, :, : width - k] += backward[-1 - place, :, k:] * score[-1 - place]
    forward /= np.maximum(forward[-1, :, -1:], 1e-300)
    for k, (cell, score) in enumerate(zip(cells, scores)):
        posteriors = forward[:-1, :, : width - k] * score * backward[1:, :, k:]
        np.add.at(expected, cell.ravel(), posteriors.ravel().astype(np.float32))


def _best_graphones(batch: _WordBatch, table: Array) -> Array:
    """(N, L) places in the flattened table, by the Viterbi algorithm."""
    cells = _cells(batch, table)
    length, count, width = cells[0].shape
    best = np.full((count, width), -np.inf)
    best[:, 0] = 0
    lengths = []
    for place in range(length):
        ways = np.full((len(cells), count, width), -np.inf)
        for k, cell in enumerate(cells):
            ways[k, :, k:] = best[:, : width - k] + np.log(table.take(cell[place]))
        lengths.append(ways.argmax(0))
        best = ways.max(0)
    chosen = np.zeros((count, length), np.int64)
    words = np.arange(count)
    phone = np.full(count, width - 1)
    for place in reversed(range(length)):
        taken = lengths[place][words, phone]
        phone = phone - taken
        for k, cell in enumerate(cells):
            own = taken == k
            chosen[own, place] = cell[place, own, phone[own]]
    return chosen
