"""Which utterances a result has learnt from, so that none is scored on its own transcript, or learnt twice."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ..data.load import load_data
from ..data.sketch import PATTERN, are_alike
from ..data.supervision import SupervisionFiles
from ..errors import AdaptError
from .summary import SpeakerReport, Summary, is_decoding, read_summary


@dataclass(frozen=True)
class LearntSpeech:
    """Each utterance's sketch by its key. An empty one is not known, and then the key alone counts."""

    transcribed: dict[str, str] = field(default_factory=dict)
    recognised: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of_reports(cls, reports: Iterable[SpeakerReport]) -> LearntSpeech:
        learnt = cls()
        for report in reports:
            for kind, sketches in vars(learnt).items():
                try:
                    stored = report.get("learnt", {}).get(kind, {})
                    sketches |= {key: text if re.fullmatch(PATTERN, text) else "" for key, text in stored.items()}
                except (AttributeError, TypeError):
                    raise AdaptError("summary.json: it is corrupt: `learnt` is no table. Estimate again.") from None
        return learnt

    def __or__(self, other: LearntSpeech) -> LearntSpeech:
        return LearntSpeech(self.transcribed | other.transcribed, self.recognised | other.recognised)

    def has(self, key: str, sketch: str) -> bool:
        """Whether this speech is among them: the very same under any key, or much the same under its own."""
        known = self.transcribed.get(key, self.recognised.get(key))
        return sketch in self._sketches or (known is not None and (not known or are_alike(known, sketch)))

    @cached_property
    def _sketches(self) -> set[str]:
        return {*self.transcribed.values(), *self.recognised.values()}


def learnt_transcripts(path: Path) -> LearntSpeech:
    """The transcribed speech behind a result, or behind one archive in it, as far as anything tells."""
    directory = path if path.is_dir() else path.parent
    summary = read_summary(directory) if path.exists() else None
    if summary is not None and "chain" in summary["inputs"]:
        return LearntSpeech(LearntSpeech.of_reports(summary["speakers"].values()).transcribed)
    keys: Iterable[str] = ()
    with contextlib.suppress(AdaptError):  # What would tell has gone.
        if summary is not None:
            keys = _keys_of_old_result(summary)
        elif path.is_dir() or path.name.startswith("trans."):  # As steps/align_fmllr.sh leaves them.
            alignments = SupervisionFiles.find(directory, ["ali"])
            keys = list(alignments.keys(alignments.files))
    return LearntSpeech(dict.fromkeys(keys, ""))


def _keys_of_old_result(summary: Summary) -> list[str]:
    """Releases up to 0.3.0 named only the data, and counted how many of each speaker's utterances they had used."""
    inputs = summary["inputs"]
    kind = inputs.get("supervision_kind")
    is_supervised = kind in ("text", "marks") or (
        kind == "ali" and not is_decoding(Path(str(inputs.get("supervision"))))
    )
    if not is_supervised or summary["options"].get("mode") == "none":
        return []
    data = load_data(str(inputs.get("enrol") or inputs.get("data")))
    keys = []
    for speaker, own in data.speakers.items():
        is_cut = summary["options"].get("max_seconds") and speaker in summary["speakers"]
        used = [key for key in own if key not in summary["skipped"]]
        keys += used[: summary["speakers"][speaker]["utterances"]] if is_cut else used
    return keys
