"""The cepstral means that an adaptation is estimated on, where Kaldi's would do harm.

A stored adaptation is always for Kaldi's means. Other means move all features by one offset, which it absorbs.
"""

from __future__ import annotations

import contextlib
import logging
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..errors import UtteranceError
from ..system.chain import FeatureChain
from .features import NO_SPEECH, CommonStatistics, SpeakerFeatures
from .speech import FrameLevels, SpeechStatistics

log = logging.getLogger(__name__)

#: What computed means go by: "speech" with a fixed share of pause, "all" frames, or the first if the pauses are long.
CMVN_FRAMES = ("auto", "speech", "all")
#: So many frames vary as one observation does. Within one session of AN4 it is 15, and seldom over this.
_CORRELATED_FRAMES = 30


class _Means(NamedTuple):
    """Those of the utterances that share theirs."""

    statistics: Array  #: as `cmvn_statistics` gives them
    counted: frozenset[str] = frozenset()  #: the utterances whose leaving out would change them
    speech: SpeechStatistics | None = None  #: what fills digital silence, if the means go by the speech
    session: Array | None = None  #: (D,) what takes an enrolment's features from these means to its session's


@dataclass(eq=False, kw_only=True)
class OwnMeansFeatures(SpeakerFeatures):
    frames: str  #: one of CMVN_FRAMES
    alone: bool = False  #: whether computed means are those of each utterance
    #: Whether the result is for other speech. The offset of this session from Kaldi's means is then not learnt.
    is_enrolment: bool = False
    max_frames: int | None = None  #: how much of an enrolment is used
    #: Releases up to 0.3.0 took the variances along with the means, and a repeated C0 for digital silence.
    is_of_old_result: bool = False
    _parts: dict[str, SpeechStatistics] = field(default_factory=dict, init=False)  #: by utterance
    _means: dict[Hashable, _Means] = field(default_factory=dict, init=False)
    _left_out: set[str] = field(default_factory=set, init=False)
    _latest: dict[str, Array] = field(default_factory=dict, init=False)  #: the raw features that were loaded last

    @classmethod
    def of(cls, features: SpeakerFeatures, **choices: Any) -> Self:
        return cls(features.sources, features.cmvn, features.groups, features.audio, **choices)

    def load(self, key: str, chain: FeatureChain) -> Array:
        if not chain.norm_means:
            raw = self._sketched(key, chain)
            self._latest = {key: chain.level_first(raw)}
            return chain.apply(raw)
        means = self._own(key, chain)
        raw = self._sketched(key, chain)
        self._latest = {key: raw}
        if means.speech is not None:
            raw = means.speech.fill_digital_silence(raw, self._levels(key, raw))
        features = chain.apply(raw, means.statistics)
        return features if means.session is None else features + means.session

    def offset(self, keys: Iterable[str], chain: FeatureChain, with_session: bool = False) -> Array:
        """(D,) these features less those under Kaldi's means. It is an average only if `keys` are of several speakers.

        That of an enrolment's session counts only on request, because its result is not to absorb it.
        """
        units = Counter[Hashable]()
        offsets = {}
        for key in keys if chain.norm_means else ():
            with contextlib.suppress(UtteranceError):  # Such an utterance has no features.
                unit = self._unit(key)
                if unit not in offsets:
                    offsets[unit] = self._offset(key, chain, with_session)
                units[unit] += 1
        total = units.total()
        return sum((count / total * offsets[unit] for unit, count in units.items()), np.zeros(chain.dim))

    def session_offset(self, chain: FeatureChain) -> Array:
        """(D,) what these features would gain as those of an enrolment."""
        enrolment = replace(self, is_enrolment=True)
        enrolment.leave_out(self._left_out)
        return enrolment.offset(self.sources, chain, with_session=True)

    def require_speech(self, key: str) -> None:
        """Raise if the utterance that was loaded last is all silence or steady noise."""
        raw = self._latest[key]
        part = self._parts.get(key) or SpeechStatistics.of(raw, self._levels(key, raw))
        if not part.has_speech:
            raise UtteranceError(NO_SPEECH, getattr(self.sources[key], "name", ""))

    def leave_out(self, keys: Iterable[str]) -> bool:
        """Keep utterances out of the means. Returns whether that changes any in use."""
        self._left_out.update(keys)
        outdated = {unit for unit, means in self._means.items() if not means.counted.isdisjoint(self._left_out)}
        for unit in outdated:
            del self._means[unit]
        return bool(outdated) and any(self._unit(key) in outdated for key in self.sources if key not in self._left_out)

    def _unit(self, key: str) -> Hashable:
        sharing = self._sharing(key)
        return (key,) if self.alone and isinstance(sharing, str) else sharing

    def _offset(self, key: str, chain: FeatureChain, with_session: bool) -> Array:
        if self._given_statistics(key) is not None and not (self.is_enrolment and with_session):
            return np.zeros(chain.dim)
        means = self._own(key, chain)
        if with_session and means.session is not None:
            return means.session
        return _difference(means.statistics, self.statistics(key, chain), chain)

    def _own(self, key: str, chain: FeatureChain) -> _Means:
        unit = self._unit(key)
        if unit not in self._means:
            kaldis = self.statistics(key, chain)
            means = self._computed(key, kaldis, chain) if self._given_statistics(key) is None else None
            if means is None and self.is_enrolment and not isinstance(self.cmvn.get(key), CommonStatistics):
                means = self._of_session(key, kaldis, chain)
            self._means[unit] = means or _Means(kaldis)
        return self._means[unit]

    def _computed(self, key: str, kaldis: Array, chain: FeatureChain) -> _Means | None:
        """None where Kaldi's serve."""
        members = [key] if self.alone else self._members[self._sharing(key)]
        parts = {one: self._parts[one] for one in members if one in self._parts}
        has_long_pauses = bool(parts) and SpeechStatistics.total(parts.values()).has_long_pauses
        counted: frozenset[str] = frozenset()
        speech = None
        if parts and (self.frames == "speech" or has_long_pauses):
            parts = {one: part for one, part in parts.items() if one not in self._left_out} or parts
            speaker = SpeechStatistics.typical(parts.values())
            self._parts |= {one: part.among(speaker) for one, part in parts.items()}
            counted = frozenset(one for one in parts if self._parts[one].has_speech) - self._left_out
            speech = SpeechStatistics.total(self._parts[one] for one in parts)
            statistics = speech.mixed()
        elif self.alone and key in self._sums:
            statistics = self._sums[key]
        else:
            return None
        if chain.norm_vars and has_long_pauses and not self.is_of_old_result:
            log.warning(
                "%s: long pauses spoil the variances that Kaldi normalises by, and no transform can undo that. "
                "Cut them off before Kaldi uses this speaker's transform.",
                self.groups[key],
            )
        elif not self.is_of_old_result:
            statistics = _with_mean(kaldis, _mean(statistics))
        return _Means(statistics, counted, speech)

    def _of_session(self, key: str, kaldis: Array, chain: FeatureChain) -> _Means:
        """Kaldi's, unless those cover more speech than is in use."""
        sums = {}
        frames = 0
        for one, own in self._survey(self._sharing(key), chain).items():
            if one not in self._left_out and frames < (self.max_frames or np.inf):
                sums[one] = own
                frames += own[0, -1]
        if not 0 < frames < kaldis[0, -1]:
            return _Means(kaldis, frozenset(sums) if frames == kaldis[0, -1] else frozenset())
        mean = _session_mean(np.sum(list(sums.values()), 0), kaldis)
        return _Means(kaldis, frozenset(sums), session=_difference(_with_mean(kaldis, mean), kaldis, chain))

    def _measure(self, key: str, raw: Array) -> Array:
        if self.frames == "all" or self._given_statistics(key) is not None:
            return super()._measure(key, raw)
        self._parts[key] = SpeechStatistics.of(raw, self._levels(key, raw))
        return self._parts[key].everything

    def _levels(self, key: str, raw: Array) -> FrameLevels | None:
        return FrameLevels.of(raw, getattr(self.sources[key], "mfcc", None), by_level_alone=self.is_of_old_result)


def _mean(statistics: Array) -> Array:
    return statistics[0, :-1] / statistics[0, -1]


def _session_mean(own: Array, kaldis: Array) -> Array:
    """Shrunk to Kaldi's by the share of the difference that so few frames would show by chance (James and Stein)."""
    difference = _mean(own) - _mean(kaldis)
    variances = np.maximum(own[1, :-1] / own[0, -1] - _mean(own) ** 2, 1e-10)
    by_chance = _CORRELATED_FRAMES * (1 / own[0, -1] - 1 / kaldis[0, -1])
    observed = np.mean(difference**2 / variances)
    return _mean(own) - difference * by_chance / max(observed, by_chance)


def _difference(statistics: Array, kaldis: Array, chain: FeatureChain) -> Array:
    """(D,) features under the first less those under the second."""
    frame = _mean(kaldis)[None]
    return (chain.apply(frame, statistics) - chain.apply(frame, kaldis))[0]


def _with_mean(statistics: Array, mean: Array) -> Array:
    """CMVN statistics with the same count and variances."""
    count = statistics[0, -1]
    moved = statistics.astype(np.float64)
    moved[0, :-1] = count * mean
    moved[1:, :-1] += count * (mean**2 - _mean(statistics) ** 2)
    return moved
