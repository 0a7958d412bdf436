"""Makes and scores the adaptations that the accuracy benchmark compares. Each is made once, and kept."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import kaldi_adapt as ka
from benchmarks import kaldi
from benchmarks.bench import BEAM, LMWT, MAX_ACTIVE, Bench
from kaldi_adapt.arrays import Array
from kaldi_adapt.data.features import SpeakerFeatures
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.jobs.workers import Workers
from kaldi_adapt.outputs.results import Results, StoredAdaptation
from kaldi_adapt.runs.methods import load_method
from kaldi_adapt.scoring.words import bootstrap, count_errors
from kaldi_adapt.stats.scorer import Scorer

#: The weights of the language model among which a condition's best is sought.
WEIGHTS = (8, 10, 12, 15, 18, 22, 26)


@dataclass(frozen=True)
class Condition:
    name: str
    model: str  #: its directory
    graph: str
    speakers: str  #: the stem of their data directories
    utterances: int  #: of each speaker, to adapt on
    scored: str

    def first(self, utterances: int, supervised: bool) -> Cell:
        stem = self.speakers
        supervision = f"{self.model}_ali_{stem}" if supervised else f"{self.model}/decode_{stem}_adapt{self.utterances}"
        return Cell(self, f"{'s' if supervised else 'u'}{utterances}", f"data/{stem}_adapt{utterances}", supervision)

    @property
    def cells(self) -> list[Cell]:
        """One recognised utterance, all transcribed ones, and the second pass over the scored ones."""
        second = Cell(self, "self", self.scored, f"{self.model}/decode_{self.speakers}_eval")
        return [self.first(1, False), self.first(self.utterances, True), second]


MATCHED, KIDS, AN4 = CONDITIONS = (
    Condition("matched", "exp/tri2", "exp/tri2/graph", "dev", 10, "data/dev_eval"),
    Condition("kids", "exp/adult", "exp/adult/graph", "dev_kids", 10, "data/dev_kids_eval"),
    Condition("an4", "exp/tri2", "exp/tri2/graph_an4", "dev_an4", 5, "data/dev_an4_eval"),
)


@dataclass(frozen=True)
class Cell:
    """What is adapted on."""

    condition: Condition
    kind: str
    data: str
    supervision: str

    @property
    def name(self) -> str:
        return f"{self.condition.name} {self.kind}"


@dataclass(frozen=True)
class Score:
    errors: Array  #: by speaker
    words: Array

    @property
    def wer(self) -> float:
        return float(100 * self.errors.sum() / self.words.sum())

    def __str__(self) -> str:
        return f"{self.wer:.2f}"

    def interval(self, other: Score) -> tuple[float, float]:
        return bootstrap(self.errors - other.errors, self.words) or (np.nan, np.nan)

    def against(self, other: Score) -> str:
        """The change from `other`, with its 95 % interval over speakers."""
        return "{:+.2f} [{:+.2f}, {:+.2f}]".format(self.wer - other.wer, *self.interval(other))

    def share(self, other: Score) -> str:
        return f"{100 * (1 - self.wer / other.wer):.1f} %"


def mean_share(pairs: Sequence[tuple[Condition, Score, Score]]) -> str:
    """The share of the second's errors that the first removes, as the mean over cells, with its 95 % interval.

    Each condition's speakers are resampled once for all of its cells.
    """
    random, draws, shares = np.random.default_rng(0), {}, []
    for condition, ours, theirs in pairs:
        count = len(ours.words)
        if condition not in draws:
            draws[condition] = np.vstack([np.arange(count), random.integers(count, size=(10_000, count))])
        shares.append(100 * (1 - ours.errors[draws[condition]].sum(1) / theirs.errors[draws[condition]].sum(1)))
    means = np.mean(shares, axis=0)
    return "{:.1f} % [{:.1f}, {:.1f}]".format(means[0], *np.percentile(means[1:], [2.5, 97.5]))


@cache
def system(model: str) -> ka.System:
    return ka.load_system(model, lang="data/lang")


def _label(*words: object, **options: Any) -> str:
    return re.sub(r"[^\w.+=,-]+", "_", ",".join([*map(str, words), *(f"{k}={v}" for k, v in sorted(options.items()))]))


def _recognise(
    shared: tuple[ka.System, ka.Decoder], task: tuple[SpeakerFeatures, dict[str, StoredAdaptation | None]]
) -> dict[str, list[str]]:
    (known, decoder), (features, adaptations) = shared, task
    scorers = {
        one: Scorer.of(known.acoustics, one.load(known.model) if one else None) for one in set(adaptations.values())
    }
    paths = {key: decoder.decode(scorers[one], features.load(key, known.chain)) for key, one in adaptations.items()}
    return {key: decoder.spell(path.words) for key, path in paths.items()}


class Study:
    """It works in the bench's root, which becomes the working directory."""

    def __init__(self, bench: Bench, nj: int, lmwt: int | None, pictures: Path | None, emg: Path | None) -> None:
        self.bench, self.nj, self._lmwt = bench, nj, lmwt
        self.pictures = pictures.absolute() if pictures else bench.root
        self.emg = emg and emg.absolute()
        os.chdir(bench.root)

    def lmwt(self, condition: Condition) -> int:
        """The one that was given, else the best with no adaptation, found by going downhill."""
        condition, place = next(one for one in CONDITIONS if one.name == condition.name), WEIGHTS.index(LMWT)
        while self._lmwt is None:
            near = sorted(range(max(place - 1, 0), min(place + 2, len(WEIGHTS))), key=lambda at: abs(at - place))
            if (best := min(near, key=lambda at: self.score(condition, lmwt=WEIGHTS[at]).wer)) == place:
                return WEIGHTS[place]
            place = best
        return self._lmwt

    def search(self, condition: Condition, lmwt: int | None = None) -> ka.Search:
        """A greater acoustic scale needs a wider beam."""
        lmwt = lmwt or self.lmwt(condition)
        return ka.Search(round(1 / lmwt, 4), BEAM if lmwt >= 15 else BEAM + 2, MAX_ACTIVE)

    def method(self, condition: Condition, name: str, prior: bool = False, **options: Any) -> ka.Method:
        file = self.bench.prior(Path(condition.model).name) if prior else None
        return load_method(name, system(condition.model), prior=file, **options)

    def ours(self, cell: Cell, name: str = "auto", lmwt: int | None = None, **options: Any) -> str:
        """The output directory of a method. `corpus`, `graph`, `dictionary` and `per_utt` are for the run."""
        condition, search = cell.condition, self.search(cell.condition, lmwt)
        out = f"out/{_label(condition.model, cell.name, search.acwt)}/{_label(name, **options)}"
        if not Path(out, "summary.json").exists():
            run: dict[str, Any] = {
                key: options.pop(key) for key in ("corpus", "dictionary", "per_utt") if key in options
            }
            run |= {"graph": condition.graph if options.pop("graph", False) else None, "nj": self.nj}
            run |= {"acwt": search.acwt, "beam": search.beam, "max_active": search.max_active}
            method = self.method(condition, name, **options)
            ka.estimate(system(condition.model), cell.data, cell.supervision, out, method, **run)
        return out

    def kaldis(self, cell: Cell, kind: str) -> Score:
        """`kind` is as for `kaldi.estimate`, or "two" for basis fMLLR with a shared model on top."""
        condition, acwt = cell.condition, self.search(cell.condition).acwt
        given, first = (condition.model, cell.data, cell.supervision), "basis" if kind == "two" else kind
        out = f"out/{_label(cell.name, first, acwt)}.ark"
        self.bench.make(out, kaldi.estimate(first, *given, out, acwt=acwt))
        if kind == "two":
            model = f"out/{_label(cell.name, kind, acwt)}"
            self.bench.make(f"{model}/final.mdl", kaldi.two_levels(*given, out, model, acwt))
            condition = replace(condition, model=model)
        return self.score(condition, out)

    def score(self, condition: Condition, out: str | None = None, lmwt: int | None = None) -> Score:
        """By decoding the scored utterances again. None is no adaptation."""
        search = self.search(condition, lmwt)
        file = Path("out/scores", _label(condition.model, condition.scored, search.acwt, out) + ".json")
        if not file.exists():
            known = system(condition.model)
            data, results = ka.load_data(condition.scored, known), Results(out) if out else None
            tasks = (
                (data.features(speaker), {key: results.get(key, speaker) if results else None for key in keys})
                for speaker, keys in data.speakers.items()
            )
            with Workers((known, ka.Decoder(condition.graph, known, search)), self.nj) as workers:
                heard = {key: words for some in workers.map(_recognise, tasks) for key, words in some.items()}
            file.parent.mkdir(exist_ok=True)
            file.write_text(json.dumps(heard))
        return _counted(condition, json.loads(file.read_text()))

    def rescored(self, outs: Sequence[str | None]) -> list[Score]:
        """In the matched condition, by rescoring the first pass. That is quick, and understates a large change."""
        files = {out: Path("out/scores", _label("rescored", out) + ".json") for out in (None, *outs)}
        if todo := [out for out, file in files.items() if not file.exists()]:
            named, cell = [out for out in todo if out], MATCHED.cells[-1]
            how: dict[str, Any] = {"lang": "data/lang", "lmwt": LMWT, "nj": self.nj}
            rows = ka.evaluate(system(MATCHED.model), cell.data, cell.supervision, named, **how).rows
            for out, row in zip([None, *named], rows):
                files[out].parent.mkdir(exist_ok=True)
                files[out].write_text(json.dumps([(one.total, one.words) for one in row.speakers.values()]))
        return [Score(*np.array(json.loads(files[out].read_text())).T) for out in outs]

    def decode(self, condition: Condition, mode: str, name: str = "auto", **options: Any) -> tuple[str, Score]:
        """Recognise the scored utterances with `kaldi-adapt decode`. Returns its output, and the score."""
        search = self.search(condition)
        out = f"out/recognised/{_label(condition.model, condition.scored, search.acwt, mode, name, **options)}"
        if not Path(out, "text").exists():
            how = {option: options.pop(option) for option in ("supervised", "enrol", "corpus") if option in options}
            given = (system(condition.model), condition.graph, condition.scored, out)
            ka.decode(*given, self.method(condition, name, **options), mode=mode, search=search, nj=self.nj, **how)
        return out, _counted(condition, {key: words.split() for key, words in read_keyed(f"{out}/text").items()})


def _counted(condition: Condition, heard: dict[str, list[str]]) -> Score:
    """By the true speakers, whatever the scored directory calls them."""
    data = ka.load_data(f"data/{condition.speakers}_eval")
    text = data.require_text("scoring")
    counts = [[count_errors(text[key], heard.get(key, [])) for key in keys] for keys in data.speakers.values()]
    return Score(*np.array([np.sum([(one.total, one.words) for one in row], axis=0) for row in counts]).T)
