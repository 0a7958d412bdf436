"""An alignment as tables: CSV files for analysis, and Kaldi's CTM files."""

from __future__ import annotations

import codecs
import contextlib
import csv
import functools
import io
import shutil
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...formats.ctm import CtmRow, ctm_bytes
from ...formats.text import printable
from ...storage.files import open_output
from .aligned import STORE, AlignedRecording, write_header, write_recording

_COLUMNS = {
    "utterances.csv": "file,speaker,utterance,start,end,confidence,note,text,channel,textgrid",
    "words.csv": "file,speaker,utterance,start,end,word,confidence,pronunciation,guessed",
    "phones.csv": "file,speaker,utterance,start,end,word,phone",
}
TABLES = (*_COLUMNS, "words.ctm", "phones.ctm")
#: A spreadsheet takes a cell that begins so for a formula.
_FORMULA = ("=", "+", "-", "@")


def write_tables(directory: Path, recordings: Iterable[AlignedRecording]) -> None:
    """The tables, and the list from which a later run makes them again."""
    beyond_ascii = set()
    with contextlib.ExitStack() as stack:
        streams = {name: stack.enter_context(open_output(directory / name)) for name in (*TABLES, STORE)}
        write_header(streams[STORE])
        for name, columns in _COLUMNS.items():
            streams[name].write(columns.encode() + b"\n")
        for recording in recordings:
            write_recording(streams[STORE], recording)
            for name, rows in _rows(recording).items():
                content = _csv_bytes(rows) if name in _COLUMNS else ctm_bytes(rows)
                streams[name].write(content)
                if name in _COLUMNS and not content.isascii():
                    beyond_ascii.add(name)
    for name in beyond_ascii:  # Excel reads UTF-8 only after a byte-order mark.
        with open_output(directory / name) as marked, open(directory / name, "rb") as plain:
            marked.write(codecs.BOM_UTF8)
            shutil.copyfileobj(plain, marked)


def _rows(recording: AlignedRecording) -> dict[str, list[Any]]:
    """By table."""
    rows: dict[str, list[Any]] = defaultdict(list)
    textgrid = "" if recording.checksum is None else recording.name
    for one in recording.utterances:
        whose = (recording.file, one.speaker, one.key)
        side = recording.side or (recording.key, str(one.channel + 1))
        about = (one.confidence, one.note, one.text, one.channel + 1, textgrid)
        rows["utterances.csv"].append((*whose, one.start, one.end, *about))
        for word in one.words:
            if word.spelling:
                said = (word.spelling, word.confidence, " ".join(phone.label for phone in word.phones), word.guessed)
                rows["words.csv"].append((*whose, word.start, word.end, *said))
                rows["words.ctm"].append(CtmRow(*side, word.start, word.end, word.label))
            for start, end, label in word.phones:
                rows["phones.csv"].append((*whose, start, end, word.spelling, label))
                rows["phones.ctm"].append(CtmRow(*side, start, end, label))
    return rows


def _csv_bytes(rows: list[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


class _Unquoted(int):
    """A cell that is no text. The writer takes it for a number, and so leaves it without quotes."""

    spelling: str

    def __str__(self) -> str:
        return self.spelling


@functools.lru_cache(maxsize=1024, typed=True)
def _cell(value: str | float | bool | None) -> str | _Unquoted:
    """An apostrophe goes before text that a spreadsheet would compute."""
    if isinstance(value, str):
        return "'" * (len(value) > 1 and value.lstrip().startswith(_FORMULA)) + printable(value)
    cell = _Unquoted()
    if isinstance(value, bool):
        cell.spelling = str(value).upper()
    else:
        cell.spelling = "" if value is None else f"{value:.6f}".rstrip("0").rstrip(".")
    return cell
