"""Forced alignment from a dictionary: no compiled graph is needed."""

from __future__ import annotations

import itertools
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.recordings.marks import Marks
from ..errors import UtteranceError
from ..lexicon.context import Hmms, PhoneGraph, too_large
from ..lexicon.lexicon import Lexicon, Pronunciation, TextLexicon
from ..lexicon.load_lexicon import load_lexicon
from ..search.tokens import too_short
from ..stats.checks import check_features
from ..stats.scorer import Scorer
from ..storage.files import FileName
from ..system.system import System
from .emissions import Emissions
from .loudness import long_pauses, loudness
from .pauses import LONG_PAUSE_ODDS, TURN_COST, Pauses
from .posterior_path import posterior_path
from .transcript import Transcript, Units, marked_spans
from .trellis import Trellis, TrellisPath
from .viterbi import best_path, revised_path

log = logging.getLogger(__name__)

#: The most phones in context of an utterance's graph. They take some 400 MB while it is built.
MAX_GRAPH_PHONES = 600_000


class PreparedUtterance(NamedTuple):
    """An utterance's graph and levels, which all its searches share under any adaptation."""

    transcript: Transcript
    level: Array | None  #: (T,) as `loudness` gives it
    pdf: Array  #: (arcs,)
    in_long_pause: Array  #: (T,)


class FrameAligner:
    """A dictionary for a system. It can be sent to another process.

    With no dictionary, only marks that name the model's phones can be aligned. `guess` is as for `load_lexicon`.
    """

    def __init__(self, dictionary: FileName | Sequence[FileName] | None, system: System, guess: bool = True) -> None:
        self.acoustics = system.acoustics
        self.hmms = Hmms(system)
        self.lexicon = load_lexicon(dictionary, system, guess)
        self.path = _first_path(dictionary) if dictionary else None
        self._scale = system.conventions.acoustic_scale
        transitions = system.model.transitions
        self._pause_pdfs = np.unique(transitions.pdf[1:][transitions.phone[1:] == self.lexicon.silence])
        if not self.lexicon.silence and isinstance(self.lexicon, TextLexicon):
            log.warning("%s has no silence phone, so words follow without pauses. Give `silence_phones`.", system.path)

    def prepare(self, features: Array, transcript: Transcript) -> PreparedUtterance:
        check_features(features, self.acoustics.model)
        level = loudness(self.acoustics, features)
        pdf = self.acoustics.model.transitions.pdf.take(transcript.trellis.ids).astype(np.uint32)
        return PreparedUtterance(transcript, level, pdf, long_pauses(level, len(features)))

    def search(
        self, scorer: Scorer, features: Array, prepared: PreparedUtterance, guide: TrellisPath | None = None
    ) -> TrellisPath:
        """The most likely path that says the words or, given that as `guide`, the one with the least expected error.

        Marked times leave only the former. Under a model that is not adapted, it is the path that Kaldi finds.
        """
        trellis = prepared.transcript.trellis
        spans = prepared.transcript.spans
        if guide is not None and spans is not None:
            return guide
        is_adapted = scorer.features is not None or scorer.model is not self.acoustics.unadapted
        level = prepared.level if is_adapted and len(self._pause_pdfs) else None
        pauses = Pauses(self.acoustics, scorer, features, self._pause_pdfs, level)

        def emissions(odds: Array) -> Emissions:
            total = odds + LONG_PAUSE_ODDS * prepared.in_long_pause
            return Emissions.of(scorer, features, prepared.pdf, self._pause_pdfs, total)

        odds = pauses.audible_odds()
        if guide is not None:
            if (in_turn := pauses.turns(guide)).any():
                odds = np.where(in_turn, pauses.turn_odds(guide), odds)
            return posterior_path(trellis, emissions(odds), guide, self.acoustics.model.transitions.phone)
        path = best_path(trellis, emissions(odds), self._scale, spans)
        is_doubtful = pauses.long_and_loud(path)
        if not is_doubtful.any():
            return path
        with_turns = emissions(pauses.turn_odds(path))
        other = revised_path(trellis.with_pause_cost(TURN_COST), with_turns, self._scale, spans, path, is_doubtful)
        return TrellisPath.along(trellis, np.where(pauses.borne_out(path, other), other.arcs, path.arcs))

    def compile(self, words: Sequence[str] | Marks, frames: int | None = None) -> Transcript:
        """The graph of an utterance. A transcript that is too long for its `frames` is refused before that is built.

        A word that the dictionary lacks is freed of case, punctuation and clitics, and else guessed or taken as noise.
        """
        collected = Units(self.lexicon)
        if isinstance(words, Marks):
            collected.add_marks(words, has_dictionary=self.path is not None)
        else:
            items = words.split() if isinstance(words, str) else words
            _check_length(sum(any(map(str.isalnum, item)) for item in items), frames)
            collected.add_text(items)
        if not collected.units:
            raise UtteranceError("its transcript is empty")
        choices = [unit.choices for unit in collected.units]
        _check_length(sum(min(len(one.phones) for one in some) for some in choices), frames)
        _check_size(choices)
        states = self.hmms.expand(word_sequence(choices, self.lexicon), MAX_GRAPH_PHONES)
        spans = marked_spans(collected.units, words.frame_shift) if isinstance(words, Marks) else None
        return Transcript(collected.words, collected.units, Trellis.of(states, self.hmms), spans)


def _first_path(dictionary: FileName | Sequence[FileName]) -> Path:
    return Path(dictionary if isinstance(dictionary, str | os.PathLike) else dictionary[0])


def _check_length(least_frames: int, frames: int | None) -> None:
    if frames is not None and least_frames > frames:
        raise too_short(frames, f"over {least_frames - 1}")
    if least_frames > MAX_GRAPH_PHONES:
        raise too_large()


def _check_size(words: list[list[Pronunciation]]) -> None:
    """Each pronunciation is joined to all of the next word's."""
    phones = sum(len(one.phones) for choices in words for one in choices)
    joins = sum(len(one) * len(other) for one, other in itertools.pairwise(words))
    if phones + joins > MAX_GRAPH_PHONES:
        raise too_large()


def word_sequence(words: list[list[Pronunciation]], lexicon: Lexicon) -> PhoneGraph:
    """Any pronunciation of each word, with optional silence around it."""
    graph = PhoneGraph()
    ends = [(0, lexicon.start)]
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
