"""The rounds that adapt at two levels. In each, every speaker is adapted and then the model that they share.

The first round is split into jobs like any run. Whichever finishes last does the other rounds.
"""

from __future__ import annotations

import itertools
import logging
import tempfile
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..errors import AdaptError
from ..estimators.base import Method
from ..estimators.corpus import CorpusStats, Levels, shared_model, shared_twin
from ..estimators.em import is_alive
from ..formats.directory import JOBS
from ..formats.table import write_table
from ..jobs.workers import Hire
from ..outputs.corpus_stats import load_corpus_stats, save_corpus_stats
from ..outputs.directory import Outcome, summarise, write_job
from ..outputs.ledger import Record
from ..outputs.results import Results
from ..progress import track
from ..search.supervisor import Supervisor
from ..system.system import System
from .discriminative import train_shared_model
from .jobs import job_speakers
from .speakers import Corpus
from .stored_speaker import SEARCHED, StoredSpeaker

log = logging.getLogger(__name__)

#: With fewer speakers than this, utterances are left out in place of speakers.
_FEWEST_SPEAKERS = 4
_OF_THE_SEARCH = ("utterances", "frames")


@dataclass(frozen=True)
class _Round:
    system: System
    levels: Levels
    supervisor: Supervisor | None
    passes: int | None
    is_first: bool


def _visit(plan: _Round, task: tuple[list[StoredSpeaker], int | None]) -> tuple[list[Outcome], CorpusStats]:
    (group, fold), outcomes, total = task, [], None
    for number, stored in enumerate(group):
        passes, reading = stored.passes(plan.system, plan.supervisor)
        if not plan.is_first and stored.kind != SEARCHED and passes.speaker.init is not None:
            passes.renew(passes.speaker.init)
        adaptation, speaker = passes.fit(plan.levels.speaker, plan.passes if plan.is_first else 1), passes.speaker
        if not any(map(is_alive, speaker.utterances)):
            speaker = replace(speaker, utterances=[])
        own_fold = number % 2 if fold is None and len(group) > 1 else fold
        stats = CorpusStats.of(speaker, adaptation, own_fold, plan.levels)
        total = stats if total is None else total + stats
        outcomes.append(Outcome.of(stored.name, stored.speaker, adaptation, replace(reading, notes=passes.notes)))
    assert total is not None
    return outcomes, total


@dataclass(frozen=True, eq=False)
class TwoLevels:
    system: System  #: with the shared model
    transforms: Results
    records: list[Record]
    account: dict[str, Any]  #: for the summary

    def described(self, record: Record) -> Record:
        """The record of a search that took these transforms ready-made, with how each came about."""
        known = {key: account for one in self.records for key, account in one["speakers"].items()}
        speakers = {
            key: account | {name: value for name, value in known.get(key, {}).items() if name not in _OF_THE_SEARCH}
            for key, account in record["speakers"].items()
        }
        skipped = {key: fault for one in (*self.records, record) for key, fault in one["skipped"].items()}
        return record | {"speakers": speakers, "skipped": skipped}


