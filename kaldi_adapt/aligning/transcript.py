"""What an utterance is aligned with: its words, any times that a person marked, and the graph of their phones."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.recordings.marks import SAME_TIME, Marks
from ..data.transcripts import Token
from ..errors import UtteranceError
from ..formats.textgrid import Interval
from ..lexicon.lexicon import Costs, Lexicon, Pronunciation
from .trellis import Trellis


class Word(NamedTuple):
    """A word as it is written. The dictionary may take it in parts."""

    label: str
    spelling: str
    token: int


class Unit(NamedTuple):
    """What one label of the graph stands for: a word of the dictionary, or a marked phone."""

    text: str
    choices: list[Pronunciation]
    word: int  #: the written word that it belongs to
    mark: Interval | None = None  #: the marked interval that it lies in, perhaps with its neighbours
    is_loose: bool = False  #: whether that interval may have pauses at its ends
    is_phone: bool = False


@dataclass(frozen=True, eq=False)
class Transcript:
    """In its graph, label n is the nth unit, from 1, and -n the pause before that."""

    words: list[Word]
    units: list[Unit]
    trellis: Trellis
    spans: Array | None = None  #: (labels, 2) the frames that each label should keep to


class Units:
    """Collects an utterance's words and units."""

    def __init__(self, lexicon: Lexicon) -> None:
        self._lexicon = lexicon
        self._items = 0  # Those that spaces separate, so far.
        self.words: list[Word] = []
        self.units: list[Unit] = []

    def add_text(self, items: Sequence[str], mark: Interval | None = None, is_loose: bool = False) -> None:
        for token in self._lexicon.vocabulary.tokenise(items):
            self._add_token(token)
            choices = self._lexicon.pronounce(token.word)
            if not choices:
                cause = "the dictionary lacks one of its words, and the model a phone for noise"
                raise UtteranceError(cause, token.word)
            self.units.append(Unit(token.word, choices, len(self.words) - 1, mark, is_loose))
        self._items += len(items)

    def add_marks(self, marks: Marks, has_dictionary: bool) -> None:
        """A word keeps its marked phones if they fill it and the model has them all. Else the dictionary spells it."""
        spellings = self._lexicon.phones.spellings
        for number, word, phones in _words_with_phones(marks):
            foreign = [phone.label for phone in phones if phone.label not in spellings]
            if word is None:
                if not foreign:
                    self._add_phones(phones[0], phones)
                elif not marks.words:
                    raise UtteranceError("the model lacks a phone of its TextGrid, which marks no words", foreign[0])
            elif phones and not foreign and (_fill(phones, word) or not has_dictionary):
                self._add_phones(word, phones)
            elif has_dictionary:
                self.add_text(word.label.split(), word, number in marks.loose)
            elif foreign:
                cause = "the model lacks a phone of its TextGrid, so its words need `dictionary`"
                raise UtteranceError(cause, foreign[0])
            else:
                raise UtteranceError("its TextGrid marks no phones, so its words need `dictionary`", word.label)

    def _add_token(self, token: Token) -> None:
        if token.joiner is None:
            self.words.append(Word(token.word, token.spelling, self._items + token.place))
        else:
            label, spelling, place = self.words[-1]
            self.words[-1] = Word(label + token.joiner + token.word, spelling + token.joiner + token.spelling, place)

    def _add_phones(self, word: Interval, phones: list[Interval]) -> None:
        phone_set = self._lexicon.phones
        self.words.append(Word(word.label, word.label, self._items))
        self._items += len(word.label.split())
        if word is phones[0]:  # With no word, nothing tells its position.
            numbers = [phone_set.variants(word.label)]
        else:
            numbers = [[number] for number in phone_set.in_word([phone.label for phone in phones])]
        for phone, variants in zip(phones, numbers):
            choices = [Pronunciation((number,), Costs(), Costs()) for number in variants]
            self.units.append(Unit(phone.label, choices, len(self.words) - 1, phone, is_phone=True))


def _words_with_phones(marks: Marks) -> Iterator[tuple[int, Interval | None, list[Interval]]]:
    """In order of time: each word's number, the word, and the phones whose middles lie in it; and each other phone."""
    middles = [(phone.start + phone.end) / 2 for phone in marks.phones]
    done = 0
    free_from = 0.0
    for number, word in enumerate(marks.words):
        first = max(bisect.bisect_left(middles, word.start), done)
        for phone in marks.phones[done:first]:
            if free_from - SAME_TIME < phone.start and phone.end < word.start + SAME_TIME:
                yield -1, None, [phone]
        done = max(bisect.bisect_left(middles, word.end), first)
        free_from = word.end
        yield number, word, marks.phones[first:done]
    for phone in marks.phones[done:]:
        if free_from - SAME_TIME < phone.start:
            yield -1, None, [phone]


def _fill(phones: list[Interval], word: Interval) -> bool:
    return abs(phones[0].start - word.start) < SAME_TIME and abs(phones[-1].end - word.end) < SAME_TIME


def marked_spans(units: list[Unit], frame_shift: float) -> Array:
    """By label: the frames of each unit, and from the end those of the pauses around the units."""
    marks = [unit.mark for unit in units if unit.mark is not None]
    frames = np.rint(np.array([(mark.start, mark.end) for mark in marks]) / frame_shift).astype(np.int64)
    pauses = np.concatenate([[0], frames.ravel(), [1 << 40]]).reshape(-1, 2)
    shared = [False, *(one is other for one, other in itertools.pairwise(marks)), False]
    for number, unit in enumerate(units):
        if unit.is_loose or shared[number]:
            pauses[number, 1] = frames[number, 1]
        if unit.is_loose or shared[number + 1]:
            pauses[number + 1, 0] = frames[number, 0]
    return np.concatenate([[[0, 0]], frames, pauses[::-1]])
