"""DATA as it is adapted on: long utterances cut at their pauses, and speakers found where labels are lacking."""

from __future__ import annotations

import functools
import itertools
import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..audio import Mfcc
from ..errors import OptionError, UtteranceError
from ..system.chain import FeatureChain
from .dataset import Data, group_speakers
from .features import CommonStatistics, MatrixSource, SpeakerFeatures
from .load import is_recordings
from .recordings.tiers import unused_name
from .speech import FrameLevels, relative_level
from .timing import stated_seconds
from .voices import group_voices, voice_moments

log = logging.getLogger(__name__)

T = TypeVar("T")

#: Seconds. A longer utterance is cut. Corpora of sentences stay under it, and so are searched as Kaldi searches them.
_LONG = 40.0
#: Seconds: the least and the most of a piece.
_SHORTEST = 1.0
_LONGEST = 20.0
#: A pause lasts so many seconds, and lies this far under the speech on both sides, in `relative_level`.
_PAUSE = 0.3
_DEPTH = 0.3


class Span(NamedTuple):
    """The frames start:end of one of DATA's utterances."""

    key: str
    start: int
    end: int


@dataclass(frozen=True, eq=False)
class Pieces:
    original: Data
    data: Data  #: with pieces in place of the utterances that were cut, and with any speakers that were found
    spans: dict[str, Span]  #: of the pieces, in order of time; with found speakers, of the whole utterances too
    has_found_speakers: bool

    @functools.cached_property
    def whole_of(self) -> dict[str, str]:
        """By piece, the utterance that it was cut from."""
        return {name: span.key for name, span in self.spans.items() if name != span.key}

    @functools.cached_property
    def parts(self) -> dict[str, list[str]]:
        """The pieces of each utterance that was cut."""
        return {key: list(names) for key, names in itertools.groupby(self.whole_of, self.whole)}

    def whole(self, key: str) -> str:
        return self.whole_of.get(key, key)

    def first_frame(self, key: str) -> int:
        return self.spans[key].start if key in self.spans else 0


@dataclass(frozen=True)
class _PieceFeatures:
    """A MatrixSource."""

    name: str
    mfcc: Mfcc | None
    reader: SpeakerFeatures
    chain: FeatureChain
    span: Span

    def load(self) -> Array:
        return _read(self.reader, self.span.key, self.chain)[self.span.start : self.span.end].copy()


@functools.lru_cache(maxsize=1)
def _read(reader: SpeakerFeatures, key: str, chain: FeatureChain) -> Array:
    """An utterance's pieces follow one another, and it is read once for them."""
    return reader.raw(key, chain)


def finds_speakers(asked: bool | None, data: Data, obstacles: Mapping[str, object]) -> bool:
    """By default where `data` has no labels. `obstacles` are the options that rule it out if they are set."""
    obstacle = next((name for name, value in obstacles.items() if value), None)
    if asked and obstacle:
        raise OptionError(f"`find_speakers` makes its own speakers, which {obstacle} cannot use. Drop one of them.")
    return not obstacle and _lacks_labels(data) if asked is None else asked


def _lacks_labels(data: Data) -> bool:
    """Whether it is one whole recording, or a data directory that does not say who speaks."""
    if is_recordings(data.path):
        return data.path.is_file() and len(data.speaker_of) == 1
    if not data.path.is_dir() or any(os.path.lexists(data.path / name) for name in ("utt2spk", "spk2utt")):
        return False
    return all(keys == [speaker] for speaker, keys in data.speakers.items())  # A caller may have labelled it.


