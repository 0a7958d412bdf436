"""The run that `estimate`, `decode` and `align` all are: any rounds, a last stage over the speakers, and writers."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ..errors import UtteranceError
from ..estimators.base import Method
from ..jobs.fingerprint import fingerprint
from ..jobs.run import Jobs, Run, Stage
from ..outputs.destination import ResultDirectory
from ..outputs.model_directory import write_shared_model
from ..outputs.outcome import Outcome, complete, gather, read_report, write_job
from ..outputs.summary import CorpusReport, InputPaths, JobReport, Summary, read_summary, summarise
from ..storage.directory import JOBS
from ..system.system import System
from .inputs import Inputs
from .passes import Plan, Schedule, adapt
from .rounds import Round, Rounds, speakers_after
from .speaker import StoredSpeaker

log = logging.getLogger(__name__)


class Task(NamedTuple):
    group: list[StoredSpeaker]  #: one speaker, or each of its utterances
    enrolment: StoredSpeaker | None = None  #: other speech of that speaker, to adapt on


class Finished(NamedTuple):
    """What a command's writers get."""

    folders: list[Path]  #: of the jobs, for `read_records`
    directory: Path  #: empty but for the archives and any shared model; its files go into OUT
    summary: Summary  #: theirs to add to


def _adapt_only(plan: Plan, task: Task) -> list[Outcome]:
    assert plan.method is not None
    kept_iterations = sum(stage.kept_iterations for stage in plan.method.stages(plan.system.acoustics))
    outcomes = []
    for stored in task.group:
        loaded = plan.load(stored)
        adaptation = loaded.finished(adapt(loaded, plan))
        outcomes.append(loaded.outcome(adaptation, loaded.used, kept_iterations))
    return outcomes


@dataclass(frozen=True, kw_only=True)
class LastStage:
    """What a command does with each speaker, and then with all. By default it only adapts."""

    description: str = "Adapting"
    function: Callable[[Plan, Task], list[Outcome]] = _adapt_only  #: it must pickle
    path_stem: str | None = None  #: "ali" or "lat", if the outcomes have paths
    write: Callable[[Finished], None] = lambda finished: None


