"""`decode`: the pipeline with the decoder as its source, and with recognition as its last stage."""

from __future__ import annotations

import logging
from concurrent.futures import Executor
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from ..adapt.inputs import Inputs
from ..adapt.passes import Schedule, for_mode, is_discriminative
from ..adapt.pipeline import Finished, LastStage, Pipeline
from ..adapt.recognition import recognise_speaker
from ..adapt.source import Source, spelled_for, warn_of_unused_marks
from ..adapt.splits import split
from ..data.dataset import Data
from ..data.load import load_data
from ..data.pieces import Pieces, finds_speakers, in_pieces
from ..data.places import PlacedUtterance, find_places
from ..decoding.decoder import Decoder, Search
from ..decoding.words import TimedWord
from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError
from ..estimators.auto import Auto
from ..estimators.base import Method
from ..estimators.registry import as_method
from ..formats.ctm import ctm_bytes
from ..formats.text import encode, keyed_bytes
from ..jobs.run import Jobs
from ..outputs.destination import claim
from ..outputs.outcome import read_records
from ..outputs.pieces import speaker_files, write_pieces
from ..outputs.summary import Summary, report_totals
from ..scoring.filters import errors_by_utterance
from ..scoring.words import Errors
from ..storage.files import FileName, write_bytes
from ..system.system import System, as_system

log = logging.getLogger(__name__)

MODES = ("none", "batch", "incremental", "instantaneous")


