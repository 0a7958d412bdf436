"""Makes and scores the adaptations that the accuracy benchmark compares. Each is made once, and kept."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import kaldi_adapt as ka
from benchmarks import kaldi
from benchmarks.bench import MAX_ACTIVE, Bench
from benchmarks.table import Score
from kaldi_adapt.arrays import Array
from kaldi_adapt.formats.model import read_gmms
from kaldi_adapt.formats.table import read_table
from kaldi_adapt.formats.text import read_keyed
from kaldi_adapt.scoring.words import count_errors
from kaldi_adapt.stats.scorer import Scorer

_LATTICE_BEAM = 4.0

#: Each with its speaker or its utterance. They are made only if their score is not known yet.
Adaptations = Iterable[tuple[str, ka.Adaptation]]


@dataclass(frozen=True)
class Condition:
    name: str
    model: str  #: its directory
    graph: str
    speakers: str  #: the stem of their data directories
    utterances: int  #: of each speaker, to adapt on
    scored: str
    lmwt: int  #: the best with no adaptation
    beam: float

    @property
    def search(self) -> ka.Search:
        return ka.Search(round(1 / self.lmwt, 4), self.beam, MAX_ACTIVE, _LATTICE_BEAM)

    def first(self, utterances: int, supervised: bool) -> Cell:
        """A speaker's first utterances, none of which is scored."""
        data = f"data/{self.speakers}_adapt{utterances}"
        if supervised:
            return Cell(self, f"s{utterances}", data, f"{self.model}_ali_{self.speakers}")
        of_all = f"{self.model}/decode_{self.speakers}_adapt{self.utterances}"
        own = f"{self.model}/decode_{self.speakers}_adapt{utterances}"
        return Cell(self, f"u{utterances}", data, of_all if Path(of_all).is_dir() else own)

    @property
    def cells(self) -> list[Cell]:
        """One recognised utterance, all transcribed ones, and the second pass over the scored ones."""
        second = Cell(self, "self", self.scored, f"{self.model}/decode_{self.speakers}_eval")
        return [self.first(1, False), self.first(self.utterances, True), second]


MATCHED = Condition("matched", "exp/tri2", "exp/tri2/graph", "dev", 10, "data/dev_eval", 18, 11)
KIDS = Condition("kids", "exp/adult", "exp/adult/graph", "dev_kids", 10, "data/dev_kids_eval", 15, 11)
AN4 = Condition("an4", "exp/tri2", "exp/tri2/graph_an4", "dev_an4", 5, "data/dev_an4_eval", 12, 13)
CLEAN = Condition("clean", "exp/native", "exp/native/graph", "dev_clean", 40, "data/dev_clean_eval", 12, 12)
OTHER = Condition("other", "exp/native", "exp/native/graph", "dev_other", 40, "data/dev_other_eval", 10, 12)
LEARNERS = Condition("learners", "exp/native", "exp/native/graph_learners", "dev", 10, "data/dev_eval", 26, 12)
CONDITIONS = (CLEAN, OTHER, LEARNERS, MATCHED, KIDS, AN4)
CLEAN_SAT = replace(CLEAN, model="exp/native_sat", graph="exp/native_sat/graph")
AN4_SAT = replace(AN4, model="exp/tri3", graph="exp/tri3/graph_an4")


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


def mean_share(pairs: Sequence[tuple[Condition, Score, Score]]) -> str:
    """The share of the second's errors that the first removes, as the mean over cells, with its 95 % interval.

    Each set of speakers is resampled once for all of its cells.
    """
    random = np.random.default_rng(0)
    draws: dict[str, Array] = {}
    shares = []
    for condition, ours, theirs in pairs:
        count = len(ours.words)
        if condition.speakers not in draws:
            draws[condition.speakers] = np.vstack([np.arange(count), random.integers(count, size=(10_000, count))])
        drawn = draws[condition.speakers]
        shares.append(100 * (1 - ours.errors[drawn].sum(1) / theirs.errors[drawn].sum(1)))
    means = np.mean(shares, axis=0)
    return "{:.1f} % [{:.1f}, {:.1f}]".format(means[0], *np.percentile(means[1:], [2.5, 97.5]))


