"""Line-based text files, as people save them: keyed lines, symbol tables and option files."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..errors import AdaptError, OptionError
from ..storage.files import FileName, open_input
from .stream import Reader

# Kaldi splits at ASCII white space only; a no-break or ideographic space is part of a word.
_BLANKS = " \t\f\v\r\n"
_GAP = re.compile(f"[{_BLANKS}]+")
_MARKS = ((b"\xff\xfe\0\0", "utf-32"), (b"\0\0\xfe\xff", "utf-32"), (b"\xff\xfe", "utf-16"), (b"\xfe\xff", "utf-16"))


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 by its mark; without one, UTF-16 by the many zeros on one side of its byte pairs."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if marked or b"\0" not in data:
        return marked
    high = data[::2].count(0)
    low = data[1::2].count(0)
    if 20 * max(high, low) < len(data) or 2 * min(high, low) > max(high, low):
        return None
    encoding = "utf-16-be" if high > low else "utf-16-le"
    # Read two at a time, the bytes of narrow text lose their spaces and line ends.
    text = data.decode(encoding, "replace")
    return encoding if text.isascii() or 2 * len(_GAP.findall(text)) > len(re.findall(rb"\s+", data)) else None


def decode(data: bytes, name: FileName) -> str:
    """Text with \\n line ends. Bytes of a legacy encoding stay as they are, escaped, and `encode` restores them."""
    cure = "Check that it is the right file; save text as UTF-8."
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeError:
        raise AdaptError(f"{name}: it is not a text file, or is {encoding} that is cut short. {cure}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise AdaptError(f"{name}: it is not a text file: line {line} has a zero byte. {cure}")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    return text.removeprefix("\ufeff").replace("\n\ufeff", "\n")


def encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def printable(text: str) -> str:
    """`text` with undecodable bytes and control characters spelled out, for a terminal or a page."""
    text = encode(text).decode("utf-8", "backslashreplace")
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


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