@shared_parameters
def decode(
    system: System | FileName,
    graph: FileName,
    data: FileName | Data,
    out: FileName,
    method: Method | str | None = None,
    *,
    mode: str = "batch",
    supervised: bool = False,
    enrol: FileName | Data | None = None,
    profile: FileName | None = None,
    find_speakers: bool | None = None,
    corpus: bool = False,
    passes: int | None = None,
    lattices: bool = False,
    search: Search | None = None,
    num_jobs: int | None = None,
    job: int | None = None,
    round: int | None = None,
    nj: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> Summary | None:
    """Recognise speech, adapting to it, and write the words, as ``kaldi-adapt decode`` does.

    Parameters
    ----------
    graph : str or path
        A directory with HCLG.fst and words.txt.
    method : Method or str, optional
        By default, and for the name "auto", ``Auto(space="both")``; in the instantaneous mode, ``Auto()``.
    mode : {"batch", "incremental", "instantaneous", "none"}
        Adapt on all of a speaker's utterances, on those so far, on each one alone, or not at all.
    supervised : bool
        Adapt on the transcripts, in place of a first pass. With `enrol`, on those of the enrolment alone.
    enrol : Data, str or path, optional
        Other utterances of the same speakers, to adapt on. With "auto" they and `data` count as two sessions.
    passes : int, optional
        How often to estimate, searching again in between. By default twice, or once if that changes little.
    lattices : bool
        Write state-level lattices in place of best paths.
    search : Search, optional
        The acoustic scale and the beams. By default each speaker has a scale of its own, unless `mode` is "none".

    Returns
    -------
    dict or None
        The contents of summary.json; None from a `job` that was not the last to finish.
    """
    out = Path(out)
    method = Auto(space=default_space(mode, profile)) if method in (None, "auto") else as_method(method)
    system = as_system(system)
    schedule = Schedule(passes)
    jobs = Jobs(nj=nj, executor=executor, scheduler=scheduler, num_jobs=num_jobs, job=job, round=round)
    _check_mode(mode, is_discriminative(method, system), supervised, enrol is not None, corpus, passes)
    method.check(system.acoustics)
    decoder = Decoder(graph, system, search)
    if corpus and profile is not None:
        raise OptionError("`corpus` makes a new model, which a `profile` is not for. Drop one of them.")
    is_moved = mode != "none" and any(stage.closes_mismatch for stage in method.stages(system.acoustics))
    if not is_moved and profile is None:
        decoder.search = replace(decoder.search, acwt=decoder.search.scale)

    def inputs_of(speech: Data, needs_text: bool) -> Inputs:
        if needs_text:
            warn_of_unused_marks(speech)
        source = Source(decoder=decoder, text=speech.require_text("`supervised`") if needs_text else None)
        if is_discriminative(method, system):
            source = source.with_competitors(system, speech, decoder.search)
        alone = mode == "instantaneous"
        return Inputs(system, speech, source, per_utt=alone, acwt=decoder.search.scale, cmvn_per_utt=alone)

    data = spelled_for(decoder, load_data(data, system))
    needs_text = supervised and enrol is None
    by_speaker = mode in ("batch", "incremental")
    obstacles = {"`enrol`": enrol, "`profile`": profile, f"`mode` {mode}": not by_speaker}
    pieces = in_pieces(data, system.chain, not needs_text, by_speaker, finds_speakers(find_speakers, data, obstacles))
    data = pieces.data
    adapted_on = recognised = replace(inputs_of(data, needs_text), whole_of=pieces.whole_of)
    last_stage = LastStage(
        description="Decoding",
        function=partial(recognise_speaker, incremental=mode == "incremental", lattices=lattices),
        path_stem="lat" if lattices else "ali",
        write=partial(_write_words, pieces, find_places(pieces.original)),
    )
    if enrol is not None:
        enrolment = spelled_for(decoder, load_data(enrol, system))
        enrolment = in_pieces(enrolment, system.chain, cut=not supervised).data
        adapted_on = inputs_of(_with_speakers_of(data, enrolment), supervised)
        adapted_on = replace(adapted_on, is_enrolment=method.separates_sessions)
    adapted_on = adapted_on.with_profile(profile, None if mode == "none" else method, data.speakers)
    paths = adapted_on.paths
    paths["data"] = str(data.path)
    paths["enrol"] = None if enrol is None else str(adapted_on.data.path)
    splits = split(data.speakers, num_jobs or 1)
    files = [*recognised.files, *adapted_on.files]
    writes_model = corpus or adapted_on.shared_system is not None
    others = ["text", "words.ctm", *speaker_files(pieces)]
    destination = claim(out, paths, files, len(splits), paths=True, model=writes_model, others=others)
    if mode == "batch" and supervised and enrol is None:
        log.warning("Adapting on the transcripts of the very utterances that are scored. `enrol` takes others.")
    pipeline = Pipeline(
        inputs=adapted_on,
        method=for_mode(method, mode, system),
        schedule=schedule,
        corpus=corpus,
        splits=splits,
        last_stage=last_stage,
        paths=paths,
        options={"mode": mode, "supervised": supervised, "lattices": lattices, **asdict(decoder.search)},
        dependencies=[recognised.files, data.speakers, others],
        recognised=None if enrol is None else recognised,
    )
    summary = pipeline.run(destination, jobs)
    if summary is not None:
        count = summary["totals"]["utterances"]
        log.info("Recognised %d of %d utterances. Wrote %s", count, len(pieces.original.speaker_of), out / "text")
        if mode != "none" or profile is not None:
            report_totals(summary, out)
    return summary


def default_space(mode: str, profile: FileName | None) -> str:
    """That of `auto`. An utterance alone has no other speech to estimate a model part from."""
    return "both" if mode in ("batch", "incremental") or profile is not None else "feature"


def _check_mode(
    mode: str, discriminative: bool, supervised: bool, enrolled: bool, corpus: bool, passes: int | None
) -> None:
    if mode not in MODES:
        raise OptionError(f"`mode` is {mode!r}. Make it one of {', '.join(MODES)}.")
    if corpus and mode != "batch":
        raise OptionError("`corpus` adapts to all speakers before it recognises any. Use `mode` batch.")
    if mode == "none" and (supervised or enrolled):
        raise OptionError("`mode` none adapts on nothing. Drop `supervised` and `enrol`, or choose another mode.")
    if mode == "instantaneous" and (supervised or enrolled):
        raise OptionError(
            "Instantaneous adaptation has only the unknown utterance itself to go by. "
            "Drop `supervised` and `enrol`, or use `mode` batch."
        )
    if discriminative and mode != "none" and (mode != "batch" or not supervised):
        raise OptionError(
            "dlt sets transcripts against their competitors, over all utterances at once. "
            "Use it with `mode` batch `supervised`."
        )
    if passes is not None and mode not in ("batch", "instantaneous"):
        raise OptionError(f"`passes` is {passes}. Drop it, or use `mode` batch or instantaneous.")


def _with_speakers_of(data: Data, enrolment: Data) -> Data:
    """`enrolment`, in which a speaker whom only `data` has is there with no utterances."""
    if not enrolment.speakers.keys() & data.speakers.keys():
        raise AdaptError(f"{enrolment.path} and {data.path} have no speaker in common. Use the same speaker names.")
    return replace(enrolment, speakers={name: [] for name in data.speakers} | enrolment.speakers)


def _write_words(pieces: Pieces, places: dict[str, PlacedUtterance], finished: Finished) -> None:
    data = pieces.original
    write_pieces(pieces, finished.directory, finished.summary)
    records = dict(read_records(finished.folders))
    words: dict[str, list[str]] = {}
    rows = []
    for key in sorted(records, key=pieces.first_frame):
        timed = [TimedWord(*one) for one in records[key]]
        words.setdefault(pieces.whole(key), []).extend(word.spelling for word in timed)
        for word in timed:
            start, end = ((pieces.first_frame(key) + frame) * data.frame_shift for frame in (word.start, word.end))
            rows.append(places[pieces.whole(key)].ctm_row(start, end, word.spelling, word.confidence))
    write_bytes(finished.directory / "words.ctm", ctm_bytes(rows))
    lines = ((key, " ".join(words[key])) for key in sorted(words, key=encode))
    write_bytes(finished.directory / "text", keyed_bytes(lines))
    scored = errors_by_utterance(data.text or {}, words)
    if scored and len(scored) < len(data.speaker_of):
        log.warning("The error rate covers %d of %d utterances.", len(scored), len(data.speaker_of))
    finished.summary["errors"] = asdict(sum(scored.values(), Errors())) if scored else None
