"""`train-prior`: a stage that observes each training speaker, and then the prior from all of them."""

from __future__ import annotations

import contextlib
import logging
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..adapt.inputs import Inputs
from ..adapt.source import find_source
from ..adapt.speaker import LoadedSpeaker, StoredSpeaker
from ..adapt.splits import split
from ..data.dataset import Data
from ..data.load import load_data
from ..docstrings import shared_parameters
from ..errors import AdaptError, EstimationError, OptionError, UtteranceError
from ..estimators.priors.evidence import EVIDENCE_KIND, EVIDENCE_VERSION, Evidence
from ..estimators.priors.learnt import PRIOR_KIND, Prior, load_prior
from ..estimators.priors.observe import Observation, observe
from ..formats.bundle import load_bundle
from ..formats.kinds import refuse_other_kind
from ..jobs.fingerprint import fingerprint
from ..jobs.run import Jobs, Run, Stage
from ..outputs.first_pass import FirstPass
from ..outputs.summary import Skipped, nothing_usable, skipped_entry
from ..storage.directory import JOBS, refuse_overwriting
from ..storage.files import FileName, write_bytes
from ..storage.manifest import checksum
from ..system.system import System, as_system

log = logging.getLogger(__name__)


class _TrainingSpeaker(NamedTuple):
    speaker: str
    observation: Observation | str  #: or why there is none
    skipped: dict[str, UtteranceError]


@shared_parameters
def train_prior(
    system: System | FileName,
    data: FileName | Data,
    supervision: FileName,
    file: FileName | None = None,
    *,
    held_out: bool = False,
    acwt: float | None = None,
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

    Returns
    -------
    Prior or None
        None from a `job` that was not the last to finish.
    """
    system = as_system(system)
    jobs = Jobs(nj=nj, executor=executor, scheduler=scheduler, num_jobs=num_jobs, job=job)
    data = load_data(data, system)
    first_pass = FirstPass.for_scale(supervision, acwt)
    source = find_source(system, data, supervision)
    inputs = Inputs(system, data, source, acwt=first_pass.acwt, acwt_of=first_pass.acwt_of)
    if inputs.source.archives is None:
        raise OptionError(f"{supervision} holds no alignments. Make them with align, and give its output.")
    if job is not None and file is None:
        raise OptionError("A job needs a file, beside which it leaves its part.")
    if file is not None:
        refuse_overwriting([file], inputs.files)
        if Path(file).is_dir():
            raise AdaptError(f"{file}: it is a directory, and a prior is one file. Name a file, such as {file}/prior.")
        refuse_other_kind(file, PRIOR_KIND)
    system.report_silence()
    splits = split(data.speakers, num_jobs or 1)
    stage = Stage(
        description="Training speakers",
        function=_observe,
        shared=(system, held_out),
        sizes=list(map(len, splits)),
        tasks=partial(inputs.speakers_of, splits),
        write=partial(_write_evidence, system),
    )
    with contextlib.ExitStack() as stack:
        path = Path(file) if file is not None else Path(stack.enter_context(tempfile.TemporaryDirectory()), "prior")
        name = fingerprint(inputs.files, inputs.options, data.speakers, held_out, len(splits))
        run = Run(path.with_name(f".{path.name[:200]}{JOBS}"), name, jobs)
        if not run.execute(lambda: _learn(inputs, held_out, run.stage(stage)).save(path), lambda: checksum(path)):
            return None
        prior = load_prior(path)
    log.info(
        "Learnt %r; skipped %d utterances.%s", prior, len(prior.about["skipped"]), f" Wrote {file}" if file else ""
    )
    return prior


def _observe(shared: tuple[System, bool], group: list[StoredSpeaker]) -> _TrainingSpeaker:
    system, held_out = shared
    loaded = LoadedSpeaker(group[0], system)
    speaker = loaded.speaker
    try:
        return _TrainingSpeaker(speaker.name, observe(speaker, held_out=held_out), loaded.skipped)
    except (EstimationError, np.linalg.LinAlgError) as error:
        return _TrainingSpeaker(speaker.name, str(error), loaded.skipped)


def _write_evidence(system: System, folder: Path, job: int, results: Iterator[_TrainingSpeaker]) -> None:
    evidence = Evidence(system.acoustics)
    skipped = {}
    unusable = {}
    for result in results:
        for key, error in result.skipped.items():
            log.warning("Skipping %s: %s.", key, error)
            skipped[key] = skipped_entry(result.speaker, error)
        if isinstance(result.observation, str):
            log.warning("Leaving out %s: %s.", result.speaker, result.observation)
            unusable[result.speaker] = result.observation
        else:
            evidence.add(result.speaker, result.observation)
    write_bytes(folder / "evidence", evidence.to_bundle({"skipped": skipped, "unusable": unusable}).to_bytes())


def _learn(inputs: Inputs, held_out: bool, folders: list[Path]) -> Prior:
    evidence = Evidence(inputs.system.acoustics)
    skipped: dict[str, Skipped] = {}
    unusable: dict[str, str] = {}
    for folder in folders:
        part = load_bundle(folder / "evidence", EVIDENCE_KIND, EVIDENCE_VERSION)
        evidence.merge(part)
        skipped |= part.field("skipped", dict)
        unusable |= part.field("unusable", dict)
    if evidence.speakers == 0:
        causes = {name: Skipped(speaker=name, cause=cause, detail="") for name, cause in unusable.items()}
        raise nothing_usable(skipped or causes, inputs.paths)
    paths = {role: inputs.paths.get(role) for role in ("model", "data", "supervision")}
    return evidence.learn({"skipped": skipped, "unusable": unusable, "inputs": paths, "held_out": held_out})
