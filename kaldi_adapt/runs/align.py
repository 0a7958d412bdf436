"""`align`: the pipeline with the aligner as its source, and with TextGrids among its writers."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from ..adapt.alignment import AlignOptions, align_speaker
from ..adapt.inputs import Inputs
from ..adapt.passes import Schedule, for_mode, is_discriminative
from ..adapt.pipeline import Finished, LastStage, Pipeline
from ..adapt.source import find_source
from ..adapt.splits import split
from ..data.dataset import Data
from ..data.load import load_data
from ..data.marks import MarkedFolder
from ..data.places import Place, find_places
from ..docstrings import shared_parameters
from ..errors import OptionError
from ..estimators.base import Method
from ..estimators.registry import as_method
from ..formats.files import FileName, write_bytes
from ..formats.table import Entry, Table
from ..formats.text import encode, keyed_bytes
from ..jobs.run import Jobs
from ..outputs.destination import claim
from ..outputs.model_directory import copy_model
from ..outputs.outcome import read_records
from ..outputs.summary import Summary, report_totals
from ..outputs.textgrids import CTM_FILES, check_names, textgrid_name, write_textgrids
from ..scoring.boundaries import score_boundaries
from ..search.decoder import Search
from ..system.system import System, as_system

log = logging.getLogger(__name__)

MODES = ("none", "batch", "instantaneous")
_WORST = 20
_UNKNOWN_WORDS = "unknown_words.txt"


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
    round: int | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> Summary | None:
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
    out = Path(out)
    method = as_method(method)
    system = as_system(system)
    schedule = Schedule(passes)
    jobs = Jobs(nj=nj, executor=executor, scheduler=scheduler, num_jobs=num_jobs, job=job, round=round)
    _check_mode(mode, corpus, passes)
    method.check(system.acoustics)
    data = load_data(data, system)
    source = find_source(system, data, None, dictionary=dictionary)
    if is_discriminative(method, system):
        source = source.with_competitors(system, data, Search())
    alone = mode == "instantaneous"
    inputs = Inputs(system, data, source, per_utt=alone, cmvn_per_utt=alone)
    marked = None if reference is None else MarkedFolder(reference, data)
    reference_files = marked.files if marked else []
    paths = inputs.paths
    paths["reference"] = None if marked is None else str(marked.path)
    places = find_places(data)
    splits = split(data.speakers, num_jobs or 1)
    others = [*CTM_FILES, _UNKNOWN_WORDS, *map(textgrid_name, places.values())]
    destination = claim(out, paths, inputs.files + reference_files, len(splits), paths=True, model=True, others=others)
    check_names(
        out, places, lambda name: destination.reserved(name) or name in (*CTM_FILES, _UNKNOWN_WORDS, "num_jobs")
    )
    last_stage = LastStage(
        description="Aligning",
        function=align_speaker,
        attach=partial(_options, data, marked),
        path_stem="ali",
        write=partial(_write, inputs, places, marked),
    )
    pipeline = Pipeline(
        inputs=inputs,
        method=for_mode(method, mode, system),
        schedule=schedule,
        corpus=corpus,
        splits=splits,
        last_stage=last_stage,
        paths=paths,
        options={"mode": mode, "corpus": corpus},
        dependencies=reference_files,
    )
    summary = pipeline.run(destination, jobs)
    if summary is not None:
        counts = (summary["totals"]["utterances"], len(data.speaker_of), len(summary["textgrids"]))
        worst = ", ".join(one["utterance"] for one in summary["worst"][:3])
        message = "Aligned %d of %d utterances, and wrote %d TextGrids into %s. These fit worst: %s"
        log.info(message, *counts, out, worst)
        if mode != "none":
            report_totals(summary, out)
    return summary


def _check_mode(mode: str, corpus: bool, passes: int | None) -> None:
    if mode not in MODES:
        raise OptionError(f"`mode` is {mode!r}. Make it one of {', '.join(MODES)}.")
    if mode == "none" and (corpus or passes is not None):
        raise OptionError("`mode` none adapts to nothing. Drop `corpus` and `passes`, or choose another mode.")


def _options(data: Data, reference: MarkedFolder | None, speakers: list[str]) -> Iterator[AlignOptions]:
    for speaker in speakers:
        references = {key: reference.get(key) for key in data.speakers[speaker]} if reference else {}
        yield AlignOptions(data.frame_shift, references)


def _write(inputs: Inputs, places: dict[str, Place], reference: MarkedFolder | None, finished: Finished) -> None:
    """A recording's speakers may be in several jobs, so TextGrids are written when all have finished."""
    summary = finished.summary
    if "corpus" not in summary:
        copy_model(finished.directory, inputs.system)
    summary["unknown_words"] = inputs.source.unknown_words(inputs.data)
    counts = ((word, str(count)) for word, count in summary["unknown_words"].items())
    write_bytes(finished.directory / _UNKNOWN_WORDS, keyed_bytes(counts))
    table = Table()
    fits = {}
    errors = {}
    for key, record in read_records(finished.folders):
        table.add([(key, Entry(json.dumps(record).encode(), key))])
        fits[key] = record["fit"]
        if "errors" in record:
            errors[key] = record["errors"]

    def aligned(key: str) -> Any:
        entry = table.get(key)
        return entry and json.loads(entry.data)

    summary["median_fit"] = sorted(fits.values())[len(fits) // 2]
    summary["worst"] = [
        {"utterance": key, "textgrid": textgrid_name(places[key]), "fit": fits[key]}
        for key in sorted(fits, key=lambda key: (fits[key], encode(key)))[:_WORST]
    ]
    if reference is not None:
        summary["boundaries"] = score_boundaries(errors, str(reference.path))
    summary["textgrids"] = write_textgrids(finished.directory, places, aligned)
