"""How often the guessed pronunciations of words that a dictionary lacks are those of another."""

from __future__ import annotations

import random
import time
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.table import print_table
from kaldi_adapt.lexicon.guesser import Guesser
from kaldi_adapt.scoring.words import bootstrap

_LEFT_OUT = 1000

Pronunciations = dict[str, set[tuple[str, ...]]]


def _read(path: Path) -> Pronunciations:
    found: Pronunciations = defaultdict(set)
    for word, *phones in map(str.split, path.read_text().splitlines()):
        found[word.partition("(")[0].lower()].add(tuple(phones))
    return found


def _share(hits: list[bool]) -> str:
    """With its interval over words."""
    low, high = bootstrap(np.array(hits, float), np.ones(len(hits))) or (np.nan, np.nan)
    return f"{100 * np.mean(hits):.0f} [{low:.0f}, {high:.0f}]"


def _row(label: str, known: Pronunciations, tested: Pronunciations) -> list[object]:
    guesser = Guesser((word, phones) for word, own in known.items() if word not in tested for phones in own)
    start = time.process_time()
    guessed = {word: [guess.phones for guess in guesser.guess(word)] for word in tested}
    milliseconds = 1000 * (time.process_time() - start) / len(tested)
    first, some = ([not tested[word].isdisjoint(guessed[word][:most]) for word in tested] for most in (1, None))
    return [label, len(known.keys() - tested.keys()), len(tested), _share(first), _share(some), f"{milliseconds:.1f}"]


def print_guesses(small: Path, other: Path) -> None:
    """The CMU dictionary is the copy in PocketSphinx, which the extra [test] installs."""
    from pocketsphinx import get_model_path

    known = _read(small)
    lacking = {word: own for word, own in _read(other).items() if word not in known}
    cmu = _read(Path(get_model_path("en-us/cmudict-en-us.dict")))
    left_out = {word: cmu[word] for word in random.Random(0).sample(sorted(cmu), _LEFT_OUT)}
    head = ["Learnt from", "Its words", "Words tested", "First guess right, %", "Some guess right, %", "A guess, ms"]
    rows = (_row("The small dictionary", known, lacking), _row("The CMU dictionary", cmu, left_out))
    print_table("Guessed pronunciations", head, rows)