@cache
def system(model: str) -> ka.System:
    return ka.load_system(model, lang="data/lang_native" if "native" in model else "data/lang")


def _label(*words: object, **options: Any) -> str:
    return re.sub(r"[^\w.+=,-]+", "_", ",".join([*map(str, words), *(f"{k}={v}" for k, v in sorted(options.items()))]))


class Study:
    """It works in the bench's root, which becomes the working directory."""

    def __init__(self, bench: Bench, nj: int, pictures: Path | None) -> None:
        self.bench = bench
        self.nj = nj
        self.pictures = pictures.absolute() if pictures else bench.root
        os.chdir(bench.root)

    def supervision(self, cell: Cell) -> str:
        """Its directory. A first pass that the experiment lacks is made."""
        if not Path(cell.supervision, "num_jobs").exists():
            condition = cell.condition
            given = (system(condition.model), condition.graph, cell.data, cell.supervision)
            ka.decode(*given, mode="none", search=condition.search, lattices=True, nj=self.nj)
        return cell.supervision

    def estimate(self, cell: Cell, name: str = "auto", **options: Any) -> str:
        """The output directory of a method. `corpus`, `passes` and `graph` are for the run."""
        condition = cell.condition
        search = condition.search
        out = f"out/{_label(condition.model, cell.name, search.scale)}/{_label(name, **options)}"
        if not Path(out, "summary.json").exists():
            run: dict[str, Any] = {"acwt": search.scale, "beam": search.beam, "max_active": search.max_active}
            run["corpus"] = options.pop("corpus", False)
            run["passes"] = options.pop("passes", None)
            run["graph"] = condition.graph if options.pop("graph", False) else None
            method = ka.method(name, **options)
            ka.estimate(system(condition.model), cell.data, self.supervision(cell), out, method, nj=self.nj, **run)
        return out

    def ours(self, cell: Cell, name: str = "auto", **options: Any) -> Score:
        return self.score(cell.condition, self.estimate(cell, name, **options))

    def kaldis(self, cell: Cell, kind: str) -> Score:
        """`kind` is as for `kaldi.estimate`, or "map" for MAP on top of fMLLR."""
        condition = cell.condition
        acwt = condition.search.scale
        given = (condition.model, cell.data, self.supervision(cell))
        first = "fmllr" if kind == "map" else kind
        transforms = f"out/{_label(cell.name, first, acwt)}.ark"
        self.bench.make(transforms, kaldi.estimate(first, *given, transforms, acwt=acwt))
        if kind == "map":
            out = f"out/{_label(cell.name, kind, acwt)}"
            models = self._speaker_models(condition, transforms, out, kaldi.speaker_map(*given, transforms, out, acwt))
            return self._decoded(condition, out, models)
        return self.score(condition, transforms)

    def _speaker_models(self, condition: Condition, transforms: str, archive: str, line: str) -> Adaptations:
        """Those that `line` writes. The archive has a whole model for each speaker, so it is not kept."""
        self.bench.run(line)
        matrices = ka.read(transforms)
        transitions = system(condition.model).model.transitions
        for speaker, model in read_table(f"ark:{archive}", lambda reader: read_gmms(reader.begin(), transitions)):
            yield speaker, replace(matrices[speaker], gaussians=ka.GaussianUpdate.whole(model))
        Path(archive).unlink()

    def score(self, condition: Condition, out: str | None = None) -> Score:
        """By decoding the scored utterances again. None is no adaptation."""

        def adaptations() -> Adaptations:
            found = ka.read(out, system(condition.model)) if out else {}
            for speaker in read_keyed(f"{condition.scored}/spk2utt"):
                yield speaker, found.pop(speaker, ka.Adaptation())

        return self._decoded(condition, out, adaptations())

    def alone(self, condition: Condition, name: str, **options: Any) -> Score:
        """Each scored utterance is adapted to by itself, from its first pass, and decoded again."""
        method = ka.method(name, **options)
        lattices = self.supervision(condition.cells[-1])
        speakers = ka.speakers(system(condition.model), condition.scored, lattices, acwt=condition.search.scale)
        adaptations = (
            (utterance.key, method.fit(replace(speaker, utterances=[utterance])))
            for speaker in speakers
            for utterance in speaker.utterances
        )
        return self._decoded(condition, _label("alone", name, **options), adaptations)

    def _decoded(self, condition: Condition, out: str | None, adaptations: Adaptations) -> Score:
        file = Path("out/scores", _label(condition.model, condition.scored, condition.search.scale, out) + ".json")
        if not file.exists():
            known = system(condition.model)
            data = ka.load_data(condition.scored, known)
            decoder = ka.Decoder(condition.graph, known, condition.search)
            heard = {}
            for name, adaptation in adaptations:
                features = data.features(data.speaker_of.get(name, name))
                scorer_of = lru_cache(1)(partial(Scorer.of, known.acoustics))
                for key in data.speakers.get(name, [name]):
                    scorer = scorer_of(adaptation.for_utterance(key))
                    heard[key] = decoder.spell(decoder.decode(scorer, features.load(key, known.chain)).words)
            file.parent.mkdir(exist_ok=True)
            file.write_text(json.dumps(heard))
        return _counted(condition, json.loads(file.read_text()))

    def decode(self, condition: Condition, mode: str, name: str = "auto", tuned: bool = True, **options: Any) -> Score:
        """Recognise the scored utterances with `kaldi-adapt decode`. Unless `tuned`, it is given no scale."""
        search = condition.search if tuned else replace(condition.search, acwt="auto")
        out = f"out/recognised/{_label(condition.model, condition.scored, search.acwt, mode, name, **options)}"
        if not Path(out, "text").exists():
            of_run = ("supervised", "enrol", "profile", "corpus")
            how = {option: options.pop(option) for option in of_run if option in options}
            given = (system(condition.model), condition.graph, condition.scored, out)
            method = name if name == "auto" and not options else ka.method(name, **options)
            ka.decode(*given, method, mode=mode, search=search, nj=self.nj, **how)
        return _counted(condition, {key: words.split() for key, words in read_keyed(f"{out}/text").items()})

    def script(self, condition: Condition, script: str, options: str) -> tuple[Score, float]:
        """Recognise with a stage script. Returns the score at its best LM weight from 11 to 19, and its CPU time."""
        out = f"{condition.model}/decode_{_label(Path(script).stem, options)}"
        if not Path(out, "cpu").exists():
            self.bench.run("kaldi-adapt install-scripts local --force")
            cost = self.bench.run(
                f"{script} --nj 1 --skip-scoring true {options} {condition.graph} {condition.scored} {out}"
            )
            Path(out, "cpu").write_text(str(cost.cpu))

        def at(weight: int) -> Score:
            text = self.bench.run(
                f"gunzip -c {out}/lat.1.gz | lattice-best-path --acoustic-scale={1 / weight} ark:- ark,t:- | "
                f"utils/int2sym.pl -f 2- {condition.graph}/words.txt"
            ).output
            return _counted(condition, {key: words for key, *words in map(str.split, text.splitlines())})

        return min(map(at, range(11, 20)), key=lambda score: score.wer), float(Path(out, "cpu").read_text())


def _counted(condition: Condition, heard: dict[str, list[str]]) -> Score:
    """By the true speakers, whatever the scored directory calls them."""
    data = ka.load_data(f"data/{condition.speakers}_eval")
    text = data.require_text("scoring")
    counts = [[count_errors(text[key], heard.get(key, [])) for key in keys] for keys in data.speakers.values()]
    return Score(*np.array([np.sum([(one.total, one.words) for one in row], axis=0) for row in counts]).T)
