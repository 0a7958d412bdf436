"""The files that scp entries name, also after an experiment has moved."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import AdaptError
from ..formats.matrix import split_range
from ..formats.text import read_keyed
from ..storage.files import FileName, files_in_command, is_pipe, split_offset


class Locator:
    """Finds the files that scp entries name."""

    def __init__(self, root: FileName | None) -> None:
        if root is not None and not Path(root).is_dir():
            raise AdaptError(f"{root}: no such directory. `feats_root` is the folder that holds the archives.")
        self._root = root
        self._found: dict[str, str] = {}
        self.files: set[str] = set()  #: all that the entries so far read

    def read(self, scp: Path, permissive: bool = False) -> dict[str, str]:
        """If `permissive`, entries whose files are missing stay as they are, unless all are missing."""
        entries = read_keyed(scp)
        if empty := next((key for key, entry in entries.items() if not entry), None):
            raise AdaptError(f"{scp}: the line of {empty} names no file. Correct or remove it.")
        missing = []
        for key, entry in entries.items():
            try:
                entries[key] = self.entry(entry, scp)
            except AdaptError as error:
                missing.append(error.with_traceback(None))
                if not permissive or len(missing) == len(entries):
                    raise missing[0] from None
        return entries

    def entry(self, entry: str, scp: Path) -> str:
        source = split_range(entry)[0]
        if is_pipe(source):
            self.files.update(files_in_command(source))
            return entry
        name = split_offset(source)[0]
        if name not in self._found:
            self._found[name] = self._find(name, scp)
            self.files.add(self._found[name])
        return self._found[name] + entry[len(name) :]

    def _find(self, name: str, scp: Path) -> str:
        if os.path.exists(name):
            return name
        if len(name) > 1 and name[0] == name[-1] and name[0] in "'\"":
            return self._find(name[1:-1], scp)
        if self._root is None:
            raise AdaptError(
                f"{scp}: it names {name}, which does not exist. Relative paths count from the working directory. "
                "If the experiment has moved, give `feats_root` with the folder that now holds that file."
            )
        parts = name.replace("\\", "/").split("/")
        for start in range(1, len(parts) + 1):  # The longest tail first: names can recur in other folders.
            if os.path.isfile(found := os.path.join(self._root, *filter(None, parts[start - 1 :]))):
                return found
        raise AdaptError(
            f"{scp}: it names {name}, which does not exist, and {self._root} has no {parts[-1]} either. "
            "Give `feats_root` the folder that holds that file."
        )
