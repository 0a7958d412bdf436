"""The utterances of one recording: their times, channel, text and marks, from its transcript or TextGrid."""

from __future__ import annotations

import logging
import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...audio import Mfcc, Recording, open_recording
from ...errors import AdaptError, UtteranceError
from ...formats.textgrid import Interval, Tier
from ..places import portable
from ..transcripts import split_words
from .marks import Marks, consistent, lacking, marks_between, read_textgrid, with_transcript
from .pairing import Pair
from .tiers import Role, Track, annotated_track, between, find_tracks, name_owners, tier_kind, transcript_track
from .timed_text import read_transcript
from .track_channels import Stretch, find_channels, place_in_channels

log = logging.getLogger(__name__)

#: Seconds. Marked words without a transcript are cut into utterances at such pauses, with so much around them.
_PAUSE = 1.0
_MARGIN = 0.25
#: Seconds by which an interval may end after its recording with no warning.
_OVERSHOOT = 0.1


@dataclass(frozen=True)
class ParsedUtterance:
    """An utterance that has no key yet."""

    text: str | None
    span: tuple[float, float] | None = None  #: None for the whole recording
    track: Track | None = None
    channel: int = 0
    marks: Marks | None = None
    fault: UtteranceError | None = None
    written_start: float = 0.0  #: that of its interval, before marks widened it


@dataclass
class ParsedRecording:
    utterances: list[ParsedUtterance]
    roles: list[tuple[str, Role]] = field(default_factory=list)  #: of each tier, with its name


def parse_recording(pair: Pair, mfcc: Mfcc, chosen: Collection[str]) -> ParsedRecording:
    """`chosen` names the tiers to align; if it is empty, all that seem to hold speech are. No fault is raised."""
    try:
        recording = _open(pair.audio)
        try:
            result = _PairReader(pair, recording.duration, recording.rate, mfcc.frame_shift).read(chosen)
        except AdaptError as error:
            raise UtteranceError("its transcript cannot be read", str(error)) from None
        if recording.channels > 1:
            result.utterances = _with_channels(result.utterances, recording, mfcc.options["channel"])
        return result
    except UtteranceError as error:
        return ParsedRecording([ParsedUtterance("", fault=error.with_traceback(None))])


def _open(path: Path) -> Recording:
    if path.exists() and not path.is_file():
        raise UtteranceError("its recording cannot be read", f"{path}: it is no regular file")
    recording = open_recording(path)
    if recording.damage:
        log.warning("%s: %s.", path, recording.damage)
    return recording


