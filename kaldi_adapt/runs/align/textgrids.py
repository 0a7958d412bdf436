"""The TextGrids of an alignment, with the input's own tiers, and the tables that say the same."""

from __future__ import annotations

import contextlib
import json
import logging
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...aligning.alignment import Alignment
from ...audio import AudioFeatures
from ...data.dataset import Data
from ...data.places import PlacedUtterance, as_key, portable
from ...data.recordings.marks import marked_in
from ...data.recordings.tiers import INPUT_SUFFIX, is_secondary, tier_kind, tier_name, unused_name, without_silence
from ...data.transcripts import read_limited
from ...errors import AdaptError
from ...formats.text import encode
from ...formats.textgrid import Interval, Tier, parse_textgrid, textgrid_bytes
from ...storage.files import is_pipe, write_new
from .aligned import AlignedRecording, AlignedUtterance, AudioIdentity, PlacedWord, without_folders
from .corrections import ExistingOutput
from .tables import write_tables

log = logging.getLogger(__name__)

KINDS = ("words", "phones")
#: Gives an utterance's alignment, or why it has none.
Aligned = Callable[[str], Alignment | str]


def textgrid_names(places: Mapping[str, PlacedUtterance], is_reserved: Callable[[str], bool]) -> dict[str, str]:
    """By utterance. A folder of recordings that is named as a result, such as `tree`, gains an underscore."""
    tops = {place.path.partition("/")[0] for place in places.values() if "/" in place.path}
    renamed = {}
    for top in sorted(tops):
        if is_reserved(top.lower()):
            renamed[top] = f"{top}_"
            while renamed[top] in tops:
                renamed[top] += "_"
            log.warning("The folder %s has the name of a result, so its TextGrids go into %s.", top, renamed[top])

    def name(path: str) -> str:
        top, slash, rest = path.partition("/")
        return f"{renamed.get(top, top) if slash else top}{slash}{rest}.TextGrid"

    return {key: name(place.path) for key, place in places.items()}


@dataclass(frozen=True)
class TextGridWriter:
    data: Data
    places: Mapping[str, PlacedUtterance]
    names: Mapping[str, str]  #: by utterance, that of its TextGrid
    text: Mapping[str, list[str]]
    in_unicode: Callable[[str], str]  #: reads a legacy encoding as the dictionary suggests

    def write(self, directory: Path, aligned: Aligned, existing: ExistingOutput) -> dict[str, int]:
        """Write a TextGrid for each recording, unless an edited one is to stay, and tables of all in the output.

        Returns the checksums of the TextGrids that were written.
        """
        keys: dict[str, list[str]] = defaultdict(list)
        for key in sorted(self.places, key=lambda key: (encode(self.places[key].recording), self.places[key].start)):
            keys[self.names[key]].append(key)
        checksums = {}

        def recordings() -> Iterator[AlignedRecording]:
            yield from existing.others(set(keys))
            for name, own in keys.items():
                recording, seconds = self._recording(name, own, aligned)
                if (kept := existing.instead_of(recording)) is not None:
                    yield kept
                elif any(utterance.words for utterance in recording.utterances):
                    content = textgrid_bytes(self._tiers(recording.utterances), seconds)
                    write_new(directory / name, content)
                    checksums[name] = zlib.crc32(content)
                    yield replace(recording, checksum=checksums[name])
                else:
                    yield recording

        write_tables(directory, _named_apart(recordings()))
        return checksums

    def _recording(self, name: str, keys: list[str], aligned: Aligned) -> tuple[AlignedRecording, float]:
        """With its length in seconds."""
        first = self.places[keys[0]]
        found = {key: aligned(key) for key in keys}
        seconds, channel = self._audio_of(keys)
        if seconds is None:  # Its frames tell.
            ends = [self.places[key].start + one.seconds for key, one in found.items() if isinstance(one, Alignment)]
            seconds = round(max([*ends, *(self.places[key].end or 0 for key in keys)]), 6)
        utterances = []
        for key, alignment in found.items():
            place = self.places[key]
            end = place.end or seconds or None
            text = self.in_unicode(" ".join(self.text.get(key, ())))
            utterance = AlignedUtterance(
                key, place.speaker, place.tier, channel or place.channel, place.start, end, text
            )
            if isinstance(alignment, str):
                utterances.append(replace(utterance, note=f"skipped: {without_folders(alignment)}"))
                continue
            words = _words(alignment, place.start, min(end or seconds, seconds), self.in_unicode)
            if key in marked_in(self.data):
                words = [_unless_bare_phone(word, text.split()) for word in words]
            confidence = round(alignment.confidence, 3)
            utterances.append(replace(utterance, confidence=confidence, note="; ".join(alignment.notes), words=words))
        file = first.recording
        audio = None
        if first.audio is not None:
            file = portable(first.audio.relative_to(self.data.path if self.data.path.is_dir() else first.audio.parent))
            audio = AudioIdentity.of(first.audio)
        said = json.dumps([(utterance.tier, utterance.start, utterance.text) for utterance in utterances]).encode()
        recording = AlignedRecording(name, file, first.recording, audio, utterances, None, zlib.crc32(said), first.side)
        return recording, seconds

    def _audio_of(self, keys: list[str]) -> tuple[float | None, int | None]:
        """The recording's length, and the channel that was used if its place could not say. No pipe is run."""
        for source in map(self.data.sources.get, keys):
            if isinstance(source, AudioFeatures) and not is_pipe(source.recording):
                with contextlib.suppress(AdaptError):
                    recording = source.open()
                    return recording.duration, source.channel_in(recording) if source.channel is None else None
        return None, None

    def _tiers(self, utterances: list[AlignedUtterance]) -> list[Tier]:
        """The input's tiers in their order, each transcript followed by its words and phones."""
        path = self.places[utterances[0].key].textgrid
        given: list[Tier] = []
        if path is not None:
            with contextlib.suppress(AdaptError):  # Loading has warned of it.
                given = parse_textgrid(self.in_unicode(read_limited(path)), path)
        ours: list[tuple[int, Tier]] = []
        for owner, place in {utterance.tier: self.places[utterance.key] for utterance in utterances}.items():
            words = sorted(
                (word for utterance in utterances if utterance.tier == owner for word in utterance.words),
                key=lambda w: w.start,
            )
            spelled = [Interval(word.start, word.end, word.spelling) for word in words if word.spelling]
            phones = [phone for word in words for phone in word.phones]
            after = place.after if place.after >= 0 else len(given)
            ours.append((after, Tier(tier_name(owner, "words"), spelled)))
            ours.append((after, Tier(tier_name(owner, "phones"), phones)))
        return _merged(given, ours)


