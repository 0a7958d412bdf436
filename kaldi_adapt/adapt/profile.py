"""Profiles: what earlier sessions gave. One is the OUT of a run, or a state that an Adapter saved."""

from __future__ import annotations

import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from ..errors import AdaptError
from ..estimators.priors.learnt import Prior
from ..formats.bundle import MAGIC
from ..formats.regtree import regtree_bytes
from ..outputs.learnt import LearntSpeech, learnt_transcripts
from ..outputs.outcome import Outcome, SpeechUsed, write_job
from ..outputs.results import Results, StoredAdaptation
from ..storage.files import FileName, open_input
from ..system.system import System
from .online import Adapter


def is_state(path: FileName) -> bool:
    if not Path(path).is_file():
        return False
    with open_input(path) as stream:
        return stream.read(len(MAGIC)) == MAGIC


def state_results(
    path: FileName, system: System, speakers: Collection[str] = (), prior: Prior | None = None
) -> Results:
    """A saved state names nobody. It is for the only one of `speakers`, else for the one that its file is named for."""
    key = next(iter(speakers)) if len(speakers) == 1 else Path(path).stem
    if speakers and key not in speakers:
        raise AdaptError(
            f"{path}: a saved state is of one speaker, and the data have {len(speakers)}. "
            f"Name it for its speaker, as in {next(iter(speakers))}{Path(path).suffix}."
        )
    adaptation = Adapter.load(path, system, prior).adaptation
    if adaptation.fallback:
        raise AdaptError(f"{path}: this saved state has learnt nothing: {adaptation.fallback}. Add utterances to it.")
    with tempfile.TemporaryDirectory() as directory:
        write_job(Path(directory), 1, [Outcome.of(key, key, adaptation, SpeechUsed(), system.model)])
        results = Results(directory)
    results.name = str(path)
    results.files = [Path(path)]
    return results


class Profile:
    def __init__(self, path: FileName, system: System, speakers: Collection[str], prior: Prior | None = None) -> None:
        self.results = state_results(path, system, speakers, prior) if is_state(path) else Results(path)
        summary = self.results.summary
        if summary is not None and summary["options"].get("per_utt"):
            raise AdaptError(f"{path}: it adapts to single utterances. A profile is a result by speaker.")
        self._reports = summary["speakers"] if summary else {}
        self._speakers = speakers
        self._unrecorded = LearntSpeech()
        if summary is not None and not any("learnt" in report for report in self._reports.values()):
            self._unrecorded = learnt_transcripts(self.results.path)

    def get(self, speaker: str) -> StoredAdaptation | None:
        """None also for a speaker who has only the identity, for want of speech."""
        report = self._reports.get(speaker)
        return None if report and report.get("fallback") else self.results.get(speaker)

    def learnt(self, speaker: str, keys: Collection[str]) -> LearntSpeech:
        """Results of 0.3.0 tell only the keys of their transcribed utterances, of which `keys` matter, and of folds."""
        if self.get(speaker) is None:
            return LearntSpeech()
        transcribed = {key: "" for key in keys if key in self._unrecorded.transcribed}
        return LearntSpeech(transcribed, dict.fromkeys(self.results.folds(speaker), "")) | self.results.learnt(speaker)

    def absent(self) -> Iterator[Outcome]:
        """Its speakers who have no new speech, as they are. They stay in the new profile."""
        for speaker, earlier in self._reports.items():
            if speaker not in self._speakers and (stored := self.get(speaker)):
                report = earlier.copy()
                report.update({"utterances": 0, "frames": 0, "absent": True, "notes": [], "adapted_on": {}})
                entries = {stem: entry.data for stem, entry in stored.entries}
                yield Outcome(speaker, entries, regtree_bytes(stored.tree) if stored.tree else None, report, {})
