"""The run that goes from recordings and transcripts to adapted alignments and TextGrids."""

from __future__ import annotations

import itertools
import json
import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..adapt.session import for_one_utterance
from ..data.dataset import Data
from ..data.marks import MarkedFolder
from ..data.places import Place, find_places
from ..docstrings import shared_parameters
from ..errors import OptionError
from ..estimators.base import Method, is_count
from ..estimators.registry import as_method
from ..formats.directory import JOBS, is_unfinished, refuse_overwriting
from ..formats.files import FileName, open_output, write_bytes
from ..formats.table import Entry, Table, write_table
from ..formats.text import encode, keyed_bytes
from ..jobs.fingerprint import fingerprint
from ..jobs.workers import Hire, hiring
from ..outputs.directory import Outcome, claim_destination, is_decoding_result, report_totals, summarise, write_job
from ..outputs.ledger import Record
from ..outputs.model_directory import copy_model, write_shared_model
from ..outputs.results import Results
from ..outputs.textgrids import CTM_FILES, textgrid_name, top_level_names, write_textgrids
from ..progress import track
from ..scoring.boundaries import score_boundaries
from ..system.model_files import MODEL_FILES
from ..system.system import System, as_system
from .align_speaker import AlignedSpeaker, AlignmentPlan, align_speaker
from .corpus import CorpusRounds
from .job_run import JobRun
from .jobs import job_speakers, plan_jobs
from .methods import report_prior
from .speakers import Corpus

log = logging.getLogger(__name__)

MODES = ("none", "batch", "instantaneous")
_WORST = 20
_UNKNOWN_WORDS = "unknown_words.txt"


