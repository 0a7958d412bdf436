"""Where utterances lie in their recordings."""

from __future__ import annotations

import os
import re
import unicodedata
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import NamedTuple

from ..errors import AdaptError
from ..formats.ctm import CtmRow
from ..formats.text import encode, fields, read_keyed
from .dataset import Data

#: File systems allow a name 255 bytes, and the ending .TextGrid takes 9.
_LONGEST_NAME = 246
#: Seconds by which two utterances in one tier may overlap, as rounding makes them do.
_OVERLAP = 0.011
_UNSAFE = r'[/%\\:*?"<>|]|^\.' if os.name == "nt" else r"[/%]|^\."


class PlacedUtterance(NamedTuple):
    """Where an utterance lies, and where its words go in a TextGrid and a CTM file."""

    recording: str  #: its key
    path: str  #: that of its TextGrid, relative and without the ending
    audio: Path | None = None
    start: float = 0.0  #: seconds
    end: float | None = None  #: None for the recording's own
    channel: int = 0
    speaker: str = ""  #: as a tier's name spells it
    tier: str = ""  #: the owner in the names of its tiers of words and phones
    textgrid: Path | None = None  #: the input's
    after: int = -1  #: the tier of that TextGrid which the words and phones follow; -1 for its last
    side: tuple[str, str] | None = None  #: its file and channel in reco2file_and_channel

    def ctm_row(self, start: float, end: float, label: str, confidence: float | None = None) -> CtmRow:
        """For a word or phone whose times are in seconds from the utterance's start."""
        file, channel = self.side or (self.recording, str(self.channel + 1))
        return CtmRow(file, channel, self.start + start, self.start + end, label, confidence)


@dataclass(frozen=True, eq=False, repr=False)
class PlacedData(Data):
    """Data that know where their utterances lie."""

    places: dict[str, PlacedUtterance] = field(default_factory=dict)  #: by utterance


def walk(folder: Path, passed_over: Callable[[Path, str], None] | None = None) -> Iterator[Path]:
    """The files under a folder in sorted order, but for hidden ones. A linked folder is entered once.

    `passed_over` is told of each folder that is not entered, and why. Without it, one that cannot be read is an error.
    """

    def refuse(error: OSError) -> None:
        if passed_over is None or Path(error.filename) == folder:
            raise AdaptError(f"{error.filename}: cannot be read: {error.strerror}. Check its permissions.")
        passed_over(Path(error.filename), f"the folder cannot be read: {error.strerror}")

    seen: dict[str, str] = {}
    for root, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (first := seen.setdefault(os.path.realpath(root), root)) != root:
            folders.clear()
            if passed_over is not None:
                passed_over(Path(root), f"it is the same folder as {first}")
            continue
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        yield from (Path(root, name) for name in sorted(names) if not name.startswith("."))


def portable(path: str | PurePath) -> str:
    """A relative path as all systems agree on it: with slashes, and with accents composed, which macOS may part."""
    return unicodedata.normalize("NFC", path if isinstance(path, str) else path.as_posix())


def as_key(name: str) -> str:
    """Kaldi's keys have no white space, and a limited length."""
    return _shortened(re.sub(r"[\s\x00-\x1f\x7f]", "_", name), 1000) or "_"


def file_name(key: str) -> str:
    """For the TextGrid of a recording that has only a key."""
    return fitting_name(re.sub(_UNSAFE, lambda found: f"%{ord(found[0]):02X}", key))


def fitting_name(name: str) -> str:
    """Short enough to take the ending .TextGrid."""
    return _shortened(name, _LONGEST_NAME)


def _shortened(name: str, most: int) -> str:
    """A name of over `most` bytes is cut, and ends in a checksum of the whole."""
    if len(whole := encode(name)) <= most:
        return name
    return f"{whole[: most - 9].decode('utf-8', 'ignore')}-{zlib.crc32(whole):08x}"


def find_places(data: Data) -> dict[str, PlacedUtterance]:
    """By utterance. Without a `segments` file, each utterance of a data directory is a recording."""
    places = dict(data.places) if isinstance(data, PlacedData) else _read_segments(data)
    by_recording: dict[str, list[str]] = defaultdict(list)
    for key, place in places.items():
        if place.audio is None:  # In a folder of recordings, the input's tiers say which is whose.
            by_recording[place.path].append(key)
    for keys in by_recording.values():
        _assign_tiers(places, keys)
    return {key: places[key] for key in data.speaker_of}


def _read_segments(data: Data) -> dict[str, PlacedUtterance]:
    segments = data.path / "segments"
    lines = read_keyed(segments) if segments.is_file() else {}
    sides = _read_sides(data.path / "reco2file_and_channel")
    places = {}
    for key, speaker in data.speaker_of.items():
        recording, *rest = fields(lines.get(key, "")) or [key, "0", "-1"]
        try:
            start = float(rest[0])
            end = float(rest[1])
            channel = int(rest[2]) if rest[2:] else 0
        except (ValueError, IndexError):
            start = end = channel = -1
        if not (0 <= start < 1e7 and end < 1e7):
            raise AdaptError(f"{segments}: the line of {key} is not 'utterance recording start end'. Correct it.")
        if sides and key in lines and recording not in sides:
            raise AdaptError(f"{data.path / 'reco2file_and_channel'}: it lacks the recording {recording}. Add it.")
        known_end = end if end > start else None
        places[key] = PlacedUtterance(
            recording, file_name(recording), None, start, known_end, channel, speaker, side=sides.get(recording)
        )
    return places


def _read_sides(path: Path) -> dict[str, tuple[str, str]]:
    """By recording, the file and the channel that its STM has."""
    sides = {}
    for recording, line in (read_keyed(path) if path.is_file() else {}).items():
        if len(parts := fields(line)) != 2:
            raise AdaptError(f"{path}: the line of {recording} is not 'recording file channel'. Correct it.")
        sides[recording] = (parts[0], parts[1])
    return sides


def _assign_tiers(places: dict[str, PlacedUtterance], keys: list[str]) -> None:
    """A tier allows no overlap, so a speaker whose utterances in a recording overlap gets further tiers."""
    is_alone = len({places[key].speaker for key in keys}) == 1
    ends: dict[str, list[float]] = defaultdict(list)
    for key in sorted(keys, key=lambda key: (places[key].start, key)):
        place = places[key]
        own = ends[place.speaker]
        number = next((number for number, end in enumerate(own) if end <= place.start + _OVERLAP), len(own))
        own[number : number + 1] = [float("inf") if place.end is None else place.end]
        first = "" if is_alone else place.speaker
        places[key] = place._replace(tier=f"{place.speaker} ({number + 1})" if number else first)
