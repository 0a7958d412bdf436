"""Pronunciation dictionaries as text: MFA's, CMU's, Sphinx's, HTK's, and Kaldi's with or without probabilities.

A line has a word, up to four numbers, and phones. The numbers are the pronunciation's probability, the probability
of silence after it, and its corrections after silence and after a word (Chen, Xu, Wu, Povey and Khudanpur, 2015).
"""

from __future__ import annotations

import contextlib
import csv
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Set
from typing import NamedTuple

from ..errors import AdaptError
from ..storage.files import FileName
from .text import fields, printable

log = logging.getLogger(__name__)

MAX_DICTIONARY_BYTES = 1 << 28
MAX_PHONES = 1000  #: in a pronunciation
MAX_PRONUNCIATIONS = 1000  #: of a word
#: With a smaller share of usable entries, it is a dictionary for another model.
LEAST_USABLE_SHARE = 0.25

_NUMBER = re.compile(r"[-+]?([0-9]++[.,]?[0-9]*+|\.[0-9]++)([eE][-+]?[0-9]++)?")
_COLUMNS = (
    ("probability", 1.0),
    ("probability of silence", 1.0),
    ("correction after silence", 1e6),
    ("correction after a word", 1e6),
)
_VARIANT = re.compile(r"(?<=.)\([0-9]{1,3}\)$")
_OUTPUT = re.compile(r"\[.*\]")
_COMMENT_MARKS = ("#", ";;")
#: A file's columns are told from about so many lines, at even steps.
_SAMPLED_LINES = 200
#: If over this share of those lines, and over two, have something else before their phones, that is a column.
_COLUMN_SHARE = 0.1
_SILENCE_NAMES = ("sil", "sp", "spn", "nsn")


class Spelling(NamedTuple):
    phones: tuple[str, ...]
    numbers: tuple[float, ...]  #: as many as its line has


#: A line's number, its word, its phones as the file names them, and its numbers.
_Line = tuple[int, str, list[str], tuple[float, ...]]


def parse_dictionary(text: str, name: FileName, phones: Set[str], model: str) -> dict[str, list[Spelling]]:
    """Each word's entries. `phones` are those of the file `model`.

    Entries that cannot be used are left out, and one warning counts them.
    """
    words: dict[str, list[Spelling]] = {}
    faults = []

    def add(line: _Line, names: dict[str, str]) -> None:
        number, word, spelled, numbers = line
        entries = words.get(word, [])
        if (fault := _fault(spelled, numbers, len(entries), names, model)) is None:
            named = tuple([names[phone] for phone in spelled])
            if not entries or all(named != other.phones for other in entries):
                words[word] = [*entries, Spelling(named, numbers)]
        elif not word.startswith(_COMMENT_MARKS):
            faults.append(f"line {number}, of {printable(word[:60])}, {fault}")

    own_names = {phone: phone for phone in phones}  # One string for all the uses of a phone.
    used: set[str] = set()
    doubtful = []
    for line in _lines(text, name, phones):
        used.update(line[2])
        if phones >= set(line[2]):
            add(line, own_names)
        else:
            doubtful.append(line)
    renamed = _model_names(used, phones)
    for line in doubtful:
        add(line, renamed)
    uses = Counter(phone for line in doubtful for phone in line[2])
    usable = sum(map(len, words.values()))
    if not usable and not faults:
        raise AdaptError(f"{name}: it has no words. DICTIONARY has a word and its phones on each line.")
    if changed := [f"{phone} as {own}" for phone, own in sorted(renamed.items()) if phone != own]:
        log.info("%s: reading %d phones by the model's names, such as %s", name, len(changed), ", ".join(changed[:3]))
    report_unusable(name, faults, usable, [phone for phone, _ in uses.most_common() if phone not in renamed])
    return words


