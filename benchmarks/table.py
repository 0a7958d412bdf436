"""Tables of word error rates with their intervals, in Markdown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_adapt.arrays import Array
from kaldi_adapt.scoring.words import bootstrap


@dataclass(frozen=True)
class Score:
    """A system's word errors, by speaker. Two scores are compared over the same speakers, in the same order."""

    errors: Array
    words: Array

    @property
    def wer(self) -> float:
        return float(100 * self.errors.sum() / self.words.sum())

    def __str__(self) -> str:
        return f"{self.wer:.2f}"

    def interval(self, other: Score) -> tuple[float, float]:
        """The 95 % paired bootstrap interval of the change from `other`."""
        return bootstrap(self.errors - other.errors, self.words) or (np.nan, np.nan)

    def against(self, other: Score) -> str:
        """The change from `other`, with its interval."""
        low, high = self.interval(other)
        return f"{self.wer - other.wer:+.2f} [{low:+.2f}, {high:+.2f}]"

    def share(self, other: Score) -> str:
        """How many of the errors of `other` this one removes."""
        return f"{100 * (1 - self.wer / other.wer):.1f} %"


def print_table(title: str, head: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Each row is printed as soon as it is known."""
    print(f"\n### {title}\n\n{_markdown_row(head)}\n|{'---|' * len(head)}", flush=True)
    for row in rows:
        print(_markdown_row(row), flush=True)


def _markdown_row(cells: Sequence[object]) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"