@dataclass
class _PairReader:
    pair: Pair
    seconds: float
    rate: int
    frame_shift: float

    def read(self, chosen: Collection[str]) -> ParsedRecording:
        pair = self.pair
        for path in (pair.text, pair.textgrid):
            if path is not None and path.exists() and not path.is_file():
                raise AdaptError(f"{path}: it is no regular file.")
        text, tiers = self._text_and_tiers()
        if tiers is None:
            return ParsedRecording([ParsedUtterance(text)])
        is_nameless = pair.textgrid is None and not any(tier.name for tier in tiers)
        everyone = self._without_glosses(find_tracks(tiers), is_quiet=bool(chosen))
        tracks = _choose(everyone, tiers, () if is_nameless else chosen)
        tracks = [track for track in tracks if track.said or track.marks.numbers or tiers[track.number].lengthless]
        if text is not None and text.strip() and not (chosen and tracks):
            tracks = self._beside_text(tracks, text)
        place_in_channels(tracks, everyone)
        name_owners(tracks)
        utterances = [utterance for track in tracks for utterance in self._utterances(track, is_alone=len(tracks) == 1)]
        for track in tracks:
            for start, end, label in tiers[track.number].lengthless:
                fault = UtteranceError(
                    "its interval does not end after its start", f"{label} at {start:g} to {end:g} s"
                )
                span = (max(start, 0.0),) * 2
                utterances.append(ParsedUtterance(label, span, track, fault=fault, written_start=span[0]))
        if not utterances and text is None and chosen:
            names = ", ".join(tier.name for tier in tiers)
            fault = UtteranceError(
                "its TextGrid has no text in any of `tiers`", f"{pair.textgrid or pair.text} has {names}"
            )
            utterances = [ParsedUtterance("", fault=fault)]
        return ParsedRecording(
            utterances or [ParsedUtterance(text or "")], [] if is_nameless else _roles(tiers, tracks)
        )

    def _text_and_tiers(self) -> tuple[str | None, list[Tier] | None]:
        """Beside a TextGrid, a transcript gives only its words."""
        found = None if self.pair.text is None else read_transcript(self.pair.text, self.seconds, self.rate)
        text, tiers = (None, found) if isinstance(found, list) else (found, None)
        if self.pair.textgrid is None:
            return text, tiers
        try:
            grid = read_textgrid(self.pair.textgrid)
        except AdaptError as error:
            if found is None:
                raise
            log.warning("%s Only %s is used.", error, self.pair.text)
            return text, tiers
        if tiers is not None:
            text = " ".join(one.label for one in sorted(one for tier in tiers for one in tier.intervals or ()))
        return text, grid

    def _without_glosses(self, tracks: list[Track], is_quiet: bool) -> list[Track]:
        kept = []
        for track in tracks:
            if (other := annotated_track(track, tracks)) is None:
                kept.append(track)
            elif not is_quiet:
                self._warn(
                    f"{track.name} has the times of {other.name}, and is not aligned. If it is speech, give `tiers`"
                )
        return kept

    def _warn(self, message: str) -> None:
        log.warning("%s: %s.", self.pair.textgrid or self.pair.text, message)

    def _beside_text(self, tracks: list[Track], text: str) -> list[Track]:
        """A .lab file says which words were said, and a TextGrid beside it gives them its times if it has the same."""
        spoken = [track for track in tracks if track.said]
        words = sorted(split_words(text))
        for some in (spoken, *([track] for track in spoken)):
            if some and sorted(word for one in some for part in one.said for word in split_words(part.label)) == words:
                return some
        marked = [track for track in tracks if track.marks.words]
        if len(marked) > 1:
            self._warn(f"it marks the words of several speakers, so {self.pair.text} is not used")
            return marked
        if names := ", ".join(track.name for track in spoken if track not in marked):
            self._warn(f"{self.pair.text} is aligned, and not the text in {names}. To align a tier, give `tiers`")
        return [replace(track, said=[Interval(0, self.seconds, text)], is_whole=True) for track in marked]

    def _utterances(self, track: Track, is_alone: bool) -> list[ParsedUtterance]:
        units = track.marks.words or track.marks.phones
        if not track.said and is_alone:
            return [self._marked(ParsedUtterance(None, None, track), [])]
        utterances = [self._of_interval(track, interval) for interval in track.said]
        if not track.shares_marks:
            said = {unit for interval in track.said for unit in between(units, interval.start, interval.end)}
            for start, end in _stretches([unit for unit in units if unit not in said], track.said):
                utterance = ParsedUtterance(None, (max(start, 0), end), track, written_start=max(start, 0))
                utterances.append(self._marked(self._within_recording(utterance), []))
        return utterances

    def _of_interval(self, track: Track, interval: Interval) -> ParsedUtterance:
        start, end, text = interval
        words = between(track.marks.words, start, end)
        if track.shares_marks:
            said = set(split_words(text))
            words = [word for word in words if said.issuperset(split_words(word.label))]
        span = (start, end) if track.shares_marks else _clear_of_marks(track.marks.words, start, end)
        if words:
            span = (min(span[0], words[0].start), max(span[1], words[-1].end))
        utterance = self._within_recording(ParsedUtterance(text, span, track, written_start=max(start, 0)))
        if not words and between(track.marks.phones, start, end):
            self._warn(f"the phones marked from {start:.2f} s have no marked words, so they are found again")
        if track.is_whole:
            utterance = replace(utterance, span=None)
        return self._marked(utterance, words) if words else utterance

    def _within_recording(self, utterance: ParsedUtterance) -> ParsedUtterance:
        assert utterance.span is not None
        start, end = utterance.span
        if end <= 0 or start >= self.seconds:
            detail = f"{start:g} to {end:g} s; {self.pair.audio} has {self.seconds:g} s"
            return replace(utterance, fault=UtteranceError("its interval lies outside the recording", detail))
        if utterance.text is not None and (start < -_OVERSHOOT or end > self.seconds + _OVERSHOOT):
            self._warn(f"the interval from {start:g} to {end:g} s is cut to the recording's {self.seconds:g} s")
        return replace(utterance, span=(max(start, 0.0), min(end, self.seconds)))

    def _marked(self, utterance: ParsedUtterance, words: list[Interval]) -> ParsedUtterance:
        """With the marked `words`, or else all that lie in it."""
        assert utterance.track is not None
        start, end = utterance.span or (0.0, self.seconds)
        tiers = replace(utterance.track.marks, words=words or utterance.track.marks.words)
        if utterance.track.shares_marks:
            tiers.phones = [phone for word in words for phone in between(tiers.phones, word.start, word.end)]
        if utterance.span is None and (late := between(tiers.words, self.seconds, math.inf)):
            self._warn(f"{len(late)} marked words, from {late[0].label} on, lie after the recording's end")
        marks, doubt = consistent(marks_between(tiers, start, end, self.frame_shift))
        if doubt:
            self._warn(f"from {start:.2f} s, {doubt}")
        if utterance.text is not None:
            marks, lost = with_transcript(marks, utterance.text, end - start)
            if lost:
                self._warn(f"from {start:.2f} s, {lacking(lost)}")
        text = " ".join(word.label for word in marks.words)
        return replace(utterance, text=text, marks=marks if marks.words or marks.phones else None)