@dataclass(frozen=True, kw_only=True)
class Pipeline:
    inputs: Inputs
    method: Method | None
    schedule: Schedule
    corpus: bool  #: whether to adapt at two levels
    splits: list[list[str]]  #: the speakers of each job
    last_stage: LastStage
    paths: InputPaths  #: for the summary
    options: Mapping[str, object]  #: likewise
    #: What else the result depends on. A path counts by its file's size and time.
    dependencies: Sequence[object] = ()
    #: The speech that the last stage works on, where `inputs` are an enrolment.
    recognised: Inputs | None = None

    def run(self, out: ResultDirectory, jobs: Jobs) -> Summary | None:
        """Returns None if other jobs have yet to finish."""
        source = self.inputs.source
        plan = Plan(
            system=self.inputs.shared_system or self.inputs.system,
            trained=self.inputs.system.acoustics,
            method=self.method,
            schedule=self.schedule,
            decoder=source.decoder,
            aligner=source.aligner,
            competitors=source.competitors,
        )
        rounds = Rounds(self.inputs, plan, self.splits) if self.corpus else None
        options = {**self.inputs.options, **self.options, "method": self.method and repr(self.method)}
        if source.can_search:
            options["passes"] = self.schedule.passes
        method = rounds.levels.speaker if rounds else self.method
        if method is not None:
            on_top = [rounds.levels.last] if rounds and rounds.levels.last else []
            options["stages"] = [stage.settings for stage in (*method.stages(plan.system.acoustics), *on_top)]
            plan.system.report_silence()
            report_prior(method, plan.system)
        settings = (self.paths.get("supervision_kind"), options, self.method, self.corpus, self.splits)
        name = fingerprint(self.inputs.files, self.inputs.data.speakers, settings, list(self.dependencies))
        run = Run(out.path / JOBS, name, jobs)
        if not run.execute(lambda: self._work(run, plan, rounds, options, out), out.checksum):
            return None
        return read_summary(out.path)

    def _work(
        self, run: Run, plan: Plan, rounds: Rounds | None, options: Mapping[str, object], out: ResultDirectory
    ) -> None:
        latest = rounds.run(run) if rounds else None
        if rounds is not None and latest is not None:
            plan = replace(
                plan, system=latest.system, method=rounds.levels.last, schedule=Schedule(1, search_first=True)
            )
        if latest is not None and plan.method is None and self.last_stage.path_stem is None:
            folders = latest.folders
            reports = list(map(read_report, folders))
        else:
            folders = run.stage(self._stage(run, plan, latest, out))
            reports = list(map(read_report, folders))
            if latest is not None:
                reports = [_joined(read_report(folder), one) for folder, one in zip(latest.folders, reports)]
        summary = summarise(reports, self.paths, options)
        with run.scratch() as directory:
            gather(folders, directory)
            corpus_report = latest.report if latest else self._inherited_report()
            if corpus_report is not None:
                summary["corpus"] = write_shared_model(directory, plan.system, corpus_report)
            self.last_stage.write(Finished(folders, directory, summary))
            complete(directory, summary)
            out.publish(directory)

    def _stage(
        self, run: Run, plan: Plan, latest: Round | None, out: ResultDirectory
    ) -> Stage[Plan, Task, list[Outcome]]:
        def tasks(jobs: list[int]) -> Iterator[Task]:
            groups = speakers_after(self.inputs, self.splits, jobs, latest.folders if latest else None)
            if self.recognised is None:
                return map(Task, groups)
            recognised = self.recognised.locate([name for job in jobs for name in self.splits[job - 1]])
            return (Task(group, enrolment) for group, (enrolment,) in zip(recognised, groups))

        def write(folder: Path, job: int, results: Iterator[list[Outcome]]) -> None:
            earlier = read_report(latest.folders[job - 1]) if latest else None
            absent = self.inputs.absent_speakers() if job == len(self.splits) else ()
            outcomes = itertools.chain(itertools.chain.from_iterable(results), absent)
            write_job(folder, job, outcomes, self.last_stage.path_stem, earlier)

        return Stage(
            description=self.last_stage.description,
            function=self.last_stage.function,
            shared=plan,
            sizes=list(map(len, self.splits)),
            tasks=tasks,
            write=write,
            result_classes=(Outcome, UtteranceError),
            on_finished=None if latest else lambda folder: _publish_job(run, folder, out),
        )

    def _inherited_report(self) -> CorpusReport | None:
        """Results that build on the shared model of `init` need that model beside them too."""
        start = self.inputs.start
        if self.inputs.shared_system is None or start is None or start.summary is None:
            return None
        return start.summary["corpus"]


def _publish_job(run: Run, folder: Path, out: ResultDirectory) -> None:
    """A job on a cluster leaves its archives in OUT at once, as Kaldi's do. The first displaces the old results."""
    if not any(one["utterances"] for one in read_report(folder)["speakers"].values()):
        return
    mark = run.directory / "published"
    with run.scratch() as directory:
        gather([folder], directory)
        out.publish(directory, replace_earlier=not mark.exists())
    mark.touch()


def _joined(of_round: JobReport, of_last_stage: JobReport) -> JobReport:
    """How each transform came about, with the speech and the further iterations of the last stage."""
    speakers = {}
    for key, last in of_last_stage["speakers"].items():
        speakers[key] = joined = of_round["speakers"][key]
        joined["utterances"] = last["utterances"]
        joined["frames"] = last["frames"]
        joined["iterations"] += last["iterations"]
        if "acwt" in last:
            joined["acwt"] = last["acwt"]
        if "notes" in last:
            joined["notes"] = list(dict.fromkeys([*joined.get("notes", []), *last["notes"]]))
    return JobReport(speakers=speakers, skipped=of_round["skipped"] | of_last_stage["skipped"])


def report_prior(method: Method, system: System) -> None:
    """Say which prior over speakers is used, if one is."""
    if description := method.describe_prior(system.acoustics):
        log.info("Prior: %s", description)
