"""From cuts to utterances: one for each supervision."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ...errors import AdaptError
from ...formats.text import fields
from ..places import PlacedUtterance, file_name
from .manifest import Cut, blaming

log = logging.getLogger(__name__)

#: Seconds. lhotse dates imported Kaldi features by their frames, which end before the audio does.
SLACK = 0.05


@dataclass(frozen=True, eq=False)
class Segment:
    """An utterance, and its place in a cut."""

    key: str
    speaker: str
    cut: Cut  #: without its supervisions, unless it is a mixture
    supervision: Any  #: None where the utterance is a whole cut that has none
    offset: float  #: seconds from the start of the cut
    duration: float
    channel: int | None  #: of the recording; None in a mixture

    @property
    def channels(self) -> tuple[int, ...]:
        """All of the recording's on which it may be heard, in ascending order."""
        if not isinstance(self.cut.channel, list):
            return (int(self.cut.channel),)
        named = self.cut.channel if self.supervision is None else self.supervision.channel
        return tuple(sorted(named)) if isinstance(named, list) else (int(named),)

    @property
    def place(self) -> PlacedUtterance:
        """A mixture is a recording of its own."""
        is_mixed = self.channel is None
        recording = _key(self.cut.id if is_mixed else self.cut.recording_id or self.cut.id)
        start = max(self.offset, 0.0) if is_mixed else self.start
        return PlacedUtterance(
            recording, file_name(recording), None, start, start + self.duration, self.channel or 0, self.speaker
        )

    @property
    def is_whole(self) -> bool:
        """Whether the cut holds all of it."""
        return bool(self.offset >= -SLACK and self.offset + self.duration <= self.cut.duration + SLACK)

    @property
    def fit(self) -> tuple[bool, bool, float]:
        """Better is a cut that holds all of it; then one with features stored under its name; then a shorter one.

        Where Kaldi's segments overlap, each has features of its own, and lhotse lists it in the others' cuts too.
        """
        own = self.features is not None and str(self.features.storage_key) == self.key
        return self.is_whole, own, -float(self.cut.duration)

    @property
    def start(self) -> float:
        """Seconds from the start of the recording."""
        return max(float(self.cut.start) + self.offset, 0.0)

    @property
    def features(self) -> Any:
        """lhotse's description of the stored features; None if there are none of this utterance alone."""
        return None if self.channel is None else self.cut.features


def segments_of(cuts: Iterable[Cut], origin: str) -> dict[str, Segment]:
    """By key. A supervision that several cuts share is taken from the one that fits it best."""
    segments: dict[str, Segment] = {}
    for number, cut in enumerate(cuts, 1):
        with blaming(f"{origin}: its cut number {number} is malformed", "Check it with lhotse.validate."):
            for segment in itertools.chain.from_iterable(map(_segments, _parts(cut))):
                if not (segment.key and segment.speaker and 0 < segment.duration < 1e7 and segment.start < 1e7):
                    raise ValueError(f"{segment.key!r} lacks a name, or its times are impossible")
                earlier = segments.setdefault(segment.key, segment)
                if _identity(earlier) != _identity(segment):
                    raise AdaptError(
                        f"{origin}: two different utterances are called {segment.key}. "
                        "Give each supervision an id of its own."
                    )
                if segment.fit > earlier.fit:
                    segments[segment.key] = segment
    if not segments:
        raise AdaptError(f"{origin}: it holds no utterances. Give a CutSet with supervisions.")
    _report_speakers(segments.values(), origin)
    return segments


def _parts(cut: Cut) -> Iterator[Cut]:
    """Cuts that were only padded or joined end to end are taken apart; one that lhotse mixes or alters stays one."""
    from lhotse.cut import MixedCut, PaddingCut

    if isinstance(cut, MixedCut):
        tracks = [track for track in cut.tracks if not isinstance(track.cut, PaddingCut)]
        tracks.sort(key=lambda track: track.offset)
        apart = all(a.offset + a.cut.duration <= b.offset + 1e-3 for a, b in itertools.pairwise(tracks))
        scaled = any(track.snr is not None or getattr(track, "mute", False) for track in tracks)
        if apart and not scaled and not getattr(cut, "transforms", None):
            for track in tracks:
                yield from _parts(track.cut)
            return
    if not isinstance(cut, PaddingCut):
        yield cut


def _segments(cut: Cut) -> Iterator[Segment]:
    from lhotse.cut import MixedCut

    mixed = isinstance(cut, MixedCut)
    bare = cut if mixed else cut.drop_supervisions()
    if not cut.supervisions:
        channel = None if mixed else _first(cut.channel)
        speaker = cut.id if mixed else _side(cut.recording_id or cut.id, _first(cut.channel))
        yield Segment(_key(cut.id), _key(speaker), bare, None, 0.0, float(cut.duration), channel)
    for one in cut.supervisions:
        channel = None if mixed else _first(one.channel if isinstance(cut.channel, list) else cut.channel)
        if not isinstance(one.text, str | None):
            raise ValueError(f"the text of {one.id} is no string")
        yield Segment(_key(one.id), _key(_speaker(one)), bare, one, float(one.start), float(one.duration), channel)


def _speaker(supervision: Any) -> str:
    recording = supervision.recording_id
    channel = _first(supervision.channel)
    if supervision.speaker == f"{recording}A" and channel == 1:  # So lhotse's Switchboard recipe has it.
        return f"{recording}B"
    return _side(recording, channel) if supervision.speaker in (None, "") else str(supervision.speaker)


def _side(recording: str, channel: int) -> str:
    return f"{recording}-{channel}" if channel else recording


def _first(channels: int | list[int]) -> int:
    return int(channels[0] if isinstance(channels, list) else channels)


def _key(name: object) -> str:
    """Kaldi allows no white space in a key."""
    return "_".join(fields(str(name)))


def _identity(segment: Segment) -> tuple[object, ...]:
    one = segment.supervision
    return segment.speaker, round(segment.duration, 3), one.recording_id if one else segment.start


def _report_speakers(segments: Iterable[Segment], origin: str) -> None:
    bare = []
    unnamed = []
    renamed = []
    channels: dict[tuple[str, str], set[int | None]] = {}
    for segment in segments:
        one = segment.supervision
        if one is None:
            bare.append(segment.key)
        elif one.speaker in (None, ""):
            unnamed.append(segment.key)
        elif _key(one.speaker) != segment.speaker:
            renamed.append(segment.speaker)
        else:
            channels.setdefault((segment.speaker, str(one.recording_id)), set()).add(segment.channel)
    if bare:
        log.warning(
            "%s: %d cuts, such as %s, have no supervision: each is an utterance under its own id. lhotse drops "
            "supervisions that outlast Kaldi's features, unless CutSet.from_manifests is given tolerance=%g.",
            *(origin, len(bare), bare[0], SLACK),
        )
    if unnamed:
        log.warning(
            "%s: %d utterances, such as %s, name no speaker: each channel of a recording counts as one.",
            *(origin, len(unnamed), unnamed[0]),
        )
    if renamed:
        log.warning(
            "%s gives both sides of a call one speaker: the second channel gets its own, such as %s.",
            *(origin, renamed[0]),
        )
    if shared := next((pair for pair, used in channels.items() if len(used - {None}) > 1), None):
        log.warning(
            "%s: the speaker %s is on several channels of %s. If those are different people, name them apart.",
            *(origin, *shared),
        )
