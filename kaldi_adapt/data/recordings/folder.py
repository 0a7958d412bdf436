"""A folder of recordings with their transcripts, laid out as the Montreal Forced Aligner takes it."""

from __future__ import annotations

import logging
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...audio import AudioFeatures, Mfcc
from ...errors import AdaptError, OptionError
from ...formats.text import read_options, shortlist
from ..dataset import Data, group_speakers
from ..features import MatrixSource, Unusable
from ..places import PlacedData, PlacedUtterance, as_key, fitting_name, portable, walk
from ..transcripts import Vocabulary, split_words
from .marks import Marks
from .pairing import AUDIO, NO_RECORDING, OTHER_KIND, Pair, list_folder, list_one
from .tiers import Role, is_anonymous, unused_name
from .utterances import ParsedRecording, ParsedUtterance, parse_recording

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Recordings(PlacedData):
    """Its `text` is in lower case, without punctuation."""

    written: dict[str, str] = field(default_factory=dict)  #: by utterance, the transcript as it was typed
    marks: dict[str, Marks] = field(default_factory=dict)  #: by utterance, where its TextGrid marks words
    unused: dict[str, str] = field(default_factory=dict)  #: by relative path, why a file is not used
    tiers: dict[str, list[str]] = field(default_factory=dict)  #: the names of the tiers, by what they are taken for


def holds_recordings(folder: Path) -> bool:
    return any(path.suffix.lower() in AUDIO for path in walk(folder, lambda *_: None))


def load_recordings(
    path: Path, mfcc: Mfcc, speaker_characters: int | None = None, tiers: Collection[str] = ()
) -> Recordings:
    """A folder, or one recording.

    The speaker is the first characters of a file's name if their number is given, else its tier or its folder.
    """
    if speaker_characters is not None and not (isinstance(speaker_characters, int) and speaker_characters > 0):
        raise OptionError(f"`speaker_characters` is {speaker_characters!r}. Make it 1 or more.")
    mfcc = _at_any_rate(mfcc)
    folder = path if path.is_dir() else path.parent
    listing = list_folder(path) if path.is_dir() else list_one(path)
    if not listing.pairs:
        raise AdaptError(f"{path}: {NO_RECORDING}. Put the recording beside it, or give a folder of recordings.")
    _report_unused(listing.unused)
    read = {pair: parse_recording(pair, mfcc, tiers) for pair in listing.pairs}
    roles = _report_tiers((role for found in read.values() for role in found.roles), tiers, speaker_characters, path)
    by_folder = [pair for pair in read if not all(one.track and one.track.speaker for one in read[pair].utterances)]
    speakers = {} if speaker_characters else _folder_speakers({pair.audio.parent for pair in by_folder}, folder)
    places: dict[str, PlacedUtterance] = {}
    utterances: dict[str, ParsedUtterance] = {}
    keys = _recording_keys(listing.pairs, folder)
    named = _tier_speakers(read, keys, folder)
    for pair, recording in keys.items():
        whole = PlacedUtterance(recording, _textgrid_path(pair.audio, folder), pair.audio, textgrid=pair.textgrid)
        for utterance in read[pair].utterances:
            if speaker_characters:
                speaker = portable(pair.audio.stem)[:speaker_characters]
            else:
                speaker = (
                    named[pair].get(utterance.track.speaker if utterance.track else "") or speakers[pair.audio.parent]
                )
            key = unused_name(_utterance_key(recording, utterance), places)
            places[key] = _place(whole._replace(speaker=speaker), utterance)
            utterances[key] = utterance
    written = {key: utterance.text for key, utterance in utterances.items() if utterance.text is not None}
    files = [one for pair in listing.pairs for one in (pair.audio, pair.text, pair.textgrid) if one and one.is_file()]
    return Recordings(
        path=path,
        speakers=group_speakers({key: as_key(place.speaker) for key, place in places.items()}),
        sources={key: _source(utterance, places[key], mfcc) for key, utterance in utterances.items()},
        frame_shift=mfcc.frame_shift,
        files=(*files, Path(mfcc.origin)),
        read_text=lambda: {key: split_words(text) for key, text in written.items()} or None,
        places=places,
        written=written,
        marks={
            key: utterance.marks for key, utterance in utterances.items() if utterance.marks and not utterance.fault
        },
        unused={portable(file.relative_to(folder)): cause for file, cause in sorted(listing.unused.items())},
        tiers=roles,
    )


def _at_any_rate(mfcc: Mfcc) -> Mfcc:
    """Recordings come as they were made, so they are resampled unless a file of Kaldi's options forbids it."""
    if mfcc.soxr_rate:
        return mfcc
    allowed = {"allow-downsample", "allow-upsample"} - read_options(Path(mfcc.origin)).keys()
    return replace(mfcc, options=mfcc.options | dict.fromkeys(allowed, True))


def _recording_keys(pairs: list[Pair], folder: Path) -> dict[Pair, str]:
    """A recording's name, or its whole path where that name is not the only one."""
    stems = Counter(as_key(portable(pair.audio.stem)) for pair in pairs)
    keys: dict[str, Pair] = {}
    for pair in pairs:
        key = as_key(portable(pair.audio.stem))
        if stems[key] > 1:
            key = as_key(portable(pair.audio.relative_to(folder).with_suffix("")).replace("/", "-"))
        keys[unused_name(key, keys)] = pair
    return {pair: key for key, pair in keys.items()}


def _utterance_key(recording: str, utterance: ParsedUtterance) -> str:
    if utterance.span is None or utterance.track is None:
        return recording
    name = utterance.track.owner or utterance.track.name or str(utterance.track.number + 1)
    return as_key(f"{recording}-{name}-{round(1000 * utterance.written_start):08d}")


