"""Small folders of recordings, made of the two recordings of the letters experiment."""

from pathlib import Path

import numpy as np
import soundfile

from kaldi_adapt.data.recordings.marks import read_textgrid
from kaldi_adapt.formats.textgrid import Interval, Tier, textgrid_bytes
from tests.helpers import LETTERS

RATE = 16000
ONE, TWO = (soundfile.read(LETTERS / f"wav/te01-0{number}.wav", dtype="int16")[0] for number in (1, 2))
FIRST, SECOND = "four eight a six d zero", "three eight nine d t"
MIDDLE, END = len(ONE) / RATE, (len(ONE) + len(TWO)) / RATE
BOTH = np.concatenate([ONE, TWO])
#: The first recording on the left, then the second on the right.
TURNS = np.column_stack([np.concatenate([ONE, 0 * TWO]), np.concatenate([0 * ONE, TWO])])


def record(path, samples=ONE, text=FIRST, rate=RATE, **options):
    """A recording, and a .lab file unless `text` is None."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, **options)
    if text is not None:
        Path(path).with_suffix(".lab").write_text(text, encoding="utf-8")


def grid(path, *tiers, samples=None):
    """A TextGrid of Tiers or of (name, (start, end, label), ...), and a recording if `samples` are given."""
    made = [one if isinstance(one, Tier) else Tier(one[0], [Interval(*part) for part in one[1:]]) for one in tiers]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(textgrid_bytes(made, 1 if samples is None else len(samples) / RATE))
    if samples is not None:
        record(Path(path).with_suffix(".wav"), samples, None)


def tiers(path):
    return {tier.name: tier.intervals for tier in read_textgrid(Path(path))}


def labels(intervals):
    return [one.label for one in intervals]


def times(intervals):
    return np.array([one[:2] for one in intervals])
