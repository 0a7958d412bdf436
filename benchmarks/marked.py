"""`align` on speech that is not read sentences: one side of a conversation, a call of two people, and word lists."""

from __future__ import annotations

import argparse
import logging
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import kaldi_adapt as ka
from benchmarks.alignment import mean_with_interval
from benchmarks.table import print_table
from kaldi_adapt.data.recordings.marks import read_textgrid
from kaldi_adapt.formats.textgrid import Interval
from kaldi_adapt.scoring.boundaries import boundary_errors

_OPTIONS: dict[str, dict[str, Any]] = {
    "`--mode none`": {"mode": "none"},
    "`--no-refine`": {"refine": False},
    "The default": {},
}
#: In seconds: how far outside its speaker's turns the middle of a word may lie.
_LEEWAY = 0.1


def _tier(path: Path, name: str) -> list[Interval]:
    return next(tier.intervals or [] for tier in read_textgrid(path) if tier.name.endswith(name))


def _within(words: list[Interval], turn: Interval, leeway: float = 0) -> list[Interval]:
    return [word for word in words if turn.start - leeway <= (word.start + word.end) / 2 < turn.end + leeway]


def conversation(model: Path, marked: Path, work: Path) -> Iterator[list[object]]:
    """The intervals resample the turns."""
    side = "A/side.TextGrid"
    turns = _tier(marked / "switchboard/data" / side, "A")
    marks = _tier(marked / "switchboard/marks" / side, "words")
    for number, (label, options) in enumerate(_OPTIONS.items()):
        ka.align(model, marked / "english.dict", marked / "switchboard/data", work / f"side{number}", **options)
        words = _tier(work / f"side{number}" / side, "words")
        errors = [1000 * boundary_errors(_within(words, turn), _within(marks, turn)) for turn in turns]
        yield [label, sum(map(len, errors)), mean_with_interval(errors)]


def call(model: Path, marked: Path, work: Path) -> Iterator[list[object]]:
    """The transcript has only one speaker's words, and no times."""
    for speaker in "AB":
        turns = _tier(marked / "call/data/call.TextGrid", speaker)
        (work / speaker).mkdir()
        shutil.copyfile(marked / "call/data/call.flac", work / speaker / "call.flac")
        (work / speaker / "call.lab").write_text(" ".join(turn.label for turn in turns))
        row: list[object] = [speaker]
        for mode in ("none", "batch"):
            ka.align(model, marked / "english.dict", work / speaker, work / f"{speaker}_{mode}", mode=mode)
            words = _tier(work / f"{speaker}_{mode}" / "call.TextGrid", "words")
            inside = {word for turn in turns for word in _within(words, turn, _LEEWAY)}
            row.append(f"{len(words) - len(inside)} of {len(words)}")
        yield row


def word_lists(model: Path, marked: Path, work: Path) -> Iterator[list[object]]:
    """Only the words for which there is MFA's output. The intervals resample the languages."""
    lists = marked / "word_lists"
    ka.align(model, lists / "arpabet.dict", lists / "data", work / "lists")
    mapping = {
        phone: others for phone, *others in map(str.split, (lists / "arpabet_to_ipa.txt").open(encoding="utf-8"))
    }
    for label, found in (("The default", work / "lists"), ("MFA", lists / "mfa")):
        errors = []
        for language in sorted((lists / "mfa").iterdir()):
            names = [path.relative_to(lists / "mfa") for path in sorted(language.iterdir())]
            tiers = ((_tier(found / name, "phones"), _tier(lists / "marks" / name, "phones")) for name in names)
            each = (boundary_errors(phones, marks, mapping) for phones, marks in tiers)
            errors.append(1000 * np.concatenate(list(each)))
        yield [label, sum(map(len, errors)), mean_with_interval(errors)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="a model of English")
    parser.add_argument("marked", type=Path, help="the folder that docs/boundaries.md describes")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        paths = (given.model, given.marked, Path(folder))
        print_table("Switchboard", ["", "Boundaries", "Words: mean error, ms"], conversation(*paths))
        print_table("Words outside their turns", ["Speaker", "`--mode none`", "The default"], call(*paths))
        print_table("Word lists", ["", "Boundaries", "Phones: mean error, ms"], word_lists(*paths))
