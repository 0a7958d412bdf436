"""The manifest of an output directory: the files that we wrote there, each with the checksum of its content."""

from __future__ import annotations

import hashlib
import json
import os
import stat
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath

from ..errors import AdaptError
from .files import write_bytes
from .records import check_version, json_bytes

MANIFEST = ".manifest.json"
_FORMAT = "kaldi_adapt manifest"
_VERSION = 1


def checksum(path: Path) -> str | None:
    """The SHA-256 of a plain file. None for a link, a directory or nothing: we write only plain files."""
    try:
        if not stat.S_ISREG(path.lstat().st_mode):
            return None
    except (FileNotFoundError, NotADirectoryError):
        return None
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@dataclass
class Manifest:
    """Names are relative to `directory`, with forward slashes."""

    directory: Path
    #: While a file is being replaced it has two checksums, so that it is known as ours after a crash.
    files: dict[str, list[str]] = field(default_factory=dict)
    _checksums: dict[tuple[str | int, ...], str | None] = field(default_factory=dict, init=False)

    @classmethod
    def read(cls, directory: Path) -> Manifest:
        """Empty if there is none."""
        path = directory / MANIFEST
        if not path.is_file():
            return cls(directory)
        try:
            content = json.loads(path.read_bytes())
            if content["format"] != _FORMAT:
                raise ValueError
            check_version(path, "manifest", int(content["version"]), _VERSION)
            names = filter(is_inside, content["files"].keys() - set(content["unverified"]))
            return cls(directory, {name: list(content["files"][name]) for name in names})
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
            raise AdaptError(
                f"{path}: it is not a manifest of kaldi-adapt, or it is corrupt. Choose another output, or remove it."
            ) from None

    def write(self, scratch: Path) -> None:
        """It is written in `scratch` and moved, so that a kill leaves no half of it among the results."""
        content = {"format": _FORMAT, "version": _VERSION, "files": dict(sorted(self.files.items())), "unverified": []}
        write_bytes(scratch / MANIFEST, json_bytes(content))
        os.replace(scratch / MANIFEST, self.directory / MANIFEST)

    def current_checksum(self, name: str) -> str | None:
        """Of the file as it is now. It is read again only if the file system says that it has changed."""
        try:
            status = (self.directory / name).lstat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        state = (name, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if state not in self._checksums:
            self._checksums[state] = checksum(self.directory / name)
        return self._checksums[state]

    def is_ours(self, name: str) -> bool:
        """Whether the file is there, just as we wrote it."""
        return name in self.files and self.current_checksum(name) in self.files[name]

    def is_foreign(self, name: str) -> bool:
        """Whether something is there that we did not write, or that has changed since."""
        return os.path.lexists(self.directory / name) and not self.is_ours(name)

    def add_as_it_is(self, name: str) -> None:
        found = self.current_checksum(name)
        if found is not None:
            self.files[name] = [found]


def is_inside(name: str) -> bool:
    """Whether a name that a file gave us stays within its directory."""
    path = PureWindowsPath(name) if os.name == "nt" else PurePosixPath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts and "\0" not in name
