"""What a worker sends back for one speaker, and a job's folder of those: Kaldi's archives, and hidden records."""

from __future__ import annotations

import contextlib
import functools
import json
import logging
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, cast

from ..core.adaptation import Adaptation
from ..core.model import AcousticModel
from ..errors import UtteranceError
from ..formats.regtree import regtree_bytes
from ..formats.table import TableWriter, write_table
from ..storage.directory import files_under
from ..storage.files import open_output, write_bytes
from ..storage.records import json_bytes
from .learnt import LearntSpeech
from .results import encode_adaptation, tree_of
from .summary import JobReport, SpeakerReport, Summary, skipped_entry, write_summary

log = logging.getLogger(__name__)

_REPORT = ".report.json"
_RECORDS = ".records.jsonl"
_regtree_bytes = functools.lru_cache(maxsize=2)(regtree_bytes)  # All speakers have the same tree.


@dataclass(frozen=True)
class SpeechUsed:
    """What became of a speaker's utterances."""

    frames: int = 0
    utterances: int = 0
    skipped: Mapping[str, UtteranceError] = field(default_factory=dict)
    passes: int | None = None  #: estimates, where the speech could be searched between them
    notes: Sequence[str] = ()  #: what else the user should know
    learnt: LearntSpeech = field(default_factory=LearntSpeech)
    acwt: float | None = None  #: where each speaker has an acoustic scale of its own
    #: How many utterances of the "enrolment" and of the "data", where those are not just the `utterances`.
    adapted_on: dict[str, int] | None = None


@dataclass(frozen=True)
class Outcome:
    """The adaptation of one speaker or utterance, and what was found under it, ready to be written."""

    key: str
    entries: dict[str, bytes]  #: by stem; those of kept iterations as "iterN/stem"
    regtree: bytes | None
    report: SpeakerReport
    skipped: Mapping[str, UtteranceError]
    #: By utterance: an alignment, or a lattice under zlib, because an hour's would take up to a gigabyte.
    paths: dict[str, bytes] = field(default_factory=dict)
    records: dict[str, Any] = field(default_factory=dict)  #: by utterance: what a command's writers need, as JSON

    @classmethod
    def of(
        cls,
        key: str,
        speaker: str,
        adaptation: Adaptation,
        used: SpeechUsed,
        model: AcousticModel | None,
        kept_iterations: int = 0,
    ) -> Outcome:
        """`model` is the one that was adapted. Among the kept iterations, one that stopped early repeats its last."""
        entries = encode_adaptation(adaptation, model)
        for number in range(kept_iterations):
            step = adaptation.steps[number] if number < len(adaptation.steps) else adaptation
            whole = Adaptation(**{**adaptation.neutral().parts, **step.parts})  # type: ignore[arg-type]
            entries |= {f"iter{number + 1}/{stem}": data for stem, data in encode_adaptation(whole, model).items()}
        iterations = [{name: _rounded(value) for name, value in asdict(one).items()} for one in adaptation.iterations]
        report = SpeakerReport(
            speaker=speaker,
            utterances=used.utterances,
            frames=used.frames,
            weighted_frames=_rounded(adaptation.frames),
            fallback=adaptation.fallback,
            iterations=iterations,
        )
        notes = [*used.notes, *filter(None, [adaptation.origin.get("note")])]
        if notes:
            report["notes"] = notes
        if used.passes is not None:
            report["passes"] = used.passes
        if adaptation.parts:
            report["learnt"] = vars(used.learnt)
        if used.acwt is not None:
            report["acwt"] = used.acwt
        if used.adapted_on is not None:
            report["adapted_on"] = used.adapted_on
        tree = tree_of(adaptation)
        return cls(key, entries, _regtree_bytes(tree) if tree else None, report, used.skipped)


def _rounded(value: float | None) -> float | None:
    return float(f"{value:.7g}") if value is not None and abs(value) < 1e300 else None


def write_job(
    folder: Path, job: int, outcomes: Iterable[Outcome], path_stem: str | None = None, earlier: JobReport | None = None
) -> None:
    """`path_stem` is "ali" or "lat" if there are paths. Of what an `earlier` stage reported, no warning is repeated."""
    earlier = earlier or JobReport(speakers={}, skipped={})
    report = JobReport(speakers={}, skipped={})
    with contextlib.ExitStack() as stack:

        @functools.cache
        def table(name: str) -> TableWriter:
            return stack.enter_context(write_table(folder / name))

        if path_stem is not None:
            paths = table(f"{path_stem}.{job}.gz")
            records = stack.enter_context(open_output(folder / _RECORDS))
        for outcome in outcomes:
            for stem, entry in outcome.entries.items():
                table(f"{stem}.{job}").write(outcome.key, entry)
            if outcome.regtree is not None and not (folder / "regtree").exists():
                write_bytes(folder / "regtree", outcome.regtree)
            for key, entry in outcome.paths.items():
                paths.write(key, zlib.decompress(entry) if path_stem == "lat" else entry)
                records.write(json.dumps([key, outcome.records[key]]).encode() + b"\n")
            _warn(outcome, earlier)
            report["speakers"][outcome.key] = outcome.report
            for key, error in outcome.skipped.items():
                report["skipped"][key] = skipped_entry(outcome.report["speaker"], error)
    write_bytes(folder / _REPORT, json_bytes(report))


def _warn(outcome: Outcome, earlier: JobReport) -> None:
    for key, error in outcome.skipped.items():
        if key not in earlier["skipped"]:
            log.warning("Skipping %s: %s.", key, error)
    before = earlier["speakers"].get(outcome.key)
    if outcome.report["fallback"] and before is None:
        log.warning("%s is not adapted: %s.", outcome.key, outcome.report["fallback"])
    for note in outcome.report.get("notes", ()):
        if before is None or note not in before.get("notes", ()):
            log.warning("%s: %s.", outcome.key, note)


def read_report(folder: Path) -> JobReport:
    return cast(JobReport, json.loads((folder / _REPORT).read_bytes()))


def read_records(folders: Iterable[Path]) -> Iterator[tuple[str, Any]]:
    """Each utterance's key and record."""
    for folder in folders:
        with open(folder / _RECORDS, "rb") as stream:
            yield from map(json.loads, stream)


def gather(folders: Iterable[Path], directory: Path) -> None:
    """Put the jobs' archives into `directory`. The jobs keep them too, in case the run then fails."""
    for folder in folders:
        for name, path in files_under(folder).items():
            target = directory / name
            if name.startswith(".") or target.exists():
                continue
            target.parent.mkdir(exist_ok=True)
            try:
                os.link(path, target)
            except OSError:
                shutil.copyfile(path, target)


def complete(directory: Path, summary: Summary) -> None:
    """Give the gathered archives their summary. Each kept iteration that a speaker reached is a result too."""
    longest = max(len(one["iterations"]) for one in summary["speakers"].values())
    for folder in list(directory.glob("iter[0-9]*")):
        if int(folder.name.removeprefix("iter")) > longest:
            shutil.rmtree(folder)
            continue
        if (directory / "regtree").exists():
            shutil.copyfile(directory / "regtree", folder / "regtree")
        write_summary(folder, summary)
    write_summary(directory, summary)
