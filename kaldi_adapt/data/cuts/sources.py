"""An utterance's features: computed from its cut's audio, or read from lhotse's storage."""

from __future__ import annotations

import functools
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...audio import Mfcc, Samples
from ...audio.channels import choose_channel, frame_levels
from ...audio.recording import INT16_SCALE, read_whole
from ...errors import AdaptError, UtteranceError
from ...formats.matrix import load_matrix
from ...storage.origin import located
from ..locate import Locator
from .manifest import Cut, blaming, cause_of
from .segments import SLACK, Segment

KALDI_STORAGE = "kaldiio"
_LOCAL_TRANSFORMS = frozenset({"Resample", "Speed", "Volume"})


@dataclass(frozen=True, eq=False)
class CutAudio:
    name: str
    segment: Segment
    mfcc: Mfcc

    def load(self) -> Array:
        return self.mfcc.compute(self._waveform(), self.segment.cut.sampling_rate)

    def samples(self) -> Samples:
        return Samples(self.segment.cut.sampling_rate, [self._waveform()])

    def _waveform(self) -> Array:
        """The channel with the speech, on the int16 scale."""
        segment = self.segment
        rate = segment.cut.sampling_rate
        try:
            if segment.channel is None or _depends_on_span(segment.cut.recording):
                first = round(max(segment.offset, 0) * rate)
                audio = _whole_cut(_Same(segment.cut), self.mfcc)[:, first : first + round(segment.duration * rate)]
                if segment.channel is not None and len(audio) > 1:
                    audio = audio[[sorted(segment.cut.channel).index(channel) for channel in segment.channels]]
            else:
                recording = _with_sources(segment.cut, functools.partial(_run, segment.channels, self.mfcc)).recording
                duration = min(segment.duration, recording.duration - segment.start)
                audio = recording.load_audio(list(segment.channels), segment.start, duration)
        except (AdaptError, MemoryError):
            raise
        except Exception as error:  # lhotse answers bad input with any kind.
            raise UtteranceError("lhotse cannot load its audio", f"{self.name}: {cause_of(error)}") from None
        audio = audio * np.float32(INT16_SCALE)  # lhotse's samples lie between -1 and 1.
        return audio[choose_channel(self.name, frame_levels([audio.T], rate)) if len(audio) > 1 else 0]


def _depends_on_span(recording: Any) -> bool:
    """Whether a transform, such as reverberation or normalised loudness, gives other samples for a part of the cut."""
    names = (one["name"] if isinstance(one, dict) else type(one).__name__ for one in recording.transforms or ())
    return not _LOCAL_TRANSFORMS.issuperset(names)


@dataclass(frozen=True)
class _Same:
    """Lets a cut, which cannot be hashed, be the key of a cache."""

    cut: Cut

    def __hash__(self) -> int:
        return hash(self.cut.id)


@functools.lru_cache(maxsize=1)
def _whole_cut(same: _Same, reading: Mfcc) -> Array:
    """(channels, samples). Truncating first would drop a mixture's transforms, and scale its tracks anew."""
    return _with_sources(same.cut, functools.partial(_run, (), reading)).load_audio()


def _run(channels: tuple[int, ...], reading: Mfcc, source: Any) -> Any:
    """Commands are run by us: lhotse would heed neither their exit status nor --no-pipes."""
    if source.type == "file":
        return replace(source, source=located(source.source))
    if source.type != "command" or (channels and set(channels).isdisjoint(source.channels)):
        return source
    return replace(source, type="memory", source=_output_of(source.source, reading))


@functools.lru_cache(maxsize=1)
def _output_of(command: str, reading: Mfcc) -> bytes:
    """Supervisions of a recording mostly follow one another. Each reading of a manifest has its own Mfcc."""
    return read_whole(command + " |")


