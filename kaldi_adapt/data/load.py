"""DATA of any kind."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from ..docstrings import shared_parameters
from ..errors import AdaptError, OptionError
from ..storage.files import FileName
from ..system.system import System, as_system
from .dataset import Data
from .directory import find_mfcc, load_directory
from .places import walk
from .recordings.folder import holds_recordings, load_recordings
from .recordings.pairing import AUDIO, TEXTGRID, TRANSCRIPTS

_KALDI_FILES = ("utt2spk", "spk2utt", "feats.scp", "wav.scp")


@shared_parameters
def load_data(
    data: FileName | Data,
    system: System | FileName | None = None,
    *,
    feats_root: FileName | None = None,
    mfcc_config: FileName | None = None,
    speaker_characters: int | None = None,
    tiers: str | Collection[str] | None = None,
    cmvn: str = "auto",
) -> Data:
    """Read a Kaldi data directory, a folder of recordings, one recording, or a lhotse cuts manifest.

    Parameters
    ----------
    data : path or Data
        In a folder of recordings, each has a ``.lab``, ``.txt`` or ``.TextGrid`` transcript of the same name, as
        for the Montreal Forced Aligner. A Data is returned as it is.
    system : System or path, optional
        The model that the features are for.
    feats_root : path, optional
        Files that an scp file names and that do not exist are looked for here, by name.
    speaker_characters : int, optional
        In a folder of recordings, so many first characters of a file's name are its speaker. By default the
        speaker is the TextGrid's tier, else the file's folder.
    tiers : str or list of str, optional
        The names of the TextGrids' tiers that hold the transcripts. By default all tiers of intervals do, but for
        notes and comments.

    Returns
    -------
    Data
        Its features are read when they are needed.
    """
    if not isinstance(data, Data):
        if not isinstance(data, str | os.PathLike):
            raise OptionError(f"`data` is a {type(data).__name__}. Give a path; for a CutSet, use lhotse.from_cuts.")
        loaded = None if system is None else as_system(system)
        names = [tiers] if isinstance(tiers, str) else list(tiers or ())
        data = _load(Path(data), loaded, feats_root, mfcc_config, speaker_characters, names)
    elif tiers:
        raise OptionError("`data` is loaded already, so `tiers` comes too late. Give it when the folder is loaded.")
    return data if cmvn == "auto" else replace(data, cmvn_frames=cmvn)


def _load(
    path: Path,
    system: System | None,
    feats_root: FileName | None,
    mfcc_config: FileName | None,
    speaker_characters: int | None,
    tiers: list[str],
) -> Data:
    if is_recordings(path):
        mfcc = find_mfcc(path if path.is_dir() else path.parent, system, mfcc_config)
        return load_recordings(path, mfcc, speaker_characters, tiers)
    if path.exists() and (speaker_characters is not None or tiers):
        option = "tiers" if tiers else "speaker_characters"
        raise OptionError(f"`{option}` serves a folder of recordings, and {path} is none. Drop it.")
    if path.is_file():
        from .cuts.load import load_manifest

        return load_manifest(path, lambda: find_mfcc(path.parent, system, mfcc_config), feats_root)
    if not path.exists():
        raise AdaptError(
            f"{path}: no such directory or file. DATA is a folder of recordings, one recording, a Kaldi data "
            "directory or a lhotse manifest."
        )
    files = walk(path) if path.is_dir() and not _is_kaldis(path) else ()
    lone = next((one for one in files if one.suffix.lower() in (".lab", TEXTGRID)), None)
    if lone is not None:
        raise AdaptError(f"{path}: it has transcripts, such as {lone.name}, but no recordings. Put them beside those.")
    return load_directory(path, system, feats_root, mfcc_config)


def _is_kaldis(directory: Path) -> bool:
    return any(os.path.lexists(directory / name) for name in _KALDI_FILES)


def is_recordings(path: Path) -> bool:
    """Whether `path` is a folder of recordings, or one recording or its transcript."""
    if path.is_dir():
        return not _is_kaldis(path) and holds_recordings(path)
    return path.is_file() and path.suffix.lower() in (*AUDIO, *TRANSCRIPTS)
