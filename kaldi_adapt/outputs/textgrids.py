"""The TextGrids and CTM files of an alignment, and the care that a person's corrections of them are not lost."""

from __future__ import annotations

import contextlib
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..data.places import Place, audio_shape
from ..errors import AdaptError, UtteranceError
from ..formats.files import open_output, write_bytes
from ..formats.text import encode
from ..formats.textgrid import Interval, Tier, textgrid_bytes

KINDS = ("words", "phones")
CTM_FILES = tuple(f"{kind}.ctm" for kind in KINDS)
#: An utterance's length in "seconds", and its "words" and "phones" as lists of [start, end, label].
Aligned = Mapping[str, Any]


def textgrid_name(place: Place) -> str:
    return f"{place.path}.TextGrid"


def write_textgrids(
    directory: Path, places: Mapping[str, Place], aligned: Callable[[str], Aligned | None]
) -> dict[str, int]:
    """One for each recording with an aligned utterance, and the CTM files. Returns each TextGrid's checksum."""
    by_recording, checksums = defaultdict(list), {}
    for key, place in sorted(places.items(), key=lambda item: (encode(item[1].recording), item[1].start)):
        by_recording[textgrid_name(place)].append(key)
    with contextlib.ExitStack() as stack:
        ctms = {kind: stack.enter_context(open_output(directory / name)) for kind, name in zip(KINDS, CTM_FILES)}
        for name, keys in by_recording.items():
            if not (found := [(places[key], one) for key in keys if (one := aligned(key))]):
                continue
            seconds, tiers = _duration(found), []
            speakers = list(dict.fromkeys(places[key].speaker for key in keys))
            for speaker in speakers:
                for kind in KINDS:
                    intervals = _intervals([pair for pair in found if pair[0].speaker == speaker], kind, seconds)
                    tiers.append(Tier(kind if len(speakers) == 1 else f"{speaker} - {kind}", intervals))
            write_bytes(directory / name, content := textgrid_bytes(tiers, seconds))
            checksums[name] = zlib.crc32(content)
            for kind, stream in ctms.items():
                rows = [(one, pair[0]) for pair in found for one in _intervals([pair], kind, seconds)]
                for (start, end, label), place in sorted(rows, key=lambda row: (row[1].channel, row[0].start)):
                    stream.write(
                        encode(f"{place.recording} {place.channel + 1} {start:.3f} {end - start:.3f} {label}\n")
                    )
    return checksums


def _duration(found: list[tuple[Place, Aligned]]) -> float:
    if (audio := found[0][0].audio) is not None:
        with contextlib.suppress(UtteranceError):  # Then its frames tell.
            return audio_shape(audio)[0]
    return round(max(max(place.end or 0, place.start + one["seconds"]) for place, one in found), 6)


def _intervals(found: list[tuple[Place, Aligned]], kind: str, seconds: float) -> list[Interval]:
    """In the recording's time. A tier allows no overlap, so where a speaker's segments do, the earlier one counts."""
    intervals: list[Interval] = []
    for place, one in found:
        for start, end, label in one[kind]:
            start = max(round(place.start + start, 6), intervals[-1].end if intervals else 0)
            if (end := min(round(place.start + end, 6), place.end or seconds, seconds)) > start:
                intervals.append(Interval(start, end, label))
    return intervals


def check_names(out: Path, places: Mapping[str, Place], is_reserved: Callable[[str], bool]) -> None:
    for name in sorted({Path(textgrid_name(place)).parts[0] for place in places.values()}):
        if is_reserved(name):
            raise AdaptError(f"{out}: the folder {name} of the recordings has the name of a result. Rename it.")
