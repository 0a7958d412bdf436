"""Any transcript but a TextGrid: its plain text, or tiers if it has times."""

from __future__ import annotations

import csv
import html
import itertools
import json
import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from ...errors import AdaptError, missing_extra
from ...formats.text import to_unicode
from ...formats.textgrid import MAX_SECONDS, Interval, Tier
from ..transcripts import fold, read_limited
from .columns import TimedLine, parse_columns
from .marks import named_in_unicode
from .tiers import is_annotation, is_anonymous, without_silence

#: A name before a colon or a tab, at the start of a line.
_NAME = re.compile(
    r"^[^\w\n]{0,4}([^\W\d_a-z][\w.'-]{0,40}(?: [^\W_a-z][\w.'-]{0,40}){0,2})\]?(?::\s|:$|\t)", re.MULTILINE
)
_BULLET = re.compile(r"\x15[^\x15]*?(\d+)_(\d+)-?\x15")


def read_transcript(path: Path, seconds: float, rate: int) -> str | list[Tier]:
    """For a recording of so many `seconds`, at that sample `rate`."""
    text = read_limited(path)
    ending = path.suffix.lower()
    try:
        lines = _PARSERS[ending](text) if ending in _PARSERS else parse_columns(text, seconds, rate)
        if isinstance(lines, list) and not all(abs(line.start) < MAX_SECONDS for line in lines):
            raise ValueError(f"a time is beyond the limit of {MAX_SECONDS:g} seconds")
        if lines is None and ending in (".csv", ".tsv"):
            raise ValueError("it has no columns of starts and ends")
    except ImportError:
        raise missing_extra("formats", f"{path}: reading it") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError, csv.Error) as error:
        cause = (
            error if isinstance(error, ValueError) else f"it is not a transcript as such files hold them ({error!r})"
        )
        cure = "Export it again." if ending in _PARSERS else "Give it the columns start, end and text, or no times."
        raise AdaptError(f"{path}: {cause}. {cure}") from None
    if lines is None:
        return " ".join(line.text for line in _with_speakers([TimedLine(0, 0, one) for one in text.split("\n")]))
    if isinstance(lines, str):
        return lines
    spellings: dict[str, tuple[str, ...]] = {}
    by_names: dict[tuple[str, ...], list[Interval]] = defaultdict(list)
    for line in lines if any(line.names for line in lines) else _with_speakers(lines):
        names = spellings.setdefault(fold("\t".join(line.names)), line.names)
        by_names[names].append(
            Interval(line.start, line.end if line.end < MAX_SECONDS else seconds, " ".join(line.text.split()))
        )
    titles = [next(filter(is_annotation, names), names[-1]) if names else "" for names in by_names]
    return named_in_unicode(list(map(Tier.of, titles, map(without_silence, by_names.values()))))


def _with_speakers(lines: list[TimedLine]) -> list[TimedLine]:
    """Names that begin the lines leave them, if they are too regular to be spoken. Each holds until the next."""
    found = [_NAME.match(line.text) for line in lines if line.text.strip()]
    names = [name[1] for name in found if name]
    recur = len(set(names)) < len(names) and (found[0] or 4 * len(names) >= len(found))
    if not (recur or len(names) == len(found) > 1 or any(len(name) > 1 and is_anonymous(name) for name in names)):
        return lines
    named: list[TimedLine] = []
    for line in lines:
        speaker = (name[1],) if (name := _NAME.match(line.text)) else named[-1].names if named else ()
        named.append(line._replace(text=_NAME.sub("", line.text), names=speaker))
    return named


def _subtitles(text: str) -> list[TimedLine]:
    import pysubs2

    lines = []
    for cue in pysubs2.SSAFile.from_string(text, "vtt" if "WEBVTT" in text[:20] else "srt", keep_html_tags=True):
        said = cue.plaintext.partition("\n\n")[0]  # A note, or the next cue's name, may follow.
        voices = re.findall(r"<v(?:\.\S+)? ([^<>]+)>", said)
        said = html.unescape(re.sub("<[^<>]*>", "", said))
        lines.append(TimedLine(cue.start / 1000, cue.end / 1000, said, tuple(voices[:1])))
    return lines


def _whisper(text: str) -> list[TimedLine]:
    return [
        TimedLine(
            float(one["start"]),
            float(one["end"]),
            one["text"].strip(),
            (str(one["speaker"]),) if "speaker" in one else (),
        )
        for one in json.loads(text)["segments"]
    ]


def _elan(text: str) -> list[TimedLine]:
    """The tiers that depend on none. For one that only numbers the utterances, the first that depends on it."""
    from rustling.elan import ELAN

    if re.search(r'<MEDIA_DESCRIPTOR(?=[^>]*"audio/)[^>]*TIME_ORIGIN="0*[1-9]', text):
        raise ValueError("its times have an offset from the recording's (TIME_ORIGIN)")
    tiers = ELAN.from_strs([to_unicode(text)], parallel=False).tiers()[0]
    roots = [tier for tier in tiers.values() if tier.parent_id is None]
    spoken = [tiers[tier.child_ids[0]] if is_annotation(tier.id) and tier.child_ids else tier for tier in roots]
    return [
        TimedLine(
            (one.start_time or 0) / 1000, (one.end_time or 0) / 1000, one.value, (tier.id, tier.participant or tier.id)
        )
        for tier in spoken
        for one in tier.annotations
    ]


def _chat(text: str) -> list[TimedLine] | str:
    """An utterance with no times lies between its neighbours. If none has any, they are one text."""
    from rustling.chat import CHAT

    chat = CHAT.from_strs([to_unicode(text)], parallel=False, strict=False, mor_tier=None, gra_tier=None)
    spoken = [(one.annotated, one.participant or "") for one in chat.utterances() if one.annotated]
    bullets = [[int(time) / 1000 for pair in _BULLET.findall(said) for time in pair] for said, _ in spoken]
    if not any(bullets):
        return " ".join(said for said, _ in spoken)
    ends = itertools.accumulate(bullets, lambda last, own: own[-1] if own else last, initial=0.0)
    starts = itertools.accumulate(reversed(bullets), lambda last, own: own[0] if own else last, initial=math.inf)
    return [
        TimedLine(own[0] if own else before, own[-1] if own else after, _BULLET.sub(" ", said), (speaker,))
        for (said, speaker), own, before, after in zip(spoken, bullets, ends, reversed(list(starts)))
        if not said.startswith("0 ")
    ]


_PARSERS: dict[str, Callable[[str], list[TimedLine] | str]] = {
    ".srt": _subtitles,
    ".vtt": _subtitles,
    ".json": _whisper,
    ".eaf": _elan,
    ".cha": _chat,
}
