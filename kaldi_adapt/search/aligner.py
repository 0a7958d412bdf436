"""Forced alignment from a dictionary: no compiled graph is needed."""

from __future__ import annotations

import bisect
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..data.marks import Marks
from ..errors import AdaptError, UtteranceError
from ..formats.files import FileName
from ..formats.text import read_symbols
from ..formats.textgrid import Interval
from ..stats.checks import check_features
from ..stats.scorer import Scorer
from ..system.model_files import ModelFiles
from ..system.phone_set import PhoneSet
from ..system.system import System
from .graphs.context import Hmms, PhoneGraph
from .graphs.lang import LangLexicon
from .graphs.lexicon import Costs, EmptyLexicon, Lexicon, Pronunciation, TextLexicon
from .graphs.trellis import Trellis, TrellisPath
from .kernels.emissions import Emissions
from .kernels.posterior_path import posterior_path
from .kernels.viterbi import KALDI_SCALE, MFA_SCALE, best_path

log = logging.getLogger(__name__)

_LEXICON_NAMES = ("lexiconp_silprob.txt", "lexiconp.txt", "lexicon.txt")


@dataclass(frozen=True, eq=False)
class Transcript:
    """An utterance's words and their graph, in which label n is the nth word, from 1, and -n the silence before it."""

    words: list[str]
    trellis: Trellis
    spans: Array | None = None  #: (labels, 2) the frames that each label should keep to


class FrameAligner:
    """A dictionary for a system. It can be sent to another process.

    Parameters
    ----------
    dictionary : path or None
        An MFA dictionary, a Kaldi lexicon, a dictionary or lang directory, or an MFA model directory that holds one.
        With None, only marks that name the model's phones can be aligned.
    system : System
        Its directory or archive must have the `tree`.
    any_case : bool
        Whether words that differ only in case share their pronunciations. With an MFA model they always do.
    """

    def __init__(self, dictionary: FileName | None, system: System, any_case: bool = False) -> None:
        files, self._model = ModelFiles(system.path), system.model
        self.hmms = Hmms(files, system.model.transitions, system.model.num_pdfs)
        self.path = None if dictionary is None else Path(dictionary)
        self.lexicon = _load_lexicon(self.path, system, files)
        self._scale = MFA_SCALE if self.lexicon.phones.metadata else KALDI_SCALE
        self.any_case = any_case or bool(self.lexicon.phones.metadata)
        if not self.lexicon.silence and isinstance(self.lexicon, TextLexicon):
            log.warning("%s has no silence phone, so words follow without pauses. Give `silence_phones`.", system.path)

    def __repr__(self) -> str:
        return f"FrameAligner({str(self.path)!r}, {len(self.lexicon.words)} words)"

    def emissions(self, scorer: Scorer, features: Array, transcript: Transcript) -> Emissions:
        check_features(features, self._model)
        return Emissions.of(scorer, features, transcript.trellis.ids)

    def search(self, emissions: Emissions, transcript: Transcript, guide: TrellisPath | None = None) -> TrellisPath:
        """The most likely path that says the words or, given that as `guide`, the one with the least expected error."""
        if guide is not None:
            return posterior_path(transcript.trellis, emissions, guide, self._model.transitions.phone)
        return best_path(transcript.trellis, emissions, self._scale, transcript.spans)

    def compile(self, words: Sequence[str] | Marks) -> Transcript:
        """The graph of an utterance.

        A word that the dictionary lacks is freed of case, punctuation and clitics, and else aligned as noise.
        Marks keep their times: those of the phones if the model has them all, else those of the words.
        """
        if isinstance(words, Marks):
            return self._compile_marks(words)
        spelled = self.lexicon.vocabulary.normalise(words.split() if isinstance(words, str) else words)
        return Transcript(spelled, self._trellis(self._pronounce(spelled)))

    def _pronounce(self, words: list[str]) -> list[list[Pronunciation]]:
        choices = [self.lexicon.pronounce(word, self.any_case) for word in words]
        if lacking := [word for word, choice in zip(words, choices) if not choice]:
            raise UtteranceError("the dictionary lacks one of its words, and the model a phone for noise", lacking[0])
        return choices

    def _trellis(self, choices: list[list[Pronunciation]]) -> Trellis:
        if not choices:
            raise UtteranceError("its transcript is empty")
        return Trellis.of(self.hmms.expand(word_sequence(choices, self.lexicon)), self.hmms)

    def _compile_marks(self, marks: Marks) -> Transcript:
        phones, normalise = self.lexicon.phones, self.lexicon.vocabulary.normalise
        foreign = [phone.label for phone in marks.phones if phone.label not in phones.spellings]
        if marks.phones and not foreign:
            units = marks.phones
            choices = [[Pronunciation((one,), Costs(), Costs()) for one in some] for some in _positions(marks, phones)]
        elif marks.words and self.path is not None:
            units = [word._replace(label=part) for word in marks.words for part in normalise(word.label.split())]
            choices = self._pronounce([unit.label for unit in units])
        elif foreign:
            raise UtteranceError("the model lacks a phone of its TextGrid, so its words need `dictionary`", foreign[0])
        else:
            raise UtteranceError("its TextGrid marks no phones, so its words need `dictionary`")
        trellis = self._trellis(choices)
        return Transcript([unit.label for unit in units], trellis, _spans(units, marks.frame_shift))