def in_pieces(data: Data, chain: FeatureChain, cut: bool, adapts: bool = True, find_speakers: bool = False) -> Pieces:
    """If the run `adapts`, a speaker's only utterance is `cut` sooner than others: a model part needs several."""
    seconds = stated_seconds(data.path, data.sources, data.frame_shift)
    sources = dict(data.sources)
    spans: dict[str, Span] = {}
    moments = []
    for key, speaker in sorted(data.speaker_of.items()):
        is_alone = find_speakers or (adapts and len(data.speakers[speaker]) == 1)
        limit = _LONGEST if is_alone else _LONG
        if not find_speakers and (not cut or 0 < seconds(key) <= limit):
            continue
        source = data.sources.get(key)
        reader = SpeakerFeatures({key: source}, {}, {})
        try:
            raw = chain.level_first(_read(reader, key, chain))
        except UtteranceError:  # It is reported when its own turn comes.
            continue
        is_long = cut and len(raw) * data.frame_shift > limit
        if not (is_long or find_speakers):
            continue
        mfcc = getattr(source, "mfcc", None)
        levels = FrameLevels.of(raw, mfcc) or FrameLevels(raw[:, 0], np.zeros(len(raw), bool))
        ends = _pauses(levels, data.frame_shift) if is_long else []
        for start, end in itertools.pairwise([0, *ends, len(raw)]):
            name = unused_name(f"{key}-{start:07d}-{end:07d}", sources) if ends else key
            spans[name] = Span(key, start, end)
            if ends:
                sources[name] = _PieceFeatures(getattr(source, "name", key), mfcc, reader, chain, spans[name])
            if find_speakers:
                is_speech = FrameLevels(levels.level[start:end], levels.dead[start:end]).speech()
                moments.append(voice_moments(raw[start:end][is_speech]))
    pieces = Pieces(data, _with_pieces(data, sources, spans), spans, find_speakers)
    if pieces.parts:
        count = sum(map(len, pieces.parts.values()))
        log.info("Cut %d long utterances at their pauses, into %d pieces.", len(pieces.parts), count)
    if find_speakers and spans:
        voices = group_voices(np.array(moments), np.array([span.key for span in spans.values()]))
        return replace(pieces, data=_with_speakers(pieces.data, dict(zip(spans, voices))))
    return pieces


def _pauses(levels: FrameLevels, frame_shift: float) -> list[int]:
    """The frames at which to cut: in every pause, and where there is none for too long, at the quietest place."""
    from scipy.ndimage import maximum_filter1d, uniform_filter1d
    from scipy.signal import find_peaks

    shortest, longest, pause = (math.ceil(seconds / frame_shift) for seconds in (_SHORTEST, _LONGEST, _PAUSE))
    level = np.zeros(len(levels.level))
    if not levels.dead.all():
        level[~levels.dead] = relative_level(levels.level[~levels.dead])
    level = uniform_filter1d(maximum_filter1d(level, pause), pause)
    found = find_peaks(-level, distance=shortest, prominence=_DEPTH, wlen=2 * longest)[0]
    ends = [0]
    for end in [*found[(found >= shortest) & (found <= len(level) - shortest)].tolist(), len(level)]:
        while end - ends[-1] > longest:
            first = ends[-1] + longest // 4
            ends.append(first + int(np.argmin(level[first : first + longest // 2 + 1])))
        ends.append(end)
    return ends[1:-1]


def _with_pieces(data: Data, sources: dict[str, MatrixSource], spans: dict[str, Span]) -> Data:
    """A piece has its utterance's speaker and CMVN statistics."""

    def inherited(table: dict[str, T]) -> dict[str, T]:
        return table | {name: table[span.key] for name, span in spans.items() if span.key in table}

    replaced = {span.key for name, span in spans.items() if name != span.key}
    if not replaced:
        return data
    speakers = group_speakers({key: one for key, one in inherited(data.speaker_of).items() if key not in replaced})
    speakers = {speaker: speakers.get(speaker, []) for speaker in data.speakers}
    cmvn = {key: one for key, one in inherited(data.cmvn).items() if key not in replaced}
    return replace(data, speakers=speakers, sources=sources, cmvn=cmvn, cmvn_groups=inherited(data.cmvn_groups))


def _with_speakers(data: Data, voice_of: dict[str, int]) -> Data:
    """One voice keeps the name of DATA's one speaker. Statistics of DATA's speakers go with their labels."""
    count = max(voice_of.values()) + 1
    names = [f"speaker{number + 1:0{len(str(count))}d}" for number in range(count)]
    if count == len(data.speakers) == 1:
        names = list(data.speakers)
    log.info("Found %d speakers by their voices.", count)
    speakers = group_speakers({key: names[voice_of.get(key, 0)] for key in data.speaker_of})
    cmvn: dict[str, MatrixSource] = {key: one for key, one in data.cmvn.items() if isinstance(one, CommonStatistics)}
    return replace(data, speakers=dict(sorted(speakers.items())), cmvn=cmvn, cmvn_groups={})