@dataclass(frozen=True, eq=False)
class CutFeatures:
    name: str
    features: Any  #: lhotse's Features
    first: int
    count: int | None  #: None takes all frames

    def load(self) -> Array:
        stored = self.features
        last = None if self.count is None else self.first + self.count
        if stored.storage_type == KALDI_STORAGE:
            return load_matrix(stored.storage_path)[self.first : last]
        from lhotse.features.io import get_reader

        # Not cut.load_features(), which would cut or pad Kaldi's frames to lhotse's count.
        with blaming(f"{self.name}: lhotse cannot load its features", "Check that their storage is whole."):
            reader = get_reader(stored.storage_type)(stored.storage_path)
            matrix = np.asarray(reader.read(stored.storage_key, self.first, last), np.float32)
        if matrix.ndim != 2:
            raise AdaptError(f"{self.name}: its features have several channels. Make mono cuts, with to_mono().")
        return matrix


class Sources:
    """Makes the sources of one manifest, finding their files."""

    def __init__(self, path: Path, locator: Locator) -> None:
        self.path = path
        self._locator = locator
        self._scripts = functools.cache(lambda name: locator.read(Path(name)))

    def name(self, segment: Segment) -> str:
        return f"{self.path} (utterance {segment.key})"

    def audio(self, segment: Segment, mfcc: Mfcc) -> CutAudio:
        def with_path(source: Any) -> Any:
            if source.type == "file" or (source.type == "url" and not _is_url(source.source)):
                return replace(source, type="file", source=self._file(source.source))
            return source

        return CutAudio(self.name(segment), replace(segment, cut=_with_sources(segment.cut, with_path)), mfcc)

    def stored(self, segment: Segment, mfcc: Mfcc | None) -> CutFeatures:
        """All frames if they are the utterance's alone; else as many as Kaldi makes of its duration."""
        features = self._located(segment.features)
        lead = segment.start - features.start
        if abs(lead) < features.frame_shift / 2 and abs(segment.duration - features.duration) <= SLACK:
            return CutFeatures(self.name(segment), features, 0, None)
        framing = mfcc or Mfcc.parse({"frame-shift": str(1000 * features.frame_shift)}, str(self.path))
        first = max(round(lead / features.frame_shift), 0)
        return CutFeatures(self.name(segment), features, first, framing.count_frames(segment.duration))

    def _located(self, features: Any) -> Any:
        kind = features.storage_type
        path = features.storage_path
        key = features.storage_key
        if kind == "memory_raw":
            raise AdaptError(
                f"{self.path}: its features are pickled in memory, and nothing is ever unpickled. "
                "Store them with NumpyFilesWriter."
            )
        if kind == KALDI_STORAGE:
            entry = self._locator.entry(path, self.path)
            return replace(features, storage_path=self._scripts(entry)[key] if path.endswith(".scp") else entry)
        if kind.startswith("memory") or _is_url(path):
            return features
        if kind.endswith("_files"):
            folder, name = os.path.split(self._file(f"{path}/{key}" if path else key))
            return replace(features, storage_path=folder, storage_key=name)
        return replace(features, storage_path=self._file(path))

    def _file(self, name: str) -> str:
        """Absolute, because lhotse takes a name that begins with 'pipe:' for a command."""
        return os.path.abspath(self._locator.entry(name, self.path))


def _is_url(name: str) -> bool:
    scheme, mark, _ = name.partition("://")
    return bool(mark) and scheme.isalnum() and scheme != "pipe"


def _with_sources(cut: Cut, change: Any) -> Cut:
    """The cut with `change` applied to each of its audio sources."""
    from lhotse.cut import MixedCut, PaddingCut

    if isinstance(cut, MixedCut):
        return replace(cut, tracks=[replace(one, cut=_with_sources(one.cut, change)) for one in cut.tracks])
    if isinstance(cut, PaddingCut) or not cut.has_recording:
        return cut
    return replace(cut, recording=replace(cut.recording, sources=list(map(change, cut.recording.sources))))
