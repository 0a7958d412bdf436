"""`align`: the pipeline with the aligner as its source, and with TextGrids among its writers."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...adapt.alignment import AlignOptions, align_speaker
from ...adapt.inputs import Inputs
from ...adapt.passes import Schedule, for_mode, is_discriminative
from ...adapt.pipeline import LastStage, Pipeline
from ...adapt.source import find_source
from ...adapt.splits import split
from ...data.dataset import Data
from ...data.load import load_data
from ...data.places import find_places
from ...data.recordings.marks import MarkedFolder
from ...decoding.decoder import Search
from ...docstrings import shared_parameters
from ...errors import AdaptError, OptionError
from ...estimators.base import Method
from ...estimators.registry import as_method
from ...jobs.run import Jobs
from ...outputs.destination import is_textgrid
from ...outputs.summary import Summary, report_totals
from ...storage.directory import refuse_overwriting
from ...storage.files import FileName, write_bytes
from ...system.system import System, as_system
from .output import AlignOutput

log = logging.getLogger(__name__)

MODES = ("none", "batch", "instantaneous")


@shared_parameters
def align(
    system: System | FileName,
    dictionary: FileName | Sequence[FileName],
    data: FileName | Data,
    out: FileName,
    method: Method | str | None = None,
    *,
    mode: str = "batch",
    corpus: bool = False,
    passes: int | None = None,
    reference: FileName | None = None,
    tiers: str | Collection[str] | None = None,
    refine: bool = True,
    guess: bool = True,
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
    dictionary : str, path, or list of them
        A dictionary of the Montreal Forced Aligner or its name, a Kaldi lexicon, or a lang directory.
        Several are joined.
    out : str or path
        A directory. TextGrids that were edited there stay, and are adapted on. For one recording it may be the
        name of a TextGrid, and then only that is written.
    mode : {"batch", "instantaneous", "none"}
        Adapt to each speaker, to each utterance on its own, or not at all.
    passes : int, optional
        How often to adapt, aligning again after each. By default twice, or once if that settles.
    reference : str or path, optional
        A folder of TextGrids to score the boundaries against.
    tiers : str or list of str, optional
        The tiers to align, in a folder of recordings with TextGrids.
    refine : bool
        Move each boundary to where the recording's spectrum changes.
    guess : bool
        Guess pronunciations for the words that the dictionary lacks. Otherwise they are noise.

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
    data = load_data(data, system, tiers=tiers)
    source = find_source(system, data, None, dictionary=dictionary, guess=guess)
    if is_discriminative(method, system):
        source = source.with_competitors(system, data, Search())
    alone = mode == "instantaneous"
    inputs = Inputs(system, data, source, per_utt=alone, cmvn_per_utt=alone)
    marked = None if reference is None else MarkedFolder(reference, data)
    splits = split(data.speakers, num_jobs or 1)

    def run(directory: Path) -> Summary | None:
        output = AlignOutput(directory, inputs, marked, len(splits))
        pipeline = Pipeline(
            inputs=replace(inputs, source=replace(source, marks=output.corrections())),
            method=for_mode(method, mode, system),
            schedule=schedule,
            corpus=corpus,
            splits=splits,
            last_stage=LastStage(
                description="Aligning",
                function=partial(align_speaker, options=AlignOptions(data.frame_shift, marked is not None, refine)),
                path_stem="ali",
                write=output.write,
            ),
            paths=output.paths,
            options={"mode": mode, "corpus": corpus, "refine": refine, "guess": guess},
            dependencies=output.dependencies,
        )
        return pipeline.run(output.destination, jobs)

    if is_textgrid(out.name) and not out.is_dir():
        _check_one_textgrid(out, inputs, jobs)
        with tempfile.TemporaryDirectory() as directory:
            summary = run(Path(directory))
            assert summary is not None
            ((name, checksum),) = summary["textgrids"].items()
            _write_new(out, Path(directory, name).read_bytes())
            summary["textgrids"] = {out.name: checksum}
    else:
        summary = run(out)
    if summary is not None:
        _report(summary, len(data.speaker_of), out)
    return summary


def _check_mode(mode: str, corpus: bool, passes: int | None) -> None:
    if mode not in MODES:
        raise OptionError(f"`mode` is {mode!r}. Make it one of {', '.join(MODES)}.")
    if mode == "none" and (corpus or passes is not None):
        raise OptionError("`mode` none adapts to nothing. Drop `corpus` and `passes`, or choose another mode.")


def _check_one_textgrid(out: Path, inputs: Inputs, jobs: Jobs) -> None:
    recordings = {place.path for place in find_places(inputs.data).values()}
    if len(recordings) > 1:
        raise OptionError(
            f"{out} is one TextGrid, and {inputs.data.path} has {len(recordings)} recordings. Give a directory."
        )
    if jobs.job is not None:
        raise OptionError(f"{out} is one TextGrid, which jobs cannot share. Drop `job`, or give a directory.")
    refuse_overwriting([out], inputs.files)


def _write_new(path: Path, content: bytes) -> None:
    """A lone TextGrid has no manifest that could tell whether a person has edited it, so none is replaced."""
    if not path.exists():
        write_bytes(path, content)
    elif not path.is_file() or path.read_bytes() != content:
        raise AdaptError(f"{path}: it exists, and may hold corrections. Remove it, or choose another output.")


def _report(summary: Summary, utterances: int, out: Path) -> None:
    kept = f", kept {len(summary['edited'])} that were edited" if summary["edited"] else ""
    counts = (summary["totals"]["utterances"], utterances, len(summary["textgrids"]))
    log.info("Aligned %d of %d utterances, and wrote %d TextGrids into %s%s.", *counts, out, kept)
    if summary["doubtful"]:
        worst = ", ".join(one["utterance"] for one in summary["worst"][: min(summary["doubtful"], 3)])
        log.info("Utterances with a confidence under 0.5: %d. Check these first: %s", summary["doubtful"], worst)
    if summary["options"]["mode"] != "none":
        report_totals(summary, out)
