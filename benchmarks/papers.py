"""The papers' own tables, on a model of native speech. docs/papers.md has them."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.study import AN4_SAT, CLEAN, CLEAN_SAT, CONDITIONS, LEARNERS, OTHER, Cell, Condition, Study, mean_share
from benchmarks.table import Score, print_table
from kaldi_adapt.formats.text import keyed_bytes, read_keyed

LAMBDA = 0.1
FIVE_SECONDS = 500
#: The iterations that EM took to converge in the paper of Lujan-Mares et al.
MOST_ITERATIONS = 606


def _with_own_means(study: Study, source: str, target: str, by_utterance: bool, frames: int | None = None) -> None:
    """Make a data directory whose cepstral means come from its own speech: each speaker's first `frames`, or all."""
    if Path(target, "cmvn.scp").exists():
        return
    Path(target).mkdir(exist_ok=True)
    features = read_keyed(f"{source}/feats.scp")
    speakers = {name: keys.split() for name, keys in read_keyed(f"{source}/spk2utt").items()}
    if frames is not None:
        study.bench.run(f"feat-to-len scp:{source}/feats.scp ark,t:{target}/lengths")
        lengths = read_keyed(f"{target}/lengths")
        for name, keys in speakers.items():
            ends = np.minimum(np.cumsum([int(lengths[key]) for key in keys]), frames)
            # A scrap of under half a second is left out.
            kept = {key: length for key, length in zip(keys, np.diff(ends, prepend=0)) if length >= 50}
            features |= {key: f"{features[key]}[0:{length - 1}]" for key, length in kept.items()}
            speakers[name] = list(kept)
    speaker_of = {key: name for name, keys in speakers.items() for key in keys}
    tables = {"feats.scp": features, "utt2spk": speaker_of}
    tables |= {} if frames else {"text": read_keyed(f"{source}/text")}
    for name, table in tables.items():
        Path(target, name).write_bytes(keyed_bytes((key, table[key]) for key in speaker_of))
    Path(target, "spk2utt").write_bytes(keyed_bytes((name, " ".join(keys)) for name, keys in speakers.items()))
    if by_utterance:
        study.bench.run(
            f"mv {target}/feats.scp {target}/raw.scp; compute-cmvn-stats scp:{target}/raw.scp ark:- | "
            f"apply-cmvn ark:- scp:{target}/raw.scp ark,scp:{target}/feats.ark,{target}/feats.scp"
        )
    written = f"ark,scp:{target}/cmvn.ark,{target}/cmvn.scp"
    study.bench.run(f"compute-cmvn-stats --spk2utt=ark:{target}/spk2utt scp:{target}/feats.scp {written}")


def _apart(study: Study, condition: Condition = CLEAN, by_utterance: bool = False) -> Condition:
    """With cepstral means for each set apart, or for each utterance. A reader's chapters differ."""
    suffix = "utterances" if by_utterance else "sessions"
    stem = f"{condition.speakers}_{suffix}"
    for part in ("adapt2", "adapt10", "adapt40", "eval"):
        _with_own_means(study, f"data/{condition.speakers}_{part}", f"data/{stem}_{part}", by_utterance)
    alignments = f"{condition.model}_ali_{stem}"
    study.bench.make(alignments, f"cp -R {condition.model}_ali_{condition.speakers} {alignments}")
    return replace(condition, name=f"{condition.name} by {suffix}", speakers=stem, scored=f"data/{stem}_eval")


def _print_gains(study: Study, title: str, condition: Condition, rows: Iterable[tuple[str, Score]]) -> None:
    none = study.score(condition)
    lines = ([label, score, score.against(none), score.share(none)] for label, score in rows)
    print_table(f"{title}: {condition.name}, {none} with none", ["", "WER", "Change", "Errors removed"], lines)


def gaussians(study: Study) -> None:
    """Zavaliagkos, Schwartz and Makhoul, tables 1 and 2: from all transcribed utterances."""
    cases = [("map", "w"), ("map", "v"), ("map", "m"), ("emap", "m"), ("emap", "mv"), ("emap", "mvw")]

    def rows(cell: Cell, chosen: list[tuple[str, str]]) -> Iterator[tuple[str, Score]]:
        for name, flags in chosen:
            yield f"`{name} --update-flags {flags}`", study.ours(cell, name, update_flags=flags)

    for condition, chosen in ((_apart(study), cases), (LEARNERS, [cases[2], cases[5]])):
        _print_gains(study, "Batch adaptation", condition, rows(condition.cells[1], chosen))


def incremental(study: Study) -> None:
    """The same paper's section 4.2."""
    condition = _apart(study)
    cases = {"Unsupervised": False, "Supervised": True}
    rows = ((label, study.decode(condition, "incremental", supervised=given)) for label, given in cases.items())
    _print_gains(study, "Incremental adaptation", condition, rows)


