"""The words and phones that a person has marked in TextGrids, utterance by utterance."""

from __future__ import annotations

import difflib
import json
import logging
import math
import zlib
from collections import Counter, defaultdict
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import AdaptError, UtteranceError
from ...formats.text import is_legacy, to_unicode
from ...formats.textgrid import MAX_SECONDS, Interval, Tier, parse_textgrid
from ...storage.directory import SUMMARY
from ...storage.files import FileName
from ...storage.manifest import Manifest
from ..dataset import Data
from ..places import PlacedUtterance, as_key, find_places, portable, walk
from ..transcripts import read_limited, split_words
from .tiers import MarkedTiers, between, is_secondary, marked_tiers, tier_kind

log = logging.getLogger(__name__)

#: Marked phones serve if they fill so much of the marked words' time.
_LEAST_FILLED = 0.8
#: Seconds. Two marks nearer than this are one boundary.
SAME_TIME = 0.002
#: Seconds that a word needs at least.
_SHORTEST_WORD = 0.04


@dataclass(frozen=True)
class Marks:
    """Times are in seconds from the utterance's start. Silence is left out."""

    words: list[Interval]
    phones: list[Interval]
    frame_shift: float
    loose: frozenset[int] = frozenset()  #: the `words` whose times only bound their text
    #: The transcript, if it has a marked word more often than it is marked, so that only times tell which is meant.
    ambiguous: str = ""
    seconds: float = 0.0  #: the utterance's length, for that


def marked_in(data: Data) -> Mapping[str, Marks]:
    """By utterance, the times that DATA's own TextGrids mark."""
    return getattr(data, "marks", {})


def read_textgrid(path: Path) -> list[Tier]:
    return named_in_unicode(parse_textgrid(read_limited(path), path))


def named_in_unicode(tiers: list[Tier]) -> list[Tier]:
    """Labels in a legacy encoding help to tell it, and stay as they are until the dictionary reads them."""
    if not any(is_legacy(tier.name) for tier in tiers):
        return tiers
    lines = [tier.name for tier in tiers] + [one.label for tier in tiers for one in tier.intervals or ()]
    return [replace(tier, name=name) for tier, name in zip(tiers, to_unicode("\n".join(lines)).split("\n"))]


def textgrids_in(folder: Path) -> dict[str, Path]:
    """By relative path without the ending, as `portable` spells it."""
    paths = (path for path in walk(folder) if path.suffix.lower() == ".textgrid")
    return {portable(path.relative_to(folder).with_suffix("")): path for path in paths}


def holds_textgrids(folder: FileName) -> bool:
    return Path(folder).is_dir() and any(path.suffix.lower() == ".textgrid" for path in walk(Path(folder)))


def edited_textgrids(folder: Path) -> set[Path]:
    """The TextGrids in a directory of alignments that are not as `align` wrote them."""
    paths = {path.relative_to(folder).as_posix(): path for path in textgrids_in(folder).values()}
    if (manifest := Manifest.read(folder)).files:
        return {path for name, path in paths.items() if not manifest.is_ours(name)}
    try:  # Releases up to 0.2.0 wrote no manifest.
        written = dict(json.loads((folder / SUMMARY).read_bytes())["textgrids"])
    except (OSError, ValueError, LookupError, TypeError):
        written = {}
    return {path for name, path in paths.items() if written.get(name) != checksum_of(path)}


def checksum_of(path: Path) -> int | None:
    """As summary.json has it for a TextGrid. None if it cannot be read."""
    try:
        return zlib.crc32(path.read_bytes())
    except OSError:
        return None


def marks_between(tiers: MarkedTiers, start: float, end: float | None, frame_shift: float) -> Marks:
    """The words and phones whose middle lies in that part of the recording."""

    def inside(intervals: list[Interval]) -> list[Interval]:
        found = between(intervals, start, math.inf if end is None else end)
        return [Interval(one.start - start, one.end - start, one.label) for one in found]

    return Marks(inside(tiers.words), inside(tiers.phones), frame_shift)


def consistent(marks: Marks) -> tuple[Marks, str | None]:
    """Marks without phones that are only a few of the words', and what a person should know if the two disagree."""
    if not marks.words or not marks.phones:
        return marks, None
    filled = 0.0
    apart = []
    for word in marks.words:
        own = between(marks.phones, word.start, word.end)
        filled += sum(min(phone.end, word.end) - max(phone.start, word.start) for phone in own)
        if not own or max(abs(own[0].start - word.start), abs(own[-1].end - word.end)) > SAME_TIME:
            apart.append(word.label)
    if filled < _LEAST_FILLED * sum(word.end - word.start for word in marks.words):
        return replace(marks, phones=[]), "its phones do not fill its words, so they are found again within the words"
    if apart:
        return marks, f"{len(apart)} words, such as {apart[0]}, do not start and end with their phones. Move both tiers"
    return marks, None


