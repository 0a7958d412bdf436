"""An alignment as tables: CSV files for analysis, and Kaldi's CTM files."""

from __future__ import annotations

import codecs
import contextlib
import functools
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ..formats.files import open_output
from ..formats.text import encode, printable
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
        timed: dict[str, list[tuple[int, float, float, str]]] = {"words.ctm": [], "phones.ctm": []}
        for turn in recording.turns:
            whose = (recording.file, turn.speaker, turn.key)
            about = (turn.confidence, turn.note, turn.text, turn.channel + 1, textgrid)
            self._row("utterances.csv", *whose, turn.start, turn.end, *about)
            for word in turn.words:
                if word.spelling:
                    pronunciation = " ".join(phone.label for phone in word.phones)
                    about_word = (word.spelling, word.confidence, pronunciation, word.guessed)
                    self._row("words.csv", *whose, word.start, word.end, *about_word)
                    timed["words.ctm"].append((turn.channel, word.start, word.end, word.label))
                for phone in word.phones:
                    self._row("phones.csv", *whose, phone.start, phone.end, word.spelling, phone.label)
                    timed["phones.ctm"].append((turn.channel, *phone))
        for name, rows in timed.items():
            for channel, start, end, label in sorted(rows):
                line = f"{recording.key} {channel + 1} {start:.3f} {round(end, 3) - round(start, 3):.3f}"
                self._streams[name].write(encode(f"{line} {'_'.join(label.split())}\n"))

    def _row(self, name: str, *values: str | float | bool | None) -> None:
        line = ",".join(map(_cell, values))
        if not line.isascii():
            self.beyond_ascii.add(name)
        self._streams[name].write(line.encode() + b"\n")


def _cell(value: str | float | bool | None) -> str:
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else f"{value:.6f}".rstrip("0").rstrip(".")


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
