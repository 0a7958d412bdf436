"""`estimate`: the pipeline with any source of supervision, and with nothing after the adaptations."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Literal

from ..adapt.inputs import Inputs
from ..adapt.passes import Schedule, is_discriminative
from ..adapt.pipeline import LastStage, Pipeline
from ..adapt.source import Source, find_source
from ..adapt.splits import default_num_jobs, split
from ..data.dataset import Data
from ..data.load import load_data
from ..data.pieces import finds_speakers, in_pieces
from ..data.supervision import SupervisionFiles
from ..decoding.decoder import Search
from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError
from ..estimators.auto import Auto
from ..estimators.base import Method
from ..estimators.registry import as_method
from ..jobs.run import Jobs
from ..outputs.destination import claim
from ..outputs.first_pass import FirstPass
from ..outputs.pieces import speaker_files, write_pieces
from ..outputs.summary import Summary, report_totals
from ..storage.files import FileName
from ..system.system import System, as_system

log = logging.getLogger(__name__)


@shared_parameters
def estimate(
    system: System | FileName,
    data: FileName | Data,
    supervision: FileName | None,
    out: FileName,
    method: Method | str | None = None,
    *,
    find_speakers: bool | None = None,
    corpus: bool = False,
    graph: FileName | None = None,
    dictionary: FileName | Sequence[FileName] | None = None,
    text_independent: bool = False,
    guess: bool = True,
    passes: int | None = None,
    den_lats: FileName | None = None,
    init: FileName | None = None,
    profile: FileName | None = None,
    per_utt: bool = False,
    acwt: float | Literal["auto"] | None = None,
    beam: float = 13.0,
    max_active: int = 7000,
    max_seconds: float | None = None,
    enrolment: bool | None = None,
    num_jobs: int | None = None,
    job: int | None = None,
    round: int | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> Summary | None:
    """Adapt to every speaker and write the results, as ``kaldi-adapt estimate`` does.

    Parameters
    ----------
    supervision : str, path or None
        A directory of alignments or of first-pass lattices, one archive, or a folder of TextGrids. With None, the
        transcripts are aligned with `dictionary`, or else the speech is recognised through `graph`.
    graph : str or path, optional
        A directory with HCLG.fst and words.txt. The speech is searched again between passes, and `DLT` makes its
        lattices with it.
    dictionary : str, path, or a sequence of them, optional
        A dictionary of the Montreal Forced Aligner, a Kaldi lexicon, or a lang directory. The transcripts are aligned
        again between passes.
    text_independent : bool
        Estimate feature transforms from the speech alone, with no `supervision`, `graph` or `dictionary`.
    guess : bool
        Guess the pronunciations of words that `dictionary` lacks. Otherwise they are aligned as noise.
    acwt : float or "auto", optional
        By default lattices have the scale of their first pass, if its summary or Kaldi's log tells it, else 0.083333;
        and a search of `graph` has one for each speaker.
    passes : int, optional
        How often to estimate. By default twice, or once if searching again changes little.

    Returns
    -------
    dict or None
        The contents of summary.json; None from a `job` that was not the last to finish.
    """
    out = Path(out)
    method = Auto(space="both") if profile is not None and method in (None, "auto") else as_method(method)
    if profile is not None and (init is not None or corpus or per_utt):
        raise OptionError("A `profile` is what each speaker starts from. Drop `init`, `corpus` and `per_utt`.")
    system = as_system(system)
    schedule = Schedule(passes)
    search = Search("auto" if acwt is None else acwt, beam, max_active)
    first_pass = FirstPass.for_scale(supervision, None if search.acwt == "auto" else search.scale)
    jobs = Jobs(nj=nj, executor=executor, scheduler=scheduler, num_jobs=num_jobs, job=job, round=round)
    denominators = None if den_lats is None else SupervisionFiles.find(den_lats, ["lat"])
    data = load_data(data, system)
    if text_independent:
        others = {"supervision": supervision, "graph": graph, "dictionary": dictionary, "corpus": corpus}
        _check_text_independent(method, system, others)
        source = Source()
    else:
        source = find_source(system, data, supervision, graph=graph, dictionary=dictionary, guess=guess, search=search)
    if is_discriminative(method, system) and denominators is None:
        source = source.with_competitors(system, data, search)
    obstacles = {"`per_utt`": per_utt, "`pool`": data.is_pooled, "`init`": init, "`profile`": profile}
    cut = source.archives is None and not source.has_transcripts and not per_utt
    pieces = in_pieces(data, system.chain, cut, find_speakers=finds_speakers(find_speakers, data, obstacles))
    data = pieces.data
    replaces_features = corpus or method.stages(system.acoustics)[0].space == "feature"
    inputs = Inputs(
        system,
        data,
        source,
        denominators,
        init,
        per_utt,
        first_pass.acwt,
        max_seconds,
        replaces_features=replaces_features,
    )
    inputs = inputs.with_profile(profile, method, data.speakers)
    inputs = replace(inputs, acwt_of=first_pass.acwt_of).for_sessions(enrolment, method.separates_sessions)
    splits = split(data.speakers, num_jobs or default_num_jobs(inputs, out))
    _check_needs(method, inputs, passes)
    writes_model = corpus or inputs.shared_system is not None
    destination = claim(out, inputs.paths, inputs.files, len(splits), model=writes_model, others=speaker_files(pieces))
    if jobs.is_first:
        source.unknown_words(data)
    pipeline = Pipeline(
        inputs=inputs,
        method=method,
        schedule=schedule,
        corpus=corpus,
        splits=splits,
        last_stage=LastStage(write=lambda finished: write_pieces(pieces, finished.directory, finished.summary)),
        paths=inputs.paths,
        options={"guess": guess} if dictionary else {},
        dependencies=speaker_files(pieces),
    )
    summary = pipeline.run(destination, jobs)
    if summary is not None:
        report_totals(summary, out)
    return summary


def _check_text_independent(method: Method, system: System, others: Mapping[str, object]) -> None:
    if given := next((name for name, value in others.items() if value), None):
        raise OptionError(f"`text_independent` goes by the speech alone. Drop `{given}`.")
    for stage in method.stages(system.acoustics):
        if stage.space != "feature" or stage.discriminative:
            raise OptionError(
                "`text_independent` knows only roughly which sound each frame is, which serves a transform of the "
                "features and no more. Drop `method` and `space`."
            )


def _check_needs(method: Method, inputs: Inputs, passes: int | None) -> None:
    method.check((inputs.shared_system or inputs.system).acoustics)
    source = inputs.source
    if passes not in (None, 1) and not source.can_search:
        raise OptionError("Between `passes` the speech is searched again. Give `graph` or `dictionary`.")
    if not is_discriminative(method, inputs.system):
        if inputs.denominators is not None:
            raise OptionError("`den_lats` serves dlt only. Drop it, or give `method` dlt.")
        return
    if inputs.denominators is None and source.competitors is None:
        raise OptionError("dlt needs competing hypotheses. Give `graph` or `dictionary`, or lattices as `den_lats`.")
    if source.archives is not None and source.archives.kind != "ali":
        raise AdaptError(
            f"{source.archives.path}: dlt is supervised, and this holds no alignments. Give a directory of ali.N.gz."
        )
    if source.archives is None and not source.is_supervised:
        raise OptionError("dlt is supervised. Give alignments or the transcripts as `supervision`, or `dictionary`.")
