"""Word error rates beside Kaldi's in six conditions, the papers' experiments, and the pictures."""

from __future__ import annotations

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks import papers, pictures
from benchmarks.bench import Bench, arguments
from benchmarks.study import AN4, CLEAN, CONDITIONS, Cell, Study, mean_share
from benchmarks.table import Score, print_table

SITUATIONS = ("From one recognised utterance", "From transcribed utterances", "In the second pass")
NONE = "No adaptation"
KALDIS_BEST = "Kaldi's best"
#: In each situation, those of Kaldi's methods that are meant for so much speech.
KALDIS = (
    {"Kaldi linear VTLN": "lvtln"},
    {"Kaldi fMLLR": "fmllr", "Kaldi fMLLR and MAP": "map"},
    {"Kaldi fMLLR": "fmllr", "Kaldi fMLLR and MAP": "map", "Kaldi basis fMLLR": "basis"},
)
FEATURES = "`--space feature`"
BOTH = "`--space both`"
#: From one recognised utterance, both spaces give the feature matrix alone.
OURS: tuple[dict[str, dict[str, Any]], ...] = ({FEATURES: {}}, *[{FEATURES: {}, BOTH: {"space": "both"}}] * 2)
NAMES = [condition.name for condition in CONDITIONS]
CLEAN_SAT = replace(CLEAN, model="exp/native_sat", graph="exp/native_sat/graph")
AN4_SAT = replace(AN4, model="exp/tri3", graph="exp/tri3/graph_an4")

#: A score for each condition.
Row = list[Score]


def _cells(situation: int) -> list[Cell]:
    return [condition.cells[situation] for condition in CONDITIONS]


def _removed(ours: Row, theirs: Row) -> str:
    return mean_share(list(zip(CONDITIONS, ours, theirs)))


def _changes(label: str, ours: Row, theirs: Row) -> list[str]:
    return [label, *map(Score.against, ours, theirs), _removed(ours, theirs)]


def conditions(study: Study) -> None:
    shown = {}
    for number, situation in enumerate(SITUATIONS):
        cells = _cells(number)
        rows = {NONE: [study.score(condition) for condition in CONDITIONS]}
        rows |= {label: [study.kaldis(cell, kind) for cell in cells] for label, kind in KALDIS[number].items()}
        best = [min(scores, key=lambda score: score.wer) for scores in zip(*rows.values())]
        rows |= {label: [study.ours(cell, **options) for cell in cells] for label, options in OURS[number].items()}
        print_table(situation, ["", *NAMES], ([label, *row] for label, row in rows.items()))
        changes = [_changes(f"{label} against {KALDIS_BEST}", rows[label], best) for label in OURS[number]]
        if BOTH in rows:
            changes.append(_changes(f"{BOTH} against {FEATURES}", rows[BOTH], rows[FEATURES]))
        print_table(f"{situation}: changes", ["", *NAMES, "Errors removed"], changes)
        ours = {label.strip("`"): rows.get(label, rows[FEATURES]) for label in (FEATURES, BOTH)}
        shown[situation] = {NONE: rows[NONE], KALDIS_BEST: best, **ours}
    pictures.by_condition(shown, NAMES, study.pictures / "accuracy.png")


def corpus(study: Study) -> None:
    """The model adapted once for all speakers, beside a feature matrix alone."""
    rows: list[list[Any]] = []
    for number, situation in enumerate(SITUATIONS):
        shared = [study.ours(cell, corpus=True) for cell in _cells(number)]
        alone = [study.ours(cell) for cell in _cells(number)]
        rows += [[situation, *shared, ""], _changes(f"Against {FEATURES}", shared, alone)]
    print_table("`--corpus`", ["", *NAMES, "Errors removed"], rows)


def sat(study: Study) -> None:
    """The second pass of `kaldi-adapt decode` with SAT models."""
    rows = []
    for condition in (CLEAN_SAT, AN4_SAT):
        features, both = (study.decode(condition, "batch", space=space) for space in ("feature", "both"))
        rows.append([f"{condition.name}, `{condition.model}`", features, both, both.against(features)])
    print_table("SAT models", ["", FEATURES, BOTH, "Change"], rows)


def scripts(study: Study) -> None:
    """Our stage script beside the one that it replaces. Both decode with Kaldi's programs, and need KALDI_ROOT."""
    names = ("steps/decode_fmllr.sh", "local/decode_adapt.sh")
    theirs, ours = (study.script(CLEAN_SAT, name, "--acwt 0.0667 --beam 12 --max-active 2000") for name in names)
    row = [f"clean, `{CLEAN_SAT.model}`", theirs, ours, ours.against(theirs), ours.share(theirs)]
    print_table("In a recipe", ["", *(f"`{name}`" for name in names), "Change", "Errors removed"], [row])


SECTIONS = {
    "conditions": conditions,
    "corpus": corpus,
    "sat": sat,
    "scripts": scripts,
    "gaussians": papers.gaussians,
    "incremental": papers.incremental,
    "instantaneous": papers.instantaneous,
    "dlt": papers.dlt,
    "dllr": papers.dllr,
    "stopping": papers.stopping,
}

if __name__ == "__main__":
    parser = arguments(__doc__, SECTIONS)
    parser.add_argument("--nj", type=int, default=1, help="processes that adapt")
    parser.add_argument("--pictures", type=Path, help="the directory for them (default: the work directory)")
    given = parser.parse_args()
    logging.disable(logging.WARNING)  # Kaldi's minimum counts make whole cells fall back.
    shared = Study(Bench(given.experiment, given.work), given.nj, given.pictures)
    for section in given.only:
        SECTIONS[section](shared)