def with_transcript(
    marks: Marks, text: str, seconds: float, meant: Container[int] | None = None
) -> tuple[Marks, list[str]]:
    """The marks with the transcript's other words in the gaps between them, and the words that find no room.

    Marks with phones and with most of the words are a whole alignment, which lacks a word on purpose and gains none.
    If the numbers of the tokens that are `meant` are given, no other is taken for a marked one.
    """
    tokens = text.split()
    said = [(part, number) for number, token in enumerate(tokens) for part in word_parts(token)]
    marked = [(part, number) for number, word in enumerate(marks.words) for part in word_parts(word.label)]
    spoken = [part if meant is None or number in meant else None for part, number in said]
    matcher = difflib.SequenceMatcher(None, spoken, [part for part, _ in marked], autojunk=False)
    is_whole = bool(marks.phones) and 2 * len(marked) > len(said)
    added: list[Interval] = []
    lost: list[str] = []
    for change, first, last, place, _ in matcher.get_opcodes():
        if change not in ("delete", "replace"):
            continue
        missing = tokens[said[first][1] : said[last - 1][1] + 1]
        start = marks.words[marked[place - 1][1]].end if place else 0.0
        end = marks.words[marked[place][1]].start if place < len(marked) else seconds
        if change == "delete" and not is_whole and end - start >= _SHORTEST_WORD * len(missing):
            added.append(Interval(start, end, " ".join(missing)))
        else:
            lost += missing
    words = sorted(marks.words + added)
    loose = frozenset(number for number, word in enumerate(words) if word in added)
    surplus = Counter(spoken) - Counter(part for part, _ in marked)
    if meant is None and not is_whole and any(part in surplus for part, _ in marked):
        return replace(marks, words=words, loose=loose, ambiguous=text, seconds=seconds), []
    return replace(marks, words=words, loose=loose, ambiguous=""), lost


def lacking(words: list[str]) -> str:
    return f"the marked words are taken, which lack these of the transcript: {' '.join(words[:10])}"


def word_parts(text: str) -> list[str]:
    """Words to compare, whether or not an aligner has cut them at hyphens."""
    return split_words(text.replace("-", " "))


