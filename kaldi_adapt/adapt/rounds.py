"""Adapting at two levels. In each round every speaker is adapted, and then the model that they share.

A round is a stage of jobs, followed by a step that one process takes.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

from ..errors import AdaptError
from ..estimators.corpus import CorpusStats, Levels, SharedModel, shared_model, shared_twin
from ..estimators.e_step import is_alive
from ..jobs.run import Run, Stage
from ..outputs.outcome import Outcome, read_report, write_job
from ..outputs.results import Results
from ..outputs.round_files import load_models, load_statistics, save_models, save_statistics
from ..outputs.summary import CorpusReport, summarise
from ..system.system import System
from .discriminative import train_shared_model
from .inputs import Inputs
from .passes import Plan, Schedule, adapt
from .speaker import StoredSpeaker

log = logging.getLogger(__name__)

#: With fewer speakers than this, utterances are left out in place of speakers.
_FEWEST_SPEAKERS = 4


@dataclass(frozen=True, eq=False)
class Round:
    """What a round has given."""

    folders: list[Path]  #: of its jobs, with their transforms
    shared: SharedModel
    system: System  #: with the shared model
    report: CorpusReport
    is_last: bool


class _RoundTask(NamedTuple):
    group: list[StoredSpeaker]
    fold: int | None  #: None to deal the utterances into the folds


class _RoundResult(NamedTuple):
    outcomes: list[Outcome]
    statistics: CorpusStats


class Rounds:
    def __init__(self, inputs: Inputs, plan: Plan, splits: list[list[str]]) -> None:
        """Speakers of `inputs` who are in none of the `splits` join the last job."""
        assert plan.method is not None
        if inputs.start is not None and inputs.start.stems != ["trans"]:
            raise AdaptError(
                f"{inputs.init}: it holds more than a matrix for each speaker, which is all that `corpus` can start "
                "from. Give a result in feature space without classes."
            )
        self.levels = Levels.of(plan.method, plan.system.acoustics)
        self._inputs = inputs
        self._plan = plan
        listed = set(itertools.chain.from_iterable(splits))
        self._splits = [*splits[:-1], splits[-1] + [name for name in inputs.data.speakers if name not in listed]]
        speaking = [name for name, keys in inputs.data.speakers.items() if keys]
        self._folds = {name: number % 2 for number, name in enumerate(speaking) if len(speaking) >= _FEWEST_SPEAKERS}

    def run(self, run: Run) -> Round:
        latest = None
        for number in itertools.count(1):
            folders = run.stage(self._stage(number, latest))
            step = run.step(f"model{number}", partial(self._estimate_model, run, number, folders, latest))
            latest = self._load(step, folders)
            if latest.is_last:
                break
        assert latest is not None
        return latest

    def _stage(self, number: int, before: Round | None) -> Stage[tuple[Plan, Levels], _RoundTask, _RoundResult]:
        plan = replace(self._plan, method=self.levels.speaker, schedule=Schedule(self._plan.schedule.passes or 1))
        if before is not None:
            plan = replace(plan, system=before.system, schedule=Schedule(1, search_first=True))

        def tasks(jobs: list[int]) -> Iterator[_RoundTask]:
            for group in speakers_after(self._inputs, self._splits, jobs, before.folders if before else None):
                yield _RoundTask(group, self._folds.get(group[0].speaker))

        def write(folder: Path, job: int, results: Iterator[_RoundResult]) -> None:
            total: CorpusStats | None = None

            def outcomes() -> Iterator[Outcome]:
                nonlocal total
                for result in results:
                    total = result.statistics if total is None else total + result.statistics
                    yield from result.outcomes

            write_job(folder, job, outcomes(), earlier=read_report(before.folders[job - 1]) if before else None)
            assert total is not None
            save_statistics(folder, total)

        return Stage(
            description=f"Round {number} of {self.levels.rounds}",
            function=_adapt_and_accumulate,
            shared=(plan, self.levels),
            sizes=list(map(len, self._splits)),
            tasks=tasks,
            write=write,
            is_round=True,
        )

    def _estimate_model(self, run: Run, number: int, folders: list[Path], before: Round | None, out: Path) -> None:
        summarise(list(map(read_report, folders)), self._inputs.paths, {})  # It raises if nothing was usable.
        trained = self._plan.system.acoustics
        is_supervised = self._inputs.source.is_supervised
        parts = (load_statistics(folder, trained.model) for folder in folders)
        statistics = sum(parts, next(parts))
        frames = statistics.plain.frames
        stages = self.levels.stages(frames, number == self.levels.rounds)
        shared = shared_model(stages, trained, statistics, is_supervised, before.shared if before else None)
        report = CorpusReport(
            rounds=number,
            step=round(shared.step, 3),
            restored=round(shared.restored, 3),
            left_out_gain=round(shared.gain, 5),
            weighted_frames=round(frames, 1),
            stages=[stage.settings for stage in stages],
        )
        models = {"model": shared.model}
        if self.levels.ends_after(number, shared):
            _log_step(shared, by_speaker=bool(self._folds))
            models["twin"] = shared_twin(shared, trained, statistics, is_supervised)
        if "twin" in models and self.levels.discriminative is not None:
            acoustics = replace(trained, model=shared.model, alignment_model=models["twin"])
            plan = replace(self._plan, system=replace(self._plan.system, acoustics=acoustics))
            groups = speakers_after(self._inputs, self._splits, list(range(1, len(folders) + 1)), folders)
            models["model"], report["dlt"] = train_shared_model(
                self.levels.discriminative,
                plan,
                itertools.chain.from_iterable(groups),
                frames,
                self._inputs.acwt,
                run.jobs,
            )
        names = [item.name for item in fields(shared) if item.name not in ("model", "stages")]
        save_models(out, models, {"report": report, "numbers": {name: getattr(shared, name) for name in names}})

    def _load(self, step: Path, folders: list[Path]) -> Round:
        trained = self._plan.system.acoustics
        models, about = load_models(step, trained.model)
        twin = models.get("twin", trained.alignment_model)
        system = replace(self._plan.system, acoustics=replace(trained, model=models["model"], alignment_model=twin))
        shared = SharedModel(model=models["model"], stages=(), **about["numbers"])
        return Round(folders, shared, system, cast(CorpusReport, about["report"]), is_last="twin" in models)


def speakers_after(
    inputs: Inputs, splits: list[list[str]], jobs: list[int], folders: list[Path] | None
) -> Iterator[list[StoredSpeaker]]:
    """The speakers of some jobs, each starting from the transform that a round left for it in `folders`, if any."""
    groups = inputs.speakers_of(splits, jobs)
    for job in jobs:
        transforms = None if folders is None else Results(folders[job - 1] / f"trans.{job}")
        for group in itertools.islice(groups, len(splits[job - 1])):
            yield group if transforms is None else [replace(one, init=transforms.get(one.name)) for one in group]


def _adapt_and_accumulate(shared: tuple[Plan, Levels], task: _RoundTask) -> _RoundResult:
    plan, levels = shared
    outcomes = []
    total = None
    for number, stored in enumerate(task.group):
        loaded = plan.load(stored)
        adaptation = adapt(loaded, plan)
        speaker = loaded.speaker
        if not any(map(is_alive, speaker.utterances)):
            speaker = replace(speaker, utterances=[])
        fold = number % 2 if task.fold is None and len(task.group) > 1 else task.fold
        statistics = CorpusStats.of(speaker, adaptation, fold, levels)
        total = statistics if total is None else total + statistics
        outcomes.append(loaded.outcome(adaptation, replace(loaded.used, passes=None)))
    assert total is not None
    return _RoundResult(outcomes, total)


def _log_step(shared: SharedModel, by_speaker: bool) -> None:
    unit = "speakers" if by_speaker else "utterances"
    if shared.step == 0:
        log.warning("The model stays as it was: adapting it gained nothing on left-out %s.", unit)
    else:
        message = "The model goes %.0f %% of the way to the corpus. Left-out %s gain %.2f in log-likelihood per frame."
        log.info(message, 100 * shared.step, unit, shared.gain)
