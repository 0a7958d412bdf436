"""The papers' own tables and figures, on a model of native speech. docs/papers.md has them."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import kaldi_adapt as ka
from benchmarks import pictures
from benchmarks.study import CLEAN, LEARNERS, Cell, Condition, Study, system
from kaldi_adapt.scoring.table import Score, print_table
from kaldi_adapt.stats.posteriors import EStep
from kaldi_adapt.stats.scorer import Scorer

NATIVE_MODEL = (CLEAN, LEARNERS)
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
    rows = (
        (label, condition, study.decode(condition, "incremental", space="both", supervised=supervised))
        for condition in NATIVE_MODEL
        for label, supervised in (("Unsupervised", False), ("Supervised", True))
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

    def rows() -> Iterator[tuple[str, Condition, Score]]:
        for cell in (TEN, LEARNERS.cells[1]):
            for label, options in cases.items():
                yield label, cell.condition, study.ours(cell, **options)

    _print_gains(study, "MAP-MLLR and DLT", rows())


def _log_likelihoods(data: str, outs: list[str | None]) -> list[float]:
    """Per frame, in the reference alignments."""
    native = system(CLEAN.model)
    totals = np.zeros((len(outs), 2))
    adaptations = [ka.read(out, native) if out else {} for out in outs]
    for speaker in ka.speakers(native, data, TEN.supervision):
        for total, known in zip(totals, adaptations):
            e_step = EStep(native.acoustics, Scorer.of(native.acoustics, known.get(speaker.name)), speaker.acwt)
            occupations = map(e_step.occupation, speaker.utterances)
            total += np.sum([(one.log_likelihood, one.weight.sum()) for one in occupations], 0)
    return (totals[:, 0] / totals[:, 1]).tolist()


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
    curves = {}
    for label, name in (("MLLR", "ml"), ("DLLR", "dllr")):
        outs = [None, *iterations(TEN, name, 10)]
        rates = [score.wer for score in study.rescored(CLEAN, outs)]
        curves[label] = [_log_likelihoods(TEN.data, outs), _log_likelihoods(CLEAN.scored, outs), rates]
    pictures.against_iterations(curves, study.pictures / "dllr.png")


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
