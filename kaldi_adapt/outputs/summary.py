"""summary.json: what a run was given, and what became of each speaker and utterance."""

from __future__ import annotations

import json
import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

from ..errors import AdaptError, NothingUsableError, UtteranceError
from ..formats.text import read_text
from ..storage.directory import SUMMARY
from ..storage.files import write_bytes
from ..storage.records import check_version, json_bytes
from ..version import __version__

log = logging.getLogger(__name__)

FORMAT = "kaldi_adapt summary"
VERSION = 1
#: That of a summary with "corpus". A release that would take its transforms without their model refuses it.
CORPUS_VERSION = 2


class InputPaths(TypedDict, total=False):
    model: str
    model_absolute: str
    model_signature: dict[str, int]
    chain_signature: float
    chain: dict[str, Any]
    words_signature: int
    data: str
    supervision: str | None
    supervision_kind: str
    den_lats: str | None
    init: str | None
    graph: str
    dictionary: str
    enrol: str | None
    profile: str
    reference: str | None


class Skipped(TypedDict):
    speaker: str
    cause: str
    detail: str


class SpeakerReport(TypedDict):
    speaker: str
    utterances: int
    frames: int
    weighted_frames: float | None
    fallback: str | None
    iterations: list[dict[str, float | None]]
    notes: NotRequired[list[str]]
    passes: NotRequired[int]
    learnt: NotRequired[dict[str, dict[str, str]]]
    acwt: NotRequired[float]
    adapted_on: NotRequired[dict[str, int]]
    absent: NotRequired[bool]


class JobReport(TypedDict):
    """One job's share of the summary."""

    speakers: dict[str, SpeakerReport]
    skipped: dict[str, Skipped]


class RunTotals(TypedDict):
    adapted: int
    fell_back: int
    utterances: int
    skipped: int
    frames: int


class DltReport(TypedDict):
    settings: Mapping[str, object]
    steps: list[dict[str, float | None]]
    note: str | None
    left_out: dict[str, str]


class CorpusReport(TypedDict):
    rounds: int
    step: float
    restored: float
    left_out_gain: float
    weighted_frames: float
    stages: list[Mapping[str, object]]
    dlt: NotRequired[DltReport]
    signatures: NotRequired[dict[str, dict[str, int]]]
    files: NotRequired[dict[str, int]]


class WorstUtterance(TypedDict):
    utterance: str
    textgrid: str
    confidence: float


class Summary(JobReport):
    """docs/formats.md says what each key means."""

    format: str
    version: int
    release: str
    num_jobs: int
    inputs: InputPaths
    options: Mapping[str, object]
    totals: RunTotals
    corpus: NotRequired[CorpusReport]
    # From `decode`:
    errors: NotRequired[dict[str, int] | None]
    # From `align`:
    unknown_words: NotRequired[dict[str, int]]
    worst: NotRequired[list[WorstUtterance]]
    doubtful: NotRequired[int]
    edited: NotRequired[list[str]]
    tiers: NotRequired[dict[str, list[str]]]
    unused_files: NotRequired[dict[str, str]]
    boundaries: NotRequired[dict[str, Any]]
    textgrids: NotRequired[dict[str, int]]


def skipped_entry(speaker: str, error: UtteranceError) -> Skipped:
    return Skipped(speaker=speaker, cause=error.cause, detail=error.detail)


def summarise(reports: list[JobReport], inputs: InputPaths, options: Mapping[str, object]) -> Summary:
    """Merge the jobs' shares. It is an error if no utterance at all was usable."""
    speakers = {key: one for report in reports for key, one in report["speakers"].items()}
    skipped = {key: one for report in reports for key, one in report["skipped"].items()}
    used = sum(one["utterances"] for one in speakers.values())
    if used == 0:
        raise nothing_usable(skipped, inputs)
    fell_back = sum(bool(one["fallback"]) for one in speakers.values())
    present = sum(not one.get("absent") for one in speakers.values())
    totals = RunTotals(
        adapted=0 if options.get("mode") == "none" and "profile" not in inputs else present - fell_back,
        fell_back=fell_back,
        utterances=used,
        skipped=len(skipped),
        frames=sum(one["frames"] for one in speakers.values()),
    )
    return Summary(
        format=FORMAT,
        version=VERSION,
        release=__version__,
        num_jobs=len(reports),
        inputs=inputs,
        options=options,
        totals=totals,
        speakers=speakers,
        skipped=skipped,
    )


