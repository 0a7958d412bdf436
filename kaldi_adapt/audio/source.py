"""The features of a recording, or of a span of it."""

from __future__ import annotations

import functools
import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import UtteranceError
from ..storage.files import FileName
from .channels import choose_channel
from .extractor import Mfcc
from .recording import Recording, open_recording

log = logging.getLogger(__name__)

# The defaults of extract-segments, in seconds, which steps/make_*.sh leave as they are.
_SHORTEST_SEGMENT = 0.1
_MOST_OVERSHOOT = 0.5
#: An utterance's samples and features are held whole, which takes about 360 MB for an hour.
MOST_HOURS = 4


class Samples(NamedTuple):
    """One channel of an utterance."""

    rate: int  #: Hz
    blocks: Iterable[Array]  #: float32, on the int16 scale


@functools.lru_cache(maxsize=4096)
def _warn_once(message: str, reading: Mfcc) -> None:
    """For what each segment of a recording, and each pass over it, would say again."""
    log.warning("%s", message)


@functools.lru_cache(maxsize=1)
def _opened(name: str | Path, reading: Mfcc) -> Recording | UtteranceError:
    """Spans of a recording mostly follow one another, and its pipe runs once for them.

    Each reading of the data has its own Mfcc, so that nothing is kept from an earlier one.
    """
    try:
        return open_recording(name)
    except UtteranceError as error:
        return error.with_traceback(None)


@dataclass(frozen=True)
class AudioFeatures:
    """The features of a recording, or of a span of it. It can be sent to another process."""

    recording: FileName  #: a string is as in wav.scp; a Path is always a file
    mfcc: Mfcc
    segment: tuple[float, float] | None = None  #: in seconds; an end of -1 is the recording's
    channel: int | None = None  #: from 0; None leaves it to the options, and else to where the speech is
    warp: float | None = None  #: a VTLN factor; None leaves it to the options
    is_checked: bool = False  #: whether damage to the recording, and doubts about the channel, were reported already

    @property
    def name(self) -> str:
        return os.fspath(self.recording)

    def load(self) -> Array:
        recording = self.open()
        channel = self.channel_in(recording)
        start, stop = self._span(recording)
        if (stop - start) / recording.rate < self.mfcc.options["min-duration"]:
            raise UtteranceError("it is shorter than --min-duration", self.mfcc.origin)
        read = functools.partial(recording.blocks, channel, start, stop)
        try:
            return self.mfcc.compute_blocks(read, recording.rate, self.warp)
        except UtteranceError as error:
            if self.name in error.detail:
                raise
            raise UtteranceError(error.cause, ": ".join(filter(None, [self.name, error.detail]))) from None

    def samples(self) -> Samples:
        """The channel and span that `load` takes, at the recording's own rate. They are read as they are used."""
        recording = self.open()
        return Samples(recording.rate, recording.blocks(self.channel_in(recording), *self._span(recording)))

    def open(self) -> Recording:
        name = self.recording if isinstance(self.recording, str) else Path(self.recording)
        recording = _opened(name, self.mfcc) if self.segment else open_recording(name)
        if isinstance(recording, UtteranceError):
            raise UtteranceError(recording.cause, recording.detail)
        if recording.damage and not self.is_checked:
            _warn_once(f"{self.name}: {recording.damage}.", self.mfcc)
        return recording

    def channel_in(self, recording: Recording) -> int:
        """The channel that is asked for, else the one with the speech."""
        asked = self.mfcc.options["channel"] if self.channel is None else self.channel
        if asked >= recording.channels:
            raise UtteranceError("its recording lacks the channel", f"{asked}; {self.name} has {recording.channels}")
        if recording.channels == 1 or (self.is_checked and asked >= 0):
            return max(asked, 0)
        if not self._chosen:
            if asked < 0:
                self._lacks_channel(recording)
            levels = recording.levels(*self._span(recording))
            where = self.name if self.segment is None else f"{self.name} from {self.segment[0]:g} s"
            self._chosen.append(choose_channel(where, levels, max(asked, 0), fixed=asked >= 0))
        return self._chosen[0]

    @functools.cached_property
    def _chosen(self) -> list[int]:
        """Holds the channel, once it is known."""
        return []

    def _lacks_channel(self, recording: Recording) -> None:
        if self.mfcc.soxr_rate is None:  # Kaldi warns too. For MFA, stereo is usual.
            message = f"{self.name} has {recording.channels} channels and no --channel chooses one"
            _warn_once(f"{message}: using the first, if it has the speech.", self.mfcc)

    def _span(self, recording: Recording) -> tuple[int, int]:
        """The first, and one past the last. MFA and Kaldi round differently."""
        rate = recording.rate
        duration = recording.duration
        start, end = self.segment or (0, -1)
        end = duration if end == -1 else end
        if self.segment and (not 0 <= start < min(end, duration) or end > duration + _MOST_OVERSHOOT):
            detail = f"{start:g}-{end:g} s; {self.name} has {duration:g}"
            raise UtteranceError("its segment lies outside the recording", detail)
        if end - start > 3600 * MOST_HOURS:
            detail = f"{self.name}: over {MOST_HOURS} hours. Mark its parts in a TextGrid or in a segments file"
            raise UtteranceError("it is too long", detail)
        if self.mfcc.soxr_rate:
            return int(start * rate), min(int(start * rate) + int((end - start) * rate), recording.length)
        return int(start * rate + 0.5), min(int(end * rate + 0.5), recording.length)


class SegmentFeatures(AudioFeatures):
    """The features of a line of Kaldi's segments file, under the rules of extract-segments."""

    def _lacks_channel(self, recording: Recording) -> None:
        raise UtteranceError(
            "its segment names no channel of a recording that has several",
            f"{self.name}: add the channel, from 0, to the line in segments, or choose it in wav.scp",
        )

    def _span(self, recording: Recording) -> tuple[int, int]:
        start, stop = super()._span(recording)
        assert self.segment is not None
        end = self.segment[1] if 0 <= self.segment[1] < recording.duration else recording.duration
        if end - self.segment[0] < np.float32(_SHORTEST_SEGMENT).item():
            raise UtteranceError(
                f"its segment is too short for extract-segments, which needs over {_SHORTEST_SEGMENT} s"
            )
        return start, stop
