"""The main run: all speakers or one job of them, resumable, on any number of workers."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..data.dataset import Data
from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError
from ..estimators.base import Method, is_count
from ..estimators.registry import as_method
from ..formats.directory import JOBS, refuse_overwriting
from ..formats.files import FileName
from ..jobs.fingerprint import fingerprint
from ..jobs.workers import Hire, hiring
from ..outputs.directory import Outcome, check_num_jobs, claim_destination, report_totals, summarise, write_job
from ..outputs.ledger import Record
from ..outputs.model_directory import write_shared_model
from ..outputs.results import read_summary
from ..progress import track
from ..search.decoder import Search
from ..search.supervisor import Supervisor
from ..system.system import System, as_system
from .corpus import CorpusRounds
from .job_run import JobRun
from .jobs import job_speakers, plan_jobs
from .methods import report_prior
from .speakers import Corpus
from .split import split_otherwise
from .stored_speaker import StoredSpeaker

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Fitting:
    system: System
    method: Method
    supervisor: Supervisor | None
    passes: int | None


def _adapt(plan: _Fitting, item: tuple[list[StoredSpeaker], bool]) -> list[Outcome]:
    (group, leads_job), outcomes = item, []
    kept = sum(stage.kept_iterations for stage in plan.method.stages(plan.system.acoustics))
    for stored in group:
        passes, reading = stored.passes(plan.system, plan.supervisor)
        adaptation = passes.fit(plan.method, plan.passes)
        reading = replace(reading, notes=passes.notes, passes=passes.count if plan.supervisor else None)
        outcomes.append(Outcome.of(stored.name, stored.speaker, adaptation, reading, kept, leads_job))
    return outcomes


class _Run(JobRun):
    """By speaker."""

    def __init__(
        self,
        corpus: Corpus,
        plan: _Fitting,
        splits: list[list[str]],
        out: Path,
        owned: Callable[[str], bool],
        hire: Hire,
    ) -> None:
        self.corpus, self.plan, self.splits, self.hire = corpus, plan, splits, hire
        stages, decoder = plan.method.stages(corpus.system.acoustics), plan.supervisor and plan.supervisor.decoder
        self.options = corpus.options | {"method": repr(plan.method), "stages": [stage.settings for stage in stages]}
        if plan.supervisor is not None:
            self.options["passes"] = plan.passes
        if decoder:
            self.options |= {"beam": decoder.search.beam, "max_active": decoder.search.max_active}
        settings = (type(self).__name__, self.options, corpus.inputs["supervision_kind"], plan.method, len(splits))
        super().__init__(out, len(splits), fingerprint(corpus.files, corpus.data.speakers, *settings), owned)
        self.writes_model = corpus.given is not None

    def work(self, jobs: list[int], directory: Path) -> Iterator[Record]:
        sizes = [len(self.splits[job - 1]) for job in jobs]
        leaders = {speakers[0] for speakers in self.splits}
        items = ((group, group[0].speaker in leaders) for group in job_speakers(self.corpus, self.splits, jobs))
        with self.hire(self.plan) as workers:
            done = track(workers.map(_adapt, items), sum(sizes), "Adapting")
            for job, size in zip(jobs, sizes):
                yield write_job(directory, job, itertools.chain.from_iterable(itertools.islice(done, size)))
            next(done, None)

    def complete(self, records: list[Record], directory: Path) -> dict[str, Any]:
        summary, start = summarise(records, self.corpus.inputs, self.options), self.corpus.start
        if self.writes_model and start is not None and start.summary is not None:  # The results build on its model.
            summary["corpus"] = start.summary["corpus"] | write_shared_model(directory, self.corpus.system)
        return summary


class _TwoLevelRun(_Run):
    """With a model that all speakers share."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.rounds = CorpusRounds(self.corpus, self.plan.method, self.splits, self.plan.passes, self.hire)
        self.options["stages"] = [
            one.settings for one in self.rounds.levels.speaker.stages(self.corpus.system.acoustics)
        ]
        self.writes_model = True

    def work(self, jobs: list[int], directory: Path) -> Iterator[Record]:
        return self.rounds.first_round(jobs, directory)

    def complete(self, records: list[Record], directory: Path) -> dict[str, Any]:
        result = self.rounds.finish(records, directory)
        self.rounds.write_transforms(result, directory)
        account = result.account | write_shared_model(directory, result.system)
        names = ["final.mdl", "final.alimdl", *(f"trans.{job + 1}" for job in range(self.num_jobs))]
        account["files"] = {name: (directory / name).stat().st_size for name in names}
        return summarise(result.records, self.corpus.inputs, self.options) | {"corpus": account}

    def finished(self) -> dict[str, Any] | None:
        summary = read_summary(self.out) if self._ledger(self.out).is_current else None
        sizes = summary["corpus"].get("files", {}) if summary else {}
        paths = {self.out / name: size for name, size in sizes.items()}
        return summary if all(path.is_file() and path.stat().st_size == size for path, size in paths.items()) else None

    def run(self, job: int | None) -> dict[str, Any] | None:
        if (summary := super().run(job)) is not None:
            for path in (self.out / JOBS).glob("stats.*"):  # They are as large as the model, several times over.
                path.unlink(missing_ok=True)
        return summary


