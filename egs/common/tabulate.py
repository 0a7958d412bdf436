"""Print the scores of several systems as one table: a column for each system, a block for each condition.

Usage: tabulate.py SYSTEM_DIR...

Each directory holds scores.json, from `kaldi-adapt evaluate --json` on its CONDITION/ROW directories.
"""

from __future__ import annotations

import json
import re
import sys
from pathlib import Path
from typing import Any

Key = tuple[str, str]  # condition and row; the baseline has no condition

LEGEND = "* The 95% bootstrap interval, over speakers, of the change from no adaptation excludes zero."


def cell(row: dict[str, Any]) -> str:
    low, high = row["interval"] or (0, 0)
    return f"{row['wer']:.2f}{'*' if low > 0 or high < 0 else ' '}"


def read_column(system: Path) -> tuple[dict[Key, str], list[str]]:
    """A system's cells, and notes on whatever makes them unlike the others."""
    scores = json.loads((system / "scores.json").read_text(encoding="utf-8"))
    cells, notes = {}, []
    if scores["skipped"]:
        notes.append(f"{system.name}: {len(scores['skipped'])} utterances could not be scored, and are in no row.")
    for row in scores["rows"]:
        path = Path(row["name"])
        cells[path.parent.name, path.name] = cell(row)
        if row["unadapted"]:
            notes.append(f"{path}: it has nothing for {len(row['unadapted'])} utterances, which were scored unadapted.")
    return cells, notes


def order(key: Key) -> list[object]:
    """Conditions and rows by name, with numbers by value, and Kaldi's rows first."""
    condition, row = (re.sub(r"\d+", lambda number: number[0].zfill(9), name) for name in key)
    return [condition, not row.startswith("kaldi_"), row]


def tabulate(systems: list[Path]) -> str:
    columns, notes = zip(*map(read_column, systems))
    keys = sorted({key for column in columns for key in column}, key=order)
    indent = max(len(row) + 2 for _, row in keys)
    width = 3 + max(7, *(len(system.name) for system in systems))

    def line(label: str, cells: list[str]) -> str:
        return (label.ljust(indent) + "".join(text.rjust(width) for text in cells)).rstrip()

    lines, current = [line("", [f"{system.name} " for system in systems])], ""
    for condition, row in keys:
        if condition != current:
            lines += ["", current := condition]
        lines.append(line(f"  {row}" if condition else row, [column.get((condition, row), "- ") for column in columns]))
    return "\n".join([*lines, "", LEGEND, *(note for own in notes for note in own)])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    print(tabulate([Path(name) for name in sys.argv[1:]]))
