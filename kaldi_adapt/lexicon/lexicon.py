"""Words as sequences of a model's phones, with the costs of pronunciations and of silence between words."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ..data.notation import is_filled_pause
from ..data.transcripts import Vocabulary, fold, is_bracketed, read_limited
from ..errors import AdaptError
from ..formats.dictionary import MAX_DICTIONARY_BYTES, Spelling, parse_dictionary
from ..formats.htk import plain_dictionary
from ..formats.text import encode, printable, read_keyed, read_text
from ..progress import track
from ..system.phone_set import PhoneSet
from .guesser import Guess, Guesser
from .part_words import shortened, spoken_letters, whole_words, words_starting_with

#: The cost, as a log probability, of taking a word for noise although there are guesses at it.
_NOISE_COST = 5.0
#: The cost of another vowel in a filled pause. A short word with the same spelling seldom gains as much.
_OTHER_VOWEL_COST = 5.0
_MOST_LEARNT_WORDS = 150_000
#: The most pronunciations of a word that was spoken in part, and the most vowels of a filled pause.
_MOST_PARTS = 8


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
    may_guess = False  #: whether a word that it lacks also has pronunciations from its spelling

    def __init__(self, words: Collection[str]) -> None:
        self.words = words
        self.vocabulary = Vocabulary(words)
        self._found: dict[str, list[Pronunciation]] = {}
        self._guesses: dict[str, list[Guess]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Without the guesser, which is large. Another process builds its own if the cached guesses do not suffice."""
        return {name: value for name, value in vars(self).items() if name != "_guesser"}

    @abstractmethod
    def listed(self, word: str) -> list[Pronunciation]:
        """The pronunciations of one of `words`."""

    def knows(self, word: str) -> bool:
        return bool(self.vocabulary.entries(word) or self._known(word))

    def pronounce(self, word: str, guess: bool = True) -> list[Pronunciation]:
        """Of a word that `vocabulary` has normalised.

        A word that the dictionary lacks is noise or, unless `guess` is false, any of the guesses at it.
        """
        return self._known(word) or (self._guessed_or_noise(word) if guess else self.unknown)

    def _known(self, word: str) -> list[Pronunciation]:
        """The entry "no." may also be "no" at the end of a sentence."""
        if word not in self._found:
            entries = self.vocabulary.entries(word)
            entries += self.vocabulary.entries(word.rstrip(".")) if entries and word.endswith(".") else []
            found = {one.phones: one for entry in reversed(entries) for one in self.listed(entry)}
            known = list(found.values()) or self._spoken_in_part(word)
            self._found[word] = known + (self._other_vowels(known) if is_filled_pause(word) else [])
        return self._found[word]

    def _spoken_in_part(self, word: str) -> list[Pronunciation]:
        """A word that was broken off or shortened may be whole, or one of the commonest parts of its entries."""
        found: dict[tuple[int, ...], Pronunciation] = {}
        counts: dict[tuple[int, ...], float] = defaultdict(float)
        for entry, unspoken in whole_words(word, self.vocabulary):
            for whole in self.listed(entry):
                for part in shortened(self._speech_names(whole), unspoken):
                    phones = self.phones.in_word(part)
                    found.setdefault(phones, whole._replace(phones=phones))
                    counts[phones] += 1 if unspoken else math.inf
        return [found[phones] for phones in sorted(counts, key=lambda phones: -counts[phones])[:_MOST_PARTS]]

    def _other_vowels(self, known: list[Pronunciation]) -> list[Pronunciation]:
        """A filled pause is a long vowel of the speaker's own choice, which the dictionary's short one may not fit."""
        firsts = Counter(
            names[0]
            for letter in "aeou"
            for entry in words_starting_with(letter, self.vocabulary)
            for names in filter(None, map(self._speech_names, self.listed(entry)))
        )
        others = [
            _dearer(one._replace(phones=self.phones.in_word((vowel, *self._speech_names(one)[1:]))), _OTHER_VOWEL_COST)
            for one in known[:1]
            for vowel, _ in firsts.most_common(_MOST_PARTS)
        ]
        return [other for other in others if all(other.phones != one.phones for one in known)]

    def _speech_names(self, pronunciation: Pronunciation) -> tuple[str, ...]:
        """Its phones by name. Empty if one of them is a noise."""
        is_speech = self._speech.issuperset(pronunciation.phones)
        return tuple([self.phones.names[number] for number in pronunciation.phones]) if is_speech else ()

    @cached_property
    def _speech(self) -> set[int]:
        spelled = {number for number, name in self.phones.names.items() if name in self.phones.spellings}
        return spelled - {*self.phones.silent, *self.phones.noise, self.silence}

    def _guessed_or_noise(self, word: str) -> list[Pronunciation]:
        if not (guesses := self.guesses(word)):
            return self.unknown
        noise = self.unknown[0] if self.unknown else Pronunciation((), Costs(), self.start)
        guessed = [
            _dearer(noise._replace(phones=self.phones.in_word(guess.phones)), cost_of(guess.probability))
            for guess in guesses
        ]
        return [*guessed, *(_dearer(one, _NOISE_COST) for one in self.unknown)]

    def guesses(self, word: str) -> list[Guess]:
        """The likeliest pronunciations of a word that the dictionary lacks, by how it pronounces others."""
        if not self.may_guess or self.knows(word) or is_bracketed(word) or not any(map(str.isalpha, word)):
            return []
        if word not in self._guesses:
            self._guesses[word] = self._guesser.guess(spoken_letters(fold(word)))
        return self._guesses[word]

    def guessed(self, word: str, phones: Sequence[int]) -> bool:
        """Whether `phones`, as an alignment has them, are one of the guesses at `word`."""
        return any(self.phones.in_word(guess.phones) == tuple(phones) for guess in self.guesses(word))

    def prepare(self, words: Iterable[str]) -> None:
        """Guess those of `words` that are unknown, so that no other process has to."""
        unknown = [word for word in dict.fromkeys(words) if self.may_guess and not self.knows(word)]
        for word in track(unknown, len(unknown), "Guessing pronunciations") if unknown else ():
            self.guesses(word)

    @cached_property
    def _guesser(self) -> Guesser:
        return Guesser(self._spoken_entries())

    def _spoken_entries(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Without noises and abbreviations. Of a very large dictionary, words at even steps."""
        words = sorted(word for word in self.words if "[" not in word and "." not in word and not is_bracketed(word))
        for word in words[:: math.ceil(len(words) / _MOST_LEARNT_WORDS) or 1]:
            for phones in filter(None, map(self._speech_names, self.listed(word))):
                yield fold(self.vocabulary.readings[word]), phones


def _dearer(pronunciation: Pronunciation, cost: float) -> Pronunciation:
    return pronunciation._replace(before=Costs(*(own + cost for own in pronunciation.before)))


def guessed_dictionary(
    lexicon: Lexicon, words: Iterable[str], chosen: Mapping[str, Counter[tuple[str, ...]]] | None = None
) -> bytes:
    """The guesses at those of `words` that are unknown, as a dictionary to correct and to give with the other.

    `chosen` counts each word's pronunciations in the alignments. A word has the guesses that were chosen, the
    commonest first, and else the likeliest.
    """
    lines = []
    for word in sorted(set(words)):
        guesses = [guess.phones for guess in lexicon.guesses(word)]
        taken = [phones for phones, _ in (chosen or {}).get(word, Counter()).most_common() if phones in guesses]
        lines += [f"{word}\t{' '.join(phones)}\n" for phones in taken or guesses[:1]]
    return encode("".join(lines))


class JoinedLexicon(Lexicon):
    """A word has its pronunciations in all the dictionaries. The first says how silence and noise are treated."""

    def __init__(self, parts: list[Lexicon]) -> None:
        super().__init__(dict.fromkeys(word for part in parts for word in part.words))
        self._parts = parts
        self.files = [file for part in parts for file in part.files]
        self.phones = parts[0].phones
        self.silence = parts[0].silence
        self.start = parts[0].start
        self.end = parts[0].end
        self.unknown = parts[0].unknown

    def listed(self, word: str) -> list[Pronunciation]:
        found: dict[tuple[int, ...], Pronunciation] = {}
        for part in self._parts:
            for pronunciation in (one for entry in part.vocabulary.entries(word) for one in part.listed(entry)):
                found.setdefault(pronunciation.phones, pronunciation)
        return list(found.values())


class EmptyLexicon(Lexicon):
    """No words: it serves where the phones are given."""

    def __init__(self, phones: PhoneSet) -> None:
        super().__init__(())
        self.files = []
        self.phones = phones
        self.silence = phones.optional_silence
        self.unknown = []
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
        text = read_limited(path, MAX_DICTIONARY_BYTES)
        if phones.conventions.is_htk:
            text = plain_dictionary(text)
        self._entries = parse_dictionary(text, path, phones.spellings, model)
        super().__init__(self._entries)
        self.files = [path]
        self.phones = phones
        self.silence = phones.optional_silence
        conventions = phones.conventions
        self._between = conventions.silence_probability
        self.start = silence_costs(conventions.initial_silence_probability if self._between else 0)
        corrections = (conventions.final_non_silence_correction, conventions.final_silence_correction)
        self.end = Costs(*(max(cost_of(correction), 0) for correction in corrections))
        self._read_neighbours(path)
        noise = [self._pronunciation(phones.noise, ())] if phones.noise else []
        has_entry = conventions.is_mfa or {"<unk>", "<UNK>"} & self._entries.keys()
        spelled = self.vocabulary.spellings.get("<unk>") if has_entry else None
        self.unknown = self.listed(spelled[0]) if spelled else noise

    def _read_neighbours(self, path: Path) -> None:
        """The files of a dictionary directory that utils/prepare_lang.sh would obey."""
        if (
            path.name.startswith(("lexicon", "align_lexicon"))
            and (named := path.with_name("optional_silence.txt")).is_file()
        ):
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