@shared_parameters
def estimate(
    system: System | FileName,
    data: FileName | Data,
    supervision: FileName | None,
    out: FileName,
    method: Method | str | None = None,
    *,
    corpus: bool = False,
    graph: FileName | None = None,
    dictionary: FileName | None = None,
    passes: int | None = None,
    den_lats: FileName | None = None,
    init: FileName | None = None,
    per_utt: bool = False,
    acwt: float = 0.083333,
    beam: float = 13.0,
    max_active: int = 7000,
    max_seconds: float | None = None,
    num_jobs: int | None = None,
    job: int | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> dict[str, Any] | None:
    """Adapt to every speaker and write the results, as ``kaldi-adapt estimate`` does.

    Parameters
    ----------
    supervision : str, path or None
        A directory of alignments or of first-pass lattices, one archive, or a folder of TextGrids. With None, the
        transcripts are aligned with `dictionary`, or else the speech is recognised through `graph`.
    graph : str or path, optional
        A directory with HCLG.fst and words.txt. The speech is searched again between passes, and `DLT` makes its
        lattices with it.
    dictionary : str or path, optional
        A dictionary of the Montreal Forced Aligner, a Kaldi lexicon, or a lang directory. The transcripts are aligned
        again between passes.
    passes : int, optional
        How often to estimate. By default until a search changes little, at most four times.

    Returns
    -------
    dict or None
        The contents of summary.json; None from a `job` that was not the last to finish.
    """
    out, method, system, hire = Path(out), as_method(method), as_system(system), hiring(nj, executor, scheduler)
    discriminative = any(stage.discriminative for stage in method.stages(system.acoustics))
    searching: dict[str, Any] = {"graph": graph, "dictionary": dictionary, "search": Search(acwt, beam, max_active)}
    searching["competitors"] = discriminative and den_lats is None
    found = Corpus.find(
        system, data, supervision, den_lats, searching, init=init, per_utt=per_utt, acwt=acwt, max_seconds=max_seconds
    )
    splits = plan_jobs(found.data, job, num_jobs, 1 if num_jobs or job else found.default_num_jobs(out))
    _check_needs(method, found, discriminative, passes)
    owned = claim_destination(out, found.inputs, model=corpus or found.given is not None)
    if job is None:  # A recipe that drives jobs keeps its own num_jobs.
        check_num_jobs(out, len(splits))
    refuse_overwriting([path for path in out.glob("*") if owned(path.name)], found.files)
    plan = _Fitting(found.system, method, found.supervisor, passes)
    run = (_TwoLevelRun if corpus else _Run)(found, plan, splits, out, owned, hire)
    system.report_silence()
    report_prior(run.rounds.levels.speaker if isinstance(run, _TwoLevelRun) else method, found.system)
    if found.searches is not None and job in (None, 1):
        found.searches.unknown_words(found.data)
    if num_jobs and job in (None, 1) and not per_utt and (other := split_otherwise(found.data, len(splits))):
        message = (
            "%s splits these speakers otherwise. To decode it with steps/decode.sh, use any number of jobs but %d."
        )
        log.warning(message, other, len(splits))
    if (summary := run.run(job)) is not None:
        report_totals(summary, out)
    return summary


def _check_needs(method: Method, corpus: Corpus, discriminative: bool, passes: int | None) -> None:
    method.check(corpus.system.acoustics)
    supervisor, source = corpus.supervisor, corpus.supervision
    if passes is not None and not is_count(passes):
        raise OptionError(f"`passes` is {passes}. Make it 1 or more.")
    if passes not in (None, 1) and supervisor is None:
        raise OptionError("Between `passes` the speech is searched again. Give `graph` or `dictionary`.")
    if corpus.denominators is not None and not discriminative:
        raise OptionError("`den_lats` serves dlt only. Drop it, or give `method` dlt.")
    if not discriminative:
        return
    if corpus.denominators is None and (supervisor is None or supervisor.competitors is None):
        raise OptionError("dlt needs competing hypotheses. Give `graph` or `dictionary`, or lattices as `den_lats`.")
    if source is not None and source.kind != "ali":
        raise AdaptError(
            f"{source.path}: dlt is supervised, and this holds no alignments. Give a directory of ali.N.gz."
        )
    if source is None and not corpus.is_supervised:
        raise OptionError("dlt is supervised. Give alignments or the transcripts as `supervision`, or `dictionary`.")
