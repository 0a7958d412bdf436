"""Word errors, and how sure a difference in them is (Bisani and Ney, ICASSP 2004)."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import AdaptError
from ..formats.text import is_legacy

_REPLICATIONS = 10_000


@dataclass(frozen=True)
class Errors:
    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0

    def __add__(self, other: Errors) -> Errors:
        return Errors(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))

    def __str__(self) -> str:
        """As compute-wer prints it."""
        kinds = f"{self.insertions} ins, {self.deletions} del, {self.substitutions} sub"
        return f"%WER {self.rate:.2f} [ {self.total} / {self.words}, {kinds} ]"

    @property
    def total(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def rate(self) -> float:
        """In percent."""
        return 100 * self.total / max(self.words, 1)


def count_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> Errors:
    import kaldialign

    if not reference:
        return Errors(insertions=len(hypothesis))
    counts = kaldialign.edit_distance(reference, hypothesis)
    return Errors(len(reference), int(counts["ins"]), int(counts["del"]), int(counts["sub"]))


def bootstrap(errors: Array, words: Array) -> tuple[float, float] | None:
    """The 95 % interval of 100 sum(errors) / sum(words), resampling speakers; None for a single speaker.

    Given two systems' difference in errors it is the paired interval, which kaldialign's does not offer.
    """
    if len(words) < 2:
        return None
    random, rates = np.random.default_rng(0), []
    step = max(1, 1_000_000 // len(words))
    for _ in range(0, _REPLICATIONS, step):
        drawn = random.integers(len(words), size=(min(step, _REPLICATIONS), len(words)))
        rates.append(100 * errors[drawn].sum(1) / np.maximum(words[drawn].sum(1), 1))
    low, high = np.percentile(np.concatenate(rates), [2.5, 97.5])
    return float(low), float(high)


def check_encodings(text: Mapping[str, Sequence[str]], vocabulary: Collection[str], origin: str, table: str) -> None:
    """Kaldi compares words byte by byte, so transcripts in another encoding would silently count as errors."""
    known = set(vocabulary)
    legacy_table = any(map(is_legacy, known))
    for key, words in text.items():
        for word in words:
            if not word.isascii() and word not in known and is_legacy(word) != legacy_table:
                raise AdaptError(
                    f"{origin} and {table} differ in encoding: only one is UTF-8 (see the word {word} of {key}). "
                    "Convert the other, as in 'iconv -f GBK -t UTF-8'."
                )
