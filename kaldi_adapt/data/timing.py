"""How long utterances are, and from that the frame shift of stored features whose directory does not state it."""

from __future__ import annotations

import contextlib
import itertools
import statistics
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from ..audio import AudioFeatures
from ..errors import AdaptError
from ..formats.text import read_keyed
from ..storage.files import is_pipe
from .features import MatrixSource

#: Seconds. Kaldi's default.
_USUAL_SHIFT = 0.01
#: Seconds by which an utterance is longer than its frames' shifts, as a rule and at most: its last window is whole.
_USUAL_REST = 0.02
_MOST_REST = 0.06
#: So many utterances are measured.
_MEASURED = 5


def find_frame_shift(
    directory: Path, features: Mapping[str, MatrixSource], audio: Mapping[str, MatrixSource], stated: float | None
) -> float:
    """The `stated` one of the feature options, unless most utterances' lengths agree on another."""
    lengths = list(_lengths(directory, features, audio))
    shifts = [stated or _USUAL_SHIFT, _USUAL_SHIFT]
    if lengths:
        measured = statistics.median((seconds - _USUAL_REST) / frames for seconds, frames in lengths)
        shifts += [round(measured, digits) for digits in (3, 4, 5, 6)]
    for shift in shifts:
        if shift > 0 and 2 * sum(abs(seconds - shift * frames) < _MOST_REST for seconds, frames in lengths) > len(
            lengths
        ):
            return shift
    return shifts[0]


def _lengths(
    directory: Path, features: Mapping[str, MatrixSource], audio: Mapping[str, MatrixSource]
) -> Iterator[tuple[float, int]]:
    """The seconds and the frames of the first utterances."""
    seconds_of = stated_seconds(directory, audio)
    for key in itertools.islice(features, _MEASURED):
        with contextlib.suppress(AdaptError):  # A fault is reported where the utterance is used.
            if 0 < (seconds := seconds_of(key)) < 1e7 and (frames := len(features[key].load())):
                yield seconds, frames


def stated_seconds(directory: Path, audio: Mapping[str, MatrixSource], shift: float = 0) -> Callable[[str], float]:
    """Gives an utterance's length by its segment, its recording, utt2dur or utt2num_frames, else 0. It runs no pipe."""
    paths = (directory / "utt2dur", directory / "utt2num_frames")
    durations, frames = (read_keyed(path) if path.is_file() else {} for path in paths)

    def seconds_of(key: str) -> float:
        try:
            return _seconds(audio.get(key)) or float(durations.get(key, 0)) or shift * int(frames.get(key, 0))
        except (AdaptError, ValueError):
            return 0

    return seconds_of


def _seconds(source: MatrixSource | None) -> float | None:
    if not isinstance(source, AudioFeatures):
        return None
    if source.segment:
        return max(source.segment[1] - source.segment[0], 0)
    return source.open().duration if not is_pipe(source.recording) and Path(source.recording).is_file() else None
