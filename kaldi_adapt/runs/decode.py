"""The run that recognises a data directory, and writes the words, the paths and the adaptations."""

from __future__ import annotations

import itertools
import logging
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..adapt.session import Plan, Recognition, Session, check_mode, for_one_utterance
from ..adaptation import Adaptation
from ..data.dataset import Data, Speech
from ..data.load import load_data
from ..data.recordings import spelled_as
from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError
from ..estimators.base import Method, is_count
from ..estimators.registry import as_method
from ..formats.directory import replacing_directory
from ..formats.files import FileName, write_bytes
from ..formats.table import write_table
from ..formats.text import encode, keyed_bytes
from ..jobs.workers import Hire, hiring, one_blas_thread
from ..outputs.directory import (
    Outcome,
    claim_destination,
    report_totals,
    summarise,
    write_job,
    write_summary,
)
from ..outputs.model_directory import write_shared_model
from ..outputs.reading import Reading
from ..outputs.results import StoredAdaptation
from ..progress import track
from ..scoring.filters import errors_by_utterance
from ..scoring.words import Errors, check_encodings
from ..search.decoder import Decoder, Search
from ..system.system import System, as_system
from .corpus import CorpusRounds, TwoLevels
from .jobs import plan_jobs
from .methods import report_prior
from .searches import Searches
from .speakers import Corpus, system_inputs

log = logging.getLogger(__name__)

#: A speaker, its speech, its enrolment, and its transform if that is known already.
_Turn = tuple[str, Speech, Speech | None, StoredAdaptation | None]


def _recognise(plan: Plan, task: _Turn) -> tuple[Recognition, list[Outcome]]:
    speaker, speech, enrolment, stored = task
    given = stored.load(plan.system.model) if stored else None
    result, outcomes = Session(plan, speaker).run(speech, enrolment, given), []
    for name, adaptation in (result.adaptations or {speaker: Adaptation()}).items():
        own = [name] if plan.mode == "instantaneous" else [*result.frames, *result.faults]
        frames = [result.frames[key] for key in dict.fromkeys(own) if key in result.frames]
        faults = {key: result.faults[key] for key in own if key in result.faults}
        reading = Reading(sum(frames), len(frames), faults, notes=result.notes.get(name, ()))
        outcomes.append(Outcome.of(name, speaker, adaptation, reading))
    return replace(result, adaptations={}), outcomes


