"""Which of a transcript's like words a person has marked: the one that is said nearest to the mark."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from ..aligning.aligner import FrameAligner
from ..arrays import Array
from ..data.recordings.marks import Marks, lacking, with_transcript, word_parts
from ..formats.textgrid import Interval
from ..scoring.boundaries import match_intervals
from ..stats.scorer import Scorer

log = logging.getLogger(__name__)


def matched_by_time(key: str, marks: Marks, aligner: FrameAligner, scorer: Scorer, features: Array) -> Marks:
    """Ambiguous `marks`, with their transcript put around them again after it has been aligned without them."""
    tokens = marks.ambiguous.split()
    transcript = aligner.compile(tokens, len(features))
    path = aligner.search(scorer, features, aligner.prepare(features, transcript))
    frames = np.flatnonzero(path.labels > 0)
    token_of = np.array([transcript.words[unit.word].token for unit in transcript.units])[path.labels[frames] - 1]
    starts = marks.frame_shift * frames.take(np.searchsorted(token_of, range(len(tokens))), mode="clip")
    said = {
        Interval(start, start, part): number
        for number, start in enumerate(starts)
        for part in word_parts(tokens[number])
    }
    exact = [word for number, word in enumerate(marks.words) if number not in marks.loose]
    marked = [word._replace(label=part) for word in exact for part in word_parts(word.label)]
    meant = {said[one] for one, _ in match_intervals(list(said), marked, {})}
    marks, lost = with_transcript(replace(marks, words=exact), marks.ambiguous, marks.seconds, meant)
    if lost:
        log.warning("In %s, %s.", key, lacking(lost))
    return marks