class CorpusRounds:
    def __init__(self, corpus: Corpus, method: Method, splits: list[list[str]], passes: int | None, hire: Hire) -> None:
        self._corpus, self._splits, self._passes, self._hire = corpus, splits, passes or 1, hire
        self.levels = Levels.of(method, corpus.system.acoustics)
        if corpus.start is not None and corpus.start.stems != ["trans"]:
            raise AdaptError(
                f"{corpus.init}: it holds more than a matrix for each speaker, which is all that `corpus` can start "
                "from. Give a result in feature space without classes."
            )
        speakers = corpus.data.speakers
        self._folds = {name: number % 2 for number, name in enumerate(speakers) if len(speakers) >= _FEWEST_SPEAKERS}

    def first_round(self, jobs: list[int], directory: Path) -> Iterator[Record]:
        """Each job's transforms and statistics go into JOBS, under `directory`."""
        for job, (record, stats) in zip(jobs, self._round(self._corpus.system, None, jobs, directory / JOBS, 1, ())):
            save_corpus_stats(path := directory / JOBS / f"stats.{job}", stats)
            files = record["files"] | {path.name: path.stat().st_size}
            yield record | {"files": {f"{JOBS}/{name}": size for name, size in files.items()}}

    def finish(self, records: list[Record], directory: Path) -> TwoLevels:
        """The other rounds, from the first one's files in `directory`."""
        corpus, levels, jobs = self._corpus, self.levels, list(range(1, len(self._splits) + 1))
        summarise(records, corpus.inputs, {})  # It raises if nothing was usable.
        told = {key for record in records for key in (*record["skipped"], *record["speakers"])}
        trained, folder = corpus.system.acoustics, directory / JOBS
        parts = (load_corpus_stats(folder / f"stats.{job}", trained.model) for job in jobs)
        stats, transforms = sum(parts, next(parts)), Results(folder, None, ["trans"])
        shared = None
        for number in range(1, levels.rounds + 1):
            stages = levels.stages(stats.plain.frames, number == levels.rounds)
            shared = shared_model(stages, trained, stats, corpus.is_supervised, shared)
            system = replace(corpus.system, acoustics=replace(trained, model=shared.model))
            if number == levels.rounds or shared.step == 0:
                break
            with tempfile.TemporaryDirectory() as scratch:
                records, total = [], None
                for record, part in self._round(system, transforms, jobs, Path(scratch), number + 1, told):
                    records, total = [*records, record], part if total is None else total + part
                assert total is not None
                stats, transforms = total, Results(scratch, None, ["trans"])
        assert shared is not None
        twin = shared_twin(shared, trained, stats, corpus.is_supervised)
        system = replace(system, acoustics=replace(trained, model=shared.model, alignment_model=twin))
        account: dict[str, Any] = {
            "rounds": number,
            "step": round(shared.step, 3),
            "left_out_gain": round(shared.gain, 5),
        }
        account |= {"weighted_frames": round(stats.plain.frames, 1), "stages": [stage.settings for stage in stages]}
        _report(shared.step, shared.gain, bool(self._folds))
        if levels.discriminative is not None:
            speakers = (stored for group in self._speakers(transforms, jobs) for stored in group)
            frames = stats.plain.frames
            system, account["dlt"] = train_shared_model(
                levels.discriminative, system, speakers, corpus.supervisor, frames, corpus.acwt, self._hire
            )
        return TwoLevels(system, transforms, records, account)

    def write_transforms(self, result: TwoLevels, directory: Path) -> None:
        for job, record in enumerate(result.records, 1):
            with write_table(directory / f"trans.{job}") as table:
                for key in record["speakers"]:
                    stored = result.transforms.get(key)
                    assert stored is not None
                    table.write(key, stored.entries[0][1].data)

    def _speakers(self, transforms: Results | None, jobs: list[int]) -> Iterator[list[StoredSpeaker]]:
        for group in job_speakers(self._corpus, self._splits, jobs):
            yield [replace(one, init=transforms.get(one.name)) for one in group] if transforms else group

    def _round(
        self,
        system: System,
        transforms: Results | None,
        jobs: list[int],
        directory: Path,
        number: int,
        told: Container[str],
    ) -> Iterator[tuple[Record, CorpusStats]]:
        plan = _Round(system, self.levels, self._corpus.supervisor, self._passes, number == 1)
        tasks = ((group, self._folds.get(group[0].speaker)) for group in self._speakers(transforms, jobs))
        sizes, total = [len(self._splits[job - 1]) for job in jobs], list[CorpusStats]()

        def outcomes(visits: Iterator[tuple[list[Outcome], CorpusStats]]) -> Iterator[Outcome]:
            for found, stats in visits:
                total.append(total.pop() + stats if total else stats)
                yield from found

        with self._hire(plan) as workers:
            done = track(workers.map(_visit, tasks), sum(sizes), f"Round {number} of {self.levels.rounds}")
            for job, size in zip(jobs, sizes):
                yield write_job(directory, job, outcomes(itertools.islice(done, size)), told), total.pop()
            next(done, None)


def _report(step: float, gain: float, by_speaker: bool) -> None:
    unit = "speakers" if by_speaker else "utterances"
    if step == 0:
        log.warning("The model stays as it was: adapting it gained nothing on left-out %s.", unit)
    else:
        message = "The model goes %.0f %% of the way to the corpus. Left-out %s gain %.2f in log-likelihood per frame."
        log.info(message, 100 * step, unit, gain)
