"""Words as sequences of a model's phones, with the costs of pronunciations and of silence between words."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ...data.transcripts import Vocabulary, read_limited
from ...errors import AdaptError
from ...formats.dictionary import MAX_DICTIONARY_BYTES, Spelling, parse_dictionary
from ...formats.text import printable, read_keyed, read_text
from ...system.phone_set import PhoneSet


class Costs(NamedTuple):
    """Negative log probabilities at one side of a word or an utterance. An infinite one rules that case out."""

    direct: float = 0.0  #: with no silence there
    silence: float = 0.0


class Pronunciation(NamedTuple):
    phones: tuple[int, ...]
    before: Costs  #: they include the pronunciation's own cost
    after: Costs


def cost_of(probability: float) -> float:
    return -math.log(probability) if probability > 0 else math.inf


def silence_costs(probability: float) -> Costs:
    return Costs(cost_of(1 - probability), cost_of(probability))


class Lexicon(ABC):
    """A dictionary for one model."""

    files: list[Path]  #: all that it was read from
    phones: PhoneSet
    silence: int  #: the optional silence phone, or 0
    start: Costs
    end: Costs
    unknown: list[Pronunciation]  #: of a word that it lacks

    def __init__(self, words: Collection[str]) -> None:
        self.words, self.vocabulary = words, Vocabulary(words)
        self._found: dict[tuple[str, bool], list[Pronunciation]] = {}

    @abstractmethod
    def listed(self, word: str) -> list[Pronunciation]:
        """The pronunciations of one of `words`."""

    def knows(self, word: str) -> bool:
        return word in self.words or word in self.vocabulary.spellings

    def pronounce(self, word: str, any_case: bool = False) -> list[Pronunciation]:
        """Of a word that `vocabulary` has normalised. With `any_case`, "polish" is "Polish" as well."""
        if (word, any_case) not in self._found:
            exact = [word] if word in self.words else []
            spellings = exact if exact and not any_case else self.vocabulary.spellings.get(word, exact)
            found = {one.phones: one for spelling in reversed(spellings) for one in self.listed(spelling)}
            self._found[word, any_case] = list(found.values()) or self.unknown
        return self._found[word, any_case]


class EmptyLexicon(Lexicon):
    """No words: it serves where the phones are given."""

    def __init__(self, phones: PhoneSet) -> None:
        super().__init__(())
        self.files, self.phones, self.silence, self.unknown = [], phones, phones.optional_silence, []
        self.start = self.end = Costs()

    def listed(self, word: str) -> list[Pronunciation]:
        return []


class TextLexicon(Lexicon):
    """From a dictionary file. What it leaves unsaid comes from Kaldi's files beside it, else from the model."""

    def __init__(self, path: Path, phones: PhoneSet, model: str) -> None:
        if path.suffix in (".yaml", ".yml"):
            raise AdaptError(
                f"{path}: a table of dictionaries by speaker is not taken. Align each group with its own dictionary."
            )
        self._entries = parse_dictionary(read_limited(path, MAX_DICTIONARY_BYTES), path, phones.spellings, model)
        super().__init__(self._entries)
        self.files, self.phones, self.silence = [path], phones, phones.optional_silence
        conventions = phones.conventions
        self._between = conventions.silence_probability
        self.start = silence_costs(conventions.initial_silence_probability if self._between else 0)
        corrections = (conventions.final_non_silence_correction, conventions.final_silence_correction)
        self.end = Costs(*(max(cost_of(correction), 0) for correction in corrections))
        self._read_neighbours(path)
        noise = [self._pronunciation(phones.noise, ())] if phones.noise else []
        has_entry = conventions.any_case or {"<unk>", "<UNK>"} & self._entries.keys()
        spelled = self.vocabulary.spellings.get("<unk>") if has_entry else None
        self.unknown = self.listed(spelled[0]) if spelled else noise

    def _read_neighbours(self, path: Path) -> None:
        """The files of a dictionary directory that utils/prepare_lang.sh would obey."""
        if path.name.startswith("lexicon") and (named := path.with_name("optional_silence.txt")).is_file():
            name = read_text(named).strip()
            if name not in self.phones.spellings:
                raise AdaptError(f"{named}: the model has no phone {printable(name[:40])}. Name its silence phone.")
            self.silence = self.phones.variants(name)[0]
            self.files.append(named)
        if "silprob" in path.name and (table := path.with_name("silprob.txt")).is_file():
            try:
                values = {key: float(value) for key, value in read_keyed(table).items()}
                self.start = silence_costs(values["<s>"])
                self.end = Costs(cost_of(values["</s>_n"]), cost_of(values["</s>_s"]))
            except (KeyError, ValueError):
                raise AdaptError(
                    f"{table}: it lacks a number for <s>, </s>_s or </s>_n. Run utils/dict_dir_add_pronprobs.sh again."
                ) from None
            self.files.append(table)

    def listed(self, word: str) -> list[Pronunciation]:
        entries: list[Spelling] = self._entries[word]
        return [self._pronunciation(self.phones.in_word(entry.phones), entry.numbers) for entry in entries]

    def _pronunciation(self, phones: tuple[int, ...], numbers: tuple[float, ...]) -> Pronunciation:
        probability, pause, after_silence, after_word = (*numbers, *(1.0, 0.0, 0.0, 0.0)[len(numbers) :])
        own = cost_of(max(probability, self.phones.conventions.least_pronunciation_probability))
        before = Costs(own + cost_of(after_word or 1), own + cost_of(after_silence or 1))
        return Pronunciation(phones, before, silence_costs((pause or self._between) if self._between else 0))
