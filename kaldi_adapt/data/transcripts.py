"""From text as people write it to the words of a vocabulary.

The rules for punctuation, brackets, compounds and clitics are the Montreal Forced Aligner's, but the vocabulary is
asked before each cut. All cuts are places in the text as it was written, so every word keeps its spelling.
"""

from __future__ import annotations

import bisect
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ..errors import AdaptError
from ..formats.stream import Reader
from ..formats.text import decode, is_legacy, to_unicode
from ..storage.files import open_input
from .notation import BRACKETED, read_notation
from .unspaced import cut_unspaced, is_unspaced

MAX_TRANSCRIPT_BYTES = 1 << 26
MAX_WORD_LENGTH = 200  #: characters; a longer word is not taken apart, and longer text in brackets is not one word
LAUGHTER = "[laughter]"

_PUNCTUATION = '!"#$%&*+,.:;=?@\\|~¡«»¿،؛؟۔।॥։።፣၊။។་།–—―‚“”„•…‥′″‹›→♪⟨⟩、。「」『』【】《》〈〉〝〟・\u200b'  # noqa: RUF001
_OPENING = re.escape("<[{(")
_CLOSING = re.escape(">]})")
_MARK = re.compile(f"[{re.escape(_PUNCTUATION)}{_OPENING}{_CLOSING}]")
_BRACKETS = rf"[{_OPENING}][^{_CLOSING}\n]{{0,{MAX_WORD_LENGTH}}}+[{_CLOSING}]++"
_WORD = re.compile(rf"{_BRACKETS}|[^\s{re.escape(_PUNCTUATION)}{_OPENING}{_CLOSING}]++")
_QUOTED = re.compile(r"(?<!\w)'([^'/-]++)'(?!\w)")
_COMPOUND_PART = re.compile("[^-/_]+")
_LAUGHTER = re.compile(rf"[{_OPENING}](laugh(ing|ter)?|lachen|lg)[{_CLOSING}]")
_NAMED_NOISE = re.compile(rf"[{_OPENING}](unk|(cutoff|hes(itation)?)([-_].+)?)[{_CLOSING}]")
_LOOKALIKES = {0x2018: "'", 0x2019: "'", 0x2010: "-", 0x2011: "-"}
_FULL_WIDTH = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)} | {0xFF61: ".", 0xFF64: ","}
#: The soft hyphen, marks of direction, and joiners that only forbid a line break.
_INVISIBLE = dict.fromkeys([0xAD, 0x200E, 0x200F, *range(0x202A, 0x202F), 0x2060, *range(0x2066, 0x206A), 0xFEFF])
_LONGEST_ENTRY = 48  #: characters; a longer word of the vocabulary is found only if it stands between spaces
#: The least share and the least number of the vocabulary's words that have a mark, for it to count as a letter.
_LETTER_SHARE = 0.01
_LETTER_WORDS = 5

Span = tuple[int, int]


class Token(NamedTuple):
    """A word to look up, and how the transcript has it."""

    word: str  #: in the vocabulary's form
    spelling: str  #: as written, without the punctuation around it; text in brackets may have spaces
    joiner: str | None  #: what stands between it and the token before, if both are parts of one written word
    place: int  #: which of the transcript's space-separated items it starts in


def read_limited(path: Path, limit: int = MAX_TRANSCRIPT_BYTES) -> str:
    """A text file in any encoding that editors use, of at most `limit` bytes."""
    with open_input(path) as stream:
        data = Reader(stream, path).peek(limit + 1)
    if len(data) > limit:
        raise AdaptError(f"{path}: it is larger than the limit of {limit >> 20} MiB. Check that it is the right file.")
    if data.startswith(b"ooBinaryFile"):
        raise AdaptError(f"{path}: it is in Praat's binary format. In Praat, save it with 'Save as text file'.")
    return decode(data, path)


def fold(text: str) -> str:
    """Lower case, with one kind of apostrophe, hyphen and accented letter."""
    return _uniform(text).lower().replace("i\u0307", "i")


def split_words(text: str) -> list[str]:
    """Folded words without punctuation, quotation marks and marks with no sound. Text in brackets is one word."""
    return ["_".join(fold(token.spelling).split()) for token in Vocabulary(()).tokenise(text.split())]


def _uniform(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_INVISIBLE)).translate(_LOOKALIKES)


def _caseless(text: str) -> str:
    """The same for all words that any of Unicode's case rules makes equal."""
    return fold(text).casefold().replace("\u0131", "i")


def _lower_cases(text: str) -> set[str]:
    """In Turkic languages, I is the capital of the dotless i."""
    return {fold(text), fold(_uniform(text).replace("I", "\u0131"))}


