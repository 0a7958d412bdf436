"""A model with its feature chain, from an experiment directory or a Montreal Forced Aligner archive."""

from __future__ import annotations

import logging
import re
import tempfile
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import AdaptError, OptionError
from ..formats.files import FileName, open_input
from ..formats.matrix import read_matrix_entry, read_vector
from ..formats.model import read_model
from ..formats.stream import Reader
from ..formats.text import decode, option_value, parse_options, parse_symbols, read_text
from ..model import AcousticModel, Acoustics, strip_position
from . import mfa
from .chain import FeatureChain

log = logging.getLogger(__name__)

#: What a model directory may hold that changes results.
MODEL_FILES = ("final.mdl", "final.alimdl", "final.mat", "final.occs", "splice_opts", "cmvn_opts", "delta_opts")
_SILENCE_NAMES = ("sil", "spn", "nsn")
# For each option file: its options, with the chain's field, the default, and the least and greatest value.
_CHAIN_OPTIONS: dict[str, dict[str, tuple[str, Any, int, int]]] = {
    "cmvn_opts": {
        "norm-means": ("norm_means", True, 0, 1),
        "norm-vars": ("norm_vars", False, 0, 1),
        "skip-dims": ("skip_dims", "", 0, 0),
    },
    "delta_opts": {
        "delta-order": ("delta_order", 2, 0, 10),
        "delta-window": ("delta_window", 2, 1, 100),
        "truncate": ("truncate", 0, 0, 10_000),
    },
    "splice_opts": {"left-context": ("left", 4, 0, 100), "right-context": ("right", 4, 0, 100)},
}


@dataclass(frozen=True, eq=False, repr=False)
class System:
    """A recogniser's acoustic side: its model, and how its features are made."""

    path: Path
    acoustics: Acoustics
    chain: FeatureChain
    silence_origin: str | None = None
    #: MFCC options, where the model states them (an MFA archive does).
    mfcc: dict[str, str] | None = None

    def __repr__(self) -> str:
        return f"System({str(self.path)!r}, {self.acoustics!r}, {self.chain!r})"

    @property
    def model(self) -> AcousticModel:
        return self.acoustics.model

    @property
    def files(self) -> list[Path]:
        """The files that it was read from."""
        return [self.path, *(path for name in MODEL_FILES if (path := self.directory / name).is_file())]

    @property
    def directory(self) -> Path:
        """The model's directory; for an archive, the archive."""
        return self.path.parent if self.path.is_file() and self.mfcc is None else self.path

    def report_silence(self) -> None:
        """Say which phones are weighted as silence."""
        if self.silence_origin is None:
            log.warning(
                "%s names no silence phones, so all frames weigh alike. Give --lang or --silence-phones.", self.path
            )
        else:
            phones = ":".join(map(str, self.acoustics.silence_phones))
            log.info("Silence phones %s, from %s", phones or "(none)", self.silence_origin)