def named_paths(inputs: InputPaths, roles: Iterable[str]) -> list[str]:
    """The paths of those `roles` that were given."""
    paths = (inputs.get(role) for role in roles)
    return list(dict.fromkeys(path for path in paths if isinstance(path, str)))


def nothing_usable(skipped: Mapping[str, Skipped], inputs: InputPaths) -> NothingUsableError:
    causes = Counter(one["cause"] for one in skipped.values()).most_common(1) or [("there are none", 0)]
    cause, count = causes[0]
    examples = (f"{key}: {one['detail']}".rstrip(": ") for key, one in skipped.items() if one["cause"] == cause)
    paths = named_paths(inputs, ("data", "supervision", "den_lats", "graph", "dictionary", "model"))
    return NothingUsableError(
        f"No utterance was usable. The commonest cause, for {count} of {len(skipped)}: {cause} "
        f"(such as {next(examples, '')}). Check that these belong together: {', '.join(paths)}."
    )


def write_summary(directory: Path, summary: Summary) -> None:
    if "corpus" in summary:
        summary["version"] = CORPUS_VERSION
    write_bytes(directory / "num_jobs", b"%d\n" % summary["num_jobs"])
    write_bytes(directory / SUMMARY, json_bytes(summary))


def read_summary(directory: Path) -> Summary | None:
    """An output directory's summary.json; None if there is none of ours."""
    path = directory / SUMMARY
    if not path.is_file():
        return None
    try:
        summary = json.loads(read_text(path))
    except (ValueError, RecursionError):
        raise AdaptError(f"{path}: it is corrupt: it is not JSON. Run estimate again.") from None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        return None
    version = summary["version"] if type(summary.get("version")) is int else 0
    check_version(path, "summary", version, CORPUS_VERSION)
    tables = [summary.get(name) for name in ("inputs", "options", "speakers", "skipped", "totals")]
    tables.append(summary.get("corpus", {}))
    if not _are_tables(tables) or not _are_tables(summary["speakers"].values()):
        raise AdaptError(f"{path}: it is corrupt: a part of it is missing. Run estimate again.")
    return cast(Summary, summary)


def _are_tables(values: Iterable[object]) -> bool:
    return all(isinstance(value, dict) for value in values)


def is_decoding(directory: Path) -> bool:
    """Whether `kaldi-adapt decode` wrote it."""
    summary = read_summary(directory)
    return summary is not None and "mode" in summary["options"] and "graph" in summary["inputs"]


def _adapted_on(summary: Summary) -> str:
    reports = [one["adapted_on"] for one in summary["speakers"].values() if "adapted_on" in one]
    if not reports:
        return "{utterances} utterances ({frames} frames)".format_map(summary["totals"])
    counts = sum(map(Counter, reports), Counter[str]())
    parts = [f"the profile {path}" for path in named_paths(summary["inputs"], ["profile"])]
    parts += [f"{count} utterances of the {role}" for role, count in counts.items()]
    return " and ".join(parts) or "nothing"


def report_totals(summary: Summary, out: Path) -> None:
    """The closing lines. If nothing was adapted the last is a warning."""
    totals = summary["totals"]
    unit = "utterances" if summary["options"].get("per_utt") else "speakers"
    log.info(
        "Adapted %d of %d %s on %s; skipped %d utterances. Wrote %s",
        *(totals["adapted"], totals["adapted"] + totals["fell_back"], unit),
        *(_adapted_on(summary), totals["skipped"], out),
    )
    model_moved = "corpus" in summary and summary["corpus"].get("step")
    if totals["adapted"] == 0 and not model_moved:
        cause = Counter(one["fallback"] for one in summary["speakers"].values()).most_common(1)[0][0]
        log.warning("Nothing was adapted: all %d %s fell back, mostly because %s.", totals["fell_back"], unit, cause)
