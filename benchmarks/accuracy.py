"""Word error rates beside Kaldi's in six conditions, the papers' experiments, and the pictures."""

from __future__ import annotations

import csv
import logging
from pathlib import Path

from benchmarks import papers, pictures
from benchmarks.bench import Bench, arguments
from benchmarks.study import AN4_SAT, CLEAN_SAT, CONDITIONS, Condition, Study, mean_share
from benchmarks.table import Score, print_table

NONE = "No adaptation, tuned"
KALDIS_BEST = "Kaldi's best, tuned"
#: The numbers of the situations among a condition's cells.
ONE_UTTERANCE, TRANSCRIBED, SECOND_PASS = range(3)
#: In each, those of Kaldi's methods that are meant for so much speech. In a second pass its MAP only repeats errors.
KALDIS = (("lvtln",), ("fmllr", "map"), ("fmllr", "basis"))
NAMES = [condition.name for condition in CONDITIONS]

#: A score for each condition.
Row = list[Score]


def _kaldis_rows(study: Study, situation: int) -> dict[str, Row]:
    rows = [[study.score(condition) for condition in CONDITIONS]]
    rows += [[study.kaldis(one.cells[situation], kind) for one in CONDITIONS] for kind in KALDIS[situation]]
    return {NONE: rows[0], KALDIS_BEST: [min(scores, key=lambda score: score.wer) for scores in zip(*rows)]}


def _estimated(study: Study, situation: int, **options: object) -> Row:
    return [study.ours(condition.cells[situation], "auto", **options) for condition in CONDITIONS]


def _report(study: Study, name: str, rows: dict[str, Row]) -> None:
    """Print a table with the means' intervals, and write those of its cells into a file."""
    best = rows[KALDIS_BEST]
    ours = {label: row for label, row in rows.items() if "`" in label and "none" not in label}
    removed = {label: mean_share(list(zip(CONDITIONS, row, best))) for label, row in ours.items()}
    lines = ([label, *row, removed.get(label, "")] for label, row in rows.items())
    print_table(name, ["", *NAMES, "Fewer errors than Kaldi"], lines)
    with open(study.pictures / f"{name}.csv", "w", newline="") as stream:
        table = csv.writer(stream, lineterminator="\n")
        table.writerow(["system", "condition", "wer", "change_from_kaldi", "low", "high"])
        for label, row in ours.items():
            for condition, score, kaldis in zip(NAMES, row, best):
                numbers = (score.wer, score.wer - kaldis.wer, *score.interval(kaldis))
                table.writerow([label.replace("`", ""), condition, *(f"{number:.2f}" for number in numbers)])


def _decoded(study: Study) -> Row:
    return [study.decode(condition, "batch", tuned=False) for condition in CONDITIONS]


def _enrolled(study: Study) -> Row:
    def score(condition: Condition) -> Score:
        return study.decode(condition, "batch", tuned=False, enrol=condition.cells[TRANSCRIBED].data, supervised=True)

    return list(map(score, CONDITIONS))


def untranscribed(study: Study) -> None:
    rows = {"`decode --mode none`": [study.decode(condition, "none", tuned=False) for condition in CONDITIONS]}
    rows |= _kaldis_rows(study, SECOND_PASS)
    rows["`decode`"] = _decoded(study)
    rows["`estimate` on Kaldi's lattices, tuned"] = _estimated(study, SECOND_PASS)
    rows["The same with `--space both`"] = _estimated(study, SECOND_PASS, space="both")
    _report(study, "untranscribed", rows)


def enrolment(study: Study) -> None:
    rows = _kaldis_rows(study, TRANSCRIBED)
    rows["`decode --enrol DATA --supervised`"] = _enrolled(study)
    profiles = (study.estimate(condition.cells[TRANSCRIBED], space="both") for condition in CONDITIONS)
    rows["`decode --profile`"] = [
        study.decode(condition, "batch", tuned=False, profile=path) for condition, path in zip(CONDITIONS, profiles)
    ]
    rows["`estimate` on the enrolment alone, tuned"] = _estimated(study, TRANSCRIBED)
    rows["The same with `--space both`"] = _estimated(study, TRANSCRIBED, space="both")
    _report(study, "enrolment", rows)


def picture(study: Study) -> None:
    shown = {
        "With no transcripts": _kaldis_rows(study, SECOND_PASS) | {"kaldi-adapt decode": _decoded(study)},
        "With a transcribed enrolment": _kaldis_rows(study, TRANSCRIBED) | {"kaldi-adapt decode": _enrolled(study)},
    }
    pictures.by_condition(shown, NAMES, study.pictures / "accuracy.png")


def one_utterance(study: Study) -> None:
    rows = _kaldis_rows(study, ONE_UTTERANCE) | {"`estimate`, tuned": _estimated(study, ONE_UTTERANCE)}
    _report(study, "one_utterance", rows)


def corpus(study: Study) -> None:
    """The model adapted once for all speakers, with a feature matrix for each."""
    rows = _kaldis_rows(study, SECOND_PASS)
    rows["`estimate --corpus` on Kaldi's lattices, tuned"] = _estimated(study, SECOND_PASS, corpus=True)
    _report(study, "corpus", rows)


def sat(study: Study) -> None:
    rows = []
    for condition in (CLEAN_SAT, AN4_SAT):
        none, adapted = (study.decode(condition, mode, tuned=False) for mode in ("none", "batch"))
        rows.append([f"{condition.name}, `{condition.model}`", none, adapted, adapted.against(none)])
    print_table("SAT models", ["", "`--mode none`", "`decode`", "Change"], rows)


def scripts(study: Study) -> None:
    """Our stage script beside the one that it replaces, at their defaults. They need KALDI_ROOT."""
    names = ("steps/decode_fmllr.sh", "local/decode_adapt.sh")
    (theirs, their_time), (ours, our_time) = (study.script(CLEAN_SAT, name, "") for name in names)
    rows: list[list[object]] = [
        ["WER", theirs, ours, ours.against(theirs)],
        ["CPU, s", f"{their_time:.0f}", f"{our_time:.0f}", ""],
    ]
    print_table("In a recipe", ["", *(f"`{name}`" for name in names), "Change"], rows)


SECTIONS = {
    "untranscribed": untranscribed,
    "enrolment": enrolment,
    "picture": picture,
    "one_utterance": one_utterance,
    "corpus": corpus,
    "sat": sat,
    "scripts": scripts,
    "gaussians": papers.gaussians,
    "incremental": papers.incremental,
    "instantaneous": papers.instantaneous,
    "dlt": papers.dlt,
    "dllr": papers.dllr,
    "stopping": papers.stopping,
    "on_sat_models": papers.on_sat_models,
}

if __name__ == "__main__":
    parser = arguments(__doc__, SECTIONS)
    parser.add_argument("--nj", type=int, default=1, help="processes that adapt")
    parser.add_argument(
        "--pictures", type=Path, help="the directory for those and the CSV files (default: the work directory)"
    )
    given = parser.parse_args()
    logging.disable(logging.WARNING)  # Kaldi's minimum counts make whole cells fall back.
    shared = Study(Bench(given.experiment, given.work), given.nj, given.pictures)
    for section in given.only:
        SECTIONS[section](shared)
