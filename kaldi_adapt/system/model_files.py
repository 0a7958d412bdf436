"""The files of a model, alike for an experiment directory and for MFA's archives and directories."""

from __future__ import annotations

import os
import zlib
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import AdaptError
from ..formats.stream import Reader
from ..formats.text import decode
from ..storage.files import FileName, open_input
from ..storage.links import is_present, refuse_link, refuse_stand_in
from . import mfa
from .conventions import Conventions
from .toolkit_chains import HTK_CONFIG, TOOLKIT_FILES

#: From these Kaldi's scripts build the feature chain.
CHAIN_FILES = ("final.mat", "splice_opts", "cmvn_opts", "delta_opts", "norm_vars")
#: What a model directory may hold that changes results. `System.kaldi_files` gives no others.
MODEL_FILES = (
    *("final.mdl", "final.alimdl", "final.oalimdl", "final.occs", "phones.txt", "silence.csl", "tree"),
    *CHAIN_FILES,
    *("lda.mat", *mfa.METADATA, *TOOLKIT_FILES),
)
_MODEL_ENDINGS = (".mdl", ".alimdl", ".oalimdl", ".rescore_mdl")
#: Without these the model is still used rightly, so a link that leads nowhere counts as no file.
_OPTIONAL_ENDINGS = (".occs", ".rescore_mdl", "phones.txt", "online_decoding.conf")


def is_archive(path: Path) -> bool:
    if not path.is_file():
        return False
    with open_input(path) as stream:
        return path.suffix == ".zip" or Reader(stream, path).peek(4) == b"PK\3\4"


def model_folder(directory: Path) -> Path | None:
    """Where final.mdl is: here, in MFA's acoustic/, or in the one folder that unpacking an MFA zip made."""
    for folder in (directory, directory / mfa.ACOUSTIC):
        if os.path.lexists(folder / "final.mdl"):
            return folder
    unpacked = {path.parent for name in mfa.METADATA for path in directory.glob(f"*/{name}")}
    folders = [folder for folder in unpacked if os.path.lexists(folder / "final.mdl")]
    return folders[0] if len(folders) == 1 else None


