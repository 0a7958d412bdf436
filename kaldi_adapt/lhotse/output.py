"""Adapted features as a CutSet."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.cuts.load import Choice, read_utterances
from ..data.cuts.manifest import Cut
from ..data.cuts.segments import Segment
from ..docstrings import shared_parameters
from ..errors import AdaptError
from ..outputs.results import Results
from ..runs.apply import adapted_features
from ..storage.directory import replacing_directory
from ..storage.files import FileName, open_output
from ..system.system import System, as_system

FEATURE_TYPE = "kaldi-adapt"
_MANIFEST = "adapted_cuts.jsonl.gz"
_STORAGE = "adapted_feats"
_FILES_TO_A_FOLDER = 1000


@shared_parameters
def adapted_cuts(
    system: System | FileName,
    cuts: FileName | Iterable[Cut],
    transforms: FileName,
    out: FileName,
    *,
    mfcc_config: FileName | None = None,
    feats_root: FileName | None = None,
    features: Choice = "auto",
) -> Any:
    """Take cuts through the model's feature chain and their transforms.

    Parameters
    ----------
    cuts : CutSet, str or path
        The cuts, or their manifest.
    transforms : str or path
        What `estimate` wrote, a Kaldi directory with trans.N, or an archive.
    out : str or path
        The directory that gets the features, without loss, and their manifest.
    features : {"auto", "stored", "audio"}
        "auto" takes stored features unless they cannot be the model's, "stored" takes them unchecked, and "audio"
        computes them again.

    Returns
    -------
    CutSet
        A cut for each supervision, with its adapted features.
    """
    system = as_system(system)
    data, segments = read_utterances(cuts, system, mfcc_config, feats_root, features)
    from lhotse import CutSet

    results = Results.for_data(transforms, data)
    out = Path(out).resolve()
    results.check_system(system)
    for file in data.files:
        if file.resolve() == out / _MANIFEST or file.resolve().is_relative_to(out / _STORAGE):
            raise AdaptError(f"{out}: it holds the input {file}, which would be lost. Choose another output.")
    made = {}
    with replacing_directory(out, lambda name: name == _MANIFEST or name.startswith(f"{_STORAGE}/")) as staging:
        for number, (key, matrix) in enumerate(adapted_features(results, system, data)):
            name = f"{number // _FILES_TO_A_FOLDER}/{number}.npy"  # A key is not fit to be a file name.
            made[key] = cut = _cut(segments[key], matrix.shape[1], data.frame_shift, out / _STORAGE, name)
            with open_output(staging / _STORAGE / name) as stream:
                np.save(stream, _fitted(matrix, cut.num_frames))
        adapted = CutSet.from_cuts(made[key] for key in segments if key in made)
        adapted.to_file(staging / _MANIFEST)
    return adapted


def _fitted(matrix: Array, frames: int) -> Array:
    """Kaldi snips a frame off each edge, and lhotse expects those: the first and the last are repeated."""
    before = max(frames - len(matrix), 0) // 2
    return matrix[np.clip(np.arange(frames) - before, 0, len(matrix) - 1)].astype(np.float32)


def _cut(segment: Segment, dim: int, frame_shift: float, storage: Path, name: str) -> Cut:
    from lhotse import Features, MonoCut

    source = segment.cut
    one = segment.supervision
    mixed = segment.channel is None
    recording = None if mixed else source.recording
    start = 0.0 if mixed else round(segment.start, 8)
    channel = segment.channel or 0
    duration = min(segment.duration, round(recording.duration - start, 8)) if recording else segment.duration
    recording_id = recording.id if recording else one.recording_id if one else segment.key
    features = Features(
        type=FEATURE_TYPE,
        num_frames=0,
        num_features=dim,
        frame_shift=frame_shift,
        sampling_rate=source.sampling_rate,
        start=start,
        duration=duration,
        storage_type="numpy_files",
        storage_path=str(storage),
        storage_key=name,
        recording_id=recording_id,
        channels=channel,
    )
    own = {"start": 0.0, "duration": duration, "channel": channel, "recording_id": recording_id}
    supervisions = [replace(one, **own, speaker=segment.speaker)] if one else []
    custom = None if mixed else source.custom
    cut = MonoCut(segment.key, start, duration, channel, supervisions, features, recording, custom)
    features.num_frames = cut.num_frames  # As lhotse counts them, from the duration.
    return cut