class _Alignment(JobRun):
    writes_model = True

    def __init__(
        self,
        corpus: Corpus,
        plan: AlignmentPlan,
        splits: list[list[str]],
        out: Path,
        hire: Hire,
        options: dict[str, Any],
        reference: MarkedFolder | None,
    ) -> None:
        self.corpus, self.plan, self.splits, self.hire, self.options = corpus, plan, splits, hire, options
        self.reference, self.places = reference, find_places(corpus.data)
        self.inputs = corpus.inputs | {"reference": reference and str(reference.path)}
        self.rounds = None
        if options["corpus"] and plan.method is not None:
            self.rounds = CorpusRounds(corpus, plan.method, splits, None, hire)
        files = [*corpus.files, *(reference.files if reference else ())]
        name = fingerprint(files, corpus.data.speakers, options, plan.method, len(splits))
        super().__init__(out, len(splits), name, _claim(out, self.inputs, self.places, files))

    def work(self, jobs: list[int], directory: Path) -> Iterator[Record]:
        if self.rounds is not None:
            return self.rounds.first_round(jobs, directory)
        return self._align(self.plan, None, jobs, directory)

    def complete(self, records: list[Record], directory: Path) -> dict[str, Any]:
        jobs, shared = list(range(1, self.num_jobs + 1)), None
        if self.rounds is not None:
            shared = self.rounds.finish(records, directory)
            plan = replace(self.plan, system=shared.system, method=None)
            records = list(map(shared.described, self._align(plan, shared.transforms, jobs, directory)))
        summary = summarise(records, self.inputs, self.options)
        summary["totals"]["adapted"] *= self.plan.method is not None
        if shared is None:
            copy_model(directory, self.corpus.system)
        else:
            summary["corpus"] = shared.account | write_shared_model(directory, shared.system)
        assert self.corpus.searches is not None
        unknown = summary["unknown_words"] = self.corpus.searches.unknown_words(self.corpus.data)
        write_bytes(directory / _UNKNOWN_WORDS, keyed_bytes((word, str(count)) for word, count in unknown.items()))
        return summary | self._write_marks(directory, jobs)

    def _align(
        self, plan: AlignmentPlan, transforms: Results | None, jobs: list[int], directory: Path
    ) -> Iterator[Record]:
        def tasks() -> Iterator[Any]:
            for group in job_speakers(self.corpus, self.splits, jobs):
                keys = self.corpus.data.speakers[group[0].speaker]
                started = [replace(one, init=transforms.get(one.name)) for one in group] if transforms else group
                yield started, {key: self.reference.get(key) for key in keys} if self.reference else {}

        sizes = [len(self.splits[job - 1]) for job in jobs]
        told = self.corpus.data.speaker_of if transforms else ()
        with self.hire(plan) as workers:
            done = track(workers.map(align_speaker, tasks()), sum(sizes), "Aligning")
            for job, size in zip(jobs, sizes):
                names = (f"ali.{job}.gz", f"{JOBS}/marks.{job}")
                outcomes = _written(itertools.islice(done, size), *(directory / name for name in names))
                record = write_job(directory, job, outcomes, told)
                yield record | {"files": record["files"] | {name: (directory / name).stat().st_size for name in names}}
            next(done, None)

    def _write_marks(self, directory: Path, jobs: list[int]) -> dict[str, Any]:
        """A recording's speakers may be in several jobs, so TextGrids are written when all have finished."""
        table, fits, errors = Table(), {}, dict[str, Any]()
        for job in jobs:
            with open(directory / JOBS / f"marks.{job}", "rb") as stream:
                for line in stream:
                    key, about = json.loads(line)
                    table.add([(key, Entry(line, key))])
                    fits[key] = about["fit"]
                    errors |= {key: about["errors"]} if "errors" in about else {}

        def aligned(key: str) -> Any:
            return (entry := table.get(key)) and json.loads(entry.data)[1]

        worst = [
            {"utterance": key, "textgrid": textgrid_name(self.places[key]), "fit": fits[key]}
            for key in sorted(fits, key=lambda key: (fits[key], encode(key)))[:_WORST]
        ]
        median = sorted(fits.values())[len(fits) // 2]
        scores = {"boundaries": score_boundaries(errors, str(self.reference.path))} if self.reference else {}
        return {
            "median_fit": median,
            "worst": worst,
            **scores,
            "textgrids": write_textgrids(directory, self.places, aligned),
        }


def _written(results: Iterable[AlignedSpeaker], archive: Path, marks: Path) -> Iterator[Outcome]:
    with write_table(archive) as table, open_output(marks) as stream:
        for result in results:
            for key, entry in result.alignments.items():
                table.write(key, entry)
                stream.write(json.dumps([key, result.marks[key]]).encode() + b"\n")
            yield from result.outcomes


def _claim(out: Path, inputs: dict[str, Any], places: dict[str, Place], files: list[Path]) -> Callable[[str], bool]:
    def is_reserved(name: str) -> bool:
        return is_decoding_result(name) or name in (*MODEL_FILES, *CTM_FILES, _UNKNOWN_WORDS)

    refuse_overwriting([out], [inputs["data"], inputs["reference"]])
    folders = top_level_names(out, places, is_reserved, check=not is_unfinished(out))
    owned = claim_destination(out, inputs, decoding=True, model=True, more=[*folders, *CTM_FILES, _UNKNOWN_WORDS])
    refuse_overwriting([path for path in out.glob("*") if owned(path.name)], files)
    return owned


@shared_parameters
def align(
    system: System | FileName,
    dictionary: FileName,
    data: FileName | Data,
    out: FileName,
    method: Method | str | None = None,
    *,
    mode: str = "batch",
    corpus: bool = False,
    passes: int | None = None,
    reference: FileName | None = None,
    num_jobs: int | None = None,
    job: int | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> dict[str, Any] | None:
    """Align transcripts with speech, adapting to it, and write TextGrids, as ``kaldi-adapt align`` does.

    Parameters
    ----------
    dictionary : str or path
        A dictionary of the Montreal Forced Aligner, a Kaldi lexicon, or a lang directory.
    mode : {"batch", "instantaneous", "none"}
        Adapt to each speaker, to each utterance on its own, or not at all.
    passes : int, optional
        How often to adapt, aligning again after each. By default twice, or once if that settles.
    reference : str or path, optional
        A folder of TextGrids to score the boundaries against.

    Returns
    -------
    dict or None
        The contents of summary.json; None from a `job` that was not the last to finish.
    """
    out, method, system, hire = Path(out), as_method(method), as_system(system), hiring(nj, executor, scheduler)
    _check_options(mode, method, system, corpus, passes)
    discriminative = any(stage.discriminative for stage in method.stages(system.acoustics))
    searching, alone = {"dictionary": dictionary, "competitors": discriminative}, mode == "instantaneous"
    found = Corpus.find(system, data, None, None, searching, per_utt=alone, alone=alone)
    assert found.supervisor is not None
    chosen = {"none": None, "batch": method, "instantaneous": for_one_utterance(method, system)}[mode]
    plan = AlignmentPlan(system, found.supervisor, chosen, passes, found.data.frame_shift, system.acoustics)
    options = found.options | {"mode": mode, "method": chosen and repr(chosen), "passes": plan.passes, "corpus": corpus}
    marked = None if reference is None else MarkedFolder(reference, found.data)
    run = _Alignment(found, plan, plan_jobs(found.data, job, num_jobs, 1), out, hire, options, marked)
    if chosen is not None:
        system.report_silence()
        report_prior(chosen, system)
    if (summary := run.run(job)) is not None:
        counts = (summary["totals"]["utterances"], len(found.data.speaker_of), len(summary["textgrids"]))
        worst = ", ".join(one["utterance"] for one in summary["worst"][:3])
        log.info(
            "Aligned %d of %d utterances, and wrote %d TextGrids into %s. These fit worst: %s", *counts, out, worst
        )
        if chosen is not None:
            report_totals(summary, out)
    return summary


def _check_options(mode: str, method: Method, system: System, corpus: bool, passes: int | None) -> None:
    if mode not in MODES:
        raise OptionError(f"`mode` is {mode!r}. Make it one of {', '.join(MODES)}.")
    if mode == "none" and (corpus or passes is not None):
        raise OptionError("`mode` none adapts to nothing. Drop `corpus` and `passes`, or choose another mode.")
    if passes is not None and (not is_count(passes) or corpus):
        raise OptionError(f"`passes` is {passes}. Make it 1 or more, and drop `corpus`, which has rounds of its own.")
    method.check(system.acoustics)
