"""HTK's tokens, in text and in binary. Each keyword decides which of the two its numbers are in."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import AdaptError
from ...formats.htk import unescaped
from ...formats.text import encode, printable
from ..numerals import REAL, number_cure, scientific

#: The keywords in the order of their binary codes, by the first of those.
_RUNS = {
    0: """BEGINHMM USE ENDHMM NUMMIXES NUMSTATES STREAMINFO VECSIZE NULLD POISSOND GAMMAD RELD GEND DIAGC FULLC XFORMC
        STATE TMIX MIXTURE STREAM SWEIGHTS MEAN VARIANCE INVCOVAR XFORM GCONST DURATION INVDIAGC TRANSP DPROB LLTC
        LLTCOVAR PROJSIZE""",
    90: """XFORMKIND PARENTXFORM NUMXFORMS XFORMSET LINXFORM OFFSET BIAS LOGDET BLOCKINFO BLOCK BASECLASS CLASS
        XFORMWGTSET CLASSXFORM MMFIDMASK PARAMETERS NUMCLASSES ADAPTKIND PREQUAL INPUTXFORM""",
    112: "NODE TNODE",
    119: "HMMSETID",
}
_CODES = {keyword: code for first, run in _RUNS.items() for code, keyword in enumerate(run.split(), first)}
_KEYWORDS = {code: keyword for keyword, code in _CODES.items()}
_SHORT_SIZES = ("BIAS", "XFORM", "VARIANCE", "MEAN", "TRANSP", "NUMSTATES", "STATE", "NUMMIXES", "MIXTURE", "STREAM")

_SPACE = re.compile(rb"\s*")
_KEYWORD = re.compile(rb"<([\w]{1,64})>|:(.)|~([a-zA-Z])", re.DOTALL)
_INTEGER = re.compile(rb"([-+]?[0-9]{1,9})(?![^\s<~:{])")
_REAL = rb"(?:\s*+%s(?![^\s<~:]))" % REAL.encode()
_STRING = re.compile(rb""""((?:[^"\\]|\\.)*+)"|'((?:[^'\\]|\\.)*+)'|((?!["'])(?:[^\s\\]|\\.)++)""", re.DOTALL)
_NEEDS_QUOTES = re.compile(r"""^["']|[\s\\]""", re.ASCII)
_ITEMS = re.compile(rb"\{[^{}]*\}")


@dataclass
class HtkToken:
    """A keyword, or a macro's '~a', with all that follows it up to the next one."""

    keyword: str
    integers: tuple[int, ...] = ()
    reals: Array | None = None  #: (rows, columns)
    string: str | None = None
    items: bytes = b""  #: an item list, braces included


