"""Which files of a folder are recordings, which are their transcripts, and why any other is not used."""

from __future__ import annotations

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ...audio import open_recording
from ...errors import UtteranceError
from ...storage.manifest import MANIFEST
from ..places import portable, walk

#: Of two files with one name, that with the earlier ending is taken. Those from .m4a on need the extra [formats].
AUDIO = (
    *(".wav", ".flac", ".aiff", ".aif", ".aifc", ".sph", ".nist", ".w64", ".rf64", ".caf", ".au", ".ogg", ".oga"),
    *(".opus", ".mp3", ".m4a", ".aac", ".wma", ".mp4", ".mov", ".3gp", ".webm", ".mkv", ".avi", ".amr", ".wv", ".shn"),
    *(".ape", ".m4v"),
)
_PLAIN = (".lab", ".txt")
_OF_PROGRAMS = (".eaf", ".cha", ".vtt", ".srt")
#: Such a file is a transcript only beside a recording that has no other.
_GENERAL = (".json", ".tsv", ".csv")
TEXTS = (*_PLAIN, *_OF_PROGRAMS, *_GENERAL)
TEXTGRID = ".textgrid"
TRANSCRIPTS = (*_PLAIN, *_OF_PROGRAMS, TEXTGRID)
NO_RECORDING = "no recording has its name"
OTHER_KIND = "it is neither a recording nor a transcript"


@dataclass(frozen=True)
class Pair:
    audio: Path
    text: Path | None
    textgrid: Path | None


@dataclass
class Listing:
    pairs: list[Pair] = field(default_factory=list)
    unused: dict[Path, str] = field(default_factory=dict)  #: with the cause


def list_folder(folder: Path) -> Listing:
    """The files of our own outputs within it are not listed as unused."""
    listing = Listing()
    _pair(list(walk(folder, listing.unused.__setitem__)), listing)
    folders = {parent for path in listing.unused for parent in path.parents if folder in parent.parents}
    outputs = {one for one in folders if os.path.isfile(one / MANIFEST)}
    listing.unused = {path: cause for path, cause in listing.unused.items() if outputs.isdisjoint(path.parents)}
    return listing


def list_one(path: Path) -> Listing:
    """The recording `path` with its transcript, or the transcript `path` with its recording."""
    is_transcript = path.suffix.lower() in TRANSCRIPTS
    rivals = (*TEXTS, TEXTGRID) if is_transcript else AUDIO
    others = [one for one in sorted(path.parent.iterdir()) if one.suffix.lower() not in rivals and not one.is_dir()]
    listing = Listing()
    _pair([path, *(one for one in others if _loose_name(one) == _loose_name(path))], listing)
    listing.pairs = [pair for pair in listing.pairs if path in (pair.audio, pair.text, pair.textgrid)]
    return listing


def _pair(paths: Iterable[Path], listing: Listing) -> None:
    by_name: dict[str, list[Path]] = defaultdict(list)
    for path in paths:
        by_name[portable(path.with_suffix(""))].append(path)
    _join_near_names(by_name)
    for group in by_name.values():
        textgrid = _first(group, (TEXTGRID,))
        text = _first(group, _PLAIN if textgrid else TEXTS)
        audio = _first(group, AUDIO)
        if audio is None and (text or textgrid):
            audio = next((path for path in group if path.suffix.lower() not in TRANSCRIPTS and _is_audio(path)), None)
        if audio is not None:
            listing.pairs.append(Pair(audio, text, textgrid))
        for path in group:
            ending = path.suffix.lower()
            taken = audio if ending in AUDIO else textgrid if ending == TEXTGRID else None
            taken = text or textgrid if ending in TEXTS else taken
            if audio is None:
                listing.unused[path] = NO_RECORDING if ending in TRANSCRIPTS else OTHER_KIND
            elif path not in (audio, taken):
                listing.unused[path] = f"{taken.name} has the same name, and is taken" if taken else OTHER_KIND


def _join_near_names(by_name: dict[str, list[Path]]) -> None:
    """A transcript with no recording joins the one that has none, if they differ only in case or a further ending."""
    lacking: dict[str, list[str]] = defaultdict(list)
    for name, group in by_name.items():
        if (audio := _first(group, AUDIO)) and not _first(group, TRANSCRIPTS):
            lacking[_loose_name(audio)].append(name)
    for name, group in list(by_name.items()):
        transcript = _first(group, TRANSCRIPTS)
        if transcript and not _first(group, AUDIO) and len(near := lacking.get(_loose_name(transcript), [])) == 1:
            by_name[near[0]] += by_name.pop(name)


def _loose_name(path: Path) -> str:
    """The same for Take1.wav, take1.wav.txt and take1.lab.txt."""
    path = path.with_suffix("")
    if path.suffix.lower() in (*AUDIO, *TRANSCRIPTS):
        path = path.with_suffix("")
    return portable(path).casefold().rstrip()


def _first(group: list[Path], endings: tuple[str, ...]) -> Path | None:
    found = [path for path in group if path.suffix.lower() in endings]
    return min(found, key=lambda path: endings.index(path.suffix.lower()), default=None)


def _is_audio(path: Path) -> bool:
    with contextlib.suppress(UtteranceError):
        return path.is_file() and open_recording(path).length > 0
    return False
