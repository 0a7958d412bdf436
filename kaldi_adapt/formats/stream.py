"""Kaldi's basic types, in binary and in text: tokens, numbers and lists of integers."""

from __future__ import annotations

import contextlib
import os
import re
import struct
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..arrays import Array
from ..errors import MAX_KEY_BYTES, MAX_OBJECT_BYTES, AdaptError
from ..storage.files import FileName, open_input

BINARY = b"\0B"
#: A binary integer with the size byte that Kaldi puts before it.
SIZED_INT = np.dtype([("size", "i1"), ("value", "<i4")])

_SPACE = re.compile(rb"\s*")
_TOKEN = re.compile(rb"\S{0,%d}" % (MAX_KEY_BYTES + 1))
_WHOLE_TOKEN = re.compile(rb"\s*+(\S{1,%d}+)[ \t]" % MAX_KEY_BYTES)
_BYTE_ORDER_MARKS = {b"\xef\xbb": "utf-8-sig", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}


class Reader:
    """Reads from bytes or a stream. It never allocates more than has arrived, whatever a size field says."""

    def __init__(self, source: bytes | IO[bytes], name: FileName) -> None:
        self.name = str(name)
        self.binary = False
        self.buffer = source if isinstance(source, bytes) else b""
        self.position = 0
        self._stream = None if isinstance(source, bytes) else source
        self._chunk = 1 << 13

    def error(self, cause: str, cure: str = "Copy or create the file again.") -> AdaptError:
        return AdaptError(f"{self.name}: {cause}. {cure}")

    def cut_short(self) -> AdaptError:
        return self.error("it is cut short: the data end in the middle of an object")

    def more(self, wanted: int = 0) -> bool:
        """Extend the buffer, by up to `wanted` bytes if that is more than usual; False at the end of the input."""
        if self._stream is None:
            return False
        if len(self.buffer) > MAX_OBJECT_BYTES:
            raise self.error(f"one object is larger than the limit of {MAX_OBJECT_BYTES >> 30} GiB")
        try:
            data = self._stream.read(max(self._chunk, len(self.buffer) - self.position, wanted))
        except EOFError:
            raise self.cut_short() from None
        except (OSError, zlib.error) as error:
            raise self.error(f"it is corrupt or unreadable ({error})") from None
        self._chunk = max(min(4 * self._chunk, 1 << 20), len(self.buffer) // 2)
        self.buffer += data
        return bool(data)

    def release(self) -> None:
        """Forget what has been read. Positions from before this call lose their meaning."""
        if self._stream is not None and self.position > len(self.buffer) // 2:
            self.buffer = self.buffer[self.position :]
            self.position = 0

    def peek(self, count: int) -> bytes:
        while len(self.buffer) - self.position < count and self.more():
            pass
        return self.buffer[self.position : self.position + count]

    def take(self, count: int) -> bytes:
        if not 0 <= count <= MAX_OBJECT_BYTES:
            raise self.error(f"it is corrupt: a size field asks for {count} bytes")
        data = self.peek(count)
        if len(data) < count:
            raise self.cut_short()
        self.position += count
        return data

    def rest(self) -> bytes:
        while self.more(min(_size_of(self._stream), MAX_OBJECT_BYTES + 1) - len(self.buffer)):
            pass
        return self.take(len(self.buffer) - self.position)

    def until(self, end: bytes, optional: bool = False) -> bytes:
        """The bytes before the next `end`, which is skipped."""
        while (found := self.buffer.find(end, self.position)) < 0:
            if not self.more():
                if optional:
                    return self.rest()
                raise self.cut_short()
        data = self.buffer[self.position : found]
        self.position = found + len(end)
        return data

    def _match(self, pattern: re.Pattern[bytes]) -> bytes:
        while True:
            found = pattern.match(self.buffer, self.position)
            end = found.end() if found else self.position
            if end < len(self.buffer) or not self.more():
                data = self.buffer[self.position : end]
                self.position = end
                return data

    def at_end(self) -> bool:
        """Skip white space; True if nothing follows."""
        self._match(_SPACE)
        return not self.peek(1)

    def decode_marked_text(self) -> None:
        """At the start of a file: if an editor saved it with a byte-order mark, go on in plain UTF-8."""
        if encoding := _BYTE_ORDER_MARKS.get(self.peek(2)):
            data = self.rest()
            with contextlib.suppress(UnicodeError):
                data = data.decode(encoding).encode()
            self.buffer = data
            self.position = 0

    def begin(self) -> Reader:
        """Read the mark that says whether the next object is binary."""
        self.binary = self.peek(2) == BINARY
        self.position += 2 * self.binary
        return self

    def token(self) -> str:
        if found := _WHOLE_TOKEN.match(self.buffer, self.position):
            self.position = found.end()
            return found[1].decode("utf-8", "surrogateescape")
        if self.at_end():
            raise self.cut_short()
        token = self._match(_TOKEN)
        if len(token) > MAX_KEY_BYTES:
            raise self.error(f"it is not a Kaldi file: a name is over {MAX_KEY_BYTES} bytes long")
        self.position += self.peek(1) in (b" ", b"\t")
        return token.decode("utf-8", "surrogateescape")

    def expect(self, *allowed: str) -> str:
        token = self.token()
        if token not in allowed:
            raise self.error(
                f"expected {' or '.join(allowed)} but found {token[:40]!a}",
                "Check that it is the right kind of file, and whole.",
            )
        return token

    def integer(self) -> int:
        if not self.binary:
            return int(self.numbers(self.token().encode("utf-8", "surrogateescape"), np.int32, 1)[0])
        if len(self.buffer) >= self.position + 5 and self.buffer[self.position] == 4:
            self.position += 5
            return int.from_bytes(self.buffer[self.position - 4 : self.position], "little", signed=True)
        size = self.take(1)
        layout = {b"\x04": "<i", b"\xfe": "<H", b"\x02": "<h", b"\xfc": "<I"}.get(size)
        if layout is None:
            raise self.error("it is corrupt: an integer was expected")
        return int(struct.unpack(layout, self.take(struct.calcsize(layout)))[0])

    def count(self, what: str, limit: int, least: int = 0) -> int:
        """An integer that is a size."""
        value = self.integer()
        if not least <= value <= limit:
            raise self.error(f"it gives {what} as {value}, outside the limits of {least} to {limit}")
        return value

    def real(self) -> float:
        if not self.binary:
            return float(self.numbers(self.token().encode("utf-8", "surrogateescape"), np.float64, 1)[0])
        size = self.take(1)[0]
        if size not in (4, 8):
            raise self.error("it is corrupt: a real number was expected")
        return float(struct.unpack("<f" if size == 4 else "<d", self.take(size))[0])

    def numbers(self, text: bytes, dtype: type, count: int | None = None) -> Array:
        """Parse numbers that are separated by white space."""
        try:
            with np.errstate(over="ignore"):
                values: Array = _indices(text) if dtype is np.int32 else np.array(text.split(), dtype=dtype)
        except (ValueError, OverflowError):
            raise self.error(f"expected numbers but found {text.strip()[:40]!r}") from None
        if count is not None and len(values) != count:
            raise self.error(f"expected {count} numbers but found {len(values)}")
        return values

    def integers(self, count: int) -> Array:
        """`count` integers, each written on its own."""
        if self.binary:
            items = np.frombuffer(self.take(5 * count), SIZED_INT)
            if np.any(items["size"] != 4):
                raise self.error("it is corrupt, or of another kind: integers were expected")
            return items["value"].astype(np.int32)
        if count == 0:
            return np.zeros(0, np.int32)
        pattern = re.compile(rb"(?:\s*+\S++){%d}(?=\s)" % count)
        while not (found := pattern.match(self.buffer, self.position)):
            if not self.more():
                raise self.cut_short()
        return self.numbers(self.take(found.end() - self.position), np.int32)

    def bracketed(self) -> bytes:
        """The text between [ and ]."""
        if self.at_end():
            raise self.cut_short()
        if self.peek(1) != b"[":
            raise self.error(f"expected [ but found {self.peek(20)!r}", "Check that it is the right kind of file.")
        return self.until(b"]")[1:]

    def integer_list(self) -> Array:
        if not self.binary:
            return self.numbers(self.bracketed(), np.int32)
        size, count = struct.unpack("<bi", self.take(5))
        if size != 4:
            raise self.error("it is corrupt: a list of integers was expected")
        return np.frombuffer(self.take(4 * count), "<i4")


def _size_of(stream: IO[bytes] | None) -> int:
    """Of the file behind it, or 0."""
    try:
        return os.fstat(stream.fileno()).st_size if stream else 0
    except (OSError, AttributeError):
        return 0


def _indices(text: bytes) -> Array:
    """32-bit integers. numpy's quick parser serves only for plain digits, as it would pass over much else."""
    if text.strip() and not text.translate(None, b"0123456789 \t\r\n"):
        values = np.fromstring(text, np.int64, sep=" ")
        if values.view(np.uint64).max() < 2**31:
            return values.astype(np.int32)
    return np.array(text.split(), np.int32)


@contextlib.contextmanager
def reading(name: FileName) -> Iterator[Reader]:
    """A Reader on an extended file name."""
    with open_input(name) as stream:
        reader = Reader(stream, name)
        reader.decode_marked_text()
        yield reader


class Writer:
    """Builds one object, in binary or in text."""

    def __init__(self, binary: bool = True) -> None:
        self.binary = binary
        self._parts = [BINARY] if binary else []

    def raw(self, data: bytes) -> Writer:
        self._parts.append(data)
        return self

    def token(self, token: str) -> Writer:
        return self.raw(token.encode() + b" ")

    def integer(self, value: int) -> Writer:
        return self.raw(struct.pack("<bi", 4, value) if self.binary else b"%d " % value)

    def integers(self, values: Array) -> Writer:
        if not self.binary:
            return self.token(" ".join(map(str, values.tolist())))
        items = np.empty(len(values), SIZED_INT)
        items["size"] = 4
        items["value"] = values
        return self.raw(items.tobytes())

    def integer_list(self, values: Array) -> Writer:
        if self.binary:
            return self.integer(len(values)).raw(values.astype("<i4").tobytes())
        return self.token("[").integers(values).raw(b"]\n")

    def finish(self) -> bytes:
        data = b"".join(self._parts)
        return data if self.binary or data.endswith(b"\n") else data + b"\n"
