"""One speaker's features: read, normalised as Kaldi would, and taken through the chain."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..arrays import Array
from ..errors import AdaptError, UtteranceError
from ..formats.matrix import load_matrix
from ..system.chain import FeatureChain, cmvn_statistics
from .memory import SPEAKER_BYTES
from .sketch import sketch

if TYPE_CHECKING:
    from ..audio import Samples

log = logging.getLogger(__name__)

#: Raw features that were read for their statistics wait in so many bytes until they are loaded.
_KEPT_BYTES = SPEAKER_BYTES // 8
NO_SPEECH = "its recording has no speech"


class MatrixSource(Protocol):
    """Where a matrix comes from. It can be sent to another process."""

    @property
    def name(self) -> str: ...

    def load(self) -> Array: ...

    def __hash__(self) -> int: ...


@dataclass(frozen=True)
class StoredMatrix:
    """A matrix at an scp entry."""

    name: str

    def load(self) -> Array:
        return load_matrix(self.name)


class CommonStatistics(StoredMatrix):
    """CMVN statistics that several speakers share, so that each one's offset from them is part of the voice."""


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
    audio: dict[str, MatrixSource] = field(default_factory=dict)  #: by utterance, where `sources` are stored features
    sketches: dict[str, str] = field(default_factory=dict, init=False)  #: of the utterances that were loaded
    _given: dict[MatrixSource, Array | None] = field(default_factory=dict, init=False)
    _sums: dict[str, Array] = field(default_factory=dict, init=False)  #: each utterance's CMVN statistics
    _totals: dict[Hashable, Array] = field(default_factory=dict, init=False)
    _kept: dict[str, Array] = field(default_factory=dict, init=False)

    def load(self, key: str, chain: FeatureChain) -> Array:
        """(T, D) the utterance's features as the model takes them."""
        statistics = self.statistics(key, chain) if chain.norm_means else None
        return chain.apply(self._sketched(key, chain), statistics)

    def statistics(self, key: str, chain: FeatureChain) -> Array:
        """Those of cmvn.scp, else those that steps/compute_cmvn_stats.sh would put there."""
        sharing = self._sharing(key)
        if sharing not in self._totals:
            given = self._given_statistics(key)
            if given is not None:
                self._kept[key] = self._take(key, chain)
                self._check_given(key, given, self._kept[key], chain)
                self._totals[sharing] = given
            else:
                sums = list(self._survey(sharing, chain).values()) or [cmvn_statistics(self.raw(key, chain))]
                self._totals[sharing] = np.sum(sums, 0)
        return self._totals[sharing]

    def has_statistics_of_more(self, chain: FeatureChain) -> bool:
        """Whether cmvn.scp counts frames of this speaker that are in none of these utterances."""
        key = next(iter(self.cmvn), None)
        if key is None or isinstance(self.cmvn[key], CommonStatistics):
            return False
        frames = sum(sums[0, -1] for sums in self._survey(self._sharing(key), chain).values())
        return bool(frames < self.statistics(key, chain)[0, -1])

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

    def raw(self, key: str, chain: FeatureChain) -> Array:
        source = self.sources[key]
        if source is None:
            raise UtteranceError("it has no features")
        raw = chain.load(source.name) if isinstance(source, StoredMatrix) else source.load()
        if raw.size == 0:
            raise UtteranceError("it has no frames")
        chain.check(raw.shape[1], source.name)
        if not np.abs(raw).max() < 1e15:
            raise UtteranceError("its features have a NaN or an infinity")
        return raw

    def _take(self, key: str, chain: FeatureChain) -> Array:
        return self._kept.pop(key) if key in self._kept else self.raw(key, chain)

    def _sketched(self, key: str, chain: FeatureChain) -> Array:
        raw = self._take(key, chain)
        if key not in self.sketches:
            self.sketches[key] = sketch(raw)
        return raw

    def _sharing(self, key: str) -> Hashable:
        """What utterances with the same statistics have in common: the source of those, else their group."""
        return self.groups[key] if self._given_statistics(key) is None else self.cmvn[key]

    def _survey(self, sharing: Hashable, chain: FeatureChain) -> dict[str, Array]:
        """The statistics of each usable utterance among those."""
        kept_bytes = sum(raw.nbytes for raw in self._kept.values())
        for key in self._members[sharing]:
            with contextlib.suppress(UtteranceError):  # It is reported when its own turn comes.
                if key not in self._sums:
                    raw = self._take(key, chain)
                    self._sums[key] = self._measure(key, raw)
                    if kept_bytes < _KEPT_BYTES:
                        self._kept[key] = raw
                        kept_bytes += raw.nbytes
        return {key: self._sums[key] for key in self._members[sharing] if key in self._sums}

    def _measure(self, key: str, raw: Array) -> Array:
        return cmvn_statistics(raw)

    @cached_property
    def _members(self) -> dict[Hashable, list[str]]:
        members: dict[Hashable, list[str]] = {}
        for key, sharing in (*self.groups.items(), *self.cmvn.items()):
            members.setdefault(sharing, []).append(key)
        return members
