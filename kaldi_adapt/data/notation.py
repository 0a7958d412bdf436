"""Transcribers' conventions: Switchboard's, CHAT's, and FAVE's and the LDC's. All other text in brackets is a noise."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from .unspaced import SCRIPTS

BRACKETED = "[bracketed]"

#: Lengthening, a pause, stress, pitch and overlap, as they are marked inside a word.
_INSIDE = ":^\u02c8\u02cc↑↓⌈⌉⌊⌋"
_LETTER = rf"(?:(?![{SCRIPTS}])[^\W\d_]|[\u0300-\u036f\u0900-\u0963\u0981-\u0dff])"  # With accents and vowel signs.
_WORD = rf"{_LETTER}(?:{_LETTER}|['{_INSIDE}]++(?={_LETTER})){{0,60}}+"
_START = rf"(?<!{_LETTER})(?<![\d'\])])"
_END = rf"(?!{_LETTER}|[\d'\[(-])"
_EVENT = "(?:laugh|cough|sigh|sniff|breath|pause|noise|clears |inaudible|unintelligible)"

#: Each pattern with the word that it stands for. With None it has no sound, but for its group `spoken`.
#: In a word, letters in square brackets were not spoken, and a final hyphen says that it was broken off.
_CONVENTIONS: list[tuple[str, str | None]] = [
    (r"\x15[^\x15]{0,200}\x15", None),  # CHAT's times
    (r"(?<!\S)\+[^\w\s]++(?!\w)", None),  # CHAT's +... and +<
    (r"\((?:\.{1,3}|-{1,3}|[\d:]{0,8}\.\d{0,3}|\d,\d)\)", None),  # pauses: (.) (0.5)
    (r"(?i)[\[<{(](?:sil|silence|sl|pause|[be]_aside) ?/?[\]>})]|</?s>", None),  # <sil> [silence] {SL}
    (r"<(?P<tag>\w++)(?: [^<>]{0,200})?>(?=.{0,2000}?</\1>)|</\w++>", None),  # tags around words
    (r"<(?=(?:[^<>]|<[^<>]{0,200}>){1,400}+> ?\[[^\w\s])", None),  # the scope of a code: <I want> [/]
    (r"\[(?!\.)[^\w\s\[\]][^\[\]]{0,200}\]", None),  # CHAT's codes: [/] [: going to] [=! whispers]
    (r"\{[ACDEF] |\[(?= [^\]]{0,400} \+ )", None),  # Switchboard's disfluencies: {F uh } [ I + I ]
    (rf"\(\((?=\s*+(?!{_EVENT})[^\s()][^()]{{0,2000}}\)\))", None),  # uncertain words: ((eight a six))
    (r"\[laughter-(?P<spoken>[^\s\]]++)\]", None),  # a word that was laughed
    (rf"\[(?P<spoken>{_WORD})/{_WORD}\]", None),  # what was said, and what was meant
    (rf"(?<=\w- )\+{_WORD}", None),  # FAVE's word that was meant: th- +the
    (rf"(?<![^\s<])0{_WORD}", None),  # CHAT's word that was left out: 0is
    (rf"{_START}(?P<spoken>{_WORD})(?:@[a-z]{{1,3}}(?::\w++)?|_\d)(?![\w-]|\.\w)", None),  # gaga@c them_1
    (r"(?<=[^\s(])\(\d{1,2}\)(?!\S)", None),  # Sphinx's choice of pronunciation: the(2)
    (r"(?<![^\s<])&[=*][^\s>]++|(?<![^\s<])(?:xxx|yyy|www|XXX)(?![\w-]|\.\w)", BRACKETED),  # events; unintelligible
    (rf"(?<![^\s<])&\+({_WORD})", r"\1-"),  # CHAT's fragment
    (r"(?<![^\s<])&[-~]", None),  # CHAT's filler and nonword
    (rf"{_START}(?:-(\[{_WORD}\]{_WORD}(?:\['?{_WORD}\])?)-?|({_WORD}\['?{_WORD}\])-){_END}", r"\1\2"),  # si[x]-
    (rf"{_START}({_WORD})\(('?{_WORD})\)({_WORD})?{_END}", r"\1[\2]\3"),  # goin(g) prob(ab)ly
    (rf"{_START}\(({_WORD})\)({_WORD}){_END}", r"[\1]\2"),  # (be)cause
    (rf"{_START}({_WORD})-{_END}", r"\1-"),  # broken off: s- six
    (rf"(?i){_START}({_LETTER})(?:(?:--|[\u2013\u2014])(?!\S)|-(?=(?:\1-){{0,9}}\1{_LETTER}))", r"\1-"),  # s-- s-six
    (rf"{_START}(?={_LETTER}{{1,60}}+[{_INSIDE}]++{_LETTER})({_WORD})", r"\1"),  # ze::ro
    (r"[\^↑↓↗↘⇗⇘⌈⌉⌊⌋≈≋∆∇‡]", None),  # CHAT's marks of prosody and overlap, and the LDC's of names
]
#: Text with none of these has no convention.
_ANY = re.compile(r"[^\w\s.,?!']|[0_]|xxx|yyy|www|XXX")
_UNMARKED = str.maketrans("", "", _INSIDE)
_FILLED_PAUSE = re.compile("(?i)(?:[aeuäö]+|eu)h+m*|um+|erm+")


class NotedWord(NamedTuple):
    start: int
    end: int
    word: str


def is_filled_pause(word: str) -> bool:
    return _FILLED_PAUSE.fullmatch(word) is not None


def read_notation(text: str, is_literal: Callable[[int, int], bool]) -> tuple[str, list[NotedWord]]:
    """`text` with spaces in place of each convention, and the words that some of those stand for.

    A span for which `is_literal` holds, as for a word of the dictionary, stays as it is.
    """
    words = []

    def blank(word: str | None, found: re.Match[str]) -> str:
        if is_literal(*found.span()):
            return found[0]
        if word:
            words.append(NotedWord(*found.span(), found.expand(word).translate(_UNMARKED)))
        if "spoken" in found.groupdict():
            return (" " * (found.start("spoken") - found.start()) + found["spoken"]).ljust(len(found[0]))
        return " " * len(found[0])

    for pattern, word in _CONVENTIONS if _ANY.search(text) else ():
        text = re.sub(pattern, partial(blank, word), text)
    return text, words