class Scanner:
    """Reads tokens and keeps them, so that a file can be written again as it was."""

    def __init__(self, data: bytes, name: str, byte_order: str) -> None:
        self.data = data
        self.name = name
        self.byte_order = byte_order
        self.position = 0
        self.tokens: list[HtkToken] = []
        self.saw_binary = False
        self._binary = False

    def error(self, cause: str, cure: str = "Copy or create the file again.") -> AdaptError:
        line = self.data.count(b"\n", 0, self.position) + 1
        where = f"byte {self.position}" if self.saw_binary else f"line {line}"
        return AdaptError(f"{self.name}: at {where}, {cause}. {cure}")

    def unexpected(self, wanted: str) -> AdaptError:
        self._skip_space()
        if self.position == len(self.data):
            return self.error(f"it is cut short: {wanted} should follow")
        word = self.data[self.position : self.position + 40].split()[0].decode("utf-8", "surrogateescape")
        return self.error(f"expected {wanted} but found '{printable(word)}'", number_cure(word))

    def peek(self) -> str:
        """The next keyword in capitals, or '~a'; '' at the end, and '?' before anything else."""
        self._skip_space()
        found = _KEYWORD.match(self.data, self.position)
        if not found:
            return "" if self.data[self.position : self.position + 2] in (b"", b"\x1a") else "?"  # DOS ends text so.
        if found[2]:
            return _KEYWORDS.get(found[2][0], "?")
        return found[1].decode().upper() if found[1] else "~" + found[3].decode().lower()

    def accept(self, keyword: str) -> bool:
        if self.peek() != keyword:
            return False
        self._binary = self.data[self.position] == ord(":")
        self.saw_binary |= self._binary
        self._match(_KEYWORD, keyword)
        self.tokens.append(HtkToken(keyword))
        return True

    def expect(self, keyword: str) -> Scanner:
        if not self.accept(keyword):
            raise self.unexpected(f"<{keyword}>")
        return self

    def integer(self, what: str, least: int, most: int, short: bool = False) -> int:
        """`short` is for the keywords whose numbers have 16 bits in a model, and 32 in a transform."""
        token = self.tokens[-1]
        if self._binary:
            layout = struct.Struct(self.byte_order + ("h" if short or token.keyword in _SHORT_SIZES else "i"))
            value = int(layout.unpack(self._take(layout.size))[0])
        else:
            value = int(self._match(_INTEGER, what)[1])
        if not least <= value <= most:
            allowed = f"be {least}" if least == most else f"be from {least} to {most}"
            raise self.error(f"<{token.keyword}> gives {what} as {value}, which must {allowed}")
        token.integers += (value,)
        return value

    def reals(self, rows: int, columns: int) -> Array:
        if self._binary:
            values = np.frombuffer(self._take(4 * rows * columns), self.byte_order + "f4").astype(np.float32)
        else:
            numbers = self._match(re.compile(_REAL + b"{1,%d}+" % (rows * columns)), "a number")[0].split()
            if len(numbers) < rows * columns:
                raise self.unexpected("a number")
            values = np.array(numbers, np.float64)
        self.tokens[-1].reals = values = values.reshape(rows, columns)
        return values

    def string(self, *allowed: str) -> str:
        wanted = " or ".join(allowed) or "a name"
        start = self.position
        string = _unquoted(self._match(_STRING, wanted))
        if allowed and string not in allowed:
            self.position = start
            raise self.unexpected(wanted)
        self.tokens[-1].string = string
        return string

    def items(self) -> bytes:
        self.tokens[-1].items = self._match(_ITEMS, "a list of Gaussians in braces")[0]
        return self.tokens[-1].items

    def _skip_space(self) -> None:
        if found := _SPACE.match(self.data, self.position):
            self.position = found.end()

    def _match(self, pattern: re.Pattern[bytes], wanted: str) -> re.Match[bytes]:
        self._skip_space()
        if not (found := pattern.match(self.data, self.position)):
            raise self.unexpected(wanted)
        self.position = found.end()
        return found

    def _take(self, count: int) -> bytes:
        if count > len(self.data) - self.position:
            raise self.error("it is cut short in the middle of its numbers")
        self.position += count
        return self.data[self.position - count : self.position]


def words(line: bytes) -> list[str]:
    """The strings on a line of a list, without their quotes and escapes."""
    return list(map(_unquoted, _STRING.finditer(line)))


def _unquoted(found: re.Match[bytes]) -> str:
    return unescaped(found[1] or found[2] or found[3] or b"")


def spelled(name: str) -> str:
    """For a list. Julius reads those too, and takes no quotes, so they are used only where they must be."""
    return quoted(name).decode("utf-8", "surrogateescape") if _NEEDS_QUOTES.search(name) else name


def token_bytes(tokens: Iterable[HtkToken], binary: bool) -> bytes:
    """Tokens as HTK lays them out; binary numbers are big-endian."""
    return b"".join(_binary(token) if binary and token.keyword in _CODES else _text(token, binary) for token in tokens)


def _text(token: HtkToken, binary: bool) -> bytes:
    if token.keyword.startswith("~"):
        return token.keyword.encode() + b" " + quoted(token.string or "") + b"\n" * (not binary)
    head = f"<{token.keyword}>" + "".join(f" {value}" for value in token.integers)
    if token.reals is not None:
        gap = " " if token.keyword in ("LOGDET", "GCONST", "MIXTURE") else "\n "
        head += "".join(gap + scientific(row) for row in token.reals)
    runs_on = token.keyword in ("BASECLASS", "PARENTXFORM")
    return (head.encode() + _tail(token)).removesuffix(b"\n") + b"\n" * (not runs_on)


def _binary(token: HtkToken) -> bytes:
    numbers = np.array(token.integers, ">i2" if token.keyword in _SHORT_SIZES else ">i4").tobytes()
    if token.reals is not None:
        numbers += token.reals.astype(">f4").tobytes()
    return b":" + bytes([_CODES[token.keyword]]) + numbers + _tail(token) + b"\n" * (token.keyword == "CLASSXFORM")


def _tail(token: HtkToken) -> bytes:
    """What stays text even in a binary file."""
    if token.items:
        return b" " + token.items + b"\n"
    if token.string is None:
        return b""
    if token.keyword == "MMFIDMASK":
        plain = re.fullmatch(r"[\w*?%.+-]+", token.string)
        return b" " + (encode(token.string) if plain else quoted(token.string)) + b" "
    return quoted(token.string) if token.keyword == "PARAMETERS" else encode(token.string) + b"\n"


def quoted(string: str) -> bytes:
    return b'"' + re.sub(rb'[\x00-\x1f\x7f"\\]', lambda found: b"\\%03o" % found[0][0], encode(string)) + b'"'
