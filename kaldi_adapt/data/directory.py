"""Kaldi's data directories."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Container
from dataclasses import replace
from pathlib import Path

from ..audio import AudioFeatures, Mfcc, SegmentFeatures, find_mfcc
from ..audio.config import stated_frame_shift
from ..audio.warps import read_warps
from ..errors import AdaptError
from ..formats.text import fields, read_keyed, read_text
from ..storage.files import FileName
from ..storage.links import is_present
from ..system.system import System
from .cmvn import cmvn_sources
from .dataset import Data, group_speakers
from .features import MatrixSource, StoredMatrix, Unusable
from .locate import Locator
from .timing import find_frame_shift

DATA_FILES = (
    *("utt2spk", "spk2utt", "feats.scp", "cmvn.scp", "wav.scp", "segments", "text", "frame_shift"),
    *("spk2warp", "utt2warp", "reco2file_and_channel"),
)


def load_directory(
    path: Path, system: System | None, feats_root: FileName | None, mfcc_config: FileName | None
) -> Data:
    speakers = read_speakers(path)
    locator = Locator(feats_root)
    sources: dict[str, MatrixSource]
    audio: dict[str, MatrixSource] = {}
    if is_present(path / "feats.scp") if (path / "wav.scp").exists() else os.path.lexists(path / "feats.scp"):
        sources = {key: StoredMatrix(name) for key, name in locator.read(path / "feats.scp").items()}
        audio = _audio_beside_features(path, system, feats_root)
        if (path / "frame_shift").is_file():
            frame_shift = _seconds(read_text(path / "frame_shift").strip(), path / "frame_shift", least=1e-6)
        else:
            frame_shift = find_frame_shift(path, sources, audio, stated_frame_shift(path, system, mfcc_config))
    elif os.path.lexists(path / "wav.scp"):
        mfcc = find_mfcc(path, system, mfcc_config)
        sources = _warped(_audio_sources(path, locator, mfcc), path, speakers, mfcc)
        frame_shift = mfcc.frame_shift
        locator.files.update(mfcc.files)
    else:
        raise AdaptError(f"{path}: it has neither feats.scp nor wav.scp. Add one of them.")
    cmvn = cmvn_sources(path, speakers, locator) if system is None or system.chain.norm_means else {}
    files = (*(path / name for name in DATA_FILES if (path / name).exists()), *map(Path, sorted(locator.files)))
    read_text_file = functools.partial(_read_transcripts, path / "text", sources)
    return Data(path, speakers, sources, cmvn, frame_shift, files, read_text_file, audio=audio)


def _audio_beside_features(path: Path, system: System | None, feats_root: FileName | None) -> dict[str, MatrixSource]:
    """The recordings of stored features, where they are still to be had. Only their samples are used."""
    try:
        sources = _audio_sources(path, Locator(feats_root), Mfcc.parse((system and system.mfcc) or {}, str(path)))
    except AdaptError:
        return {}
    return {key: source for key, source in sources.items() if isinstance(source, AudioFeatures)}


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
    """From utt2spk, spk2utt or both, which must then agree. With neither, each utterance is a speaker."""
    if not path.is_dir():
        raise AdaptError(f"{path}: no such directory or file. DATA is a Kaldi data directory or a lhotse manifest.")
    readers = {path / "utt2spk": _read_utt2spk, path / "spk2utt": _read_spk2utt}
    is_there = is_present if any(name.exists() for name in readers) else os.path.lexists
    tables = {name: read(name) for name, read in readers.items() if is_there(name)}
    if not tables:
        listed = next((name for name in ("feats.scp", "segments", "wav.scp") if os.path.lexists(path / name)), None)
        if listed is None:
            raise AdaptError(f"{path}: it has no recordings, and neither feats.scp nor wav.scp. Add one of them.")
        tables = {path / listed: {key: key for key in read_keyed(path / listed)}}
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


def _seconds(text: str, origin: Path, least: float = -1) -> float:
    try:
        if least <= (value := float(text)) < 1e9:
            return value
    except ValueError:
        pass
    raise AdaptError(f"{origin}: {text[:40]!r} is not a time. Write seconds with a decimal point, as 1.25.")


def _audio_sources(path: Path, locator: Locator, mfcc: Mfcc) -> dict[str, MatrixSource]:
    recordings = locator.read(path / "wav.scp", permissive=True)
    audio = {key: AudioFeatures(name, mfcc) for key, name in recordings.items()}
    sources: dict[str, MatrixSource] = {}
    if os.path.lexists(segments := path / "segments"):
        audio = {}
        for key, line in read_keyed(segments).items():
            parts = fields(line)
            if len(parts) not in (3, 4) or not all(re.fullmatch("[0-9]{1,5}", part) for part in parts[3:]):
                raise AdaptError(f"{segments}: the line of {key} is not 'utterance recording start end'. Correct it.")
            if parts[0] in recordings:
                span = (_seconds(parts[1], segments), _seconds(parts[2], segments))
                audio[key] = SegmentFeatures(recordings[parts[0]], mfcc, span, int(parts[3]) if parts[3:] else None)
            else:
                sources[key] = Unusable(f"{parts[0]} in {segments}", "its recording is not in wav.scp")
    return sources | audio


def _warped(
    sources: dict[str, MatrixSource], path: Path, speakers: dict[str, list[str]], mfcc: Mfcc
) -> dict[str, MatrixSource]:
    """Under the directory's VTLN warps, if it has any. Kaldi makes no features of an utterance that has none."""
    speaker_of = {key: speaker for speaker, keys in speakers.items() for key in keys}
    if (found := read_warps(path, speaker_of, mfcc)) is None:
        return sources
    warps, origin = found
    return sources | {
        key: replace(source, warp=warps[key]) if key in warps else Unusable(origin, "it has no VTLN warp")
        for key, source in sources.items()
        if isinstance(source, AudioFeatures)
    }
