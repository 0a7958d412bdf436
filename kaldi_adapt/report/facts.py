"""What the report shows of one adaptation: its scores, joined with its summary.json."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.dataset import POOLED
from ..runs.comparison import Row

HELPED, UNCHANGED, HURT, FELL_BACK = OUTCOMES = ("helped", "unchanged", "hurt", "fell back")


@dataclass(frozen=True)
class SpeakerFacts:
    gain: float  #: points of WER; more is better
    seconds: float | None  #: of speech behind its adaptation, or the mean over its utterances' own
    fallback: str | None  #: why it was not adapted
    key: str  #: of its adaptation, or of its first one

    @property
    def outcome(self) -> str:
        return FELL_BACK if self.fallback else HELPED if self.gain > 0 else HURT if self.gain < 0 else UNCHANGED


@dataclass(frozen=True)
class Picture:
    """A transform to be drawn."""

    key: str
    acts_on: str
    matrix: Array  #: (D, D+1)
    count: int  #: the matrices that the speaker has


@dataclass(frozen=True, eq=False)
class Facts:
    number: int  #: stands for the name in charts, so that no user's text reaches matplotlib
    row: Row

    @cached_property
    def summary(self) -> Mapping[str, Any]:
        """Empty for Kaldi's own transforms."""
        return (self.row.results and self.row.results.summary) or {}

    @property
    def method(self) -> str:
        return str(self.summary.get("options", {}).get("method") or "").replace("()", "")

    @property
    def setting(self) -> str:
        """What the rows of one curve over the amount of speech have in common."""
        kind = self.summary.get("inputs", {}).get("supervision_kind")
        supervised = {"ali": "supervised", "lat": "unsupervised"}.get(str(kind))
        per_utt = self.summary.get("options", {}).get("per_utt") and "per utterance"
        return ", ".join(filter(None, [self.method, supervised, per_utt]))

    @cached_property
    def speakers(self) -> dict[str, SpeakerFacts]:
        accounts: dict[str, dict[str, dict[str, Any]]] = {}
        for key, account in self.summary.get("speakers", {}).items():
            accounts.setdefault(str(account.get("speaker", key)), {})[key] = account
        shift = _number(self.summary.get("options", {}).get("frame_shift")) or 0.01
        baseline = self.row.baseline or self.row
        speakers = {}
        for name, errors in self.row.speakers.items():
            own = accounts.get(name) or accounts.get(POOLED, {})
            frames = [_number(account.get("frames")) or 0 for account in own.values()]
            adapted = [key for key, account in own.items() if not account.get("fallback")]
            fallback = None
            if own and not adapted:
                fallback = str(next(iter(own.values()))["fallback"])
            elif not own and self._lacks(name):
                fallback = "there is no adaptation for it"
            seconds = shift * sum(frames) / len(frames) if frames else None
            gain = baseline.speakers[name].rate - errors.rate
            speakers[name] = SpeakerFacts(gain, seconds, fallback, next(iter(adapted), name))
        return speakers

    def _lacks(self, speaker: str) -> bool:
        """Kaldi's archives may be keyed by utterance, and then do not tell whose those are."""
        results = self.row.results
        if results is None or not self.row.unadapted or results.get(speaker) is not None:
            return False
        return bool(self.summary) or self._is_keyed_by_speaker

    @cached_property
    def _is_keyed_by_speaker(self) -> bool:
        return any(key in self.row.speakers for key in self.row.results or ())

    @cached_property
    def outcomes(self) -> Counter[str]:
        return Counter(speaker.outcome for speaker in self.speakers.values())

    @cached_property
    def seconds(self) -> float | None:
        """The median over speakers."""
        known = [speaker.seconds for speaker in self.speakers.values() if speaker.seconds]
        return float(np.median(known)) if known else None

    def curves(self, measure: str) -> list[list[float]]:
        """For each adaptation, one of the summary's measures in the iterations that have it."""
        curves = []
        for account in self.summary.get("speakers", {}).values():
            records = account.get("iterations")
            steps = [one for one in records if isinstance(one, dict)] if isinstance(records, list) else []
            if values := [value for one in steps if (value := _number(one.get(measure))) is not None]:
                curves.append(values)
        return curves

    def picture(self) -> Picture | None:
        """The transform of the adapted speaker with the median gain; None where there are no transforms."""
        results = self.row.results
        adapted = sorted((one.gain, one.key) for one in self.speakers.values() if not one.fallback)
        if results is None or not adapted:
            return None
        key = adapted[len(adapted) // 2][1]
        if results.get(key) is None:
            key = next(iter(results), key)
        adaptation = (stored := results.get(key)) and stored.load(None)
        transform = adaptation and (adaptation.features or adaptation.means)
        if not adaptation or not transform:
            return None
        acts_on = "features" if transform is adaptation.features else "means"
        commonest = int(np.bincount(transform.of_leaf).argmax())
        return Picture(key, acts_on, transform.matrices[commonest], len(transform.matrices))


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, int | float) and abs(value) < 1e30 else None