def _named_apart(recordings: Iterable[AlignedRecording]) -> Iterator[AlignedRecording]:
    """A recording whose key is that of another batch's takes its whole path for a key, and its utterances follow."""
    taken: set[str] = set()
    for recording in recordings:
        if (old := recording.key) in taken:
            key = unused_name(as_key(portable(recording.name).rpartition(".")[0].replace("/", "-")), taken)
            renamed = [replace(one, key=key + one.key.removeprefix(old)) for one in recording.utterances]
            recording = replace(recording, key=key, utterances=renamed)
        taken.add(recording.key)
        yield recording


def _merged(given: list[Tier], ours: list[tuple[int, Tier]]) -> list[Tier]:
    """Each of `ours` follows the input's tier of that number, or takes the place of one whose marks it all has."""
    kept = dict(enumerate(given))
    placed = []
    for after, tier in ours:
        alike = [number for number, one in kept.items() if tier_kind(one.name) == tier_kind(tier.name)]
        for number in alike:
            if (
                kept[number].intervals is not None
                and not is_secondary(kept[number].name)
                and _has_all(tier, kept[number])
            ):
                del kept[number]
        placed.append((max([after, *alike]), tier))
    kinds = {tier_kind(tier.name) for _, tier in ours}
    for number, tier in kept.items():
        if tier_kind(tier.name) in kinds and not is_secondary(tier.name):
            kept[number] = replace(tier, name=tier.name + INPUT_SUFFIX)
    return [tier for _, tier in sorted([*kept.items(), *placed], key=lambda item: item[0])]


def _has_all(ours: Tier, given: Tier) -> bool:
    def rounded(tier: Tier) -> set[tuple[float, float, str]]:
        return {(round(start, 4), round(end, 4), label) for start, end, label in without_silence(tier.intervals)}

    return rounded(given) <= rounded(ours)


def _words(alignment: Alignment, offset: float, end: float, in_unicode: Callable[[str], str]) -> list[PlacedWord]:
    """In the recording's time. The last frame may reach beyond the `end`."""

    def time(seconds: float) -> float:
        return round(min(offset + seconds, end), 6)

    words = []
    for word in alignment.words:
        phones = [Interval(time(start), time(stop), label) for start, stop, label in word.phones]
        phones = [phone for phone in phones if phone.end > phone.start]
        if time(word.end) > time(word.start):
            said = (in_unicode(word.spelling), word.label, phones, round(word.confidence, 3), word.guessed)
            words.append(PlacedWord(time(word.start), time(word.end), *said))
    return words


def _unless_bare_phone(word: PlacedWord, said: list[str]) -> PlacedWord:
    """The aligner takes a marked phone that lies in no word for a word of its own. It gets no spelling."""
    is_bare = [phone.label for phone in word.phones] == [word.spelling] and word.spelling not in said
    return replace(word, spelling="", label="") if is_bare else word