def _speech(data: Data, speaker: str, plan: Plan) -> Speech:
    text = data.require_text("`supervised`") if plan.supervised else {}
    if speaker not in data.speakers:
        return Speech(data.features(next(iter(data.speakers))), {})
    features = data.features(speaker, alone=plan.mode == "instantaneous")
    return Speech(features, {key: text.get(key) for key in data.speakers[speaker]})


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
    corpus: bool = False,
    passes: int | None = None,
    lattices: bool = False,
    search: Search | None = None,
    num_jobs: int = 1,
    nj: int = 1,
    executor: Executor | None = None,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Recognise speech, adapting to it, and write the words, as ``kaldi-adapt decode`` does.

    Parameters
    ----------
    graph : str or path
        A directory with HCLG.fst and words.txt.
    mode : {"batch", "incremental", "instantaneous", "none"}
        Adapt on all of a speaker's utterances, on those so far, on each one alone, or not at all.
    supervised : bool
        Adapt on the transcripts, in place of a first pass.
    enrol : Data, str or path, optional
        Other utterances of the same speakers, to adapt on.
    passes : int, optional
        How often to estimate, searching again in between.
    lattices : bool
        Write state-level lattices in place of best paths.
    search : Search, optional
        The acoustic scale and the beams.

    Returns
    -------
    dict
        The contents of summary.json.
    """
    out, method, system, hire = Path(out), as_method(method), as_system(system), hiring(nj, executor, scheduler)
    check_mode(mode, method, system, supervised, enrol is not None, corpus)
    if passes is not None and (not is_count(passes) or mode not in ("batch", "instantaneous")):
        raise OptionError(f"`passes` is {passes}. Make it 1 or more, with `mode` batch or instantaneous.")
    decoder = Decoder(graph, system, search)
    data, enrolment = _load(data, system, decoder), None if enrol is None else _load(enrol, system, decoder)
    if enrolment is not None and not enrolment.speakers.keys() & data.speakers.keys():
        raise AdaptError(f"{enrolment.path} and {data.path} have no speaker in common. Use the same speaker names.")
    inputs = system_inputs(system) | {"data": str(data.path), "graph": str(graph)}
    inputs["enrol"] = enrolment and str(enrolment.path)
    owned, splits = claim_destination(out, inputs, decoding=True, model=corpus), plan_jobs(data, None, num_jobs, 1)
    chosen = for_one_utterance(method, system) if mode == "instantaneous" else method
    plan = Plan(system, decoder, chosen, mode, supervised, lattices, passes)
    if mode != "none":
        system.report_silence()
        report_prior(chosen, system)
    if mode == "batch" and supervised and enrolment is None:
        log.warning("Adapting on the transcripts of the very utterances that are scored. `enrol` takes others.")
    options: dict[str, Any] = {
        "mode": mode,
        "method": None if mode == "none" else repr(chosen),
        "supervised": supervised,
    }
    options |= {"per_utt": mode == "instantaneous", "frame_shift": data.frame_shift, **asdict(decoder.search)}
    with replacing_directory(out, owned) as staging:
        shared = _adapt_to_corpus(plan, enrolment or data, hire) if corpus else None
        plan, words, records = replace(plan, system=shared.system) if shared else plan, dict[str, list[str]](), []
        with hire(plan) as workers:
            done = track(workers.map(_recognise, _tasks(plan, data, enrolment, shared)), len(data.speakers), "Decoding")
            for job, speakers in enumerate(splits, 1):
                archive = staging / f"{'lat' if lattices else 'ali'}.{job}.gz"
                outcomes = _written(itertools.islice(done, len(speakers)), archive, words)
                records.append(write_job(staging, job, outcomes))
            next(done, None)
        summary = summarise([shared.described(one) for one in records] if shared else records, inputs, options)
        if shared is not None:
            summary["corpus"] = shared.account | write_shared_model(staging, shared.system)
        summary["totals"]["adapted"] *= mode != "none"
        summary["errors"] = _score(words, data)
        write_bytes(staging / "text", keyed_bytes((key, " ".join(words[key])) for key in sorted(words, key=encode)))
        write_summary(staging, summary)
    log.info("Recognised %d of %d utterances. Wrote %s", len(words), len(data.speaker_of), out / "text")
    if mode != "none":
        report_totals(summary, out)
    return summary


def _load(given: FileName | Data, system: System, decoder: Decoder) -> Data:
    data, words = load_data(given, system), decoder.words.values()
    data = spelled_as(data, words)
    check_encodings(data.text or {}, words, str(data.path / "text"), str(decoder.directory / "words.txt"))
    return data


def _adapt_to_corpus(plan: Plan, data: Data, hire: Hire) -> TwoLevels:
    searches = Searches(plan.supervisor, data.require_text("`supervised`") if plan.supervised else None)
    corpus = Corpus(plan.system, data, None, acwt=plan.decoder.search.acwt, searches=searches)
    rounds = CorpusRounds(corpus, plan.method, [list(data.speakers)], plan.passes, hire)
    with tempfile.TemporaryDirectory() as scratch, one_blas_thread():
        return rounds.finish(list(rounds.first_round([1], Path(scratch))), Path(scratch))


def _tasks(plan: Plan, data: Data, enrolment: Data | None, shared: TwoLevels | None) -> Iterator[_Turn]:
    # With an enrolment, batch mode needs no transcripts of the data themselves.
    own = replace(plan, supervised=plan.supervised and (plan.mode != "batch" or enrolment is None))
    for speaker in data.speakers:
        earlier = _speech(enrolment, speaker, plan) if enrolment else None
        yield speaker, _speech(data, speaker, own), earlier, shared.transforms.get(speaker) if shared else None


def _written(
    results: Iterable[tuple[Recognition, list[Outcome]]], archive: Path, words: dict[str, list[str]]
) -> Iterator[Outcome]:
    """The outcomes, while the paths go into `archive` and the hypotheses into `words`."""
    with write_table(archive) as table:
        for result, outcomes in results:
            words |= result.words
            for key, entry in result.paths.items():
                table.write(key, entry)
            yield from outcomes


def _score(words: dict[str, list[str]], data: Data) -> dict[str, int] | None:
    scored = errors_by_utterance(data.text or {}, words)
    if scored and len(scored) < len(data.speaker_of):
        log.warning("The error rate covers %d of %d utterances.", len(scored), len(data.speaker_of))
    return asdict(sum(scored.values(), Errors())) if scored else None
