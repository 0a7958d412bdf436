"""Acoustic-model archives of the Montreal Forced Aligner. They are read in memory and never unpacked."""

from __future__ import annotations

import io
import json
import logging
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ..core.model import AcousticModel
from ..errors import AdaptError
from ..formats.kinds import write_single
from ..formats.text import printable
from .conventions import Conventions, mfa_conventions
from .mfa_features import feature_options

log = logging.getLogger(__name__)

#: The folders of a model directory of MFA 3.4.
ACOUSTIC = "acoustic"
DICTIONARIES = "dictionary"
METADATA = ("meta.json", "meta.yaml")
MAX_UNPACKED_BYTES = 1 << 31
MAX_MEMBERS = 10_000
_MAX_META_BYTES = 1 << 20


def read_members(path: Path) -> dict[str, bytes]:
    """The files in the archive's folder that has final.mdl, by their names within it.

    If that folder is acoustic/, the folders beside it, such as dictionary/, are among them.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            contents = {}
            for name, member in _model_members(archive.infolist(), path).items():
                with archive.open(member) as stream:  # A size that lies cannot make it read more.
                    contents[name] = stream.read(member.file_size)
            return contents
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, OverflowError, RuntimeError, ValueError) as error:
        cause = printable(str(error))
        raise AdaptError(f"{path}: it is not a readable zip archive ({cause}). Download it again.") from None


def _model_members(listed: list[zipfile.ZipInfo], path: Path) -> dict[str, zipfile.ZipInfo]:
    if len(listed) > MAX_MEMBERS or sum(member.file_size for member in listed) > MAX_UNPACKED_BYTES:
        raise AdaptError(
            f"{path}: it unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB or {MAX_MEMBERS} files, "
            "far beyond any acoustic model. Check that it is the right file."
        )
    files = {}
    for member in listed:
        spelled = member.filename.replace("\\", "/")
        name = PurePosixPath(spelled)
        subject = f"{path}: its member {printable(spelled)}"
        if name.is_absolute() or ".." in name.parts:
            raise AdaptError(f"{subject} points outside it. Get the model from its source.")
        # zipfile bounds what it unpacks at a time for these two methods only.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise AdaptError(f"{subject} is not packed with deflate, as MFA's are. Pack it again with zip.")
        if not spelled.endswith("/"):
            files[name] = member
    folders = sorted(name.parent for name in files if name.name == "final.mdl")
    if len(folders) > 1:
        raise AdaptError(
            f"{path}: it holds several models, such as in {printable(str(folders[-1]))}. "
            "Unpack it, and give the folder of one."
        )
    folders = [above for folder in folders for above in [folder.parent] * (folder.name == ACOUSTIC) + [folder]]
    innermost = {name: folder for folder in folders for name in files if folder in name.parents}
    ordered = sorted(innermost, key=lambda name: innermost[name] == folders[-1])  # The model's own files prevail.
    return {str(name.relative_to(innermost[name])): files[name] for name in ordered}


def has_acoustic_folder(path: Path) -> bool:
    """Whether a sound archive is a packed model directory."""
    with zipfile.ZipFile(path) as archive:
        return any(PurePosixPath(name).match(f"{ACOUSTIC}/final.mdl") for name in archive.namelist())


def write_archive(path: Path, members: dict[str, bytes], nested: bool = False) -> None:
    """MFA looks for the files in a folder that is named as the archive. `nested` puts the model's into acoustic/."""
    content = io.BytesIO()
    folder = re.sub(r"^\.+$|[\\\ud800-\udfff]", "_", path.stem)
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in members.items():
            inner = nested and "/" not in name and not name.lower().endswith(".md")
            member = zipfile.ZipInfo(f"{folder}/{ACOUSTIC}/{name}" if inner else f"{folder}/{name}")
            member.external_attr = 0o644 << 16
            archive.writestr(member, data, zipfile.ZIP_DEFLATED)
    write_single(path, content.getvalue())


@dataclass(frozen=True)
class Metadata:
    features: dict[str, Any]  #: as `feature_options` gives them; empty for an archive with no metadata
    conventions: Conventions


def read_meta(text_of: Callable[[str], str], root: Path) -> Metadata | None:
    """What meta.json or meta.yaml says; None for a directory with neither, which is Kaldi's."""
    for name in METADATA:
        if text := text_of(name):
            try:
                if len(text) > _MAX_META_BYTES:
                    raise ValueError("it is too long")
                table = json.loads(text) if name.endswith(".json") else _parse_yaml(text)
                return Metadata(feature_options(table), mfa_conventions(table, str(root)))
            except (ValueError, RecursionError) as error:
                cause = printable(" ".join(str(error).split())[:200])
                raise AdaptError(f"{root / name}: it is not MFA's metadata ({cause}). Get the model again.") from None
    return Metadata({}, mfa_conventions({}, str(root))) if root.is_file() else None


def default_dictionary(folder: Path, conventions: Conventions) -> Path | None:
    """Of the dictionaries in `folder`, the one whose name is or begins with the metadata's default, else the first."""
    found = sorted(folder.glob("[!.]*.dict"))
    default = conventions.default_dictionary
    names = (default, f"{conventions.language}_{default}") if default else ()
    named = [path for path in found if path.stem in names] or [path for path in found if path.stem.startswith(names)]
    chosen = next(iter(named or found), None)
    if others := [path.name for path in found if path != chosen]:
        reason = "the model's default" if named else "the first, as the model names none of them"
        log.warning(
            "Using the dictionary %s, %s. Beside it: %s. Give one as DICTIONARY.", chosen, reason, ", ".join(others)
        )
    return chosen


def _parse_yaml(text: str) -> Any:
    """Plain data only: under a tag that names a Python object, a table is read and nothing is built."""
    import yaml

    class Loader(yaml.SafeLoader):
        def flatten_mapping(self, node: Any) -> None:
            """Merge keys are not followed: nested, they grow without bound."""

    def plain(loader: Loader, suffix: str, node: Any) -> Any:
        return loader.construct_mapping(node) if isinstance(node, yaml.MappingNode) else None

    Loader.add_multi_constructor("", plain)
    try:
        return yaml.load(text, Loader)
    except (yaml.YAMLError, AttributeError, TypeError, LookupError, OverflowError) as error:
        raise ValueError(error) from None


def silence_by_topology(model: AcousticModel) -> tuple[int, ...]:
    """For archives with no phones.txt: MFA numbers silence first, and gives it a longer HMM than speech."""
    transitions = model.transitions
    states = np.zeros(transitions.phone.max() + 1, np.int64)
    np.maximum.at(states, transitions.phone, transitions.source)
    longer = np.cumprod(states[1:] > states[-1])
    return tuple((np.flatnonzero(longer) + 1).tolist())