def instantaneous(study: Study) -> None:
    """The same paper's table 3."""
    phones = {"epsilon": 0.0}
    cases: dict[str, dict[str, Any]] = {"psm": {}, "emap": phones, "psm+emap": phones, "auto": {}}
    alone = _apart(study, by_utterance=True)
    for condition, names in ((alone, ["psm+emap", "auto"]), (LEARNERS, ["psm", "emap", "psm+emap"])):
        rows = ((f"`{name}`", study.alone(condition, name, **cases[name])) for name in names)
        _print_gains(study, "Instantaneous adaptation", condition, rows)


def dlt(study: Study) -> None:
    """Pirhosseinloo and Javadi, table II: by speaker, from up to ten transcribed utterances."""
    cases: dict[str, dict[str, Any]] = {
        "`map`": {"name": "map"},
        "`mllr`": {"name": "mllr"},
        "`map-mllr --sharpness 1`": {"name": "map-mllr", "sharpness": 1},
        "`map-mllr`": {"name": "map-mllr"},
        "`map-mllr+mpe-dlt`": {"name": "map-mllr+mpe-dlt", "graph": True, "passes": 1},
    }
    conditions = [_apart(study, one) if one in (CLEAN, OTHER) else one for one in CONDITIONS]
    cells = [one.first(min(one.utterances, 10), supervised=True) for one in conditions]
    none = list(map(study.score, conditions))
    rows = {label: [study.ours(cell, **options) for cell in cells] for label, options in cases.items()}
    lines = [[label, *row, mean_share(list(zip(conditions, row, none)))] for label, row in rows.items()]
    head = ["", *(one.name for one in CONDITIONS), "Errors removed"]
    print_table("MAP-MLLR and DLT", head, [["No adaptation", *none, ""], *lines])
    before, after = list(rows.values())[-2:]
    print(f"\nDLT removes {mean_share(list(zip(conditions, after, before)))} of MAP-MLLR's errors.")
    print("In each condition:", "; ".join(one.against(other) for one, other in zip(after, before)))


def dllr(study: Study) -> None:
    """Byrne and Gunawardana, tables 3 and 1: one mean transform, with no cepstral means from other speech."""

    def rows(cell: Cell) -> Iterator[tuple[str, Score]]:
        yield "MLLR", study.ours(cell, "mllr", min_count=0)
        for iters in (1, 5):
            yield f"DLLR, iteration {iters}", study.ours(cell, "dllr", space="model", lambda_=LAMBDA, iters=iters)

    alone = _apart(study, by_utterance=True)
    data = f"data/{alone.speakers}_seconds5"
    _with_own_means(study, f"data/{CLEAN.speakers}_adapt10", data, by_utterance=True, frames=FIVE_SECONDS)
    five = Cell(alone, "5 seconds", data, f"{alone.model}/decode_{Path(data).name}")
    for cell in (five, _apart(study).first(2, supervised=True)):
        _print_gains(study, f"MLLR and DLLR, {cell.kind}", cell.condition, rows(cell))


def stopping(study: Study) -> None:
    """Lujan-Mares et al.: one mean transform, iterated."""
    rules: dict[str, dict[str, Any]] = {
        "One iteration": {},
        "`--stop gain`": {"stop": "gain"},
        "`--stop identity-distance`": {"stop": "identity-distance", "iters": MOST_ITERATIONS},
    }
    cell = _apart(study).first(10, supervised=True)

    def rows() -> Iterator[list[object]]:
        for label, options in rules.items():
            summary = json.loads(Path(study.estimate(cell, "mllr", **options), "summary.json").read_bytes())
            records = [one["iterations"] for one in summary["speakers"].values() if one["iterations"]]
            counts = "{:g}, from {:g} to {:g}".format(*np.percentile(list(map(len, records)), [50, 0, 100]))
            first = np.mean([record[0]["contribution"] for record in records])
            score = study.ours(cell, "mllr", **options)
            yield [label, score, score.against(study.ours(cell, "mllr")), counts, f"{first:.2f}"]

    print_table("Stopping rules", ["Rule", "WER", "Change", "Iterations", "The first step's contribution"], rows())


def on_sat_models(study: Study) -> None:
    """Each method that needs no transcripts, as `decode` runs it at its defaults."""
    conditions = (CLEAN_SAT, AN4_SAT)
    none = [study.decode(condition, "none", tuned=False) for condition in conditions]

    def rows() -> Iterator[list[object]]:
        for name in ("fmllr", "mllr", "dllr", "maplr", "map", "map-mllr", "emap", "psm", "smap", "varscale"):
            scores = [study.decode(condition, "batch", name, tuned=False) for condition in conditions]
            yield [f"`{name}`", *(score.against(before) for score, before in zip(scores, none))]

    head = ["", *(f"{condition.name}, from {score}" for condition, score in zip(conditions, none))]
    print_table("Changes on SAT models", head, rows())
