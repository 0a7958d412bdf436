"""What each TextGrid of an output says, kept so that the tables can cover the TextGrids of earlier runs too."""

from __future__ import annotations

import bisect
import json
import math
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

from ...data.recordings.tiers import between, exact_tiers
from ...errors import AdaptError
from ...formats.textgrid import Interval, Tier
from ...storage.manifest import checksum
from ...storage.records import check_version

#: A line of JSON for each TextGrid, after one with the format.
STORE = ".aligned.jsonl"
EDITED = "its TextGrid was edited"
_FORMAT = "kaldi_adapt aligned"
_VERSION = 2
_FOLDERS = re.compile(r"(?<![\w.])(?:[A-Za-z]:)?[/\\][^:;|]*[/\\]")


@dataclass(frozen=True)
class PlacedWord:
    """Times are in seconds from the recording's start."""

    start: float
    end: float
    spelling: str
    label: str  #: as the dictionary has it
    phones: list[Interval]
    confidence: float | None = None
    guessed: bool = False


@dataclass(frozen=True)
class AlignedUtterance:
    """An utterance, in the recording's time. One that was skipped has no words."""

    key: str
    speaker: str
    tier: str  #: the owner in the names of its tiers
    channel: int  #: from 0
    start: float
    end: float | None
    text: str
    confidence: float | None = None
    note: str = ""
    words: list[PlacedWord] = field(default_factory=list)


class AudioIdentity(NamedTuple):
    """Tells a recording from another of its name. An output may be shared, so it does not tell where either lies."""

    content: str | None  #: a checksum; None if the file is gone
    folder: int  #: a checksum of its folder's path

    @classmethod
    def of(cls, audio: Path) -> AudioIdentity:
        folder = zlib.crc32(os.fsencode(os.path.realpath(audio.parent)))
        try:
            return cls(checksum(Path(os.path.realpath(audio))), folder)
        except OSError:
            return cls(None, folder)


def without_folders(note: str) -> str:
    """With only the last name of each absolute path."""
    return _FOLDERS.sub("", note)


@dataclass(frozen=True)
class AlignedRecording:
    name: str  #: of its TextGrid, relative to the output
    file: str  #: the recording's relative path, or else its key
    key: str
    audio: AudioIdentity | None
    utterances: list[AlignedUtterance]
    checksum: int | None = None  #: of the TextGrid that `utterances` agree with; None if there is none
    transcript: int | None = None  #: a checksum of the utterances that the TextGrid was made from
    side: tuple[str, str] | None = None  #: its file and channel in reco2file_and_channel


def write_header(stream: IO[bytes]) -> None:
    stream.write(json.dumps({"format": _FORMAT, "version": _VERSION}).encode() + b"\n")


def write_recording(stream: IO[bytes], recording: AlignedRecording) -> None:
    stream.write(json.dumps(recording, default=vars, separators=(",", ":")).encode() + b"\n")


class Store:
    """The recordings of an earlier run, by the name of their TextGrid. Each is read when it is asked for."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / STORE
        self._offsets: dict[str, int] = {}
        if not self._path.is_file():
            return
        with open(self._path, "rb") as stream:
            try:
                check_version(self._path, "list of alignments", int(json.loads(stream.readline())["version"]), _VERSION)
                while line := stream.readline():
                    self._offsets[json.loads(line)["name"]] = stream.tell() - len(line)
            except (ValueError, LookupError, TypeError):
                raise self._corrupt() from None

    def __iter__(self) -> Iterator[str]:
        return iter(self._offsets)

    def get(self, name: str) -> AlignedRecording | None:
        if name not in self._offsets:
            return None
        with open(self._path, "rb") as stream:
            stream.seek(self._offsets[name])
            try:
                return _recording(json.loads(stream.readline()))
            except (ValueError, LookupError, TypeError):
                raise self._corrupt() from None

    def _corrupt(self) -> AdaptError:
        return AdaptError(f"{self._path}: it is corrupt. Remove it: the tables are then made from the TextGrids.")


def _recording(fields: dict[str, Any]) -> AlignedRecording:
    if "turns" in fields:  # Version 1 has absolute paths.
        fields["utterances"] = [one | {"note": without_folders(one["note"])} for one in fields.pop("turns")]
        fields["audio"] = fields["audio"] and AudioIdentity.of(Path(fields["audio"]))
    fields["audio"] = fields["audio"] and AudioIdentity(*fields["audio"])
    fields["utterances"] = list(map(_utterance, fields["utterances"]))
    return AlignedRecording(**fields)


def _utterance(fields: dict[str, Any]) -> AlignedUtterance:
    words = [PlacedWord(**word | {"phones": [Interval(*one) for one in word["phones"]]}) for word in fields["words"]]
    return replace(AlignedUtterance(**fields), words=words)


def as_in_textgrid(recording: AlignedRecording, tiers: Sequence[Tier]) -> list[AlignedUtterance]:
    """The recording's utterances with the words and phones that `tiers` have now. No interval of theirs is left out.

    A word belongs to the nearest utterance of its tier, and keeps its confidence if its times and spelling stay.
    """
    utterances = [replace(utterance, words=[]) for utterance in recording.utterances]
    known = {(utterance.tier, *_identity(word)): word for utterance in recording.utterances for word in utterance.words}
    by_tier: dict[str, list[AlignedUtterance]] = defaultdict(list)
    for utterance in sorted(utterances, key=lambda utterance: utterance.start):
        by_tier[utterance.tier].append(utterance)
    by_owner = exact_tiers(tiers)
    for owner, marks in by_owner.items():
        own = by_tier.get(owner) or (next(iter(by_tier.values())) if len(by_tier) == len(by_owner) == 1 else None)
        if not own:
            key = f"{recording.key}-{owner}" if owner else recording.key
            own = [AlignedUtterance(key, owner, owner, 0, 0.0, None, " ".join(word.label for word in marks.words))]
            utterances += own
        starts = [utterance.start for utterance in own]
        for word in _words(marks.words, marks.phones):
            earlier = known.get((own[0].tier, *_identity(word)))
            if earlier is not None:
                is_guess = earlier.guessed and _labels(earlier.phones) == _labels(word.phones)
                word = replace(word, label=earlier.label, confidence=earlier.confidence, guessed=is_guess)
            _nearest(own, starts, (word.start + word.end) / 2).words.append(word)
    return utterances


def _identity(word: PlacedWord) -> tuple[float, float, str]:
    return round(word.start, 4), round(word.end, 4), word.spelling


def _labels(phones: list[Interval]) -> list[str]:
    return [phone.label for phone in phones]


def _words(words: list[Interval], phones: list[Interval]) -> list[PlacedWord]:
    """A phone that lies in no word gets one without a spelling."""
    found = [PlacedWord(start, end, label, label, between(phones, start, end)) for start, end, label in words]
    inside = {phone for word in found for phone in word.phones}
    found += [PlacedWord(phone.start, phone.end, "", "", [phone]) for phone in phones if phone not in inside]
    return sorted(found, key=lambda word: word.start)


def _nearest(utterances: list[AlignedUtterance], starts: list[float], time: float) -> AlignedUtterance:
    def distance(utterance: AlignedUtterance) -> float:
        return max(utterance.start - time, time - (math.inf if utterance.end is None else utterance.end))

    after = bisect.bisect_right(starts, time)
    return min(utterances[max(after - 1, 0) : after + 1], key=distance)
