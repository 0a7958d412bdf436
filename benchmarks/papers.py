"""The papers' own tables, on a model of native speech. docs/papers.md has them."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.study import CLEAN, LEARNERS, Cell, Condition, Study
from benchmarks.table import Score, print_table

ONE = CLEAN.first(1, supervised=False)
TEN = CLEAN.first(10, supervised=True)
LAMBDA = 0.1
ITERATIONS = 4


def _speakers_in(out: str) -> list[dict[str, Any]]:
    return list(json.loads(Path(out, "summary.json").read_bytes())["speakers"].values())


def _beside_none(study: Study, condition: Condition, score: Score) -> list[object]:
    none = study.score(condition)
    return [score, score.against(none), score.share(none)]


def _print_gains(study: Study, title: str, rows: Iterator[tuple[str, Condition, Score]]) -> None:
    lines = ([condition.name, label, *_beside_none(study, condition, score)] for label, condition, score in rows)
    print_table(title, ["Condition", "", "WER", "Change", "Errors removed"], lines)


def gaussians(study: Study) -> None:
    """Zavaliagkos, Schwartz and Makhoul, tables 1 and 2: from all transcribed utterances."""
    cases = [("map", "w"), ("map", "v"), ("map", "m"), ("emap", "m"), ("emap", "mv"), ("emap", "mvw")]

    def rows() -> Iterator[tuple[str, Condition, Score]]:
        for condition, chosen in ((CLEAN, cases), (LEARNERS, [cases[2], cases[5]])):
            cell = condition.cells[1]
            for name, flags in chosen:
                yield f"`{name} --update-flags {flags}`", condition, study.ours(cell, name, update_flags=flags)
            yield "`auto --space both`", condition, study.ours(cell, space="both")

    _print_gains(study, "Batch adaptation", rows())


def incremental(study: Study) -> None:
    """The same paper's section 4.2."""
    cases = ((CLEAN, "Unsupervised"), (CLEAN, "Supervised"), (LEARNERS, "Unsupervised"))
    rows = (
        (label, condition, study.decode(condition, "incremental", space="both", supervised=label == "Supervised"))
        for condition, label in cases
    )
    _print_gains(study, "Incremental adaptation", rows)


def instantaneous(study: Study) -> None:
    """The same paper's table 3."""
    phones = {"epsilon": 0.0}
    cases: dict[str, dict[str, Any]] = {"psm": {}, "emap": phones, "psm+emap": phones, "auto": {}}
    rows = (
        (f"`{name}`", condition, study.alone(condition, name, **cases[name]))
        for condition, names in ((CLEAN, ["psm+emap", "auto"]), (LEARNERS, list(cases)))
        for name in names
    )
    _print_gains(study, "Instantaneous adaptation", rows)


def dlt(study: Study) -> None:
    """Pirhosseinloo and Javadi, table II: by speaker, from ten transcribed utterances."""
    cases: dict[str, dict[str, Any]] = {
        "MAP": {"name": "map", "update_flags": "m"},
        "MLLR": {"name": "ml", "space": "model"},
        "MAP-MLLR": {"name": "map-mllr"},
        "MAP-MLLR, then DLT": {"name": "map-mllr+dlt", "graph": True, "passes": 1},
    }
    rows = ((label, CLEAN, study.ours(TEN, **options)) for label, options in cases.items())
    _print_gains(study, "MAP-MLLR and DLT", rows)
    before, after = (study.ours(TEN, **options) for options in list(cases.values())[-2:])
    print(f"\nDLT changes MAP-MLLR's rate by {after.against(before)}.")


def dllr(study: Study) -> None:
    """Byrne and Gunawardana: mean transforms, iteration by iteration."""

    def iterations(cell: Cell, name: str, classes: int) -> list[str]:
        own: dict[str, Any] = {"lambda_": LAMBDA} if name == "dllr" else {"min_count": 0}
        out = study.estimate(cell, name, space="model", classes=classes, iters=ITERATIONS, keep_iters=True, **own)
        return [f"{out}/iter{number + 1}" for number in range(ITERATIONS)]

    cases = [(ONE, 1), (TEN, 1), (TEN, 10)]
    rows = (
        [cell.kind, f"`{name}`", classes, *study.rescored(CLEAN, [None, *iterations(cell, name, classes)])]
        for cell, classes in cases
        for name in ("ml", "dllr")
    )
    head = ["Cell", "Method", "Classes", "None", *(f"Iteration {number + 1}" for number in range(ITERATIONS))]
    print_table(f"MLLR and DLLR with lambda {LAMBDA}", head, rows)


def stopping(study: Study) -> None:
    """Lujan-Mares et al.: one mean transform, iterated."""
    rules: dict[str, dict[str, Any]] = {
        "One iteration": {},
        "`--iters 20`": {"iters": 20},
        "`--stop gain`": {"stop": "gain"},
        "`--stop identity-distance`": {"stop": "identity-distance"},
    }

    def rows() -> Iterator[list[object]]:
        for label, options in rules.items():
            out = study.estimate(TEN, "ml", space="model", **options)
            records = [one["iterations"] for one in _speakers_in(out) if one["iterations"]]
            first = np.mean([record[0]["contribution"] for record in records])
            yield [label, *study.rescored(CLEAN, [out]), f"{np.mean(list(map(len, records))):.1f}", f"{first:.2f}"]

    print_table("Stopping rules", ["Rule", "WER", "Iterations", "The first step's contribution"], rows())