class MarkedFolder:
    """TextGrids with `words` or `phones` tiers. A recording's has its relative path, or else its name.

    `only` limits them to some files. The words of `text` that are not marked lie between those that are.
    Tiers and words that no utterance takes are warned about.
    """

    def __init__(
        self,
        folder: FileName,
        data: Data,
        only: Mapping[str, Path] | None = None,
        text: Mapping[str, list[str]] | None = None,
    ) -> None:
        self._text = text or {}
        self.path = Path(folder)
        self._frame_shift = data.frame_shift
        if not self.path.is_dir():
            raise AdaptError(f"{folder}: no such directory. Give a folder of TextGrids.")
        self._places = find_places(data)
        self._files = dict(only) if only is not None else self._find_files(data)
        self._keys: dict[str, list[str]] = defaultdict(list)
        for key, place in self._places.items():
            self._keys[place.path].append(key)
        self._latest: tuple[str, dict[str, Marks] | UtteranceError] | None = None
        self._reported: set[str] = set()

    def _find_files(self, data: Data) -> dict[str, Path]:
        by_path = textgrids_in(self.path)
        for key, place in self._places.items():
            if portable(place.path) not in by_path and portable(key) in by_path and key != place.recording:
                self._places[key] = place._replace(path=key, start=0.0, end=None)  # It has a TextGrid of its own.
        names = list(dict.fromkeys(place.path for place in self._places.values()))
        keys = {place.path: place.recording for place in self._places.values()}
        files = pair_by_name(names, by_path, keys)
        if not files:
            held = f"others, such as {next(iter(by_path.values()))}" if by_path else "none"
            raise AdaptError(
                f"{self.path}: it has no TextGrid for any recording of {data.path}, such as {min(names)}.TextGrid. "
                f"It holds {held}. Name each TextGrid as its recording."
            )
        if spare := sorted(set(by_path.values()) - set(files.values())):
            log.info("%d TextGrids, such as %s, are of no recording of %s.", len(spare), spare[0], data.path)
        return files

    @property
    def files(self) -> list[Path]:
        return [path for path in self._files.values() if path.is_file()]

    def get(self, key: str) -> Marks | UtteranceError:
        """An utterance's marks as they can be obeyed, or why it has none."""
        marks = self.as_marked(key)
        if isinstance(marks, UtteranceError):
            return marks
        place = self._places[key]
        marks, doubt = consistent(marks)
        if doubt:
            self._warn(place.path, f"in {key}, {doubt}")
        if marks.words and key in self._text:
            seconds = MAX_SECONDS if place.end is None else place.end - place.start
            marks, lost = with_transcript(marks, " ".join(self._text[key]), seconds)
            if lost:
                self._warn(place.path, f"in {key}, {lacking(lost)}")
        return marks

    def as_marked(self, key: str) -> Marks | UtteranceError:
        """The same, even where words and phones disagree."""
        name = self._places[key].path
        if name not in self._files:
            return UtteranceError("it has no TextGrid")
        if self._latest is None or self._latest[0] != name:
            self._latest = (name, self._read(name))
        if isinstance(found := self._latest[1], UtteranceError):
            return found
        cause = "its TextGrid marks nothing for it in a tier named words or phones"
        return found.get(key) or UtteranceError(cause, str(self._files[name]))

    def _read(self, name: str) -> dict[str, Marks] | UtteranceError:
        try:
            tiers = read_textgrid(self._files[name])
        except AdaptError as error:
            return UtteranceError("its TextGrid cannot be read", str(error))
        by_owner = marked_tiers(tiers)
        places = {key: self._places[key] for key in self._keys[name]}
        owners = choose_owners(places, by_owner)
        found = {}
        taken: dict[str, set[Interval]] = defaultdict(set)
        for key, owner in owners.items():
            start = places[key].start
            end = places[key].end
            marks = marks_between(by_owner[owner], start, end, self._frame_shift)
            taken[owner].update(between(by_owner[owner].words, start, math.inf if end is None else end))
            if marks.words or marks.phones:
                found[key] = marks
        used = {number for owner in taken for number in by_owner[owner].numbers.values()}
        for number, tier in enumerate(tiers):
            if tier.intervals and tier_kind(tier.name).kind and number not in used and not is_secondary(tier.name):
                self._warn(name, f"its tier {number + 1}, {tier.name}, is not used: no utterance is of it")
        for owner, words in taken.items():
            if outside := [word for word in by_owner[owner].words if word not in words]:
                first = f"{outside[0].label} at {outside[0].start:.2f} s"
                self._warn(name, f"{len(outside)} marked words, such as {first}, lie in no utterance and are not used")
        return found

    def _warn(self, name: str, message: str) -> None:
        if (line := f"{self._files[name]}: {message}.") not in self._reported:
            self._reported.add(line)
            log.warning("%s", line)


def pair_by_name(
    names: list[str], by_path: Mapping[str, Path], keys: Mapping[str, str] | None = None
) -> dict[str, Path]:
    """For each relative path, the file at that path; else the one with its name or key, if both are the only ones."""
    files = {name: by_path[portable(name)] for name in names if portable(name) in by_path}
    taken = set(files.values())
    spare: dict[str, list[Path]] = defaultdict(list)
    for name, path in by_path.items():
        if path not in taken:
            spare[as_key(name.rpartition("/")[2])].append(path)
    wanted: dict[str, list[str]] = defaultdict(list)
    for name in names:
        if name not in files:
            wanted[as_key(portable(keys[name] if keys else name).rpartition("/")[2])].append(name)
    return files | {own[0]: spare[stem][0] for stem, own in wanted.items() if len(own) == len(spare[stem]) == 1}


def choose_owners(places: Mapping[str, PlacedUtterance], owners: Mapping[str, MarkedTiers]) -> dict[str, str]:
    """For the utterances of one recording, whose tiers are theirs: their own, their speaker's, else those for all."""
    by_key = {as_key(owner) if owner else "": owner for owner in owners}
    tiers = {place.tier for place in places.values()}
    chosen = {}
    for key, place in places.items():
        names = [place.tier] if place.tier in owners else []
        names += [by_key[speaker]] if (speaker := as_key(portable(place.speaker))) in by_key else []
        names += [""] if "" in owners and "" not in tiers else []
        names += list(owners) if len(owners) == len(tiers) == 1 else []
        if names:
            chosen[key] = names[0]
    return chosen
