"""The run that learns a prior: all speakers, or one job of them."""

from __future__ import annotations

import logging
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from ..data.dataset import Data
from ..docstrings import shared_parameters
from ..errors import AdaptError, EstimationError, OptionError
from ..estimators.priors.evidence import EVIDENCE_KIND, EVIDENCE_VERSION, Evidence
from ..estimators.priors.learnt import Prior
from ..estimators.priors.observe import Observation, observe
from ..formats.bundle import Bundle, load_bundle
from ..formats.directory import refuse_overwriting
from ..formats.files import FileName, write_bytes
from ..jobs.fingerprint import fingerprint
from ..jobs.workers import Workers
from ..outputs.directory import nothing_usable
from ..outputs.reading import Reading
from ..progress import track
from ..system.system import System
from .jobs import job_speakers, plan_jobs
from .speakers import Corpus
from .stored_speaker import StoredSpeaker

log = logging.getLogger(__name__)


def _observe(shared: tuple[System, bool], group: list[StoredSpeaker]) -> tuple[str, Observation | str, Reading]:
    speaker, reading = group[0].load(shared[0])
    try:
        seen: Observation | str = observe(speaker, held_out=shared[1])
    except (EstimationError, np.linalg.LinAlgError) as error:
        seen = str(error)
    return speaker.name, seen, reading


@shared_parameters
def train_prior(
    system: System | FileName,
    data: FileName | Data,
    supervision: FileName,
    file: FileName | None = None,
    *,
    held_out: bool = False,
    acwt: float = 0.083333,
    num_jobs: int | None = None,
    job: int | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> Prior | None:
    """Learn how speakers differ, as ``kaldi-adapt train-prior`` does.

    Parameters
    ----------
    supervision : str or path
        A directory of alignments (ali.N.gz) or of first-pass lattices (lat.N.gz), or one archive.
    file : str or path, optional
        Where to save the prior.
    held_out : bool
        The model was not trained on these speakers. Otherwise each one's share is first taken out of it.
    job : int, optional
        Write only this job's part, beside `file`. A call with the same `num_jobs` and no `job` uses those parts, does
        what is missing, and removes them.

    Returns
    -------
    Prior or None
        None for a `job`.
    """
    corpus = Corpus.find(system, data, supervision, acwt=acwt)
    system, splits = corpus.system, plan_jobs(corpus.data, job, num_jobs, 1)
    if corpus.supervision is None:
        raise OptionError(f"{supervision} holds no alignments. Make them with align, and give its output.")
    if job is not None and file is None:
        raise OptionError("A job needs a file, beside which it leaves its part.")
    if file is not None:
        refuse_overwriting([file], corpus.files)
        if Path(file).is_dir():
            raise AdaptError(f"{file}: it is a directory, and a prior is one file. Name a file, such as {file}/prior.")
    system.report_silence()
    run = fingerprint(corpus.files, corpus.options, corpus.data.speakers, held_out, len(splits))
    parts = {number: Path(f"{file}.{number}.part") for number in range(1, len(splits) + 1)}
    evidence, todo = Evidence(system.acoustics), []
    about: dict[str, Any] = {"skipped": {}, "unusable": {}}
    for number in [number for number in parts if job in (None, number)]:
        if file is not None and (part := _finished_part(parts[number], run)):
            evidence.merge(part)
            for name, faults in about.items():
                faults |= part.field(name, dict)
        else:
            todo.append(number)
    with Workers((system, held_out), nj, executor, scheduler) as workers:
        results = workers.map(_observe, job_speakers(corpus, splits, todo))
        for name, seen, reading in track(results, sum(len(splits[number - 1]) for number in todo), "Training speakers"):
            for key, error in reading.skipped.items():
                log.warning("Skipping %s: %s.", key, error)
                about["skipped"][key] = {"speaker": name, "cause": error.cause, "detail": error.detail}
            if isinstance(seen, str):
                log.warning("Leaving out %s: %s.", name, about["unusable"].setdefault(name, seen))
            else:
                evidence.add(name, seen)
        if job is not None:
            if job in parts:
                write_bytes(parts[job], evidence.to_bundle(about | {"run": run}).to_bytes())
            log.info("Job %d is done. When all are, run the same command without `job`.", job)
            return None
        if evidence.speakers == 0:
            raise nothing_usable(
                about["skipped"] or {k: {"cause": v, "detail": ""} for k, v in about["unusable"].items()}, corpus.inputs
            )
        inputs = {name: corpus.inputs[name] for name in ("model", "data", "supervision")}
        prior = evidence.learn(about | {"inputs": inputs, "held_out": held_out})
    if file is not None:
        prior.save(file)
        for path in parts.values():
            if _finished_part(path, run):
                path.unlink()
    log.info("Learnt %r; skipped %d utterances.%s", prior, len(about["skipped"]), f" Wrote {file}" if file else "")
    return prior


def _finished_part(path: Path, run: str) -> Bundle | None:
    if not path.is_file():
        return None
    part = load_bundle(path, EVIDENCE_KIND, EVIDENCE_VERSION)
    return part if part.fields.get("run") == run else None
