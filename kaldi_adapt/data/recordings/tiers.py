"""What each tier of a TextGrid is taken for: a speaker's transcript, marked words or phones, or something else."""

from __future__ import annotations

import bisect
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from ...formats.textgrid import Interval, Tier
from ..transcripts import split_words

#: Ends the name of an input's tier that `align` keeps beside its own tier of that name.
INPUT_SUFFIX = " (input)"
_SILENCE = ("sil", "sp", "<sil>", "!sil", "<eps>", "<p:>", "h#")
_NOTES = re.compile(rf"(.* - )?(note|comment)s?|.*{re.escape(INPUT_SUFFIX)}", re.IGNORECASE | re.DOTALL)
#: The tiers of glosses, of ToBI, of Toolbox and FLEx, and of MAUS.
_ANNOTATION = re.compile(
    r"(?i:(?<![^\W_])(?:gloss(?:es|ing)?|translations?|tones|breaks|misc|syllables?|morph(?:eme)?s?|phonemes?|phonetic"
    r"|ipa|pos|ref|segnum|gls)(?![^\W_]))|^(?:(?:KAN|KAS|MAU|MAS|TRN)(?:-MAU)?|(?:ft|ge|mb|ps)(?:@.*)?|tone)$"
)
_NO_SPEAKER = re.compile(
    r"(?:(.*) - )?(?:(?:utterance|text|transcript|transcription|sentence|phrase|word|item)s?|ortho(?:graphy)?"
    r"|tx|default)(?:@(.*))?",
    re.IGNORECASE | re.DOTALL,
)
#: Names that tell the speakers of one recording apart, and no more.
_ROLES = "speaker|spkr?|spk|talker|person|voice|channel|ch|tier|participant|subject|interviewe[er]|child|mother|father"
_ANONYMOUS = re.compile(
    rf"(?i:[a-z]?\d?|(?:{_ROLES}|left|right)(?:[ _-]?\d\d?|[ _-][a-z])?)|CHI|MOT|FAT|PAR\d?|INV|INT|EXP"
)
_MAUS_WORDS = ("ORT-MAU", "ORT")
#: A tier annotates another if it has this share of that one's starts, and of its ends.
_SHARED_EDGES = 0.8
_MARKS = (
    re.compile(r"(?:(?P<owner>.*) - )?(?P<kind>word|phone)s?", re.IGNORECASE | re.DOTALL),
    re.compile(r"(?P<owner>.*?)[ _.-](?P<kind>word|phone)s", re.IGNORECASE | re.DOTALL),
    re.compile(r"(?P<kind>word|phone)s?@(?P<owner>.*)", re.IGNORECASE | re.DOTALL),
)


class Role(Enum):
    """The values are for the log."""

    SPEAKER = "transcripts, each of the speaker that it names"
    TRANSCRIPT = "transcripts of the recording's speaker"
    WORDS = "marked words, whose times are kept"
    PHONES = "marked phones, whose times are kept"
    OTHER = "annotation that is not aligned"


class TierKind(NamedTuple):
    owner: str  #: the speaker in the name, if it has one; the whole name if `kind` is None
    kind: str | None  #: "words" or "phones"


@dataclass
class MarkedTiers:
    """The words and the phones of one owner, without silence."""

    numbers: dict[str, int] = field(default_factory=dict)  #: of the tiers, by kind
    words: list[Interval] = field(default_factory=list)
    phones: list[Interval] = field(default_factory=list)


@dataclass
class Track:
    """One speaker's part of a TextGrid, which gets one tier of words and one of phones."""

    number: int  #: of its first tier
    name: str
    speaker: str  #: empty if the tier's name is no speaker's
    said: list[Interval]  #: the transcript
    marks: MarkedTiers = field(default_factory=MarkedTiers)
    owner: str | None = None  #: in the names of its tiers of words and phones
    shares_marks: bool = False  #: whether other tracks have words in the same tier
    is_whole: bool = False  #: whether its transcript is a text file, for the whole recording
    share: float = 0.0  #: its place among the speakers, from 0 to under 1, which tells its channel


def tier_kind(name: str) -> TierKind:
    name = unicodedata.normalize("NFC", name)
    if name in _MAUS_WORDS:
        return TierKind("", "words")
    for pattern in _MARKS:
        if found := pattern.fullmatch(name):
            return TierKind(found["owner"] or "", f"{found['kind'].lower()}s")
    return TierKind(name, None)


def tier_name(owner: str, kind: str) -> str:
    return f"{owner} - {kind}" if owner else kind


def without_silence(intervals: Sequence[Interval] | None) -> list[Interval]:
    return [one for one in intervals or () if one.label.lower() not in _SILENCE]


def between(intervals: list[Interval], start: float, end: float) -> list[Interval]:
    """Those whose middle lies from `start` to `end`."""
    first = bisect.bisect_left(intervals, start, key=_middle)
    return intervals[first : bisect.bisect_left(intervals, end, key=_middle)]


def _middle(interval: Interval) -> float:
    return (interval.start + interval.end) / 2


