"""Telling the formats apart by how they begin."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

from ..errors import AdaptError
from ..formats.stream import Reader
from ..formats.text import decode, encode
from ..formats.transform import other_object
from ..storage.files import FileName, open_input
from . import rasr
from .options import Toolkit

_HEAD_BYTES = 1 << 13
# A byte-order mark, or UTF-16 without one. No binary format begins with such a pattern.
_MARKED_OR_WIDE = re.compile(rb"\xef\xbb\xbf|\xff\xfe|(?:\0\0)?\xfe\xff|(?:[\t-~]\0){4}|(?:\0[\t-~]){4}")
_KALDI_OBJECT = rb"(?:\0B|\s*\[|\s*<F?MLLRXFORM>)"
_KALDI_ARCHIVE = re.compile(rb"(?!%s)\s*\S+\s(?:%s|PKL)" % (_KALDI_OBJECT, _KALDI_OBJECT))
_OPENINGS: tuple[tuple[Toolkit, re.Pattern[bytes]], ...] = (
    ("kaldi", re.compile(_KALDI_OBJECT)),
    ("kaldi", _KALDI_ARCHIVE),
    ("htk", re.compile(rb"""\s*(?:~[a-z][\s"'<:]|:k|<ADAPTKIND>|<UID>)""", re.IGNORECASE)),
    ("rasr", re.compile(rb"\s*<(?:\?xml|!--|!DOCTYPE|matrix-)")),
    ("sphinx", re.compile(rb"\s*(?:[0-9]+\s+){2}[0-9]")),
)
#: Files that lie beside transforms, and so are given by mistake.
_OTHER_FILES = {
    rb"RIFF....WAVE|fLaC|OggS|NIST_1A": "a recording",
    rb"PK\x03\x04": "a zip archive, such as a model of the Montreal Forced Aligner",
    rb"s3\r?\n": "a part of a Sphinx model",
    rb"#!MLF!#": "an HTK label file",
}


def other_kind(reader: Reader) -> str | None:
    """What the reader's file holds, if `detect` does not know it but it is of a known kind. Nothing is consumed."""
    head = reader.peek(_HEAD_BYTES)
    found = next((kind for opening, kind in _OTHER_FILES.items() if re.match(opening, head, re.DOTALL)), None)
    return found or other_object(head.lstrip()) or other_object(head.partition(b" ")[2])


def detect(reader: Reader) -> Toolkit | None:
    """The toolkit whose file begins like the reader's. Nothing is consumed."""
    head = reader.peek(_HEAD_BYTES)
    if rasr.is_binary(head):
        return "rasr"
    return next((toolkit for toolkit, opening in _OPENINGS if opening.match(head)), None)


def is_kaldi_archive(reader: Reader) -> bool:
    """Whether a key comes before the first object."""
    return _KALDI_ARCHIVE.match(reader.peek(_HEAD_BYTES)) is not None


@contextlib.contextmanager
def reading_as_saved(name: FileName) -> Iterator[Reader]:
    """A Reader that gives plain UTF-8 where an editor left a mark, wide characters or its own line ends."""
    with open_input(name) as stream:
        reader = Reader(stream, name)
        head = reader.peek(_HEAD_BYTES)
        if _MARKED_OR_WIDE.match(head) or (b"\0" not in head and b"\r" in head):
            data = reader.rest()
            with contextlib.suppress(AdaptError):  # Then it is no text, and is judged as it is.
                data = encode(decode(data, name))
            reader = Reader(data, name)
        yield reader


def is_finished(reader: Reader) -> bool:
    """Whether nothing follows but white space or the end-of-file mark of DOS."""
    return reader.at_end() or reader.peek(2) == b"\x1a"
