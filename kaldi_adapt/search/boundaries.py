"""Where words and phones begin and end."""

from __future__ import annotations

from collections.abc import Mapping

from ..data.marks import Marks
from ..formats.textgrid import Interval
from ..lattice.phones import alignment_phones
from ..model import Transitions
from .graphs.trellis import TrellisPath
from .transcript import Word

#: Nobody says so many phones in so few seconds.
_FAST_PHONES = 30
_FAST_SECONDS = 1.1


def marks_of(
    path: TrellisPath, words: list[Word], transitions: Transitions, names: Mapping[int, str], frame_shift: float
) -> Marks:
    """The words and phones along a path through the graph of `words`. Optional silence is left out."""
    segments = alignment_phones(path.ids, transitions)
    spans: dict[int, tuple[float, float]] = {}
    phones = []
    for phone, first, end in zip(segments.phone.tolist(), segments.start.tolist(), segments.end.tolist()):
        if (label := int(path.labels[first])) > 0:
            phones.append(Interval(first * frame_shift, end * frame_shift, names[phone]))
            spans[label] = (spans.get(label, phones[-1])[0], phones[-1].end)
    return Marks(
        [Interval(*span, words[min(label, len(words)) - 1].label) for label, span in spans.items()], phones, frame_shift
    )


def too_fast(marks: Marks) -> list[tuple[float, float]]:
    """The stretches where the phones come faster than speech does: their words were hardly spoken there."""
    stretches: list[tuple[float, float]] = []
    for first, last in zip(marks.phones, marks.phones[_FAST_PHONES - 1 :]):
        if last.end - first.start < _FAST_SECONDS:
            joins = stretches and first.start < stretches[-1][1] + 10 * _FAST_SECONDS
            stretches.append((stretches.pop()[0] if joins else first.start, last.end))
    return stretches


hurried = too_fast