def marked_tiers(tiers: Sequence[Tier], skip: Collection[int] = ()) -> dict[str, MarkedTiers]:
    """By owner. Of several tiers with one name, the first with labels counts, and a secondary one last."""
    found: dict[str, MarkedTiers] = {}
    for number, tier in sorted(enumerate(tiers), key=lambda item: is_secondary(item[1].name)):
        owner, kind = tier_kind(tier.name)
        intervals = without_silence(tier.intervals)
        if kind is None or number in skip or not intervals:
            continue
        marks = found.setdefault(owner, MarkedTiers())
        if marks.numbers.setdefault(kind, number) == number:
            setattr(marks, kind, intervals)
    return found


def exact_tiers(tiers: Sequence[Tier]) -> dict[str, MarkedTiers]:
    """The same without those tiers of words that are transcripts."""
    return marked_tiers(tiers, {number for number, tier in enumerate(tiers) if _is_transcript(tier, tiers)})


def is_secondary(name: str) -> bool:
    """Whether a tier of marks is named as FAVE or MAUS do it. Ours may stand beside it, and then count."""
    return _is_singular(name) or name in _MAUS_WORDS


def is_annotation(name: str) -> bool:
    return bool(_NOTES.fullmatch(name) or _ANNOTATION.search(name))


def is_anonymous(speaker: str) -> bool:
    return bool(speaker and _ANONYMOUS.fullmatch(speaker))


def _is_singular(name: str) -> bool:
    return name.lower().endswith(("word", "phone"))


def find_tracks(tiers: Sequence[Tier]) -> list[Track]:
    """In the order of the tiers. Those of empty tiers are among them, since their place counts in stereo."""
    tracks = [transcript_track(number, tier) for number, tier in enumerate(tiers) if _is_transcript(tier, tiers)]
    for owner, marks in exact_tiers(tiers).items():
        free = [track for track in tracks if track.said and track.owner is None]
        named = [track for track in free if owner and owner in (track.name, track.speaker)]
        takers = named[:1] or [track for track in free if _says(track, marks.words)]
        if not takers and not marks.words and len(free) == 1:
            takers = free
        for track in takers:
            track.marks = marks
            track.shares_marks = len(takers) > 1
            track.owner = track.name if track.shares_marks else owner
        if not takers:
            tracks.append(Track(min(marks.numbers.values()), owner, owner, [], marks, owner))
    return sorted(tracks, key=lambda track: track.number)


def annotated_track(track: Track, tracks: Sequence[Track]) -> Track | None:
    """The track whose intervals this speaker's repeat or divide, as a gloss's do. Of two alike it is the first."""
    for other in tracks if track.speaker and not track.marks.numbers else ():
        spoken = other.said or other.marks.words
        if len(spoken) > 1 and (other.number < track.number or not other.speaker):
            starts = {round(one.start, 3) for one in spoken} & {round(one.start, 3) for one in track.said}
            ends = {round(one.end, 3) for one in spoken} & {round(one.end, 3) for one in track.said}
            if min(len(starts), len(ends)) >= _SHARED_EDGES * len(spoken):
                return other
    return None


def transcript_track(number: int, tier: Tier) -> Track:
    name = unicodedata.normalize("NFC", tier.name)
    generic = _NO_SPEAKER.fullmatch(name)
    return Track(number, name, (generic[1] or generic[2] or "") if generic else name, tier.intervals or [])


def _is_transcript(tier: Tier, tiers: Sequence[Tier]) -> bool:
    """A tier named `word`, or one of phrases named `words`, is a transcript too unless phones are marked with it."""
    if tier.intervals is None or is_annotation(tier.name):
        return False
    owner, kind = tier_kind(tier.name)
    if kind != "words":
        return kind is None
    partners = [other for other in tiers if other.intervals and tier_kind(other.name) == (owner, "phones")]
    if any(_is_singular(other.name) == _is_singular(tier.name) for other in partners):
        return False
    phrases = sum(len(one.label.split()) > 1 for one in tier.intervals)
    return _is_singular(tier.name) or 2 * phrases >= len(tier.intervals) > 0


def _says(track: Track, words: list[Interval]) -> bool:
    """Whether most of the `words` that lie in the track's intervals are in its text."""
    inside = shared = 0
    for start, end, text in track.said:
        said = set(split_words(text))
        marked = [part for word in between(words, start, end) for part in split_words(word.label)]
        inside += len(marked)
        shared += sum(part in said for part in marked)
    return 2 * shared >= inside > 0


def name_owners(tracks: Sequence[Track]) -> None:
    """Give each track an owner of its own. An only track needs none."""
    taken = {track.owner for track in tracks if track.owner is not None and not track.shares_marks}
    for track in tracks:
        if track.owner is None or track.shares_marks:
            name = "" if len(tracks) == 1 else track.speaker or track.name or f"tier {track.number + 1}"
            track.owner = unused_name(name, taken, "{} ({})")
            taken.add(track.owner)


def unused_name(name: str, taken: Collection[str], form: str = "{}-{}") -> str:
    """`name`, with a number from 2 if it is taken."""
    number = 1
    result = name
    while result in taken:
        number += 1
        result = form.format(name, number)
    return result
