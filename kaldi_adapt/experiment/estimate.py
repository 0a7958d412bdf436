"""The main run: all speakers or one job of them, resumable, on any number of workers."""

from __future__ import annotations

import itertools
import json
import logging
import shutil
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import AdaptError, OptionError
from ..estimators.auto import Auto
from ..estimators.base import Method
from ..formats.directory import clear, locked, refuse_overwriting, replacing_directory, writing_to
from ..formats.files import FileName, write_bytes
from ..formats.text import json_bytes
from ..progress import track
from .corpus import Corpus, Task
from .data import Data
from .fingerprint import fingerprint
from .output import JOBS, Outcome, check_destination, is_result, report_totals, summarise, write_job, write_summary
from .split import split_speakers
from .system import System
from .workers import Workers

log = logging.getLogger(__name__)


def plan_jobs(data: Data, job: int | None, num_jobs: int | None, default: int) -> list[list[str]]:
    """The speakers of each job."""
    if job is not None and num_jobs is None:
        raise OptionError("--job needs --num-jobs. Give both, as in --job JOB --num-jobs $nj.")
    if num_jobs is not None and not 1 <= (1 if job is None else job) <= num_jobs:
        raise OptionError(f"Job {job or 0} of {num_jobs} does not exist. Count jobs from 1 to --num-jobs.")
    return split_speakers({speaker: len(keys) for speaker, keys in data.speakers.items()}, num_jobs or default)


def job_tasks(corpus: Corpus, splits: list[list[str]], jobs: list[int]) -> Iterator[Task]:
    """The tasks of some jobs. One job among several reads only as much supervision as it needs."""
    speakers = [speaker for job in jobs for speaker in splits[job - 1]]
    share = (jobs[0] - 0.5) / len(splits) if len(jobs) == 1 < len(splits) else None
    return corpus.tasks(speakers, share) if speakers else iter(())


def _adapt(shared: tuple[System, Method], item: tuple[Task, bool]) -> list[Outcome]:
    (system, method), (task, leads_job) = shared, item
    kept = sum(stage.kept_iterations for stage in method.stages(system.acoustics))
    return [Outcome.of(speaker.name, method.fit(speaker), kept, leads_job) for speaker in task.speakers(system)]


@dataclass(frozen=True)
class _Ledger:
    """The records of a directory's finished jobs, which count only for the run that made them."""

    directory: Path
    run: str

    @property
    def is_current(self) -> bool:
        return (self.directory / JOBS / self.run).exists()

    def claim(self) -> None:
        """Make the directory this run's, removing another's results."""
        if not self.is_current:
            (self.directory / JOBS).mkdir(exist_ok=True)
            (self.directory / "summary.json").unlink(missing_ok=True)
            clear(self.directory / JOBS)
            clear(self.directory, lambda name: is_result(name) and name != JOBS)
            (self.directory / JOBS / self.run).touch()

    def read(self, job: int) -> dict[str, Any] | None:
        try:
            record = json.loads((self.directory / JOBS / f"{job}.json").read_bytes())
            sizes = {name: (self.directory / name).stat().st_size for name in record["files"]}
            return record if (record["run"], record["files"]) == (self.run, sizes) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def write(self, job: int, record: dict[str, Any]) -> None:
        write_bytes(self.directory / JOBS / f"{job}.json", json_bytes(record | {"run": self.run}))


def estimate(
    system: System,
    data: FileName | Data,
    supervision: FileName,
    out: FileName,
    method: Method | None = None,
    *,
    den_lats: FileName | None = None,
    init: FileName | None = None,
    per_utt: bool = False,
    acwt: float = 0.083333,
    max_seconds: float | None = None,
    num_jobs: int | None = None,
    job: int | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> dict[str, Any] | None:
    """Adapt to every speaker of `data` and write the directory `out`, as `kaldi-adapt estimate` does.

    Returns the summary; with `job`, None while other jobs are unfinished.
    """
    out, method = Path(out), method or Auto()
    corpus = Corpus.find(
        system, data, supervision, den_lats, init=init, per_utt=per_utt, acwt=acwt, max_seconds=max_seconds
    )
    splits = plan_jobs(corpus.data, job, num_jobs, len(corpus.supervision.files))
    _check_needs(method, corpus)
    check_destination(out, corpus.inputs)
    refuse_overwriting([path for path in out.glob("*") if is_result(path.name)], corpus.files)
    system.report_silence()
    if job is not None and job > len(splits):
        log.warning("Job %d has nothing to do: %s has only %d speakers.", job, corpus.data.path, len(splits))
        return None
    options = corpus.options | {"method": repr(method), "stages": [s.settings for s in method.stages(system.acoustics)]}
    run = fingerprint(corpus.files, corpus.options, corpus.data.speakers, method, len(splits))
    everything = list(range(1, len(splits) + 1))

    def complete(ledger: _Ledger, jobs: list[int]) -> dict[str, Any] | None:
        with locked(ledger.directory) if ledger.directory == out else writing_to(out):
            ledger.claim()
        todo = [number for number in jobs if ledger.read(number) is None]
        if len(todo) < len(jobs):
            log.info("Keeping %d of %d jobs, which had finished.", len(jobs) - len(todo), len(jobs))
        leaders = {speakers[0] for speakers in splits}
        with Workers((system, method), nj, executor, scheduler) as workers:
            items = ((task, task.speaker in leaders) for task in job_tasks(corpus, splits, todo))
            done = track(workers.map(_adapt, items), sum(len(splits[number - 1]) for number in todo), "Adapting")
            for number in todo:
                outcomes = itertools.chain.from_iterable(itertools.islice(done, len(splits[number - 1])))
                ledger.write(number, write_job(ledger.directory, number, outcomes))
            next(done, None)
        with locked(ledger.directory) if ledger.directory == out else writing_to(out):
            records = list(itertools.takewhile(bool, map(ledger.read, everything)))
            if len(records) < len(everything):
                return None
            summary = summarise([record for record in records if record], corpus.inputs, options)
            write_summary(ledger.directory, summary)
            return summary

    if job is not None or _Ledger(out, run).is_current:  # Jobs that run apart meet in OUT itself.
        with writing_to(out):
            out.mkdir(parents=True, exist_ok=True)
            summary = complete(_Ledger(out, run), everything if job is None else [job])
    else:
        with replacing_directory(out, is_result, resumable=True) as staging:
            ledger = _Ledger(staging, run)
            try:
                if not ledger.is_current:
                    clear(staging)
                summary = complete(ledger, everything)
            except BaseException as error:
                finished = [record for record in map(ledger.read, everything) if record]
                if not finished or (isinstance(error, AdaptError) and len(finished) == len(everything)):
                    clear(staging)
                raise
            shutil.rmtree(staging / JOBS)
    if summary is None:
        log.info("Job %s of %d is done. The last job to finish writes %s.", job, len(splits), out / "summary.json")
    else:
        report_totals(summary, out)
    return summary


def _check_needs(method: Method, corpus: Corpus) -> None:
    acoustics = corpus.system.acoustics
    method.check(acoustics)
    discriminative = any(stage.discriminative for stage in method.stages(acoustics))
    if discriminative and corpus.denominators is None:
        raise OptionError("dlt needs competing hypotheses. Give --den-lats a directory of unigram lattices.")
    if corpus.denominators is not None and not discriminative:
        raise OptionError("--den-lats serves dlt only. Drop it, or give --method dlt.")
    if discriminative and corpus.supervision.kind != "ali":
        raise AdaptError(
            f"{corpus.supervision.path}: dlt is supervised, and this holds no alignments. Give a directory of ali.N.gz."
        )