def report_unusable(name: FileName, faults: list[str], usable: int, foreign_phones: list[str]) -> None:
    """Warn of the entries that were left out. If they are nearly all, it is an error."""
    if not faults:
        return
    total = usable + len(faults)
    if usable < LEAST_USABLE_SHARE * total:
        raise AdaptError(
            f"{name}: {len(faults)} of its {total} entries cannot be used: {faults[0]}. "
            "Correct them, or use the dictionary that the model was trained with."
        )
    lacking = " ".join(printable(phone[:20]) for phone in foreign_phones[:10])
    summary = f" Phones that the model lacks: {lacking}" if lacking else ""
    log.warning("%s: skipping %d of its %d entries: %s.%s", name, len(faults), total, "; ".join(faults[:3]), summary)


def _lines(text: str, name: FileName, phones: Set[str]) -> Iterator[_Line]:
    """Columns are judged over the whole file, since one line may fit a wrong reading by chance."""
    lines = _without_cells(text.split("\n"), phones)
    sample = _sample(lines)
    rows = [parts for line in sample if (parts := _fields(line, phones))]
    twice = _has_words_twice(rows, phones)
    columns = _number_columns([parts[1 + twice :] for parts in rows])

    def parse(some: Iterable[str]) -> Iterator[_Line]:
        for number, line in enumerate(some, 1):
            if parts := _fields(line, phones):
                word = _VARIANT.sub("", parts[0]) if parts[0].endswith(")") else parts[0]
                rest = parts[2:] if twice and parts[1:2] == parts[:1] else parts[1:]
                numbers = _numbers(rest, phones, columns)
                yield number, word, rest[len(numbers) :], numbers

    if cause := _several_cells(lines) or _other_column(list(parse(sample)), phones):
        raise AdaptError(f"{name}: {cause}. Keep only the word, any probabilities, and one pronunciation on each line.")
    return parse(lines)


