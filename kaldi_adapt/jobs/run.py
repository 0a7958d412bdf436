"""A run of stages, each split into jobs that may run together or apart, and that outlast an interruption.

A job writes into a scratch folder, and renaming that folder marks the job as finished. A process holds the run's lock
at all times but while it works on one job or waits for others, so what follows a stage is done once.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import logging
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

from ..errors import AdaptError, NothingUsableError, OptionError
from ..progress import track
from ..storage.directory import files_under, made_if_needed
from ..storage.files import write_bytes, writing_to
from ..storage.locks import BusyError, locked
from ..storage.records import json_bytes
from .kept import resumed
from .workers import Workers, one_blas_thread

log = logging.getLogger(__name__)

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

#: In a finished folder, the sizes of its files.
_LEDGER = ".ledger.json"
#: In a run's folder: the checksum of its result, the mark that a job has started on its own, and single results.
_COMPLETED = "completed"
_APART = "apart"
_TASKS = "tasks"
_POLL_SECONDS = 1.0
#: A run that meets bad input sooner than this keeps no single tasks, and so leaves nothing behind.
_WORTH_KEEPING_SECONDS = 60


@dataclass(frozen=True, kw_only=True)
class Jobs:
    """Which share of a run this process does, and on which workers."""

    nj: int = 1
    executor: Executor | None = None
    scheduler: str | None = None
    num_jobs: int | None = None
    job: int | None = None  #: None for all
    round: int | None = None  #: the one stage that `job` works on; None for all

    def __post_init__(self) -> None:
        for name in ("nj", "num_jobs", "round"):
            value = getattr(self, name)
            if value is not None and value < 1:
                raise OptionError(f"`{name}` is {value}. Make it 1 or more.")
        if self.job is None:
            if self.round is not None:
                raise OptionError("`round` says which round a job works on. Give `job` too, or drop it.")
        elif self.num_jobs is None:
            raise OptionError("`job` needs `num_jobs`. Give both, as in `job` JOB `num_jobs` $nj.")
        elif not 1 <= self.job <= self.num_jobs:
            raise OptionError(f"Job {self.job} of {self.num_jobs} does not exist. Count jobs from 1 to `num_jobs`.")

    @property
    def is_first(self) -> bool:
        """Whether this process should say what need be said only once."""
        return self.job in (None, 1) and self.round in (None, 1)

    def workers(self, shared: S) -> Workers[S]:
        return Workers(shared, self.nj, self.executor, self.scheduler)


@dataclass(frozen=True, kw_only=True)
class Stage(Generic[S, T, R]):
    """`function(shared, task)` for each task of each job."""

    description: str
    function: Callable[[S, T], R]
    shared: S
    sizes: list[int]  #: how many tasks each job has
    tasks: Callable[[list[int]], Iterable[T]]  #: those of some jobs, in order; jobs count from 1
    write: Callable[[Path, int, Iterator[R]], None]  #: a job's results, into an empty folder
    is_round: bool = False  #: whether more stages may follow, for which a finished job stays
    #: The classes that results are made of, beside plain data. With them, an interrupted job keeps its finished tasks.
    result_classes: tuple[type, ...] = ()
    #: Called with the folder of a job that ran apart from the others, as soon as it has finished.
    on_finished: Callable[[Path], None] | None = None


class _WaitingError(Exception):
    """This process has done its share."""


class Run:
    """`home` is a folder for the runs of one output, and `name` the fingerprint of this run's inputs and options."""

    def __init__(self, home: Path, name: str, jobs: Jobs) -> None:
        self.jobs = jobs
        self.directory = home / name
        self._home = home
        self._job = jobs.job
        self._stages = 0
        self._lock = contextlib.ExitStack()

    def execute(self, work: Callable[[], None], result_checksum: Callable[[], str | None]) -> bool:
        """Call `work`, which runs the stages and writes the result. Returns False if other jobs have yet to finish.

        `result_checksum` tells whether the result that jobs of this run completed is still there.
        """
        is_apart = self.jobs.job is not None
        start = time.monotonic()
        with writing_to(self._home.parent), contextlib.ExitStack() as stack:
            if is_apart:  # Other jobs may be about to use it, so it stays even if it is empty.
                self._home.mkdir(parents=True, exist_ok=True)
            else:
                stack.enter_context(made_if_needed(self._home))
            stack.enter_context(one_blas_thread())
            stack.enter_context(self._lock)
            self._lock.enter_context(locked(self._home, wait=is_apart))
            has_jobs_apart = is_apart or (self.directory / _APART).exists()
            is_new = not self.directory.exists() and not is_apart
            try:
                self._work_unless_completed(work, result_checksum)
            except _WaitingError:
                return False
            except NothingUsableError:
                shutil.rmtree(self.directory, ignore_errors=True)
                raise
            except AdaptError:
                if is_new and time.monotonic() - start < _WORTH_KEEPING_SECONDS:
                    shutil.rmtree(self.directory / _TASKS, ignore_errors=True)
                raise
            finally:
                if not is_apart:
                    with contextlib.suppress(OSError):
                        self.directory.rmdir()
            self._clean_up(result_checksum() if has_jobs_apart else None)
        return True

    def stage(self, stage: Stage[S, T, R]) -> list[Path]:
        """The folder of each job. If some are left to other processes, this ends the `work` of `execute`."""
        self._stages += 1
        folders = [self.directory / f"stage{self._stages}.{job}" for job in range(1, len(stage.sizes) + 1)]
        missing = _unfinished(folders)
        if self._job is None:
            if missing and len(missing) < len(folders):
                log.info("Keeping %d of %d jobs, which had finished.", len(folders) - len(missing), len(folders))
            self._do(stage, missing, folders)
        elif self.jobs.round is None or self._stages == self.jobs.round:
            self._do_apart(stage, self._job, folders)
        elif missing and self._stages < self.jobs.round:
            raise AdaptError(
                f"{self._home.parent}: job {missing[0]} of round {self._stages} has not finished with these inputs and "
                f"options. Run all jobs of that round before round {self.jobs.round}."
            )
        elif missing:
            log.info("Round %d is done. Now run all jobs again with `round` %d.", self._stages - 1, self._stages)
            raise _WaitingError
        return folders

    def step(self, name: str, write: Callable[[Path], None]) -> Path:
        """The folder of work between two stages, which one process does once."""
        folder = self.directory / name
        if not _is_finished(folder):
            self._fill(folder, write)
        return folder

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder on the file system of the output."""
        self.directory.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="scratch", dir=self.directory))
        try:
            folder.chmod(self.directory.stat().st_mode)
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _work_unless_completed(self, work: Callable[[], None], result_checksum: Callable[[], str | None]) -> None:
        completed = self.directory / _COMPLETED
        if completed.exists():
            if completed.read_text() == result_checksum():
                log.info("Keeping the result, which the jobs of this very run have completed.")
                return
            self._job = None  # The result is gone, and so are the other jobs and their work.
        elif not self.directory.exists() and [*self._home.glob("*/stage*"), *self._home.glob(f"*/{_TASKS}")]:
            log.warning("All jobs must run again: the inputs or options have changed since the unfinished run.")
        work()

    def _do_apart(self, stage: Stage[S, T, R], own: int, folders: list[Path]) -> None:
        """A job waits only for those that are at work, since a queue may start the others only when it has ended."""
        if own > len(folders):
            log.warning("Job %d has nothing to do: the work splits into only %d.", own, len(folders))
            raise _WaitingError
        is_later_round = self.jobs.round is None and self._stages > 1
        if not is_later_round and not _is_finished(folders[own - 1]):
            self._do_job(stage, own, folders[own - 1])
        while missing := _unfinished(folders):
            free = [job for job in missing if not _is_claimed(folders[job - 1])]
            if free and is_later_round:
                job = own if own in free else free[0]
                if job != own:
                    advice = "To share the work, let all jobs run at once, or start them for each `round`."
                    log.warning("Job %d is absent from round %d, so job %d does it. %s", job, self._stages, own, advice)
                self._do_job(stage, job, folders[job - 1])
            elif not free and stage.is_round and self.jobs.round is None:
                with self.scratch() as scratch, self._unlocked(scratch):
                    time.sleep(_POLL_SECONDS)
            else:
                log.info("Job %d of %d is done. The last job to finish completes the work.", own, len(folders))
                raise _WaitingError

    def _do_job(self, stage: Stage[S, T, R], job: int, folder: Path) -> None:
        with self.scratch() as scratch, contextlib.ExitStack() as stack:
            with contextlib.suppress(BusyError):  # A queue may have started this job twice.
                stack.enter_context(_claim(folder))
            with self._unlocked(scratch), self._results(stage, [job]) as results:
                stage.write(scratch, job, results)
            if not _is_finished(folder):
                _enter(scratch, folder)
        if stage.on_finished is not None:
            stage.on_finished(folder)

    @contextlib.contextmanager
    def _unlocked(self, scratch: Path) -> Iterator[None]:
        """Let other processes in. If one ends the run meanwhile, it removes `scratch`, and this one stops."""
        (self.directory / _APART).touch()
        (mark := scratch / _LEDGER).touch()
        self._lock.close()
        try:
            yield
        except (AdaptError, OSError):
            if mark.exists():
                raise
        self._lock.enter_context(locked(self._home, wait=True))
        if not mark.exists():
            log.info("Another process has finished %s meanwhile, so this job leaves it as it is.", self._home.parent)
            raise _WaitingError

    def _do(self, stage: Stage[S, T, R], jobs: list[int], folders: list[Path]) -> None:
        def write(job: int, results: Iterator[R], folder: Path) -> None:
            stage.write(folder, job, itertools.islice(results, stage.sizes[job - 1]))

        with self._results(stage, jobs) as results:
            for job in jobs:
                self._fill(folders[job - 1], partial(write, job, results))

    @contextlib.contextmanager
    def _results(self, stage: Stage[S, T, R], jobs: list[int]) -> Iterator[Iterator[R]]:
        with self.jobs.workers(stage.shared) as workers:
            run = partial(workers.map, stage.function)
            tasks = stage.tasks(jobs) if jobs else ()
            names = [f"{self._stages}.{job}.{task}" for job in jobs for task in range(stage.sizes[job - 1])]
            paths = [self.directory / _TASKS / name for name in names]
            made = resumed(run, tasks, paths, stage.result_classes) if stage.result_classes else run(tasks)
            results = track(made, len(paths), stage.description)
            yield results
            next(results, None)  # It takes the progress bar down.

    def _fill(self, folder: Path, write: Callable[[Path], None]) -> None:
        with self.scratch() as scratch:
            write(scratch)
            _enter(scratch, folder)

    def _clean_up(self, result_checksum: str | None) -> None:
        """Remove the work of all runs. After jobs that ran apart a note stays, for a job that is started again."""
        for path in list(self._home.iterdir()):
            if path.is_dir() and re.fullmatch("[0-9a-f]{32}|staging", path.name):
                shutil.rmtree(path, ignore_errors=True)
        if result_checksum is not None:
            write_bytes(self.directory / _COMPLETED, result_checksum.encode())


def _claim(folder: Path) -> contextlib.AbstractContextManager[None]:
    return locked(folder.parent, wait=False, name=f"{folder.name}.lock")


def _is_claimed(folder: Path) -> bool:
    with contextlib.suppress(BusyError), _claim(folder):
        return False
    return True


def _unfinished(folders: list[Path]) -> list[int]:
    return [job for job, folder in enumerate(folders, 1) if not _is_finished(folder)]


def _sizes(folder: Path) -> dict[str, int]:
    return {name: path.stat().st_size for name, path in files_under(folder).items() if name != _LEDGER}


def _enter(scratch: Path, folder: Path) -> None:
    write_bytes(scratch / _LEDGER, json_bytes(_sizes(scratch)))
    shutil.rmtree(folder, ignore_errors=True)
    scratch.rename(folder)


def _is_finished(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / _LEDGER).read_bytes()) == _sizes(folder))
    except (OSError, ValueError):
        return False