def is_bracketed(word: str) -> bool:
    return re.fullmatch(_BRACKETS, word) is not None


def _plain(text: str) -> str:
    """With ASCII for each form of a mark, and of the same length."""
    return text if text.isascii() else text.translate(_LOOKALIKES).translate(_FULL_WIDTH)


def _written_words(plain: str) -> list[Span]:
    unquoted = _QUOTED.sub(r" \1 ", plain)
    words = _WORD.finditer(re.sub("--+", lambda dash: " " * len(dash[0]), unquoted))
    return [word.span() for word in words if fold(word[0]).strip("'-/")]


def _is_letter(character: str) -> bool:
    """Letters, digits and the marks that combine with them, of a script that puts spaces between words."""
    return unicodedata.category(character)[0] in "LMN" and not is_unspaced(character)


class Vocabulary:
    """The words of a dictionary or a graph, and the way from a transcript's words to them."""

    def __init__(self, words: Collection[str]) -> None:
        self._words = words

    @cached_property
    def readings(self) -> dict[str, str]:
        """Each word in Unicode, which differs if the words are in a legacy encoding."""
        return dict(zip(self._words, to_unicode("\n".join(self._words)).split("\n")))

    @cached_property
    def spellings(self) -> dict[str, list[str]]:
        """The words that have each caseless form."""
        spellings: dict[str, list[str]] = {}
        for word, reading in self.readings.items():
            spellings.setdefault(_caseless(reading), []).append(word)
        return spellings

    def entries(self, text: str) -> list[str]:
        """The words that `text` may be: as it is written, else in lower case, else under full case folding."""
        if text in self._words:
            return [text]
        alike = {word: self.readings[word] for word in self.spellings.get(_caseless(text), ())}
        return (
            [word for word, reading in alike.items() if _uniform(reading) == _uniform(text)]
            or [word for word, reading in alike.items() if _lower_cases(reading) & _lower_cases(text)]
            or [word for word, reading in alike.items() if fold(reading).casefold() == fold(text).casefold()]
        )

    def starting_with(self, letters: str) -> list[str]:
        """The longer words that start with `letters`, in any case."""
        forms = self._sorted_forms
        start = _caseless(letters)
        found = forms[bisect.bisect_right(forms, start) : bisect.bisect_left(forms, start + "\U0010ffff")]
        return [word for form in found for word in self.spellings[form]]

    @cached_property
    def _sorted_forms(self) -> list[str]:
        return sorted(self.spellings)

    def in_unicode(self, text: str) -> str:
        """Bytes of a legacy encoding are read in the way that finds the most words."""
        return to_unicode(text, lambda reading: sum(map(self._has, _WORD.findall(reading))))

    @cached_property
    def _letter_marks(self) -> dict[int, str]:
        """Maps to a letter each mark that is one in this language, such as ':' for a long vowel."""
        marked = (word for word in self.spellings if not word.isalnum() and not is_bracketed(word))
        counts = Counter(mark for word in marked for mark in set(_MARK.findall(word.rstrip("."))))
        fewest = max(_LETTER_WORDS, _LETTER_SHARE * len(self.spellings))
        return {ord(mark): "x" for mark, count in counts.items() if count >= fewest}

    def _has(self, text: str) -> bool:
        return bool(self.entries(text))

    def normalise(self, words: Iterable[str]) -> list[str]:
        """A word of the vocabulary stays. Any other is folded and, if that finds words, taken apart."""
        return [token.word for token in self.tokenise(words)]

    def tokenise(self, words: Iterable[str]) -> list[Token]:
        """The tokens of a transcript, which is given as it splits at spaces."""
        items = list(words)
        if is_legacy(text := " ".join(items)):  # A word with the very bytes of an entry stays.
            readings = self.in_unicode(text).split(" ")
            items = [new if is_legacy(old) and old not in self._words else old for old, new in zip(items, readings)]
            text = " ".join(items)
        starts = list(itertools.accumulate((len(item) + 1 for item in items), initial=0))

        def place(offset: int) -> int:
            return bisect.bisect_right(starts, offset) - 1

        def is_literal(start: int, end: int) -> bool:
            marked = text[start:end]
            item = items[place(start)].strip(_PUNCTUATION)
            is_word = self._has(marked) or (marked in item and self._has(item))
            return is_word or any(ord(mark) in self._letter_marks for mark in marked)

        rest, noted = read_notation(_plain(text), is_literal)
        tokens = {start: Token(self._word(word), text[start:end], None, place(start)) for start, end, word in noted}
        for start, end in _written_words(re.sub("[^ ]+", lambda item: self._masked(text[slice(*item.span())]), rest)):
            written = text[start:end]
            previous_end = None
            for first, last in self._parts(written):
                spelling = written[first:last]
                apart = previous_end is None or is_unspaced(spelling[0]) or is_unspaced(written[previous_end - 1])
                joiner = None if apart else written[previous_end:first]
                tokens[start + first] = Token(self._word(spelling), spelling, joiner, place(start + first))
                previous_end = last
        return [tokens[start] for start in sorted(tokens)]

    def _masked(self, item: str) -> str:
        """`item` with a letter in place of each mark that belongs to a word, so that it is not cut there."""
        if item.isalnum() or self._has(item):
            return "x" * len(item)
        entries = self._entries_in(item)
        masked = list(_plain(item))
        for start, end in entries:
            masked[start:end] = "x" * (end - start)
        plain = "".join(masked)
        start, end = entries[0] if len(entries) == 1 else (0, 0)
        if not any(map(str.isalnum, item[:start] + item[end:])):
            return plain  # Marks that stand alone, or around a known word, are punctuation.
        return plain.translate(self._letter_marks)

    def _entries_in(self, item: str) -> list[Span]:
        """The longest words of the vocabulary that no letter adjoins, from the left."""
        letter = [*map(_is_letter, item), False]
        ends = [place for place in range(len(item) + 1) if not letter[place]]
        entries: list[Span] = []
        for start in range(len(item)):
            if letter[start - 1] or is_unspaced(item[start]) or (entries and start < entries[-1][1]):
                continue
            near = ends[bisect.bisect_right(ends, start) : bisect.bisect_right(ends, start + _LONGEST_ENTRY)]
            known = [end for end in near if self._has(item[start:end]) and any(map(str.isalnum, item[start:end]))]
            entries += [(start, end) for end in known[-1:]]
        return entries

    def _word(self, spelling: str) -> str:
        """The folded form, unless that would find other entries."""
        if spelling in self._words:
            return spelling
        word = "_".join(fold(spelling).split())
        if entries := self.entries(spelling):
            return word if self.entries(word) == entries else spelling
        if self._has(word) or not is_bracketed(word) or _NAMED_NOISE.fullmatch(word):
            return word
        return LAUGHTER if _LAUGHTER.match(word) else BRACKETED

    def _parts(self, written: str) -> list[Span]:
        """Where the words of the vocabulary are in a written word. If it has none, it stays whole."""
        whole = [(0, len(written))]
        plain = _plain(written)
        if self._has(written) or is_bracketed(plain):
            return whole
        if any(map(is_unspaced, written)):
            return cut_unspaced(written, self._has)
        if len(written) > MAX_WORD_LENGTH:
            return whole
        pieces = [piece.span() for piece in _COMPOUND_PART.finditer(plain) if fold(piece[0])]
        parts = []
        while pieces:
            taken, found = self._first_parts(written, pieces)
            parts += found
            pieces = pieces[taken:]
        return parts if any(self._has(written[start:end]) for start, end in parts) else whole

    def _first_parts(self, written: str, pieces: list[Span]) -> tuple[int, list[Span]]:
        """The words in the most pieces of a compound that are known together, else in the first; and how many."""
        start, end = pieces[0]
        for count in range(len(pieces), 0, -1):
            if count == 1 or pieces[count - 1][1] - start <= _LONGEST_ENTRY:
                parts = self._without_clitics(written, start, pieces[count - 1][1])
                if all(self._has(written[first:last]) for first, last in parts):
                    return count, parts
        affixes = [(start, min(end + 1, len(written))), (max(start - 1, 0), end)]  # Such as "ex-" and "-ish".
        return 1, [span for span in affixes if self._has(written[slice(*span)])][:1] or parts

    def _without_clitics(self, written: str, start: int, end: int) -> list[Span]:
        """Clitics are the words of the vocabulary that end or begin with an apostrophe, such as l' and 's."""
        plain = _plain(written)

        def known(first: int, last: int) -> bool:
            return self._has(written[first:last])

        def unquoted(first: int, last: int) -> Span:
            bare = plain[first:last].strip("'")
            if not bare or known(first, last):
                return first, last
            first = plain.index(bare, first)
            return first, first + len(bare)

        if known(*unquoted(start, end)):
            return [unquoted(start, end)]
        before = []
        while not known(start, end) and start < (cut := plain.find("'", start) + 1) < end and known(start, cut):
            before.append((start, cut))
            start = cut
        after = []
        while not known(start, end) and (cut := plain.rfind("'", start, end)) > start and known(cut, end):
            after.append((cut, end))
            end = cut
        return [*before, unquoted(start, end), *reversed(after)]