def _tier_speakers(
    read: dict[Pair, ParsedRecording], keys: dict[Pair, str], folder: Path
) -> dict[Pair, dict[str, str]]:
    """By the name in a tier. One such as A, in several recordings, is one person only if their paths say so."""
    names = {pair: {one.track.speaker for one in read[pair].utterances if one.track} - {""} for pair in read}
    counts = Counter(name for own in names.values() for name in own)
    speakers = {pair: {name: name for name in own} for pair, own in names.items()}
    for pair, own in names.items():
        path = pair.audio.relative_to(folder)
        for name in own:
            is_in_path = name in path.parent.parts or (len(name) > 1 and name in re.split("[_. -]", path.stem))
            if is_anonymous(name) and counts[name] > 1 and not is_in_path:
                has_own_folder = len(own) == 1 and len(path.parts) > 1
                scope = portable(path.parent).replace("/", "-") if has_own_folder else keys[pair]
                speakers[pair][name] = f"{scope}-{name}"
    return speakers


def _folder_speakers(parents: set[Path], folder: Path) -> dict[Path, str]:
    """A folder's name, or its whole path where folders share that name."""
    names = {parent: portable(os.path.basename(os.path.abspath(parent))) for parent in sorted(parents)}
    counts = Counter(map(as_key, names.values()))
    speakers: dict[Path, str] = {}
    taken = {key for key, count in counts.items() if count == 1}
    for parent, name in names.items():
        if counts[as_key(name)] > 1:
            whole = portable(parent.relative_to(folder)).replace("/", "-") if parent != folder else name
            name = unused_name(as_key(whole), taken)
            taken.add(name)
        speakers[parent] = name
    if shared := [str(parent) for parent, name in names.items() if counts[as_key(name)] > 1]:
        log.warning(
            "Folders of the same name are taken for different speakers: %s. If they are one speaker's, put their "
            "files into one folder, or give `speaker_characters`.",
            shortlist(shared),
        )
    return speakers


def _textgrid_path(audio: Path, folder: Path) -> str:
    name = fitting_name(audio.stem)
    if name != audio.stem:
        log.warning("%s: its name is too long to take the ending .TextGrid, so a TextGrid is named %s.", audio, name)
    return audio.relative_to(folder).with_name(name).as_posix()


def _place(whole: PlacedUtterance, utterance: ParsedUtterance) -> PlacedUtterance:
    place = whole._replace(channel=utterance.channel)
    if utterance.span is not None:
        place = place._replace(start=utterance.span[0], end=utterance.span[1])
    if utterance.track is not None:
        place = place._replace(tier=utterance.track.owner or "", after=utterance.track.number)
    return place


def _source(utterance: ParsedUtterance, place: PlacedUtterance, mfcc: Mfcc) -> MatrixSource:
    if utterance.fault is not None:
        return Unusable(utterance.fault.detail, utterance.fault.cause)
    assert place.audio is not None
    return AudioFeatures(place.audio, mfcc, utterance.span, utterance.channel, is_checked=True)


def _report_unused(unused: dict[Path, str]) -> None:
    if alone := [str(path) for path, cause in unused.items() if cause == NO_RECORDING]:
        log.warning("%d transcripts have no recording of the same name: %s.", len(alone), shortlist(alone))
    if others := [str(path) for path, cause in unused.items() if cause == OTHER_KIND]:
        log.info("%d files are neither recordings nor transcripts: %s.", len(others), shortlist(others))
    if rest := [f"{path} ({cause})" for path, cause in unused.items() if cause not in (NO_RECORDING, OTHER_KIND)]:
        log.warning("%d files are not used: %s.", len(rest), shortlist(rest))


def _report_tiers(
    roles: Iterable[tuple[str, Role]], chosen: Collection[str], speaker_characters: int | None, path: Path
) -> dict[str, list[str]]:
    """Say what each tier is taken for, and refuse a `chosen` one that no TextGrid has."""
    names: dict[Role, dict[str, None]] = defaultdict(dict)
    for name, role in roles:
        names[Role.TRANSCRIPT if role is Role.SPEAKER and speaker_characters else role][name] = None
    present = [name for some in names.values() for name in some]
    known = {portable(name).casefold() for name in present}
    if lacking := [name for name in chosen if portable(name).casefold() not in known]:
        held = f"They have {shortlist(dict.fromkeys(present))}" if present else "It has no TextGrid with a tier"
        raise AdaptError(f"{path}: no TextGrid has the tier {lacking[0]}. {held}. Correct `tiers`.")
    for role in filter(names.__contains__, Role):
        log.info("Tiers taken for %s: %s", role.value, shortlist([f'"{name}"' for name in names[role]]))
    return {role.name.lower(): list(some) for role, some in names.items()}


def as_written(data: Data) -> Data:
    """`data` with its transcripts as they were typed, cut only at spaces, if it is a folder of recordings."""
    if not isinstance(data, Recordings):
        return data
    text = {key: written.split() for key, written in data.written.items()}
    return replace(data, read_text=lambda: text or None)


def spelled_as(data: Data, words: Collection[str]) -> Data:
    """`data` with its transcripts spelled as in a graph's `words`, if it is a folder of recordings."""
    if not isinstance(data, Recordings) or data.text is None:
        return data
    vocabulary = Vocabulary(set(words))

    def spell(word: str) -> str:
        return (vocabulary.entries(word) or [word])[0]

    text = {key: list(map(spell, vocabulary.normalise(said.split()))) for key, said in data.written.items()}
    return replace(data, read_text=lambda: text)
