"""Telling the formats apart by how they begin."""

from __future__ import annotations

import codecs
import re

from ..formats.stream import Reader
from . import rasr
from .options import Toolkit

_HEAD_BYTES = 1 << 13
_KALDI_OBJECT = rb"(?:\0B|\s*\[|\s*<F?MLLRXFORM>)"
_KALDI_ARCHIVE = re.compile(rb"(?!%s)\s*\S+\s(?:%s|PKL)" % (_KALDI_OBJECT, _KALDI_OBJECT))
_OPENINGS: tuple[tuple[Toolkit, re.Pattern[bytes]], ...] = (
    ("kaldi", re.compile(_KALDI_OBJECT)),
    ("kaldi", _KALDI_ARCHIVE),
    ("htk", re.compile(rb"""\s*(?:~[a-z][\s"'<:]|:k|<ADAPTKIND>|<UID>)""", re.IGNORECASE)),
    ("rasr", re.compile(rb"\s*<(?:\?xml|!--|!DOCTYPE|matrix-)")),
    ("sphinx", re.compile(rb"\s*(?:[0-9]+\s+){2}[0-9]")),
)


def detect(reader: Reader) -> Toolkit | None:
    """The toolkit whose file begins like the reader's. Nothing is consumed."""
    head = reader.peek(_HEAD_BYTES)
    if rasr.is_binary(head):
        return "rasr"
    for candidate in (head, head.removeprefix(codecs.BOM_UTF16_LE).replace(b"\0", b"").lstrip(b"\xfe\xff")):
        for toolkit, opening in _OPENINGS:
            if opening.match(candidate):
                return toolkit
    return None


def is_kaldi_archive(reader: Reader) -> bool:
    """Whether a key comes before the first object."""
    return _KALDI_ARCHIVE.match(reader.peek(_HEAD_BYTES)) is not None


def is_wide_text(reader: Reader) -> bool:
    """Whether it is UTF-16 without a byte-order mark. No binary format begins with such a pattern."""
    return re.match(rb"(?:[\t-~]\0){4}|(?:\0[\t-~]){4}", reader.peek(8)) is not None
