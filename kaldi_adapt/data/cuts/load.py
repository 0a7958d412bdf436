"""Cuts as DATA."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

from ...audio import Mfcc, find_mfcc
from ...docstrings import shared_parameters
from ...errors import AdaptError, OptionError
from ...formats.text import fields
from ...storage.files import FileName
from ...system.system import System, as_system
from ..dataset import Data, group_speakers
from ..features import MatrixSource, Unusable
from ..locate import Locator
from ..places import PlacedData
from .manifest import Cut, blaming, read_cuts, require_lhotse
from .segments import Segment, segments_of
from .sources import CutAudio, Sources
from .trust import stored_features_serve

Choice = Literal["auto", "stored", "audio"]

_IN_MEMORY = Path("<cuts>")


@shared_parameters
def from_cuts(
    cuts: FileName | Iterable[Cut],
    system: System | FileName,
    *,
    mfcc_config: FileName | None = None,
    feats_root: FileName | None = None,
    features: Choice = "auto",
    cmvn: str = "auto",
) -> Data:
    """Take lhotse's cuts as data. Each supervision is an utterance.

    Parameters
    ----------
    cuts : CutSet, str or path
        The cuts, or their manifest.
    features : {"auto", "stored", "audio"}
        "auto" takes stored features unless they cannot be the model's, "stored" takes them unchecked, and "audio"
        computes them again.

    Returns
    -------
    Data
        For `estimate`, `align`, `speakers` or `evaluate`.
    """
    data, _ = read_utterances(cuts, as_system(system), mfcc_config, feats_root, features)
    return replace(data, cmvn_frames=cmvn)


@shared_parameters
def load_manifest(path: Path, mfcc_factory: Callable[[], Mfcc], feats_root: FileName | None) -> Data:
    """Read a manifest of cuts, as `load_data` does.

    Parameters
    ----------
    path : Path
        The manifest.
    mfcc_factory : callable
        Gives the model's MFCC options, or raises if they are unknown.

    Returns
    -------
    Data
        With an utterance for each supervision.
    """
    return _data(segments_of(read_cuts(path), str(path)), path, mfcc_factory, feats_root, "auto")


def read_utterances(
    cuts: FileName | Iterable[Cut],
    system: System,
    mfcc_config: FileName | None,
    feats_root: FileName | None,
    choice: Choice,
) -> tuple[Data, dict[str, Segment]]:
    """The data, and where each utterance lies in its cut."""
    if choice not in get_args(Choice):
        raise OptionError(f"`features` is {choice!r}. Choose one of {', '.join(get_args(Choice))}.")
    require_lhotse()
    path, cuts = (Path(cuts), read_cuts(Path(cuts))) if isinstance(cuts, str | os.PathLike) else (_IN_MEMORY, cuts)
    segments = segments_of(cuts, str(path))
    folder = path if path is _IN_MEMORY else path.parent
    factory = functools.partial(find_mfcc, folder, system, mfcc_config)
    return _data(segments, path, factory, feats_root, choice), segments


def _data(
    segments: dict[str, Segment],
    path: Path,
    mfcc_factory: Callable[[], Mfcc],
    feats_root: FileName | None,
    choice: Choice,
) -> Data:
    locator = Locator(feats_root)
    mfcc = None
    with contextlib.suppress(AdaptError):  # Stored features can do without; for audio it is raised again.
        mfcc = mfcc_factory()
    maker = Sources(path, locator)
    sources: dict[str, MatrixSource] = {}
    audio: dict[str, MatrixSource] = {}
    shifts: set[float] = set()
    with blaming(f"{path}: a cut's recording or features are malformed", "Check it with lhotse.validate."):
        for group in _by_kind_of_features(segment for segment in segments.values() if segment.is_whole):
            stored = group[0].features is not None and choice != "audio"
            if stored and (choice == "stored" or stored_features_serve(group, maker, mfcc)):
                sources |= {segment.key: maker.stored(segment, mfcc) for segment in group}
                shifts.add(round(float(group[0].features.frame_shift), 6))
                with contextlib.suppress(AdaptError):
                    audible = [segment for segment in group if segment.cut.has_recording]
                    beside = _audio(audible, Sources(path, Locator(feats_root)), mfcc or Mfcc.parse({}, str(path)))
                    audio |= {key: source for key, source in beside.items() if isinstance(source, CutAudio)}
            elif audible := [segment for segment in group if segment.cut.has_recording]:
                mfcc = mfcc or mfcc_factory()
                sources |= _audio(audible, maker, mfcc)
                shifts.add(round(mfcc.frame_shift, 6))
    if len(shifts) > 1 or not all(0 < shift < 10 for shift in shifts):
        raise AdaptError(f"{path}: its frame shifts are {sorted(shifts)} s. Give cuts with the model's only.")
    for key in segments.keys() - sources.keys():
        cause = "its cut has no audio to compute it from" if segments[key].is_whole else "it reaches beyond its cut"
        sources[key] = Unusable(str(path), cause)
    names = sorted({str(path), *locator.files, *(mfcc.files if mfcc else [])})
    return PlacedData(
        path,
        group_speakers({key: segment.speaker for key, segment in segments.items()}),
        sources,
        frame_shift=min(shifts, default=0.01),
        files=tuple(Path(name) for name in names if os.path.exists(name)),
        read_text=functools.partial(_transcripts, segments),
        audio=audio,
        places={key: segment.place for key, segment in segments.items()},
    )


def _audio(segments: list[Segment], maker: Sources, mfcc: Mfcc) -> dict[str, MatrixSource]:
    """An utterance whose recording is missing cannot be used. If all are missing, that is an error."""
    sources: dict[str, MatrixSource] = {}
    missing = 0
    for segment in segments:
        try:
            sources[segment.key] = maker.audio(segment, mfcc)
        except AdaptError as error:
            missing += 1
            if missing == len(segments):
                raise
            sources[segment.key] = Unusable(str(error), "its recording is missing")
    return sources


def _by_kind_of_features(segments: Iterable[Segment]) -> list[list[Segment]]:
    groups: dict[object, list[Segment]] = {}
    for segment in sorted(segments, key=lambda segment: segment.key):
        one = segment.features
        kind = one and (one.type, one.num_features, one.frame_shift, one.storage_type)
        groups.setdefault(kind, []).append(segment)
    return list(groups.values())


def _transcripts(segments: dict[str, Segment]) -> dict[str, list[str]] | None:
    texts = {key: segment.supervision and segment.supervision.text for key, segment in segments.items()}
    return {key: fields(text) for key, text in texts.items() if text is not None} or None
