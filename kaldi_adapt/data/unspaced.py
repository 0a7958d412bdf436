"""Cutting text into a dictionary's words, for scripts that put no spaces between them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable

_HANGUL = "\u1100-\u11ff\uac00-\ud7a3"
SCRIPTS = (
    "\u0e01-\u0eff"  # Thai and Lao
    "\u0f40-\u0fbc\u1000-\u1049\u1050-\u109f\u1780-\u17d3"  # Tibetan, Myanmar and Khmer
    "\u3005-\u3007\u3041-\u30fa\u30fc-\u30ff\u31f0-\u31ff\uff66-\uff9f"  # kana
    "\u3400-\u9fff\uf900-\ufaff\U00020000-\U000323af"  # Chinese characters
    f"{_HANGUL}"  # Korean has spaces, but its dictionaries list the parts of what stands between them.
)
_UNSPACED = re.compile(f"[{SCRIPTS}]")
_KOREAN = re.compile(f"[{_HANGUL}]+")
#: Vowels and final consonants of a decomposed Korean syllable, and the voicing marks of half-width kana.
_CONTINUING = re.compile("[\u1160-\u11ff\uff9e\uff9f]")
_LONGEST_WORD = 24  #: in the units between two possible cuts


def is_unspaced(character: str) -> bool:
    return _UNSPACED.match(character) is not None


def cut_unspaced(text: str, is_word: Callable[[str], bool]) -> list[tuple[int, int]]:
    """The spans that leave the fewest characters outside known words, and among those the fewest words.

    Unknown characters that adjoin are one word. A Korean word is cut only if all its parts are known.
    """
    cuts = [0, *(place for place in range(1, len(text)) if _may_cut(text[place - 1], text[place])), len(text)]
    costs = [(0, 0)]  # Up to each cut: unknown characters, and words.
    steps = [(0, True)]  # The cut before, and whether a known word lies between them.
    for last in range(1, len(cuts)):
        unknown, words = costs[last - 1]
        ways = [((unknown + cuts[last] - cuts[last - 1], words + 1), last - 1, False)]
        for first in range(max(last - _LONGEST_WORD, 0), last):
            if is_word(text[cuts[first] : cuts[last]]):
                ways.append(((costs[first][0], costs[first][1] + 1), first, True))
        cost, first, known = min(ways)
        costs.append(cost)
        steps.append((first, known))
    if costs[-1][0] and _KOREAN.fullmatch(text):
        return [(0, len(text))]
    spans: list[tuple[int, int]] = []
    last = len(cuts) - 1
    next_is_known = True
    while last:
        first, known = steps[last]
        end = cuts[last] if known or next_is_known else spans.pop()[1]
        spans.append((cuts[first], end))
        next_is_known = known
        last = first
    return [(start, end) for start, end in reversed(spans) if text[start:end].strip("'-/")]


def _may_cut(before: str, after: str) -> bool:
    continues = unicodedata.category(after).startswith("M") or _CONTINUING.match(after)
    return (is_unspaced(before) or is_unspaced(after)) and not continues
