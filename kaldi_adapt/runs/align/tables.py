"""An alignment as tables: CSV files for analysis, and Kaldi's CTM files."""

from __future__ import annotations

import codecs
import contextlib
import functools
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ...formats.ctm import CtmRow, ctm_bytes
from ...formats.text import printable
from ...storage.files import open_output
from .aligned import AlignedRecording

_COLUMNS = {
    "utterances.csv": "file,speaker,utterance,start,end,confidence,note,text,channel,textgrid",
    "words.csv": "file,speaker,utterance,start,end,word,confidence,pronunciation,guessed",
    "phones.csv": "file,speaker,utterance,start,end,word,phone",
}
TABLES = (*_COLUMNS, "words.ctm", "phones.ctm")
#: A spreadsheet takes a cell that begins so for a formula.
_FORMULA = ("=", "+", "-", "@")


class Tables:
    def __init__(self, streams: dict[str, IO[bytes]]) -> None:
        self._streams = streams
        self.beyond_ascii: set[str] = set()

    def add(self, recording: AlignedRecording) -> None:
        textgrid = "" if recording.checksum is None else recording.name
        timed: dict[str, list[CtmRow]] = {"words.ctm": [], "phones.ctm": []}
        lines: dict[str, list[str]] = {name: [] for name in _COLUMNS}
        for utterance in recording.utterances:
            side = recording.side or (recording.key, str(utterance.channel + 1))
            whose = _cells(recording.file, utterance.speaker, utterance.key)
            about = _cells(
                utterance.start,
                utterance.end,
                utterance.confidence,
                utterance.note,
                utterance.text,
                utterance.channel + 1,
                textgrid,
            )
            lines["utterances.csv"].append(f"{whose},{about}\n")
            for word in utterance.words:
                if word.spelling:
                    pronunciation = " ".join([phone.label for phone in word.phones])
                    about = _cells(word.start, word.end, word.spelling, word.confidence, pronunciation, word.guessed)
                    lines["words.csv"].append(f"{whose},{about}\n")
                    timed["words.ctm"].append(CtmRow(*side, word.start, word.end, word.label))
                spelling = _text_cell(word.spelling)
                for start, end, label in word.phones:
                    lines["phones.csv"].append(
                        f"{whose},{_number(start)},{_number(end)},{spelling},{_text_cell(label)}\n"
                    )
                    timed["phones.ctm"].append(CtmRow(*side, start, end, label))
        for name, own in lines.items():
            if not (text := "".join(own)).isascii():
                self.beyond_ascii.add(name)
            self._streams[name].write(text.encode())
        for name, rows in timed.items():
            self._streams[name].write(ctm_bytes(rows))


def _cells(*values: str | float | bool | None) -> str:
    return ",".join(map(_cell, values))


def _cell(value: str | float | bool | None) -> str:
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else _number(value)


def _number(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


@functools.lru_cache(maxsize=1024)
def _text_cell(value: str) -> str:
    """Text is quoted and on one line. An apostrophe goes before text that a spreadsheet would compute."""
    text = printable(" ".join(value.split()))
    guard = "'" if len(text) > 1 and text.startswith(_FORMULA) else ""
    return '"' + guard + text.replace('"', '""') + '"'


@contextlib.contextmanager
def writing_tables(directory: Path) -> Iterator[Tables]:
    with contextlib.ExitStack() as stack:
        streams = {name: stack.enter_context(open_output(directory / name)) for name in TABLES}
        for name, columns in _COLUMNS.items():
            streams[name].write(columns.encode() + b"\n")
        tables = Tables(streams)
        yield tables
    for name in tables.beyond_ascii:  # Excel reads UTF-8 only after a byte-order mark.
        with open_output(directory / name) as marked, open(directory / name, "rb") as plain:
            marked.write(codecs.BOM_UTF8)
            shutil.copyfileobj(plain, marked)