def _choose(tracks: list[Track], tiers: list[Tier], chosen: Collection[str]) -> list[Track]:
    """The tracks that have a tier of one of these names, in any case."""
    if not chosen:
        return tracks
    names = {portable(name).casefold() for name in chosen}
    numbers = {
        number
        for number, tier in enumerate(tiers)
        if tier.intervals is not None and portable(tier.name).casefold() in names
    }
    found = [track for track in tracks if numbers & {track.number, *track.marks.numbers.values()}]
    numbers -= {number for track in found for number in (track.number, *track.marks.numbers.values())}
    found += [transcript_track(number, tiers[number]) for number in numbers if not tier_kind(tiers[number].name).kind]
    return sorted(found, key=lambda track: track.number)


def _clear_of_marks(words: list[Interval], start: float, end: float) -> tuple[float, float]:
    """An interval gives way to a marked word of its neighbour that reaches into it."""
    before = between(words, -math.inf, start)
    after = between(words, end, math.inf)
    first = max(start, before[-1].end) if before else start
    last = min(end, after[0].start) if after else end
    return (first, last) if first < last else (start, end)


def _stretches(units: list[Interval], said: list[Interval]) -> list[tuple[float, float]]:
    """Spans for marks that lie in no interval of the transcript. They stay out of those intervals."""
    groups: list[list[Interval]] = []
    for unit in units:
        previous = groups[-1][-1] if groups else None
        if previous is None or unit.start - previous.end >= _PAUSE or between(said, previous.end, unit.start):
            groups.append([])
        groups[-1].append(unit)
    spans = []
    for group in groups:
        start = group[0].start
        end = group[-1].end
        before = max((one.end for one in said if one.start < start), default=-math.inf)
        after = min((one.start for one in said if one.start >= start), default=math.inf)
        spans.append((min(max(start - _MARGIN, before), start), max(min(end + _MARGIN, after), end)))
    return spans


def _roles(tiers: list[Tier], tracks: list[Track]) -> list[tuple[str, Role]]:
    roles = {}
    for track in tracks:
        if not track.is_whole:
            roles[track.number] = Role.SPEAKER if track.speaker else Role.TRANSCRIPT
        for kind, number in track.marks.numbers.items():
            roles[number] = Role.WORDS if kind == "words" else Role.PHONES
    return [(tier.name, roles.get(number, Role.OTHER)) for number, tier in enumerate(tiers)]


def _with_channels(utterances: list[ParsedUtterance], recording: Recording, asked: int) -> list[ParsedUtterance]:
    spans = [(0.0, 0.0) if one.fault else one.span or (0.0, recording.duration) for one in utterances]
    stretches = [Stretch(start, end, one.track) for (start, end), one in zip(spans, utterances)]
    return [replace(one, channel=found) for one, found in zip(utterances, find_channels(recording, stretches, asked))]
