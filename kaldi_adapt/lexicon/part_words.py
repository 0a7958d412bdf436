"""Words of which only a part was spoken: "s-", which was broken off, and "si[x]" or "[be]cause", which name the rest.

Letters are mapped onto phones in proportion, and the recording chooses between the roundings.
"""

from __future__ import annotations

import itertools
import math
import re

from ..data.transcripts import Vocabulary

_UNSPOKEN = re.compile(r"\[[^\]]*\]")
#: Of the words that begin with the letters, so many are consulted, at even steps.
_MOST_WORDS = 100

#: Where a part of a word starts and ends, in shares of the word's length.
Share = tuple[float, float]


def spoken_letters(word: str) -> str:
    return _UNSPOKEN.sub("", word).rstrip("-")


def whole_words(word: str, vocabulary: Vocabulary) -> list[tuple[str, list[Share]]]:
    """The entries that `word` may be a part of, each with the parts that were not spoken."""
    spoken = spoken_letters(word)
    if spoken in (word, ""):
        return []
    pieces = re.split(r"[\[\]]", word.rstrip("-"))  # Every other one was spoken.
    whole = "".join(pieces)
    ends = [end / len(whole) for end in itertools.accumulate(map(len, pieces))]
    entries = vocabulary.entries(whole) if len(whole) > 1 else []  # The entry of one letter is its name.
    found = [(entry, list(zip(ends[::2], ends[1::2]))) for entry in entries]
    if (found and whole != spoken) or not whole.startswith(spoken):
        return found
    return found + [(entry, [(len(spoken) / len(entry), 1.0)]) for entry in words_starting_with(spoken, vocabulary)]


def words_starting_with(letters: str, vocabulary: Vocabulary) -> list[str]:
    longer = vocabulary.starting_with(letters)
    return longer[:: len(longer) // _MOST_WORDS + 1]


def shortened(phones: tuple[str, ...], unspoken: list[Share]) -> list[tuple[str, ...]]:
    """`phones` without the `unspoken` parts, in each way that those can be rounded."""
    edges = [share * len(phones) for part in unspoken for share in part]
    ways = []
    for cuts in itertools.product(*(sorted({math.floor(edge), math.ceil(edge)}) for edge in edges)):
        kept = zip((0, *cuts[1::2]), (*cuts[::2], len(phones)))
        ways.append(tuple(phone for start, end in kept for phone in phones[start:end]))
    return [way for way in ways if way]
