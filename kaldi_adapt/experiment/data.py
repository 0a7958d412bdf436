"""Data directories: who said what, and where the features are."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import AdaptError
from ..formats.files import FileName, is_pipe, open_input, split_offset
from ..formats.matrix import split_range
from ..formats.text import encode, fields, read_keyed, read_options, read_text
from .audio import AudioFeatures, Mfcc
from .features import Source, SpeakerFeatures, Stored, SummedCmvn

if TYPE_CHECKING:
    from .system import System

log = logging.getLogger(__name__)

#: The key of an adaptation to a whole corpus. It serves every speaker.
POOLED = "<corpus>"
_DATA_FILES = ("utt2spk", "spk2utt", "feats.scp", "cmvn.scp", "wav.scp", "segments", "text", "frame_shift")


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Utterances by speaker, both in Kaldi's order: that of the utterances' keys, byte by byte."""

    path: Path
    speakers: dict[str, list[str]]
    sources: dict[str, Source]  #: by utterance
    cmvn: dict[str, Source] = field(default_factory=dict)  #: by utterance
    frame_shift: float = 0.01  #: seconds
    files: tuple[Path, ...] = ()  #: all that it reads
    read_text: Callable[[], dict[str, list[str]] | None] = lambda: None

    def __repr__(self) -> str:
        return f"Data({str(self.path)!r}, {len(self.speakers)} speakers, {len(self.speaker_of)} utterances)"

    @cached_property
    def speaker_of(self) -> dict[str, str]:
        return {key: speaker for speaker, keys in self.speakers.items() for key in keys}

    @cached_property
    def text(self) -> dict[str, list[str]] | None:
        """The transcripts, where there are any."""
        return self.read_text()

    def require_text(self, purpose: str) -> dict[str, list[str]]:
        if self.text is None:
            raise AdaptError(f"{self.path}: it has no transcripts, which {purpose} needs. Add the file 'text'.")
        return self.text

    def features(self, speaker: str, alone: bool = False) -> SpeakerFeatures:
        keys = self.speakers[speaker]
        cmvn = {key: self.cmvn[key] for key in keys if key in self.cmvn}
        return SpeakerFeatures({key: self.sources.get(key) for key in keys}, cmvn, alone)

    def pooled(self) -> Data:
        """All utterances as those of one speaker. Each keeps the CMVN of its true speaker."""
        cmvn: dict[str, Source] = {}
        for speaker, keys in self.speakers.items():
            cmvn |= dict.fromkeys(keys, SummedCmvn(speaker, [self.sources[key] for key in keys if key in self.sources]))
        return replace(self, speakers={POOLED: sorted(self.speaker_of, key=encode)}, cmvn=cmvn | self.cmvn)

    @property
    def is_pooled(self) -> bool:
        return list(self.speakers) == [POOLED]

    def subset(self, keys: Iterable[str]) -> Data:
        """Only these utterances."""
        return replace(self, speakers=group_speakers({key: self.speaker_of[key] for key in keys}))


def group_speakers(speaker_of: dict[str, str]) -> dict[str, list[str]]:
    speakers: dict[str, list[str]] = {}
    for key in sorted(speaker_of, key=encode):
        speakers.setdefault(speaker_of[key], []).append(key)
    return speakers


