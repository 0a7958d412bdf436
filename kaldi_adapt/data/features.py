"""One speaker's features: read, normalised and taken through the chain."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..arrays import Array
from ..errors import AdaptError, UtteranceError
from ..formats.matrix import load_matrix
from ..system.chain import FeatureChain
from .memory import SPEAKER_BYTES
from .speech import FrameLevels, SpeechStatistics

if TYPE_CHECKING:
    from ..audio import Samples

log = logging.getLogger(__name__)

#: Raw features that were read for their statistics wait in so many bytes until they are loaded.
_KEPT_BYTES = SPEAKER_BYTES // 8
#: The frames over which cepstral means can be computed: the speech with a fixed share of pause, or all.
CMVN_FRAMES = ("speech", "all")
NO_SPEECH = "its recording has no speech"


class MatrixSource(Protocol):
    """Where a matrix comes from. It can be sent to another process."""

    @property
    def name(self) -> str: ...

    def load(self) -> Array: ...


@dataclass(frozen=True)
class StoredMatrix:
    """A matrix at an scp entry."""

    name: str

    def load(self) -> Array:
        return load_matrix(self.name)


@dataclass(frozen=True)
class Unusable:
    """Stands for features that cannot be had, and says why."""

    name: str
    cause: str

    def load(self) -> Array:
        raise UtteranceError(self.cause, self.name)


@dataclass(eq=False)
class SpeakerFeatures:
    sources: dict[str, MatrixSource | None]  #: by utterance
    cmvn: dict[str, MatrixSource]  #: by utterance; where it has none, statistics are computed
    #: By utterance: those with the same name here share their computed statistics.
    groups: dict[str, str]
    cmvn_frames: str = "speech"
    audio: dict[str, MatrixSource] = field(default_factory=dict)  #: by utterance, where `sources` are stored features
    _given: dict[MatrixSource, Array | None] = field(default_factory=dict, init=False)
    _parts: dict[str, SpeechStatistics] = field(default_factory=dict, init=False)  #: by utterance
    _totals: dict[str, SpeechStatistics | None] = field(default_factory=dict, init=False)  #: by group
    _left_out: set[str] = field(default_factory=set, init=False)
    _kept: dict[str, Array] = field(default_factory=dict, init=False)
    _latest: dict[str, Array] = field(default_factory=dict, init=False)  #: the raw features that were loaded last

    def load(self, key: str, chain: FeatureChain) -> Array:
        """(T, D) the utterance's features as the model takes them."""
        given = self._given_statistics(key) if chain.norm_means else None
        total = self._total(self.groups[key], chain) if chain.norm_means and given is None else None
        raw = self._kept.pop(key) if key in self._kept else self._raw(key, chain)
        self._latest = {key: raw}
        if given is not None:
            self._check_given(key, given, raw, chain)
        if given is not None or not chain.norm_means:
            return chain.apply(raw, given)
        total = total or self._part(key, raw)
        if self.cmvn_frames == "all":
            return chain.apply(raw, total.everything)
        return chain.apply(total.fill_digital_silence(raw, self._levels(key, raw)), total.mixed())

    def require_speech(self, key: str) -> None:
        """Raise if the utterance that was loaded last is all silence or steady noise."""
        part = self._parts.get(key) or self._part(key, self._latest[key])
        if not part.has_speech:
            raise UtteranceError(NO_SPEECH, getattr(self.sources[key], "name", ""))

    def leave_out(self, keys: Iterable[str]) -> bool:
        """Keep utterances out of the statistics that are computed. Returns whether that changes any in use."""
        new = {key for key in keys if key in self.groups} - self._left_out
        if self.cmvn_frames == "all" or not new:
            return False
        self._left_out |= new
        counted = {self.groups[key] for key in new if key in self._parts and self._parts[key].has_speech}
        outdated = counted & self._totals.keys()
        for group in outdated:
            del self._totals[group]
        return any(group in outdated for key, group in self.groups.items() if key not in self._left_out)

    def samples(self, key: str) -> Samples | None:
        """The audio of an utterance, if there is any."""
        read = getattr(self.audio.get(key) or self.sources[key], "samples", None)
        return read() if read else None

    def _given_statistics(self, key: str) -> Array | None:
        source = self.cmvn.get(key)
        if source is None:
            return None
        if source not in self._given:
            loaded = source.load()
            is_finite = np.isfinite(loaded).all()
            if not is_finite:
                log.warning("%s: these CMVN statistics have a NaN; computing them again without it.", source.name)
            self._given[source] = loaded if loaded.size and is_finite else None
        return self._given[source]

    def _check_given(self, key: str, statistics: Array, raw: Array, chain: FeatureChain) -> None:
        name = self.cmvn[key].name
        if statistics.shape[1] != raw.shape[1] + 1 or len(statistics) < 1 + chain.norm_vars:
            raise AdaptError(
                f"{name}: CMVN statistics of {statistics.shape[0]} x {statistics.shape[1]} do not fit the "
                f"{raw.shape[1]} dimensions of {getattr(self.sources[key], 'name', key)}. "
                "Run steps/compute_cmvn_stats.sh again, or remove cmvn.scp."
            )
        if statistics[0, -1] <= 0:
            raise UtteranceError("its CMVN statistics hold no frames", name)

    def _raw(self, key: str, chain: FeatureChain) -> Array:
        source = self.sources[key]
        if source is None:
            raise UtteranceError("it has no features")
        raw = source.load()
        if raw.size == 0:
            raise UtteranceError("it has no frames")
        chain.check(raw.shape[1], source.name)
        if not np.abs(raw).max() < 1e15:
            raise UtteranceError("its features have a NaN or an infinity")
        return raw

    def _levels(self, key: str, raw: Array) -> FrameLevels | None:
        return FrameLevels.of(raw, getattr(self.sources[key], "mfcc", None))

    def _part(self, key: str, raw: Array) -> SpeechStatistics:
        if key not in self._parts:
            self._parts[key] = SpeechStatistics.of(raw, self._levels(key, raw))
        return self._parts[key]

    def _total(self, group: str, chain: FeatureChain) -> SpeechStatistics | None:
        """None if the group has no utterance to go by."""
        if group not in self._totals:
            keys = [key for key in self._members[group] if key not in self._left_out]
            kept_bytes = sum(raw.nbytes for raw in self._kept.values())
            for key in keys:
                with contextlib.suppress(UtteranceError):  # It is reported when its own turn comes.
                    if key not in self._parts:
                        raw = self._raw(key, chain)
                        self._part(key, raw)
                        if kept_bytes < _KEPT_BYTES:
                            self._kept[key] = raw
                            kept_bytes += raw.nbytes
            parts = {key: self._parts[key] for key in keys if key in self._parts}
            if parts:
                speaker = SpeechStatistics.typical(parts.values())
                parts = {key: part.among(speaker) for key, part in parts.items()}
                self._parts |= parts
            self._totals[group] = SpeechStatistics.total(parts.values()) if parts else None
        return self._totals[group]

    @cached_property
    def _members(self) -> dict[str, list[str]]:
        members: dict[str, list[str]] = {}
        for key, group in self.groups.items():
            members.setdefault(group, []).append(key)
        return members
