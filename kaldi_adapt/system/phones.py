"""A model's phones: their names, and which of them are silence."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core.acoustics import strip_position
from ..core.model import AcousticModel
from ..errors import AdaptError
from ..formats.text import parse_number_list, parse_symbols, read_symbols, read_text
from ..storage.files import FileName
from .model_files import ModelFiles

#: What is read from a lang directory.
LANG_FILES = ("phones.txt", "phones/silence.csl")
_SILENCE_NAMES = ("sil", "spn", "nsn")


def phone_names(files: ModelFiles, model: AcousticModel, lang: FileName | None) -> dict[int, str]:
    """From the model's phones.txt, from that of `lang`, or from both, which must then agree."""
    own = parse_symbols(files.text("phones.txt"), files.name("phones.txt"))
    if lang is None:
        return own
    if not any(Path(lang, name).is_file() for name in LANG_FILES):
        cause = f"it has neither {' nor '.join(LANG_FILES)}" if Path(lang).is_dir() else "no such directory"
        raise AdaptError(f"{lang}: {cause}. `lang` is a directory such as data/lang.")
    if not (table := Path(lang, "phones.txt")).is_file():
        return own
    given = read_symbols(table)
    if own and any(own.get(phone) != given.get(phone) for phone in np.unique(model.transitions.phone[1:])):
        raise AdaptError(
            f"{table} and {files.name('phones.txt')} number the phones differently. "
            "Give the lang directory that the model was trained with."
        )
    return given


def find_silence(
    given: Sequence[int] | str | None, lang: FileName | None, files: ModelFiles, names: dict[int, str]
) -> tuple[tuple[int, ...], str | None]:
    """The silence phones, and where they come from; None if nothing tells."""
    if given is not None:
        text = given if isinstance(given, str) else ":".join(map(str, given))
        return parse_number_list(text, "`silence_phones`"), "`silence_phones`"
    lists = [Path(lang, "phones", "silence.csl")] if lang is not None else []
    lists += files.silence_lists
    for path in lists:
        if path.is_file() and (listed := parse_number_list(read_text(path), str(path))):
            return listed, str(path)
    silent = sorted(phone for phone, name in names.items() if strip_position(name).lower() in _SILENCE_NAMES)
    return tuple(silent), "the names in phones.txt" if silent else None