def load_data(
    data: FileName | Data,
    system: System | None = None,
    *,
    feats_root: FileName | None = None,
    mfcc_config: FileName | None = None,
) -> Data:
    """Read a Kaldi data directory or a lhotse cuts manifest.

    Files that an scp file names and that do not exist are looked for, by name, in `feats_root`. Features are
    computed from audio under `mfcc_config`, else the options of an MFA `system`, else conf/mfcc.conf.
    """
    if isinstance(data, Data):
        return data
    path = Path(data)
    if path.is_file():
        from ..lhotse import load_manifest

        return load_manifest(path, lambda: find_mfcc(path.parent, system, mfcc_config), feats_root)
    speakers = read_speakers(path)
    locator = Locator(feats_root)
    frame_shift = 0.01
    sources: dict[str, Source]
    if (path / "feats.scp").exists():
        sources = {key: Stored(name) for key, name in locator.read(path / "feats.scp").items()}
        if (path / "frame_shift").is_file():
            frame_shift = _seconds(read_text(path / "frame_shift").strip(), path / "frame_shift") or frame_shift
    elif (path / "wav.scp").exists():
        mfcc = find_mfcc(path, system, mfcc_config)
        sources, frame_shift = _audio_sources(path, locator, mfcc), mfcc.frame_shift
        locator.files.add(mfcc.origin)
    else:
        raise AdaptError(f"{path}: it has neither feats.scp nor wav.scp. Add one of them.")
    cmvn = _cmvn_sources(path, speakers, locator) if system is None or system.chain.norm_means else {}
    files = (*(path / name for name in _DATA_FILES if (path / name).exists()), *map(Path, sorted(locator.files)))

    def transcripts() -> dict[str, list[str]] | None:
        lines = read_keyed(path / "text") if (path / "text").exists() else None
        return None if lines is None else {key: fields(line) for key, line in lines.items()}

    return Data(path, speakers, sources, cmvn, frame_shift, files, transcripts)


def read_speakers(path: Path) -> dict[str, list[str]]:
    """From utt2spk, spk2utt or both, which must then agree."""
    if not path.is_dir():
        raise AdaptError(f"{path}: no such directory or file. DATA is a Kaldi data directory or a lhotse manifest.")
    tables = []
    if (name := path / "utt2spk").exists():
        tables.append(read_keyed(name))
        if odd := next((key for key, value in tables[0].items() if len(fields(value)) != 1), None):
            raise AdaptError(f"{name}: the line of {odd} is not 'utterance speaker'. Correct it.")
    if (name := path / "spk2utt").exists():
        tables.append({key: speaker for speaker, keys in read_keyed(name).items() for key in fields(keys)})
    if not tables or not tables[0]:
        raise AdaptError(f"{path}: it has no utterances in utt2spk or spk2utt. DATA is a Kaldi data directory.")
    if differing := tables[0].items() ^ tables[-1].items():
        raise AdaptError(
            f"{path / 'utt2spk'} and {path / 'spk2utt'} disagree on the utterance {min(differing)[0]}. "
            "Remove the outdated one, or run utils/fix_data_dir.sh."
        )
    return group_speakers(tables[0])


class Locator:
    """Finds the files that scp entries name."""

    def __init__(self, root: FileName | None) -> None:
        if root is not None and not Path(root).is_dir():
            raise AdaptError(f"{root}: no such directory. --feats-root is the folder that holds the archives.")
        self._root = root
        self._found: dict[str, str] = {}
        self.files: set[str] = set()

    def read(self, scp: Path) -> dict[str, str]:
        entries = read_keyed(scp)
        if empty := next((key for key, entry in entries.items() if not entry), None):
            raise AdaptError(f"{scp}: the line of {empty} names no file. Correct or remove it.")
        return {key: self.entry(entry, scp) for key, entry in entries.items()}

    def entry(self, entry: str, scp: Path) -> str:
        source = split_range(entry)[0]
        if is_pipe(source):
            return entry
        name = split_offset(source)[0]
        if name not in self._found:
            self._found[name] = self._find(name, scp)
            self.files.add(self._found[name])
        return self._found[name] + entry[len(name) :]

    def _find(self, name: str, scp: Path) -> str:
        if os.path.exists(name):
            return name
        if self._root is None:
            raise AdaptError(
                f"{scp}: it names {name}, which does not exist. Relative paths count from the working directory. "
                "If the experiment has moved, give --feats-root with the folder that now holds that file."
            )
        parts = name.replace("\\", "/").split("/")
        for start in range(1, len(parts) + 1):  # The longest tail first: names can recur in other folders.
            if os.path.isfile(found := os.path.join(self._root, *filter(None, parts[start - 1 :]))):
                return found
        raise AdaptError(
            f"{scp}: it names {name}, which does not exist, and {self._root} has no {parts[-1]} either. "
            "Give --feats-root the folder that holds that file."
        )


