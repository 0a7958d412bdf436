"""Print Jane Austen's novels from the Rdata.rdb of R's package janeaustenr, without needing R.

Usage: austen.py RDATA_RDB
"""

from __future__ import annotations

import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

#: In R's serialisation a string is a word of flags whose low byte is 9, its length, and its bytes.
STRING = re.compile(rb"\x00[\x00\x04][\x00\x40\x80]\x09(....)", re.DOTALL)


def novels(database: bytes) -> Iterator[bytes]:
    """Each is its length in four bytes, and a zlib stream."""
    while database:
        stream = zlib.decompressobj()
        yield stream.decompress(database[4:])
        database = stream.unused_data


if __name__ == "__main__":
    for novel in novels(Path(sys.argv[1]).read_bytes()):
        for string in STRING.finditer(novel):
            length = int.from_bytes(string[1])
            print(novel[string.end() : string.end() + length].decode("ascii", "ignore"))
