"""Word errors, and how sure a difference in them is (Bisani and Ney, ICASSP 2004)."""

from __future__ import annotations

import logging
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import AdaptError
from ..formats.text import is_legacy

log = logging.getLogger(__name__)

#: With fewer speakers or utterances than this, a bootstrap's interval is much too narrow.
FEWEST_RESAMPLED = 10
_REPLICATIONS = 10_000
_INVISIBLE = re.compile(r"[\s\u200b\ufeff\udca0]+")


@dataclass(frozen=True)
class Errors:
    """Word errors. They add up with +.

    Parameters
    ----------
    words : int
        Words in the transcripts.
    insertions, deletions, substitutions : int
        The errors of each kind.
    """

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
    """The 95 % interval of 100 sum(errors) / sum(words), resampling their items; None for a single item.

    Given two systems' difference in errors it is the paired interval, which kaldialign's does not offer.
    """
    if len(words) < 2:
        return None
    random = np.random.default_rng(0)
    rates = []
    step = max(1, 1_000_000 // len(words))
    for _ in range(0, _REPLICATIONS, step):
        drawn = random.integers(len(words), size=(min(step, _REPLICATIONS), len(words)))
        rates.append(100 * errors[drawn].sum(1) / np.maximum(words[drawn].sum(1), 1))
    low, high = np.percentile(np.concatenate(rates), [2.5, 97.5])
    return float(low), float(high)


def check_encodings(text: Mapping[str, Sequence[str]], vocabulary: Collection[str], origin: str, table: str) -> None:
    """Kaldi compares words byte by byte, so transcripts in another encoding would silently count as errors."""
    known = set(vocabulary)
    marked = [word for word in known if not word.isascii()]
    legacy_table = any(map(is_legacy, marked))
    composed = {unicodedata.normalize("NFC", word) for word in marked}
    strangers = {word: key for key, words in text.items() for word in words if not word.isascii() and word not in known}
    for word, key in strangers.items():
        if marked and is_legacy(word) != legacy_table:
            raise AdaptError(
                f"{origin} and {table} differ in encoding: only one is UTF-8 (see the word {word} of {key}). "
                "Convert the other, as in 'iconv -f GBK -t UTF-8'."
            )
        if unicodedata.normalize("NFC", word) in composed:
            raise AdaptError(
                f"{origin} and {table} compose the letters of {word} differently (see {key}). "
                "Bring both to one Unicode form, as with 'uconv -x nfc'."
            )
        parts = _INVISIBLE.split(word)
        if len(parts) > 1 and known.issuperset(filter(None, parts)):
            raise AdaptError(
                f"{origin}: the line of {key} has an invisible character, such as a no-break space, in {word!a}. "
                "Kaldi would count that as part of a word: replace it with a plain space."
            )


def warn_of_unknown_words(
    text: Mapping[str, Sequence[str]], vocabulary: Collection[str], origin: str, table: str
) -> None:
    """Transcripts in another case, or the word list of another graph, make every error rate meaningless."""
    known = set(vocabulary)
    unknown = [word for words in text.values() for word in words if word not in known]
    if 2 * len(unknown) > sum(map(len, text.values())):
        log.warning("Most words of %s, such as %s, are not in %s, so they count as errors.", origin, unknown[0], table)
