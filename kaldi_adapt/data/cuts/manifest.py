"""Reading a cuts manifest, with lhotse's failures turned into our errors."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...errors import AdaptError, missing_extra
from ...formats.text import printable, read_text

#: One of lhotse's MonoCut, MultiCut, MixedCut and PaddingCut.
Cut = Any


def require_lhotse() -> None:
    try:
        import lhotse  # noqa: F401
    except ImportError as error:
        if error.name != "lhotse":
            raise AdaptError(f"lhotse is installed but cannot be imported ({error}). Install what it lacks.") from None
        raise missing_extra("lhotse", "Reading lhotse cuts") from None


@contextlib.contextmanager
def blaming(subject: str, cure: str) -> Iterator[None]:
    """Around calls into lhotse, which answers bad input with any kind of exception."""
    try:
        yield
    except (AdaptError, MemoryError):
        raise
    except Exception as error:
        raise AdaptError(f"{subject} ({cause_of(error)}). {cure}") from None


def cause_of(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {printable(first_line[:300])}"


def read_cuts(path: Path) -> list[Cut]:
    """From JSON lines or a JSON list, gzipped or not."""
    entries = _entries(path)
    require_lhotse()
    from lhotse import CutSet

    cuts = []
    for number, entry in enumerate(entries, 1):
        with blaming(f"{path}: lhotse cannot read its cut number {number}", "Write the manifest again."):
            cuts.extend(CutSet.from_dicts([entry]))
    return cuts


def _entries(path: Path) -> list[dict[str, Any]]:
    text = read_text(path).strip()
    if not text.startswith(("{", "[")):
        raise AdaptError(
            f"{path}: it is not a lhotse manifest in JSON. DATA is a Kaldi data directory, or cuts.jsonl.gz."
        )
    entries = []
    for number, line in enumerate([text] if text[0] == "[" else text.split("\n"), 1):
        with blaming(f"{path}: line {number} is cut short or is not JSON", "Write the manifest again."):
            entries += json.loads(line if text[0] == "[" else f"[{line}]")
    if not all(isinstance(entry, dict) and str(entry.get("type")).endswith("Cut") for entry in entries):
        raise AdaptError(
            f"{path}: it holds something other than cuts, such as recordings or supervisions. "
            "Join those into cuts with 'lhotse cut simple'."
        )
    return entries
