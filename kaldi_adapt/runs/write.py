"""Writing adaptations that a Python caller has estimated."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from pathlib import Path

from ..core.adaptation import Adaptation
from ..docstrings import shared_parameters
from ..errors import OptionError
from ..formats.text import encode
from ..jobs.split import split_speakers
from ..outputs.destination import claim
from ..outputs.outcome import Outcome, SpeechUsed, complete, gather, read_report, write_job
from ..outputs.results import encode_adaptation
from ..outputs.summary import InputPaths, Summary, report_totals, summarise
from ..storage.directory import replacing_directory
from ..storage.files import FileName


@shared_parameters
def write(adaptations: Mapping[str, Adaptation], out: FileName, num_jobs: int | None = None) -> Summary:
    """Write adaptations in the files that `estimate` writes.

    Parameters
    ----------
    adaptations : mapping of str to Adaptation
        By speaker or by utterance, all of one kind.

    Returns
    -------
    dict
        The contents of summary.json.
    """
    if not adaptations:
        raise OptionError("There are no adaptations to write.")
    if not isinstance(adaptations, Mapping) or not all(isinstance(one, Adaptation) for one in adaptations.values()):
        raise OptionError(
            "`adaptations` is no dict of Adaptation objects by speaker. Give {s.name: method.fit(s) ...}."
        )
    if len({tuple(encode_adaptation(one.neutral())) for one in adaptations.values()}) > 1:
        raise OptionError("The adaptations are of different kinds. Write each kind into a directory of its own.")
    out = Path(out)
    origin = next(iter(adaptations.values())).origin
    inputs = origin.get("inputs", InputPaths())
    options = {**origin.get("options", {}), "method": origin.get("method")}
    keys: dict[str, list[str]] = {}
    for key in sorted(adaptations, key=lambda key: encode(adaptations[key].origin.get("first", key))):
        keys.setdefault(adaptations[key].origin.get("speaker", key), []).append(key)
    sizes = {speaker: sum(adaptations[key].origin.get("utterances", 1) for key in own) for speaker, own in keys.items()}
    splits = split_speakers(sizes, num_jobs or origin.get("num_jobs", 1))
    kept_iterations = max(len(adaptation.steps) for adaptation in adaptations.values())
    with replacing_directory(claim(out, inputs, [], len(splits))) as staging:
        reports = []
        for job, speakers in enumerate(splits, 1):
            outcomes = (_outcome(key, adaptations[key], kept_iterations) for name in speakers for key in keys[name])
            with tempfile.TemporaryDirectory(dir=staging.parent) as folder:
                write_job(Path(folder), job, outcomes)
                reports.append(read_report(Path(folder)))
                gather([Path(folder)], staging)
        summary = summarise(reports, inputs, options)
        complete(staging, summary)
    if any(one.frames or one.fallback for one in adaptations.values()):  # Converted ones come from no speech.
        report_totals(summary, out)
    return summary


def _outcome(key: str, adaptation: Adaptation, kept_iterations: int) -> Outcome:
    """`speakers` leaves in an adaptation's origin what the summary says of its speaker."""
    used = adaptation.origin.get("used") or SpeechUsed(round(adaptation.frames), 1)
    return Outcome.of(key, adaptation.origin.get("speaker", key), adaptation, used, None, kept_iterations)
