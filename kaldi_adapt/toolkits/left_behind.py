"""What lies beside Kaldi's transforms, belongs to the same adaptation, and is not converted."""

from __future__ import annotations

import contextlib
import json
import re
from pathlib import Path

from ..errors import AdaptError
from ..formats.text import read_text
from ..storage.directory import SUMMARY, is_unfinished

#: The archives that hold transforms, in the order in which a speaker's are applied.
TRANSFORM_STEMS = ("fmllr", "mllr", "trans")
_NUMBERED = re.compile(r"(.+)\.[1-9][0-9]*(?:\.gz)?")
#: By the stem of its numbered archives: what else adapts the same speakers.
_PARTS = {
    "trans": "their feature transforms",
    "fmllr": "their feature transforms",
    "mllr": "their mean transforms",
    "gauss": "their updates of single Gaussians, which no transform expresses; with `model` they are converted",
    "raw_trans": "their transforms of the raw cepstra, which come before splicing and these",
    "vecs": "their SGMM vectors",
}


def left_behind(directory: Path, stems: set[str]) -> list[str]:
    """Notes for a conversion of the archives STEM.N in `directory`."""
    if is_unfinished(directory):
        raise AdaptError(f"{directory}: the run that writes it has not finished. Run it again, or its missing jobs.")
    present = {stem_of(path) for path in directory.iterdir()} - stems
    notes = [f"{directory / stem}.N is left behind: {part}." for stem, part in _PARTS.items() if stem in present]
    if "raw_trans" in stems:
        notes.append("raw_trans.N acts on the raw cepstra, before splicing and final.mat, not on the model's features.")
    with contextlib.suppress(AdaptError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        summary = json.loads(read_text(directory / SUMMARY))
        if "corpus" in summary:
            notes.append(
                f"The model that was adapted to the corpus, {directory / 'final.mdl'}, is left behind. The transforms "
                "fit only that model, not the one it started from: for that one, estimate without `corpus`."
            )
        if summary["options"].get("space") == "both":
            notes.append(
                f"The model part in {directory} is left behind. The feature transforms are good on their own; "
                "with `model`, HTK gets each speaker's MMF too."
            )
    return notes


def stem_of(path: Path) -> str | None:
    """'trans' for trans.1; None for a file that is no job's."""
    found = _NUMBERED.fullmatch(path.name)
    return found[1] if found else None


def beside_archives(paths: set[str]) -> list[str]:
    """The same notes where single archives of such a directory are given."""
    stems: dict[Path, set[str]] = {}
    for path in map(Path, sorted(paths)):
        if (stem := stem_of(path)) in _PARTS and path.is_file():
            stems.setdefault(path.parent, set()).add(stem)
    return [note for directory, given in stems.items() for note in left_behind(directory, given)]