class ModelFiles:
    """Members by name. `path` is a directory, one model file in a directory, or an archive.

    A member is read once. Sent to another process, it leaves the models' bytes behind, which are large and seldom
    needed there: they are read again on demand, and must not have changed.
    """

    def __init__(self, path: FileName) -> None:
        path = Path(path)
        refuse_link(path)
        if not path.exists():
            raise AdaptError(
                f"{path}: no such directory or file. MODEL is a directory with final.mdl, an MFA zip, "
                "or the name of one of MFA's models, such as english_mfa."
            )
        self._packed = path if is_archive(path) else None
        self._contents: dict[str, bytes] = {}
        self._checksums: dict[str, int] = {}
        self._present: dict[str, bool] = {}
        self.model_name = "final.mdl"
        if self._packed is not None:
            self.root = path
        elif path.is_dir():
            self.root = model_folder(path) or path
        else:
            self.root = path.parent
            self.model_name = path.name

    def __repr__(self) -> str:
        return f"ModelFiles({self.origin!r})"

    def __getstate__(self) -> dict[str, Any]:
        models = {name for name in self._contents if name == self.model_name or name.endswith(_MODEL_ENDINGS)}
        state = {name: value for name, value in vars(self).items() if name != "archive"}
        return state | {"_contents": {name: data for name, data in self._contents.items() if name not in models}}

    @cached_property
    def archive(self) -> dict[str, bytes] | None:
        """All the members of an archive; None for a directory."""
        return None if self._packed is None else mfa.read_members(self._packed)

    @property
    def origin(self) -> str:
        """The model's own file."""
        return self.name(self.model_name)

    @cached_property
    def _metadata(self) -> mfa.Metadata | None:
        return mfa.read_meta(self.text, self.root)

    @property
    def meta(self) -> dict[str, Any] | None:
        """The feature options in MFA's metadata; None for a model of Kaldi's."""
        return None if self._metadata is None else self._metadata.features

    @property
    def conventions(self) -> Conventions:
        return Conventions(is_htk=self.has(HTK_CONFIG)) if self._metadata is None else self._metadata.conventions

    @property
    def twin_name(self) -> str | None:
        """The member that fits unadapted features, if the model is SAT: 35.alimdl for 35.mdl, else the final one."""
        stem, suffix = os.path.splitext(self.model_name)
        if suffix in (".alimdl", ".oalimdl"):
            return None
        return self._first(f"{stem}.alimdl", "final.alimdl", "final.oalimdl")

    @property
    def occupancy_name(self) -> str | None:
        return self._first(f"{Path(self.model_name).stem}.occs", "final.occs")

    @property
    def matrix_name(self) -> str | None:
        """The member that follows splicing. In a directory of Kaldi's, lda.mat is only a step on the way."""
        return self._first("final.mat", *([] if self.meta is None else ["lda.mat"]))

    @property
    def silence_lists(self) -> list[Path]:
        """The files that may list the silence phones, the best first."""
        return [*sorted(self.root.glob("graph*/phones/silence.csl")), *self.root.glob("silence.csl")]

    @property
    def dictionary(self) -> Path | None:
        """The default pronunciation dictionary of an MFA model directory."""
        if self.archive is not None or self.meta is None:
            return None
        above = self.root.parent if self.root.name == mfa.ACOUSTIC else self.root
        return mfa.default_dictionary(above / mfa.DICTIONARIES, self.conventions)

    def name(self, member: str) -> str:
        return str(self.root / member)

    def has(self, member: str) -> bool:
        if member not in self._present:
            is_optional = member != self.model_name and member.endswith(_OPTIONAL_ENDINGS)
            if self.archive is not None:
                self._present[member] = member in self.archive
            elif is_optional:
                self._present[member] = is_present(self.root / member)
            else:
                self._present[member] = os.path.lexists(self.root / member)
        return self._present[member]

    def _first(self, *members: str) -> str | None:
        return next(filter(self.has, members), None)

    def read(self, member: str) -> bytes:
        if member not in self._contents:
            content = self._read(member)
            checksum = zlib.crc32(content)
            if self._checksums.setdefault(member, checksum) != checksum:
                raise AdaptError(f"{self.name(member)}: it has changed since the model was loaded. Run again.")
            self._contents[member] = content
        return self._contents[member]

    def readable(self, member: str) -> bool:
        """Read a member that only some commands need. They say what is wrong with it."""
        try:
            return self.has(member) and self.read(member) is not None
        except AdaptError:
            return False

    def _read(self, member: str) -> bytes:
        if self.archive is None:
            with open_input(self.root / member) as stream:
                return Reader(stream, self.name(member)).rest()
        refuse_stand_in(self.archive[member], self.name(member))
        return self.archive[member]

    def reader(self, member: str) -> Reader:
        reader = Reader(self.read(member), self.name(member))
        reader.decode_marked_text()
        return reader

    def text(self, member: str) -> str:
        return decode(self.read(member), self.name(member)) if self.has(member) else ""

    def for_kaldi(self) -> dict[str, bytes]:
        """The members under the names that Kaldi's scripts look for, but for the chain's options."""
        sources = {
            "final.mdl": self.model_name,
            "final.alimdl": self.twin_name,
            "final.occs": self.occupancy_name,
            "final.mat": self.matrix_name,
        } | {name: name for name in ("tree", "phones.txt", *mfa.METADATA) if self.readable(name)}
        members = {name: self.read(source) for name, source in sources.items() if source}
        if self.meta is not None and not any(members.get(name) for name in mfa.METADATA):
            members["meta.json"] = b"{}\n"
        if lists := [path for path in self.silence_lists if path.is_file()]:
            members["silence.csl"] = lists[0].read_bytes()
        return members
