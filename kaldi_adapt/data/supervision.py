"""Directories of alignments, lattices or posteriors, and the check that they belong to the model."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.model import AcousticModel
from ..errors import AdaptError, UtteranceError
from ..formats.fst import MAGIC
from ..formats.lattice import read_lattice, skip_lattice
from ..formats.numbered import numbered_files
from ..formats.posterior import read_alignment, read_posterior, skip_alignment
from ..formats.stream import BINARY, SIZED_INT, Reader, reading
from ..formats.table import Entry, Parser, Table, read_entries
from ..lattice.graph import Lattice
from ..stats.checks import ANOTHER_TREE, KINDS, Supervision, check_supervision
from ..storage.files import FileName

SKIPPERS: dict[str, Parser[Any]] = {"ali": skip_alignment, "lat": skip_lattice, "post": read_posterior}
_PARSERS: dict[str, Parser[Supervision]] = {
    "ali": read_alignment,
    "lat": lambda reader: Lattice.of(read_lattice(reader)),
    "post": read_posterior,
}
_SAMPLE = 10
_HEAD_BYTES = 4096


def sniff(path: FileName) -> str | None:
    """The kind of supervision in an archive, from its first entry."""
    with reading(path) as reader:
        if reader.at_end():
            return None
        reader.token()
        return kind_of_entry(reader)


def kind_of_entry(reader: Reader) -> str | None:
    """The kind of supervision that comes next, after a key. Nothing is consumed."""
    head = reader.peek(_HEAD_BYTES)
    # Kaldi writes a space after a key, and then a line end only before a lattice or an empty alignment.
    if head.startswith(MAGIC) or re.match(rb"[ \r]*\n(\r?\n|[0-9]+(\s+[0-9]+){2,3}\s+\S+,|0\s)", head):
        return "lat"
    if head.startswith(BINARY + b"\4"):
        # Both go on with sized integers. Those of an alignment are transition-ids; a posterior's may be a
        # count of 0, and its fourth number is otherwise a weight or a vector.
        items = np.frombuffer(head[2:22].ljust(20, b"\0"), SIZED_INT)
        ids = items[1 : 1 + max(int(items["value"][0]), 0)]
        return "ali" if np.all((ids["size"] == 4) & (ids["value"] > 0) & (ids["value"] < 1 << 26)) else "post"
    line = head.partition(b"\n")[0]
    if re.match(rb"\s*(\[[^\[\]]*\]\s*\[|[0-9]+\s[0-9\s]*\[)", line):
        return "post"
    return "ali" if re.fullmatch(rb"[0-9\s]*", line) and head else None


@dataclass(frozen=True)
class SupervisionFiles:
    path: Path
    kind: str  #: a key of KINDS
    files: list[Path]

    @classmethod
    def find(cls, name: FileName, kinds: Collection[str] = tuple(KINDS)) -> SupervisionFiles:
        """A directory of numbered archives, or one archive. The first of `kinds` that is there is taken."""
        path = Path(name)
        wanted = " or ".join(f"{kind}.N.gz" for kind in kinds if kind != "post")
        if path.is_file() and (kind := sniff(path)) in kinds:
            return cls(path, str(kind), [path])
        if not path.is_dir():
            cause = f"it is no archive of {KINDS[next(iter(kinds))]}s" if path.exists() else "no such directory"
            raise AdaptError(f"{path}: {cause}. Give a directory that holds {wanted}.")
        for kind in kinds:
            if files := numbered_files(path, kind):
                return cls(path, kind, files)
        if "ali" in kinds and len(files := sorted(path.glob("*.ali"))) == 1:
            return cls(path, "ali", files)
        made_by = "an alignment or a decoding" if "ali" in kinds else "a decoding that wrote lattices"
        raise AdaptError(f"{path}: it holds no {wanted}. Give the directory of {made_by}.")

    def index(self, wanted: Collection[str], model: AcousticModel, origin: str, share: float | None = None) -> Table:
        """The entries of the `wanted` utterances, checked against the model, which is in the file `origin`.

        With `share`, the place of these utterances in the corpus from 0 to 1, files are read from there
        outwards and only until all are found.
        """
        table = Table()
        files = self.files
        if share is not None:
            order = sorted(range(len(files)), key=lambda number: abs((number + 0.5) / len(files) - share))
            files = [files[number] for number in order]
        for path in files:
            table.add(read_entries(path, SKIPPERS[self.kind]), wanted)
            if share is not None and len(table) == len(wanted):
                break
        self._check_tree(table, model, origin)
        return table

    def keys(self, files: list[Path]) -> Iterator[str]:
        """Of the entries in some of its files."""
        return (key for path in files for key, _ in read_entries(path, SKIPPERS[self.kind]))

    def require_any(self, table: Table, data: Path, wanted: Collection[str]) -> None:
        """Raise, with a key from each side, if `table` found nothing for the `wanted` utterances of `data`."""
        if len(table) > 0:
            return
        held = f"others, such as {other}" if (other := next(self.keys(self.files), None)) else "nothing"
        raise AdaptError(
            f"No utterance was usable: {self.path} has no {KINDS[self.kind]} for any of the {len(wanted)} utterances "
            f"of {data}, such as {min(wanted)}. It holds {held}. Give the directory that was made for these data."
        )

    def _check_tree(self, table: Table, model: AcousticModel, origin: str) -> None:
        trees = [directory / "tree" for directory in (self.path, Path(origin).parent)]
        stored = [tree.read_bytes() for tree in trees if tree.is_file()]
        differ = len({tree for tree in stored if tree.startswith(BINARY)}) == 2
        fitting = foreign = 0
        for entry in map(table.get, itertools.islice(table, _SAMPLE)):
            try:
                parse_supervision(entry, self.kind, model)
                fitting += 1
            except UtteranceError as error:
                foreign += error.cause == ANOTHER_TREE
        if differ or foreign > fitting:
            raise AdaptError(
                f"{self.files[0]} and {origin} do not belong together: the {KINDS[self.kind]}s were made with "
                "another tree. Align or decode with this model, or convert alignments with convert-ali."
            )


def parse_supervision(entry: Entry | None, kind: str, model: AcousticModel, frames: int | None = None) -> Supervision:
    """Parse an entry and check it against the model and the number of frames."""
    if entry is None:
        raise UtteranceError(f"it has no {KINDS[kind]}")
    parsed = entry.parse(_PARSERS[kind])
    check_supervision(parsed, model, frames, entry.origin)
    return parsed
