"""From what a user gives as DICTIONARY to a lexicon."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from ..errors import AdaptError
from ..formats.text import read_symbols
from ..storage.files import FileName
from ..system.model_files import ModelFiles, is_archive
from ..system.phone_set import PhoneSet
from ..system.pretrained import find_dictionary
from ..system.system import System
from .lang import LangLexicon
from .lexicon import EmptyLexicon, JoinedLexicon, Lexicon, TextLexicon

_LEXICON_NAMES = ("lexiconp_silprob.txt", "lexiconp.txt", "lexicon.txt")


def load_lexicon(dictionary: FileName | Sequence[FileName] | None, system: System, guess: bool = True) -> Lexicon:
    """One dictionary or several, each a path or the name of one of MFA's. `guess` lets it guess unknown words."""
    given = [dictionary] if isinstance(dictionary, str | os.PathLike) else list(dictionary or ())
    if not given:
        return EmptyLexicon(PhoneSet.of(system))
    first = _load(find_dictionary(given[0], system.directory), system)
    others = [_load(find_dictionary(name, system.directory), system, first.phones) for name in given[1:]]
    lexicon = JoinedLexicon([first, *others]) if others else first
    lexicon.may_guess = guess
    return lexicon


def _load(path: Path, system: System, phones: PhoneSet | None = None) -> Lexicon:
    if not path.exists():
        raise AdaptError(
            f"{path}: no such file or directory. DICTIONARY is a dictionary file, a lang directory, "
            "or the name of one of MFA's dictionaries, such as english_us_mfa."
        )
    if (path / "L.fst").exists():
        phones = phones or PhoneSet.of(system, names=read_symbols(path / "phones.txt"))
        return LangLexicon(path, phones, system.chain.origin)
    if is_archive(path):
        raise AdaptError(f"{path}: it is a zip archive, as a model is. Give a dictionary file as DICTIONARY.")
    return TextLexicon(_file_in(path) if path.is_dir() else path, phones or PhoneSet.of(system), system.chain.origin)


def _file_in(directory: Path) -> Path:
    """Kaldi's lexicon with the most in it, or the default dictionary of an MFA model."""
    for name in _LEXICON_NAMES:
        if (directory / name).exists():
            return directory / name
    if (found := ModelFiles(directory).dictionary) is None:
        raise AdaptError(
            f"{directory}: it has no L.fst, no lexicon.txt and no dictionary of an MFA model. Give a dictionary file."
        )
    return found