def _cmvn_sources(path: Path, speakers: dict[str, list[str]], locator: Locator) -> dict[str, Source]:
    """By utterance, whether cmvn.scp is keyed by speaker, by utterance or not at all."""
    scp = path / "cmvn.scp"
    if not scp.exists():
        log.info("%s has no cmvn.scp: computing CMVN statistics from its features.", path)
        return {}
    with open_input(scp) as stream:
        head = stream.read(64).removeprefix(b"\xef\xbb\xbf").lstrip()
    entries = {str(scp): ""} if head.startswith((b"\0B", b"[")) else read_keyed(scp)
    names = {name for speaker, keys in speakers.items() for name in (speaker, *keys)}
    only = next(iter(entries), "")
    if (
        len(entries) == 1
        and only not in names
        and (only.lower() == "global" or not entries[only] or _is_file(only, entries))
    ):
        whole = entries[only] if only.lower() == "global" else f"{only} {entries[only]}".strip()
        shared = Stored(locator.entry(whole, scp))
        return {key: shared for keys in speakers.values() for key in keys}
    located = locator.read(scp)
    sources: dict[str, Source] = {
        key: Stored(entry)
        for speaker, keys in speakers.items()
        for key in keys
        if (entry := located.get(speaker) or located.get(key))
    }
    if lacking := [speaker for speaker, keys in speakers.items() if not all(key in sources for key in keys)]:
        log.warning("%s lacks %d speakers, such as %s: computing their statistics.", scp, len(lacking), lacking[0])
    return sources


def _is_file(first: str, entries: dict[str, str]) -> bool:
    """Whether a line that was read as a key and a value is one path with a space in it."""
    return os.path.exists(split_offset(f"{first} {entries[first]}")[0])


def find_mfcc(data: Path, system: System | None, config: FileName | None) -> Mfcc:
    if config is None and system is not None and system.mfcc is not None:
        return Mfcc.parse(system.mfcc, str(system.path))
    roots = [data, Path(), data / ".." / "..", *([system.directory / ".." / ".."] if system else [])]
    candidates = [Path(config)] if config is not None else [root / "conf" / "mfcc.conf" for root in roots]
    found = next((path for path in candidates if config is not None or path.is_file()), None)
    if found is None:
        raise AdaptError(
            f"{data}: its features must be computed from audio, and there is no conf/mfcc.conf. "
            "Give --mfcc-config the options that the model's features were made with."
        )
    log.info("MFCC options from %s", found)
    return Mfcc.parse(read_options(found), str(found))


def _seconds(text: str, origin: Path) -> float:
    try:
        if -1 <= (value := float(text)) < 1e9:
            return value
    except ValueError:
        pass
    raise AdaptError(f"{origin}: {text[:40]!r} is not a time. Write seconds with a decimal point, as 1.25.")


def _audio_sources(path: Path, locator: Locator, mfcc: Mfcc) -> dict[str, Source]:
    recordings = locator.read(path / "wav.scp")
    if not (segments := path / "segments").exists():
        return {key: AudioFeatures(name, mfcc) for key, name in recordings.items()}
    sources: dict[str, Source] = {}
    for key, line in read_keyed(segments).items():
        parts = fields(line)
        if len(parts) not in (3, 4) or parts[3:] not in ([], ["0"], ["1"]):
            raise AdaptError(f"{segments}: the line of {key} is not 'utterance recording start end'. Correct it.")
        if parts[0] in recordings:
            span = (_seconds(parts[1], segments), _seconds(parts[2], segments))
            sources[key] = AudioFeatures(recordings[parts[0]], mfcc, span, int(parts[3]) if parts[3:] else None)
    return sources
