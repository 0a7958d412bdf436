"""Print the text for a language model: prose and transcripts, less each sentence that overlaps a test sentence.

Usage: lm_text.py WORDS_TXT PROSE TRAINING_TEXT TEST_TEXT...

A last line holds the words of WORDS_TXT that no sentence has, so that the model can give them all.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from pathlib import Path

Words = tuple[str, ...]

#: A sentence is left out if it has this many successive words of a test sentence, or all of a shorter one.
OVERLAP = 6
SPOKEN = {"MR": "MISTER", "MRS": "MISSUS", "DR": "DOCTOR"}


def prose_sentences(path: Path) -> Iterator[Words]:
    """Spelt as LibriSpeech's transcripts are."""
    prose = path.read_text(encoding="utf-8", errors="replace").upper().replace("\u2019", "'")
    prose = re.sub(r"\b(MR|MRS|DR)\b\.?", lambda title: SPOKEN[title[1]], prose)
    for sentence in re.split(r"[.!?]|\n\n", prose):
        if words := re.findall(r"[A-Z]+(?:'[A-Z]+)*", sentence):
            yield tuple(words)


def transcripts(path: Path) -> list[Words]:
    return [tuple(line.split()[1:]) for line in path.read_text(encoding="utf-8").splitlines()]


def ngrams(sentence: Words, order: int) -> set[Words]:
    """Noise tokens do not count as words."""
    words = tuple(word for word in sentence if not word.startswith("["))
    return {words[start : start + order] for start in range(len(words) - order + 1)}


def main(words_txt: Path, prose: Path, training: Path, *tests: Path) -> None:
    tested: set[Words] = set()
    for path in tests:
        for sentence in transcripts(path):
            length = sum(not word.startswith("[") for word in sentence)
            tested |= ngrams(sentence, max(1, min(OVERLAP, length)))
    orders = set(map(len, tested))
    unseen = {line.split()[0] for line in words_txt.read_text(encoding="utf-8").splitlines() if line[0] not in "<#"}
    left_out = 0
    for sentence in [*prose_sentences(prose), *transcripts(training)]:
        if any(ngrams(sentence, order) & tested for order in orders):
            left_out += 1
        else:
            unseen.difference_update(sentence)
            print(*sentence)
    if unseen:
        print(*sorted(unseen))
    print(f"{sys.argv[0]}: left out {left_out} sentences that overlap a test sentence", file=sys.stderr)


if __name__ == "__main__":
    if len(sys.argv) < 5:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
