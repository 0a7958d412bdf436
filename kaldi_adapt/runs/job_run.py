"""A run that is split into jobs, which may run together or apart, and which outlast an interruption."""

from __future__ import annotations

import contextlib
import logging
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..errors import AdaptError
from ..formats.directory import JOBS, SUMMARY, clear, locked, remove_abandoned, replacing_directory, scratch_directory
from ..jobs.workers import one_blas_thread
from ..outputs.directory import MODEL_MARK, is_result, write_summary
from ..outputs.ledger import Ledger, Record

log = logging.getLogger(__name__)


class JobRun(ABC):
    """`name` is the fingerprint of its inputs and options, and `owned` says which files of `out` it writes."""

    writes_model = False

    def __init__(self, out: Path, num_jobs: int, name: str, owned: Callable[[str], bool] = is_result) -> None:
        self.out, self.num_jobs, self._name, self._owned = out, num_jobs, name, owned

    @abstractmethod
    def work(self, jobs: list[int], directory: Path) -> Iterator[Record]:
        """Write each job's files into `directory`, and yield its record, whose "files" has their sizes by name."""

    @abstractmethod
    def complete(self, records: list[Record], directory: Path) -> dict[str, Any]:
        """Write what needs all jobs, whose files are in `directory`, and return the summary."""

    def finished(self) -> dict[str, Any] | None:
        """The summary, if jobs of this run have completed OUT and that would be costly to do again."""
        return None

    def run(self, job: int | None) -> dict[str, Any] | None:
        """Do one job or all. Returns the summary, unless other jobs are unfinished."""
        if (summary := self.finished()) is not None:
            log.info("Keeping %s, which this very run has finished.", self.out)
        elif job is None:
            jobs = list(range(1, self.num_jobs + 1))
            summary = self._in_place(jobs) if self._ledger(self.out).is_current else self._staged(jobs)
            remove_abandoned(self.out)
        elif job > self.num_jobs:
            log.warning("Job %d has nothing to do: there are only %d speakers.", job, self.num_jobs)
            return None
        else:
            summary = self._in_place([job])
        if summary is None:
            log.info("Job %s of %d is done. The last job to finish writes %s.", job, self.num_jobs, self.out / SUMMARY)
        return summary

    def _ledger(self, directory: Path) -> Ledger:
        return Ledger(directory, self._name, self.num_jobs, self._owned)

    def _in_place(self, jobs: list[int]) -> dict[str, Any] | None:
        """Jobs that run apart meet in OUT itself, which stays as it was until the first of them has a result."""

        @contextlib.contextmanager
        def exclusively() -> Iterator[None]:
            self.out.mkdir(exist_ok=True)
            with locked(self.out):
                yield

        ledger = self._ledger(self.out)
        with scratch_directory(self.out, str(jobs[0])) as scratch:
            last = None
            for job, record in self._unfinished(ledger, jobs, scratch):
                if job == jobs[-1]:
                    last = record
                    continue
                with exclusively():
                    ledger.enter(job, record, scratch)
            with exclusively():  # Under one lock, or two jobs that end together would both complete the run.
                if (summary := self.finished()) is not None:
                    return summary
                if last is not None:
                    ledger.enter(jobs[-1], last, scratch)
                return self._merge(ledger)

    def _staged(self, jobs: list[int]) -> dict[str, Any] | None:
        """The whole run, put together beside OUT. The jobs that finish there outlast an interruption."""
        with replacing_directory(self.out, self._owned, resumable=True) as staging:
            ledger = self._ledger(staging)
            clear(staging, lambda name: not self._owned(name))
            ledger.claim()
            try:
                for job, record in self._unfinished(ledger, jobs, staging):
                    ledger.enter(job, record, staging)
                summary = self._merge(ledger)
            except BaseException:
                if not any(map(ledger.read, jobs)):
                    clear(staging)
                raise
            shutil.rmtree(staging / JOBS)
        return summary

    def _unfinished(self, ledger: Ledger, jobs: list[int], directory: Path) -> Iterator[tuple[int, Record]]:
        """Do those of `jobs` that have not finished."""
        todo = [job for job in jobs if ledger.read(job) is None]
        if len(todo) < len(jobs):
            log.info("Keeping %d of %d jobs, which had finished.", len(jobs) - len(todo), len(jobs))
        return zip(todo, self.work(todo, directory), strict=True)

    def _merge(self, ledger: Ledger) -> dict[str, Any] | None:
        if (records := ledger.read_all()) is None:
            return None
        if self.writes_model:
            (ledger.directory / JOBS / MODEL_MARK).touch()
        try:
            with one_blas_thread():
                summary = self.complete(records, ledger.directory)
        except AdaptError:
            ledger.discard_results()
            raise
        ledger.sweep()
        write_summary(ledger.directory, summary)
        return summary
