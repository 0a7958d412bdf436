"""Which options made a model's features: those of its metadata, or of its recipe's conf directory."""

from __future__ import annotations

import contextlib
import logging
import re
from dataclasses import replace
from pathlib import Path

from ..errors import AdaptError
from ..formats.text import read_options
from ..storage.files import FileName
from ..system.mfa_features import KIND, PITCH, SOXR_RATE
from ..system.system import System
from ..system.toolkit_chains import ToolkitChain
from .extractor import Mfcc
from .options import DEFAULTS
from .pitch import Pitch

log = logging.getLogger(__name__)

#: By the ending of the steps/make_*.sh that reads them.
_PITCH_FILES = {"_pitch": "pitch.conf", "_pitch_online": "online_pitch.conf"}
#: The usual name of the options of process-kaldi-pitch-feats.
_PROCESSING_FILE = "pitch_process.conf"
_ARCHIVE = re.compile(rb"raw_(mfcc|plp|fbank)_(pitch_)?(online_)?")


def find_mfcc(data: Path, system: System | None, config: FileName | None) -> Mfcc:
    """The options in `config`, else those of an MFA model, else those in the nearest conf directory.

    A conf directory can hold the options of several kinds of features. Those that fit the model are taken.
    """
    if system is not None and (toolkit := system.chain.toolkit) != "Kaldi":
        raise AdaptError(
            f"{data}: {system.chain.origin} takes the features of {toolkit}, which are not computed from audio here. "
            f"Make them with {toolkit}, and name their files in the feats.scp of a data directory."
        )
    if system is not None and system.mfcc is not None:
        if config is None:
            return Mfcc.parse(system.mfcc, str(system.path))
        kept = {name: text for name, text in system.mfcc.items() if name.startswith(PITCH)}
        options = _read(Path(config))
        return Mfcc.parse(kept | {SOXR_RATE: options.get("sample-frequency", "16000")} | options, str(config))
    folders = _conf_folders(data, system)
    paths = _option_files(folders, config)
    if not paths:
        raise AdaptError(
            f"{data}: its features must be computed from audio, and there is no conf/mfcc.conf, plp.conf or "
            "fbank.conf. Give `mfcc_config` the options that the model's features were made with."
        )
    mfcc = _choose(_candidates(paths, [paths[0].parent, *folders], system), _recipe(system))
    log.info("%s options from %s", mfcc.kind.upper(), " and ".join(mfcc.files))
    return mfcc


def stated_frame_shift(data: Path, system: System | None, config: FileName | None) -> float | None:
    """In seconds, that of the options which `find_mfcc` looks at first. None if there are none."""
    if system is not None and isinstance(system.chain, ToolkitChain):
        return system.chain.frame_shift
    if config is None and system is not None and system.mfcc is not None:
        return Mfcc.parse(system.mfcc, str(system.path)).frame_shift
    for path in _option_files(_conf_folders(data, system), config):
        with contextlib.suppress(AdaptError):  # Stored features need none of them.
            return Mfcc.parse(_read(path), str(path)).frame_shift
    return None


def _recipe(system: System | None) -> Path | None:
    return system.directory / ".." / ".." if system else None


def _conf_folders(data: Path, system: System | None) -> list[Path]:
    roots = [data, system.directory if system else None, Path(), data / ".." / "..", _recipe(system)]
    return [root / "conf" for root in roots if root]


def _option_files(folders: list[Path], config: FileName | None) -> list[Path]:
    found = ([path for kind in DEFAULTS if (path := folder / f"{kind}.conf").is_file()] for folder in folders)
    return [Path(config)] if config is not None else next(filter(None, found), [])


def _read(path: Path) -> dict[str, str]:
    """A file's options, and their kind: by an option that only one kind has, else by the file's name."""
    options = read_options(path)
    marked = (kind for kind in DEFAULTS if options.keys() & DEFAULTS[kind].keys() - DEFAULTS["mfcc"].keys())
    named = (kind for kind in DEFAULTS if kind in re.split(r"[^a-z]+", path.name.lower()))
    return {KIND: next(marked, next(named, "mfcc"))} | options


def _candidates(paths: list[Path], folders: list[Path], system: System | None) -> dict[str, Mfcc]:
    """The features that fit the model, by the name of their steps/make_*.sh; failing that, the first file's."""
    fitting: dict[str, Mfcc] = {}
    parsed = []
    faults = []
    for path in paths:
        try:
            parsed.append(mfcc := Mfcc.parse(_read(path), str(path)))
            if system is None or _fits(mfcc.dim, system):
                fitting[mfcc.kind] = mfcc
                continue
            for ending, pitch in _pitch_options(folders).items():
                if _fits(mfcc.dim + pitch.dim, system):
                    fitting[mfcc.kind + ending] = replace(mfcc, pitch=pitch)
        except AdaptError as error:
            if path == paths[0]:
                raise
            faults.append(error)  # A recipe's conf directory often has files that it never uses.
    if fitting:
        return fitting
    if faults:
        raise faults[0]
    if system is not None and _fits(parsed[0].dim + 3, system):
        raise AdaptError(
            f"{paths[0]} gives {parsed[0].dim} columns, and {system.chain.origin} takes three more, as with pitch. "
            "Put the pitch.conf or online_pitch.conf that it was trained with beside that file."
        )
    return {parsed[0].kind: parsed[0]}  # The feature chain will show where they part.


def _fits(dim: int, system: System) -> bool:
    try:
        system.chain.check(dim, "")
    except AdaptError:
        return False
    return True


def _pitch_options(folders: list[Path]) -> dict[str, Pitch]:
    """Those of the first folder that has any."""
    for folder in folders:
        found = {}
        for ending, name in _PITCH_FILES.items():
            if (path := folder / name).is_file():
                options = read_options(path)
                if ending == "_pitch" and (other := folder / _PROCESSING_FILE).is_file():
                    log.info("Options for processing pitch from %s", other)
                    options |= read_options(other)
                found[ending] = Pitch.parse(options, str(path))
        if found:
            return found
    return {}


def _choose(candidates: dict[str, Mfcc], recipe: Path | None) -> Mfcc:
    """Among features of one width, the archives that the recipe has made tell which it uses."""
    if len(candidates) > 1 and recipe is not None:
        made = _scripts_run(recipe)
        candidates = {name: mfcc for name, mfcc in candidates.items() if name in made} or candidates
    first, *others = candidates.values()
    if others:
        log.warning(
            "Nothing tells whether the model's features are those of %s or of %s: taking the first. "
            "To choose, give `mfcc_config`, in a folder with no other pitch options than the model's.",
            *(" with ".join(mfcc.files) for mfcc in (first, others[0])),
        )
    return first


def _scripts_run(recipe: Path) -> set[str]:
    """Each steps/make_*.sh names its archives after itself."""
    made = set()
    for scp in recipe.glob("data/*/feats.scp"):
        with contextlib.suppress(OSError), open(scp, "rb") as stream:
            if found := _ARCHIVE.search(stream.readline(10_000)):
                made.add(found[1].decode() + "_pitch" * bool(found[2]) + "_online" * bool(found[3]))
    return made
