"""The container of our own formats: a kind, a version, JSON fields and named arrays, with a checksum.

See docs/formats.md. It holds numbers and text only, so reading one runs no code.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import AdaptError
from ..storage.files import FileName
from ..storage.records import check_version
from .stream import BINARY, Reader, reading

MAGIC = BINARY + b"<KaldiAdapt> "
_TYPES = ("<f2", "<f4", "<f8", "|i1", "<i2", "<i4", "<i8")
_LARGEST = 1e30  # Far beyond any real sum, and its square is still finite.


@dataclass(frozen=True, eq=False)
class Bundle:
    kind: str
    version: int
    fields: dict[str, Any]
    arrays: Mapping[str, Array]
    name: str = ""  #: where it was read from

    def damaged(self, what: str) -> AdaptError:
        return AdaptError(f"{self.name}: it is corrupt: {what} is missing or wrong. Create the file again.")

    def array(self, name: str, *shape: int | None, below: int | None = None) -> Array:
        """The finite array `name`, of `shape` (None: any size); with `below`, of indices under that limit."""
        array = self.arrays.get(name)
        if array is None or array.ndim != len(shape):
            raise self.damaged(name)
        if not -_LARGEST < float(array.min(initial=0)) <= float(array.max(initial=0)) < _LARGEST:
            raise self.damaged(name)
        if any(want not in (None, size) for want, size in zip(shape, array.shape)):
            raise self.damaged(name)
        if below is None:
            return array.astype(np.float64)
        if array.dtype.kind != "i" or np.any((array < 0) | (array >= below)):
            raise self.damaged(name)
        return array.astype(np.int64)

    def field(self, name: str, kind: type) -> Any:
        if not isinstance(self.fields.get(name), kind):
            raise self.damaged(name)
        return self.fields[name]

    def to_bytes(self) -> bytes:
        arrays = {name: np.asarray(array) for name, array in self.arrays.items()}
        layout = [[name, array.dtype.newbyteorder("<").str, array.shape] for name, array in arrays.items()]
        head = {"kind": self.kind, "version": self.version, "fields": self.fields, "arrays": layout}
        parts = [json.dumps(head, sort_keys=True, allow_nan=False).encode() + b"\n"]
        parts += [array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes() for array in arrays.values()]
        body = b"".join(parts)
        return MAGIC + body + struct.pack("<I", zlib.crc32(body))


def read_bundle(reader: Reader, kind: str | None = None, newest: int = 1) -> Bundle:
    """A bundle of `kind` (None: of any), whose version is at most `newest`."""
    if reader.peek(len(MAGIC)) != MAGIC:
        raise reader.error(f"it is not a {kind or 'file'} that kaldi_adapt wrote", "Check the path.")
    reader.take(len(MAGIC))
    start = reader.position
    try:
        head = json.loads(reader.until(b"\n"))
        found = str(head["kind"])
        version = int(head["version"])
        fields = dict(head["fields"])
        if kind is not None:
            if found != kind:
                raise reader.error(f"it is a {found[:40]}, not a {kind}", "Check the path.")
            check_version(reader.name, kind, version, newest)
        arrays = {}
        for name, dtype, shape in head["arrays"]:
            if dtype not in _TYPES or not all(type(size) is int and size >= 0 for size in shape):
                raise ValueError(name)
            arrays[str(name)] = np.frombuffer(reader.take(math.prod(shape) * int(dtype[2])), dtype).reshape(shape)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise reader.error("it is corrupt: its header cannot be understood") from None
    checksum = zlib.crc32(memoryview(reader.buffer)[start : reader.position])
    if struct.unpack("<I", reader.take(4))[0] != checksum:
        raise reader.error("it is corrupt: its checksum is wrong")
    return Bundle(found, version, fields, arrays, reader.name)


def load_bundle(name: FileName, kind: str | None = None, newest: int = 1) -> Bundle:
    with reading(name) as reader:
        return read_bundle(reader, kind, newest)
