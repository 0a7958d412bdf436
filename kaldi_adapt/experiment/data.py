"""Data directories: who said what, and where the features are."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import AdaptError
from ..formats.files import FileName
from ..formats.text import encode, fields, read_keyed, read_options, read_text
from .audio import AudioFeatures, Mfcc
from .cmvn import cmvn_sources
from .features import Source, SpeakerFeatures, Stored, SummedCmvn
from .locate import Locator

if TYPE_CHECKING:
    from .system import System

log = logging.getLogger(__name__)

#: The key of an adaptation to a whole corpus. It serves every speaker.
POOLED = "<corpus>"
DATA_FILES = ("utt2spk", "spk2utt", "feats.scp", "cmvn.scp", "wav.scp", "segments", "text", "frame_shift")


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
    if os.path.lexists(path / "feats.scp"):
        sources = {key: Stored(name) for key, name in locator.read(path / "feats.scp").items()}
        if (path / "frame_shift").is_file():
            frame_shift = _seconds(read_text(path / "frame_shift").strip(), path / "frame_shift", least=1e-6)
    elif os.path.lexists(path / "wav.scp"):
        mfcc = find_mfcc(path, system, mfcc_config)
        sources, frame_shift = _audio_sources(path, locator, mfcc), mfcc.frame_shift
        locator.files.add(mfcc.origin)
    else:
        raise AdaptError(f"{path}: it has neither feats.scp nor wav.scp. Add one of them.")
    cmvn = cmvn_sources(path, speakers, locator) if system is None or system.chain.norm_means else {}
    files = (*(path / name for name in DATA_FILES if (path / name).exists()), *map(Path, sorted(locator.files)))
    return Data(path, speakers, sources, cmvn, frame_shift, files, lambda: _read_transcripts(path / "text", sources))


def _read_transcripts(path: Path, utterances: Container[str]) -> dict[str, list[str]] | None:
    if not path.exists():
        return None
    lines = read_keyed(path)
    for key in lines:
        if key not in utterances and (meant := next(iter(key.split()), "")) in utterances:
            raise AdaptError(
                f"{path}: an unusual space, such as a no-break space, joins {meant} to its first word in {key!a}. "
                "Kaldi would take both for the key: replace it with a plain space."
            )
    return {key: fields(line) for key, line in lines.items()}


def read_speakers(path: Path) -> dict[str, list[str]]:
    """From utt2spk, spk2utt or both, which must then agree."""
    if not path.is_dir():
        raise AdaptError(f"{path}: no such directory or file. DATA is a Kaldi data directory or a lhotse manifest.")
    readers = {path / "utt2spk": _read_utt2spk, path / "spk2utt": _read_spk2utt}
    tables = {name: read(name) for name, read in readers.items() if os.path.lexists(name)}
    if not tables:
        raise AdaptError(
            f"{path}: it has neither utt2spk nor spk2utt, which say who speaks. DATA is a Kaldi data directory: "
            "give it an utt2spk with lines of 'utterance speaker'."
        )
    if empty := [name for name, table in tables.items() if not table]:
        raise AdaptError(f"{empty[0]}: it names no utterances. Write it again.")
    first, *others = tables.values()
    if others and (differing := first.items() ^ others[0].items()):
        raise AdaptError(
            f"{path / 'utt2spk'} and {path / 'spk2utt'} disagree on the utterance {min(differing)[0]}. "
            "Remove the outdated one, or run utils/fix_data_dir.sh."
        )
    return group_speakers(first)


def _read_utt2spk(path: Path) -> dict[str, str]:
    speaker_of = read_keyed(path)
    if odd := next((key for key, value in speaker_of.items() if len(fields(value)) != 1), None):
        raise AdaptError(f"{path}: the line of {odd} is not 'utterance speaker'. Correct it.")
    return speaker_of


def _read_spk2utt(path: Path) -> dict[str, str]:
    speaker_of: dict[str, str] = {}
    for speaker, keys in read_keyed(path).items():
        for key in fields(keys):
            if speaker_of.setdefault(key, speaker) != speaker:
                raise AdaptError(f"{path}: it gives {key} to both {speaker_of[key]} and {speaker}. Keep one of them.")
    return speaker_of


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


def _seconds(text: str, origin: Path, least: float = -1) -> float:
    try:
        if least <= (value := float(text)) < 1e9:
            return value
    except ValueError:
        pass
    raise AdaptError(f"{origin}: {text[:40]!r} is not a time. Write seconds with a decimal point, as 1.25.")


def _audio_sources(path: Path, locator: Locator, mfcc: Mfcc) -> dict[str, Source]:
    recordings = locator.read(path / "wav.scp")
    if not os.path.lexists(segments := path / "segments"):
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