class _Files:
    """The members of a model directory or archive, by name."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise AdaptError(f"{path}: no such directory or file. MODEL is a directory with final.mdl, or an MFA zip.")
        self.archive = mfa.read_members(path) if path.suffix == ".zip" or zipfile.is_zipfile(path) else None
        self.root = path if path.is_dir() or self.archive is not None else path.parent
        self.model_name = "final.mdl" if self.root == path else path.name

    def name(self, member: str) -> str:
        return str(self.root / member)

    def has(self, member: str) -> bool:
        if self.archive is not None:
            return member in self.archive
        return (self.root / member).exists() or (self.root / member).is_symlink()

    def read(self, member: str) -> bytes:
        if self.archive is not None:
            return self.archive[member]
        with open_input(self.root / member) as stream:
            return Reader(stream, self.name(member)).rest()

    def reader(self, member: str) -> Reader:
        reader = Reader(self.read(member), self.name(member))
        reader.decode_marked_text()
        return reader

    def text(self, member: str) -> str:
        return decode(self.read(member), self.name(member)) if self.has(member) else ""


def load_system(
    model: FileName,
    *,
    lang: FileName | None = None,
    silence_phones: Sequence[int] | str | None = None,
    silence_weight: float = 0.01,
    ready_made: bool = False,
) -> System:
    """Read an experiment directory, one model file in such a directory, or an MFA archive.

    With `ready_made`, features are taken as they come: no CMVN, deltas or matrix is applied.
    """
    if not 0 <= silence_weight <= 1:
        raise OptionError(f"--silence-weight is {silence_weight}. Make it between 0 and 1.")
    path = Path(model)
    files = _Files(path)
    if not files.has(files.model_name):
        raise AdaptError(f"{path}: it has no final.mdl. MODEL is a directory such as exp/tri2, or an MFA zip.")
    main = read_model(files.reader(files.model_name))
    twin = files.model_name == "final.mdl" and files.has("final.alimdl")
    if lang is not None and not Path(lang).is_dir():
        raise AdaptError(f"{lang}: no such directory. --lang is a directory such as data/lang.")
    names = parse_symbols(files.text("phones.txt"), files.name("phones.txt"))
    if lang is not None and (table := Path(lang, "phones.txt")).is_file():
        names = _agreed_names(names, parse_symbols(read_text(table), table), table, files, main)
    meta = mfa.read_meta(files.text, files.root)
    silence, origin = _find_silence(silence_phones, lang, files, names)
    if origin is None and meta is not None:
        silence, origin = mfa.silence_by_topology(main), f"the HMM topology in {path}"
    if unknown := set(silence) - set(main.transitions.phone[1:].tolist()):
        raise AdaptError(
            f"{origin}: {files.name(files.model_name)} has no phone {min(unknown)}. "
            "Name the silence phones of the lang directory that it was trained with."
        )
    acoustics = Acoustics(
        model=main,
        alignment_model=_alignment_model(files, main) if twin else None,
        occupancy=_occupancy(files, main),
        silence_phones=silence,
        silence_weight=silence_weight,
        phone_names=names,
    )
    if ready_made:
        chain = FeatureChain(main.dim, files.name(files.model_name), norm_means=False, delta_order=0)
    else:
        chain = _chain(files, main, meta)
    return System(path, acoustics, chain, origin, None if meta is None else mfa.mfcc(meta))


def load_piped_system(model: str, **silence: Any) -> System:
    """For a model named as to a Kaldi program, which may be a pipe. Its features come ready-made."""
    if Path(model).is_file():
        return load_system(model, ready_made=True, **silence)
    with open_input(model) as stream, tempfile.TemporaryDirectory() as directory:
        content = Reader(stream, model).rest()
        read_model(Reader(content, model))  # So that an error names the pipe.
        Path(directory, "final.mdl").write_bytes(content)
        system = load_system(directory, ready_made=True, **silence)
    return replace(system, chain=replace(system.chain, origin=model))


def _agreed_names(
    own: dict[int, str], given: dict[int, str], table: Path, files: _Files, model: AcousticModel
) -> dict[int, str]:
    if own and any(own.get(phone) != given.get(phone) for phone in np.unique(model.transitions.phone[1:])):
        raise AdaptError(
            f"{table} and {files.name('phones.txt')} number the phones differently. "
            "Give the lang directory that the model was trained with."
        )
    return given


def _alignment_model(files: _Files, main: AcousticModel) -> AcousticModel:
    twin = read_model(files.reader("final.alimdl"))
    if twin.dim != main.dim or not np.array_equal(twin.bounds, main.bounds):
        raise AdaptError(
            f"{files.name('final.alimdl')} ({twin!r}) is not the twin of {files.name('final.mdl')} ({main!r}). "
            "Use the two that one run of steps/train_sat.sh wrote."
        )
    return AcousticModel(main.transitions, main.bounds, twin.weights, twin.means, twin.variances)


def _occupancy(files: _Files, model: AcousticModel) -> Array | None:
    if not files.has("final.occs"):
        return None
    reader = files.reader("final.occs")
    occupancy = read_vector(reader.begin())
    if len(occupancy) != model.num_pdfs or not (occupancy.min() >= 0 and 0 < occupancy.max() < 1e30):
        raise reader.error(
            f"these are not the {model.num_pdfs} occupancies of {files.name(files.model_name)}",
            "Use the file of the same training run, or remove it.",
        )
    return occupancy.astype(np.float64)


def parse_numbers(text: str, origin: str) -> tuple[int, ...]:
    """A colon-separated list such as 1:2:3."""
    if not re.fullmatch(r"\s*([0-9]{1,9}(\s*:\s*[0-9]{1,9})*)?\s*", text):
        error = OptionError if origin.startswith("--") else AdaptError
        raise error(f"{origin}: {text.strip()[:40]!r} is not a list of numbers. Write it as 1:2:3.")
    return tuple(sorted(set(map(int, re.findall("[0-9]+", text)))))


def _find_silence(
    given: Sequence[int] | str | None, lang: FileName | None, files: _Files, names: dict[int, str]
) -> tuple[tuple[int, ...], str | None]:
    if given is not None:
        text = given if isinstance(given, str) else ":".join(map(str, given))
        return parse_numbers(text, "--silence-phones"), "--silence-phones"
    lists = [Path(lang, "phones", "silence.csl")] if lang is not None else []
    lists += sorted(files.root.glob("graph*/phones/silence.csl"))
    for path in lists:
        if path.is_file():
            return parse_numbers(read_text(path), str(path)), str(path)
    silent = sorted(phone for phone, name in names.items() if strip_position(name).lower() in _SILENCE_NAMES)
    return tuple(silent), "the names in phones.txt" if silent else None


def _chain(files: _Files, model: AcousticModel, meta: dict[str, Any] | None) -> FeatureChain:
    settings: dict[str, Any] = {"left": 4, "right": 4}
    for member, known in _CHAIN_OPTIONS.items():
        name = files.name(member)
        for option, text in parse_options(files.text(member), name).items():
            if option not in known:
                raise AdaptError(f"{name}: --{option} is not supported. It may hold --{', --'.join(known)}.")
            key, default, least, most = known[option]
            value = option_value(text, default, option, name)
            if not isinstance(value, str) and not least <= value <= most:
                raise AdaptError(f"{name}: --{option} is {value}. Make it {least} to {most}.")
            settings[key] = parse_numbers(value, name) if isinstance(value, str) else value
    if settings.get("norm_vars") and not settings.get("norm_means", True):
        raise AdaptError(f"{files.name('cmvn_opts')}: --norm-vars needs --norm-means. Correct the file.")
    if files.has("online_cmvn"):
        raise AdaptError(
            f"{files.name('online_cmvn')}: the model was trained on online CMVN, which is not supported. "
            "Normalise the features with apply-cmvn-online, and use a copy of the directory without that file "
            "and with --norm-means=false in cmvn_opts."
        )
    settings["context"] = (settings.pop("left"), settings.pop("right"))
    if meta is not None:
        settings |= mfa.chain_settings(meta)
    if member := next((name for name in ("final.mat", "lda.mat" * (meta is not None)) if name and files.has(name)), ""):
        reader = files.reader(member)
        matrix = read_matrix_entry(reader)
        if matrix.size == 0 or not np.abs(matrix).max() < 1e30:
            raise reader.error("the matrix is empty or has a NaN")
        settings |= {"matrix": matrix.astype(np.float32), "matrix_origin": files.name(member)}
    return FeatureChain(model.dim, files.name(files.model_name), **settings)
