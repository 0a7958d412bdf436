"""The result of `evaluate`: error rates with their intervals, as a table and as JSON."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..formats.text import columns, printable
from ..outputs.results import Results
from ..scoring.words import FEWEST_RESAMPLED, Errors, bootstrap

RESCORED = "lattices rescored"
BASELINE = "no adaptation"
EVALUATION_FORMAT = "kaldi_adapt evaluation"
EVALUATION_VERSION = 1


@dataclass(frozen=True, eq=False)
class Row:
    """The errors under one adaptation.

    Parameters
    ----------
    name : str
        The adaptation's name in the table.
    speakers : dict of str to Errors
        Each speaker's words, insertions, deletions and substitutions.
    baseline : Row or None
        The row with no adaptation; None in that row itself.
    unadapted : tuple of str
        The utterances for which it had no adaptation.
    results : Results or None
        The stored adaptations, for the report.
    utterances : dict of str to Errors
        As `speakers`, for each utterance.
    """

    name: str
    speakers: dict[str, Errors]
    baseline: Row | None = None
    unadapted: tuple[str, ...] = ()
    results: Results | None = field(default=None, repr=False)
    utterances: dict[str, Errors] = field(default_factory=dict, repr=False)

    @cached_property
    def errors(self) -> Errors:
        """Of all speakers together."""
        return sum(self.speakers.values(), Errors())

    @property
    def wer(self) -> float:
        """The word error rate, in percent."""
        return self.errors.rate

    @property
    def change(self) -> float:
        """From no adaptation, in points."""
        return self.wer - (self.baseline or self).wer

    @property
    def resampled(self) -> str | None:
        """What intervals resample: "speakers"; with too few of those, "utterances"; with too few of both, None."""
        return next((unit for unit in ("speakers", "utterances") if len(getattr(self, unit)) >= FEWEST_RESAMPLED), None)

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        """The 95 % paired bootstrap interval of `change`, over what is `resampled`."""
        if self.baseline is None or self.resampled is None:
            return None
        (own, words) = self._counts(self.resampled)
        (other, _) = self.baseline._counts(self.resampled)
        return bootstrap(own - other, words)

    @cached_property
    def wer_interval(self) -> tuple[float, float] | None:
        """The 95 % bootstrap interval of `wer` itself."""
        return None if self.resampled is None else bootstrap(*self._counts(self.resampled))

    def _counts(self, unit: str) -> np.ndarray:
        return np.array([(errors.total, errors.words) for errors in getattr(self, unit).values()]).T


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `evaluate`. It prints as a table.

    Parameters
    ----------
    rows : list of Row
        No adaptation first, then each adaptation.
    method : str
        How the words were found.
    skipped : dict of str to str
        The utterances that are left out of every row, and why.
    filters : tuple of str
        The programs through which the words were passed before they were compared.
    """

    rows: list[Row]
    method: str
    skipped: dict[str, str]
    filters: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        """What a reader must know of the figures: filters, rescoring, and intervals that are not over speakers."""
        notes = [f"Words were filtered by {' and '.join(self.filters)}."] if self.filters else []
        if len(self.rows) > 1 and self.method.startswith(RESCORED):
            notes.append("Rescoring understates a gain, most of all in model space. Decoding again shows all of it.")
        unit = self.rows[0].resampled
        if len(self.rows) > 1 and unit == "utterances":
            notes.append(
                f"With under {FEWEST_RESAMPLED} speakers, intervals resample utterances: "
                "they hold for these speakers only."
            )
        elif len(self.rows) > 1 and unit is None:
            notes.append(f"No intervals: a bootstrap needs {FEWEST_RESAMPLED} speakers, or as many utterances.")
        return notes

    def __repr__(self) -> str:
        lines = [["", "WER", "ins", "del", "sub", "change", "95% interval"]]
        for row in self.rows:
            counts = (row.errors.insertions, row.errors.deletions, row.errors.substitutions)
            interval = "[{:+.2f}, {:+.2f}]".format(*row.interval) if row.interval else ""
            change = f"{row.change:+.2f}" if row.baseline else ""
            lines.append([_one_line(row.name), f"{row.wer:.2f}", *map(str, counts), change, interval])
        first = self.rows[0]
        left_out = f"; {len(self.skipped)} utterances left out" if self.skipped else ""
        scope = f"{first.errors.words} words, {len(first.speakers)} speakers, {self.method}{left_out}"
        return "\n".join([columns(lines), *map(_one_line, self.notes), scope])

    def to_json(self) -> dict[str, Any]:
        """The comparison as `evaluate --json` prints it.

        Returns
        -------
        dict
            Plain values, with the format's name and version.
        """
        rows = [
            {"name": row.name, "wer": row.wer, "errors": row.errors.total, **asdict(row.errors)}
            | {"change": row.change, "interval": row.interval, "unadapted": list(row.unadapted)}
            | {"speakers": {speaker: asdict(errors) for speaker, errors in row.speakers.items()}}
            for row in self.rows
        ]
        head = {"format": EVALUATION_FORMAT, "version": EVALUATION_VERSION, "method": self.method}
        about = {"resampled": self.rows[0].resampled, "filters": list(self.filters)}
        return head | about | {"rows": rows, "skipped": self.skipped}


def _one_line(text: str) -> str:
    return printable(text).replace("\n", "\\n")