def _sample(lines: list[str]) -> list[str]:
    entries = list(filter(str.strip, lines))
    return entries[:: len(entries) // _SAMPLED_LINES + 1]


def _fields(line: str, phones: Set[str]) -> list[str]:
    """Without comments, Kaldi's disambiguation symbols, and HTK's output symbol."""
    parts = line.split() if line.isascii() else fields(line)
    if not line.isascii() and (wide := line.split()) != parts and wide[1:] and _starts_entry(wide[1], phones):
        parts = wide  # MFA splits at any white space, such as the ideographic one.
    if not parts or parts[0].startswith(";;;"):
        return []
    if "#" in line:
        comments = (place for place in range(1, len(parts)) if parts[place][0] == "#" and parts[place] not in phones)
        parts = parts[: next(comments, None)]
    if parts[0] in ("#", "##", ";;") and not (parts[1:] and all(_starts_entry(part, phones) for part in parts[1:])):
        return []
    if "[" in line and parts[2:] and parts[1] != parts[0] and parts[1] not in phones and _OUTPUT.fullmatch(parts[1]):
        del parts[1]
    return parts


def _has_words_twice(rows: list[list[str]], phones: Set[str]) -> bool:
    """As Kaldi's align_lexicon.txt has them. A word that names a phone shows nothing: "T T IY" is also a letter."""
    once = sum(parts[1:2] != parts[:1] for parts in rows)
    return sum(parts[1:2] == parts[:1] and parts[0] not in phones for parts in rows) > once


def _number_columns(rows: list[list[str]]) -> int:
    """How many of `_COLUMNS` all the rows start with. There "1" is a number, even if it names a phone."""
    for column, (_, most) in enumerate(_COLUMNS):
        numbers = (_numbers(parts[:-1], (), 0) for parts in rows)
        if not all(column < len(some) and some[column] <= most for some in numbers):
            return column
    return len(_COLUMNS)


def _numbers(parts: list[str], phones: Container[str], columns: int) -> tuple[float, ...]:
    """Those that `parts` start with. After the first `columns`, a field that names a phone is none."""
    numbers: list[float] = []
    for part in parts[: len(_COLUMNS)]:
        if (part in phones and len(numbers) >= columns) or not _NUMBER.fullmatch(part):
            break
        numbers.append(float(part.replace(",", ".")))
    return tuple(numbers)


def _other_column(sample: list[_Line], phones: Set[str]) -> str | None:
    """Tags or counts before the phones. Those that pass for a phone or a probability would be misread."""
    names = _model_names({phone for line in sample for phone in line[2]}, phones)
    inner = {phone for line in sample for phone in line[2][1:]}
    found = []
    for _, _, spelled, numbers in sample:
        if numbers and not 0 <= numbers[0] <= 1:
            found.append(f"{numbers[0]:g}")
        elif spelled[1:] and spelled[0] not in names and spelled[0] not in inner and spelled[1] in names:
            found.append(spelled[0])
    if len(set(found)) < 2 or len(found) <= max(2, _COLUMN_SHARE * len(sample)):
        return None
    return f"the column after its words holds neither phones nor probabilities, but such as {printable(found[0][:40])}"


def _several_cells(lines: list[str]) -> str | None:
    """Where spaces separate the phones, a tab among them begins another column, of tags or of further phones."""
    for number, line in enumerate(lines, 1):
        word, *cells = map(str.strip, line.partition("#")[0].rstrip().rsplit("\t", 2))
        if word and len(cells) == 2 and cells[0] and " " in cells[0] + cells[1] and not word.startswith(";;"):
            before = cells[0].split()[-1]
            if before != word and not _NUMBER.fullmatch(before) and not _OUTPUT.fullmatch(before):
                return f"line {number} has several columns of text after its word"
    return None


def _without_cells(lines: list[str], phones: Set[str]) -> list[str]:
    """A spreadsheet saves a dictionary with commas, semicolons or quotes around its cells. Tabs replace them."""
    sample = _sample(lines)
    for delimiter in ",;\t":
        starts = (re.match(rf'("[^"]+"|[^\s{delimiter}"]+){delimiter}"?([^\s{delimiter}"]+)', line) for line in sample)
        fitting = [found for found in starts if found and _starts_entry(found[2], phones)]
        if 2 * len(fitting) > len(sample) and (delimiter != "\t" or all(found[1][0] == '"' for found in fitting)):
            with contextlib.suppress(csv.Error):
                return ["\t".join(next(csv.reader([line], delimiter=delimiter), [])) for line in lines]
    return lines


def _starts_entry(field: str, phones: Set[str]) -> bool:
    return field in phones or _NUMBER.fullmatch(field) is not None


def _model_names(used: Set[str], phones: Set[str]) -> dict[str, str]:
    """The model's name for each phone of a dictionary that it has, however that is written.

    Stress is dropped for a model that has none. Case is changed only if that serves most of the dictionary's phones,
    since in some alphabets it tells phones apart.
    """
    composed = {unicodedata.normalize("NFC", phone): phone for phone in phones}
    has_stress = any(phone[-1] in "012" and phone[:-1].isalpha() for phone in phones)

    def find(phone: str) -> str | None:
        forms = [phone, unicodedata.normalize("NFC", phone)]
        forms += [] if has_stress else [re.sub("(?<=[A-Za-z]{2})[012]$", "", phone)]
        forms += [phone.swapcase()] if phone.lower() in _SILENCE_NAMES else []
        return phone if phone in phones else next((composed[form] for form in forms if form in composed), None)

    names = {phone: own for phone in used if (own := find(phone))}
    swapped = {phone: own for phone in used if phone not in names and (own := find(phone.swapcase()))}
    return names | swapped if len(swapped) > max(len(used) / 2, 1) else names


def _fault(
    spelled: list[str], numbers: tuple[float, ...], earlier: int, phones: Container[str], model: str
) -> str | None:
    if not spelled:
        return "has no phones"
    for phone in spelled:
        if phone not in phones:
            return f"has the phone {printable(phone[:40])}, which {model} lacks"
    if len(spelled) > MAX_PHONES:
        return f"has over {MAX_PHONES} phones"
    if earlier == MAX_PRONUNCIATIONS:
        return f"gives the word over {MAX_PRONUNCIATIONS} pronunciations"
    for value, (column, most) in zip(numbers, _COLUMNS):
        if not 0 <= value <= most:
            return f"gives its {column} as {value:g}, outside 0 to {most:g}"
    return None
