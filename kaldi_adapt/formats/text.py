"""Line-based text files, as people save them: keyed lines, symbol tables and option files."""

from __future__ import annotations

import codecs
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING

from ..errors import AdaptError, OptionError
from ..storage.files import FileName, open_input
from .stream import Reader

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch, CharsetMatches

# Kaldi splits at ASCII white space only; a no-break or ideographic space is part of a word.
_BLANKS = " \t\f\v\r\n"
_GAP = re.compile(f"[{_BLANKS}]+")
_UNICODE = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
#: The code pages of Windows, and the others that editors offer.
_LEGACY = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)]
_LEGACY += ["gb18030", "euc_jp", "koi8_r", "iso8859_2", "mac_roman"]
#: With a greater share of zero bytes, a file with no byte-order mark may be UTF-16. Fewer are taken for damage.
_WIDE_ZEROS = 0.2


def _readings(data: bytes, encodings: list[str]) -> CharsetMatches:
    """`data` in each encoding that allows it, the likeliest first. None is too odd: phones and keys are no prose."""
    from charset_normalizer import from_bytes

    return from_bytes(data, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False)


def decode(data: bytes, name: FileName) -> str:
    """Text with \\n line ends. Bytes of a legacy encoding stay as they are, escaped, and `encode` restores them."""
    cure = "Check that it is the right file; save text as UTF-8."
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or data.count(0) > _WIDE_ZEROS * len(data):
        if (reading := _readings(data, _UNICODE).best()) is None:
            raise AdaptError(f"{name}: it is not a text file, or is UTF-16 that is cut short. {cure}")
        text = str(reading)
    else:
        text = data.decode("utf-8", "surrogateescape")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise AdaptError(f"{name}: it is not a text file: line {line} has a zero byte. {cure}")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return text.removeprefix("\ufeff").replace("\n\ufeff", "\n")


def to_unicode(text: str, rate: Callable[[str], float] = lambda _: 0) -> str:
    """What `decode` gave, with a legacy encoding read as characters. For what people write, never for Kaldi's tables.

    A few words fit many encodings. So give a whole file, and `rate` each reading, as by its words in a dictionary.
    """
    if not is_legacy(text):
        return text

    def merit(reading: CharsetMatch) -> tuple[float, float, bool]:
        return rate(str(reading)), -reading.chaos, "cp1252" in reading.could_be_from_charset

    return str(max(_readings(encode(text), _LEGACY), key=merit))


def encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def printable(text: str) -> str:
    """`text` with undecodable bytes and control characters spelled out, for a terminal or a page."""
    text = encode(text).decode("utf-8", "backslashreplace")
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


def shortlist(names: Collection[object], most: int = 12) -> str:
    """The first few with commas between them, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, list(names)[:most])) + more


def columns(rows: Sequence[Sequence[str]]) -> str:
    """A table in plain text, with the first column flush left and the others flush right."""
    from rich.console import Console
    from rich.table import Column, Table

    table = Table.grid(Column(), *(Column(justify="right") for _ in rows[0][1:]), padding=(0, 2))
    for row in rows:
        table.add_row(*row)
    text = io.StringIO()
    Console(file=text, width=1 << 16, color_system=None, markup=False, emoji=False, force_jupyter=False).print(table)
    return "\n".join(map(str.rstrip, text.getvalue().splitlines()))


def is_legacy(text: str) -> bool:
    """Whether `text` came from bytes that are not UTF-8."""
    return re.search("[\udc80-\udcff]", text) is not None


def read_text(name: FileName) -> str:
    with open_input(name) as stream:
        return decode(Reader(stream, name).rest(), name)


def fields(text: str) -> list[str]:
    text = text.strip(_BLANKS)
    return _GAP.split(text) if text else []


def parse_keyed(text: str, name: FileName) -> dict[str, str]:
    """Lines of 'key rest', in the file's order. A line may be repeated, but a key has one value."""
    entries: dict[str, str] = {}
    for number, line in enumerate(text.split("\n"), 1):
        key, *rest = _GAP.split(line.strip(_BLANKS), maxsplit=1)
        value = rest[0] if rest else ""
        if key and entries.setdefault(key, value) != value:
            raise AdaptError(f"{name}: line {number} gives the key {key} a second value. Keep one of them.")
    return entries


def read_keyed(name: FileName) -> dict[str, str]:
    return parse_keyed(read_text(name), name)


def keyed_bytes(entries: Iterable[tuple[str, str]]) -> bytes:
    return encode("".join(f"{key} {value}".rstrip(" ") + "\n" for key, value in entries))


def parse_symbols(text: str, name: FileName) -> dict[int, str]:
    """A table such as words.txt or phones.txt, from number to symbol."""
    symbols = {}
    for symbol, number in parse_keyed(text, name).items():
        if not re.fullmatch("[0-9]{1,10}", number):
            raise AdaptError(
                f"{name}: the line of {symbol} is not 'symbol number'. Use the table that the model was made with."
            )
        symbols[int(number)] = symbol
    return symbols


def read_symbols(name: FileName) -> dict[int, str]:
    return parse_symbols(read_text(name), name)


def parse_number_list(text: str, origin: str) -> tuple[int, ...]:
    """A colon-separated list such as 1:2:3. `origin` is a file, or an option with its dashes."""
    if not re.fullmatch(r"\s*+([0-9]{1,9}(\s*:\s*[0-9]{1,9})*)?\s*", text):
        error = OptionError if origin.startswith("--") else AdaptError
        raise error(f"{origin}: {text.strip()[:40]!r} is not a list of numbers. Write it as 1:2:3.")
    return tuple(sorted(set(map(int, re.findall("[0-9]+", text)))))


def parse_options(text: str, name: FileName) -> dict[str, str]:
    """Kaldi options: '--name=value', '--name value' or '--flag', with # comments."""
    options: dict[str, str] = {}
    for line in text.split("\n"):
        for item in filter(None, re.split(r"\s+(?=--)", line.partition("#")[0].strip())):
            found = re.fullmatch(r"--([\w-]+)(?:\s*=\s*(.*)|\s+(.+))?", item)
            if not found:
                raise AdaptError(f"{name}: {item[:60]!r} is not an option. Write options as --name=value.")
            value = next((group for group in found.groups()[1:] if group is not None), "true")
            options[found[1].replace("_", "-").lower()] = re.sub(r"""^(["'])(.*)\1$""", r"\2", value)
    return options


def read_options(name: FileName) -> dict[str, str]:
    return parse_options(read_text(name), name)


def option_value(text: str, like: object, option: str, name: FileName) -> bool | int | float | str:
    """An option's value, converted to the type of `like`."""
    try:
        if isinstance(like, bool):
            return {"true": True, "t": True, "1": True, "false": False, "f": False, "0": False}[text.lower()]
        return type(like)(text) if isinstance(like, int | float) else text
    except (KeyError, ValueError):
        wanted = "true or false" if isinstance(like, bool) else "a number"
        raise AdaptError(f"{name}: --{option} is {text!r}. Make it {wanted}.") from None