Aligner = FrameAligner


def _positions(marks: Marks, phones: PhoneSet) -> list[list[int]]:
    """The numbers that each marked phone may have: that of its position in its word, else those of all positions."""
    middles = [(phone.start + phone.end) / 2 for phone in marks.phones]
    numbers = [phones.variants(phone.label) for phone in marks.phones]
    for word in marks.words:
        own = slice(bisect.bisect_left(middles, word.start), bisect.bisect_left(middles, word.end))
        numbers[own] = [[number] for number in phones.in_word([phone.label for phone in marks.phones[own]])]
    return numbers


def _spans(units: list[Interval], frame_shift: float) -> Array:
    """By label: the frames of each unit, and from the end those of the gaps around the units."""
    frames = np.rint(np.array([unit[:2] for unit in units]) / frame_shift).astype(np.int64)
    gaps = np.concatenate([[0], frames.ravel(), [1 << 40]]).reshape(-1, 2)
    return np.concatenate([[[0, 0]], frames, gaps[::-1]])


def word_sequence(words: list[list[Pronunciation]], lexicon: Lexicon) -> PhoneGraph:
    """Any pronunciation of each word, with optional silence around it."""
    graph, ends = PhoneGraph(), [(0, lexicon.start)]
    for label, choices in enumerate([*words, []], 1):
        paused = graph.add_state()
        for state, costs in ends if lexicon.silence else ():
            graph.add_arc(state, lexicon.silence, costs.silence, paused, -label)
        if not choices:
            graph.finals = {state: costs.direct + lexicon.end.direct for state, costs in ends}
            graph.finals[paused] = lexicon.end.silence
        following = []
        for phones, before, after in choices:
            last = graph.add_state()
            graph.add_arc(paused, phones[0], before.silence, last, label)
            for state, costs in ends:
                graph.add_arc(state, phones[0], costs.direct + before.direct, last, label)
            for phone in phones[1:]:
                graph.add_arc(last, phone, 0.0, last := graph.add_state(), label)
            following.append((last, after))
        ends = following
    return graph


def _load_lexicon(path: Path | None, system: System, files: ModelFiles) -> Lexicon:
    if path is None:
        return EmptyLexicon(PhoneSet.of(system, files))
    if not path.exists():
        raise AdaptError(f"{path}: no such file or directory. DICTIONARY is a dictionary file or a lang directory.")
    if (path / "L.fst").exists():
        return LangLexicon(path, PhoneSet.of(system, files, read_symbols(path / "phones.txt")), files.origin)
    if path.is_dir():
        found = next((path / name for name in _LEXICON_NAMES if (path / name).exists()), None)
        if (found := found or ModelFiles(path).dictionary) is None:
            raise AdaptError(
                f"{path}: it has no L.fst, no lexicon.txt and no dictionary of an MFA model. Give a dictionary file."
            )
        path = found
    return TextLexicon(path, PhoneSet.of(system, files), files.origin)
