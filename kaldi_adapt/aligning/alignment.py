"""What aligning one utterance gives: its words and phones with their times, and how far to trust them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..formats.textgrid import Interval


@dataclass(frozen=True)
class AlignedWord:
    """One word of an `Alignment`.

    Parameters
    ----------
    start : float
        In seconds from the utterance's start.
    end : float
        Likewise.
    label : str
        The word as it was looked up in the dictionary. Parts that were looked up alone are joined again.
    token : int
        Which of the transcript's space-separated items it starts in, from 0.
    spelling : str
        The word as the transcript spells it.
    phones : tuple of Interval
        Each with `start`, `end` and `label`. Only a word that was looked up in parts can have a pause between them.
    guessed : bool
        Whether the dictionary lacks the word, and its phones are a guess from the spelling.
    confidence : float
        From 0 to 1. Under 0.5, the word or a pause beside it does not sound as the transcript says.
    """

    start: float
    end: float
    label: str
    token: int
    spelling: str
    phones: tuple[Interval, ...]
    guessed: bool
    confidence: float

    @property
    def pronunciation(self) -> str:
        """The phones that were chosen, with spaces between them."""
        return " ".join(phone.label for phone in self.phones)


@dataclass(frozen=True)
class Alignment:
    """The words of one utterance, in order. Pauses are left out.

    Parameters
    ----------
    words : tuple of AlignedWord
        Each has its phones.
    seconds : float
        The length of the utterance's frames.
    confidence : float
        From 0 to 1. Under 0.5, the transcript probably has a wrong, missing or extra word.
    notes : tuple of str
        What a person should check.
    """

    words: tuple[AlignedWord, ...]
    seconds: float
    confidence: float
    notes: tuple[str, ...] = ()

    @property
    def phones(self) -> tuple[Interval, ...]:
        """Those of all words."""
        return tuple(phone for word in self.words for phone in word.phones)


def encode_alignment(alignment: Alignment) -> dict[str, Any]:
    """In a form that JSON takes."""
    return vars(alignment) | {"words": [vars(word) for word in alignment.words]}


def decode_alignment(fields: dict[str, Any]) -> Alignment:
    words = []
    for word in fields["words"]:
        phones = tuple(Interval(*phone) for phone in word["phones"])
        words.append(AlignedWord(**word | {"phones": phones}))
    return Alignment(tuple(words), fields["seconds"], fields["confidence"], tuple(fields["notes"]))
