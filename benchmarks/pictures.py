"""The picture of the README and of docs/results.md."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.table import Score

_OURS = "#0b5cad"
_KALDIS = "#c2410c"


def by_condition(situations: dict[str, dict[str, list[Score]]], names: list[str], path: Path) -> None:
    """A panel for each situation. Its rows have a score for each condition, and the first is no adaptation."""
    figure = Figure((8.5, 3.6), dpi=100, layout="constrained")
    panels = figure.subplots(1, len(situations), sharey=True)
    for panel, (title, rows) in zip(panels, situations.items()):
        (_, plain), *others = rows.items()
        rates = np.array([none.wer for none in plain])
        for place, ((label, row), colour) in enumerate(zip(others, (_KALDIS, _OURS))):
            gains = rates - [score.wer for score in row]
            margins = np.abs(np.array(list(map(Score.interval, plain, row))).T - gains)
            bars = {"yerr": 100 * margins / rates, "color": colour, "label": label, "error_kw": {"linewidth": 0.6}}
            panel.bar(np.arange(len(names)) + 0.36 * (place - 0.5), 100 * gains / rates, 0.36, **bars)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", alpha=0.25)
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set_title(title, fontsize=10)
        panel.set_xticks(range(len(names)), names, rotation=30, fontsize=9)
    panels[0].set_ylabel("Word errors removed, %")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", frameon=False, ncols=2)
    figure.savefig(path)
