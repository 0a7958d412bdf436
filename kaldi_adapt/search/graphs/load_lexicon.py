"""From what a user gives as DICTIONARY to a lexicon."""

from __future__ import annotations

from pathlib import Path

from ...errors import AdaptError
from ...formats.files import FileName
from ...formats.text import read_symbols
from ...system.model_files import ModelFiles
from ...system.phone_set import PhoneSet
from ...system.system import System
from .lang import LangLexicon
from .lexicon import EmptyLexicon, Lexicon, TextLexicon

_LEXICON_NAMES = ("lexiconp_silprob.txt", "lexiconp.txt", "lexicon.txt")


def load_lexicon(dictionary: FileName | None, system: System) -> Lexicon:
    if dictionary is None:
        return EmptyLexicon(system.phones)
    path = Path(dictionary)
    if not path.exists():
        raise AdaptError(f"{path}: no such file or directory. DICTIONARY is a dictionary file or a lang directory.")
    if (path / "L.fst").exists():
        return LangLexicon(path, PhoneSet.of(system, names=read_symbols(path / "phones.txt")), system.chain.origin)
    if path.is_dir():
        found = next((path / name for name in _LEXICON_NAMES if (path / name).exists()), None)
        if (found := found or ModelFiles(path).dictionary) is None:
            raise AdaptError(
                f"{path}: it has no L.fst, no lexicon.txt and no dictionary of an MFA model. Give a dictionary file."
            )
        path = found
    return TextLexicon(path, system.phones, system.chain.origin)
