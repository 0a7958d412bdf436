"""Directories of alignments, lattices or posteriors, and the check that they belong to the model."""

from __future__ import annotations

import itertools
import logging
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import AdaptError, UtteranceError
from ..formats.files import FileName
from ..formats.fst import MAGIC
from ..formats.lattice import read_lattice, skip_lattice
from ..formats.posterior import GaussianPosterior, Posterior, read_alignment, read_posterior
from ..formats.stream import reading
from ..formats.table import Entry, Parser, Table, read_entries
from ..formats.text import read_text
from ..lattice.graph import Lattice
from ..lattice.paths import best_path
from ..model import AcousticModel
from ..stats.speaker import Supervision, Utterance

log = logging.getLogger(__name__)

KINDS = {"ali": "alignment", "lat": "lattice", "post": "posterior"}
SKIPPERS: dict[str, Parser[Any]] = {"ali": read_alignment, "lat": skip_lattice, "post": read_posterior}
ANOTHER_TREE = "its supervision was made with another tree"
_SAMPLE = 10


def read_num_jobs(directory: Path) -> int | None:
    if not (path := directory / "num_jobs").is_file():
        return None
    if not re.fullmatch("[1-9][0-9]{0,5}", text := read_text(path).strip()):
        raise AdaptError(f"{path}: it holds {text[:20]!r}. Write the number of jobs into it, or remove it.")
    return int(text)


def numbered_files(directory: Path, stem: str) -> list[Path]:
    """stem.1[.gz] .. stem.N[.gz], with N from num_jobs where there is one; [] if there are none."""
    found = {}
    for path in sorted(directory.glob(f"{stem}.*")):
        if number := re.fullmatch(rf"{stem}\.([1-9][0-9]{{0,5}})(\.gz)?", path.name):
            found[int(number[1])] = path
    if not found:
        return []
    count = read_num_jobs(directory) or max(found)
    if leftover := [path.name for number, path in found.items() if number > count]:
        log.warning("%s: ignoring %s, left over beyond num_jobs (%d).", directory, ", ".join(leftover), count)
    if missing := [number for number in range(1, count + 1) if number not in found]:
        name = f"{stem}.{missing[0]}{'.gz' * (next(iter(found.values())).suffix == '.gz')}"
        raise AdaptError(
            f"{directory / name}: it is missing, and the directory has {count} jobs. "
            "Run that job again, or correct num_jobs."
        )
    return [found[number] for number in range(1, count + 1)]


def sniff(path: FileName) -> str | None:
    """The kind of supervision in an archive, from its first entry."""
    with reading(path) as reader:
        if reader.at_end():
            return None
        reader.token()
        head = reader.peek(18)
    if head.startswith(MAGIC) or re.match(rb"[ \r]*\n", head):
        return "lat"
    if head.startswith(b"\0B\4"):
        # Both go on with integers; a posterior's third is a label, and its fourth is a weight or a vector.
        weight = np.frombuffer(_fourth(path), "<i4")
        return "post" if len(weight) and not 0 <= weight[0] < 1 << 26 else "ali"
    return "ali" if re.match(rb"\s*[0-9]", head) else "post" if re.match(rb"\s*\[ [0-9]+ \S+ [\]0-9]", head) else None


def _fourth(path: FileName) -> bytes:
    with reading(path) as reader:
        reader.token()
        head = reader.peek(22)
    return head[18:] if len(head) == 22 else b""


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
        if not path.exists():
            raise AdaptError(f"{path}: no such directory. Give one that holds {wanted}.")
        for kind in kinds:
            if files := numbered_files(path, kind):
                return cls(path, kind, files)
        if "ali" in kinds and len(files := sorted(path.glob("*.ali"))) == 1:
            return cls(path, "ali", files)
        raise AdaptError(f"{path}: it holds no {wanted}. Give the directory of an alignment or a decoding.")

    def index(self, wanted: Collection[str], model: AcousticModel, origin: str, share: float | None = None) -> Table:
        """The entries of the `wanted` utterances, checked against the model, which is in the file `origin`.

        With `share`, the place of these utterances in the corpus from 0 to 1, files are read from there
        outwards and only until all are found.
        """
        table, files = Table(), self.files
        if share is not None:
            order = sorted(range(len(files)), key=lambda number: abs((number + 0.5) / len(files) - share))
            files = [files[number] for number in order]
        for path in files:
            table.add(read_entries(path, SKIPPERS[self.kind]), wanted)
            if share is not None and len(table) == len(wanted):
                break
        self._check_tree(table, model, origin)
        return table

    def _check_tree(self, table: Table, model: AcousticModel, origin: str) -> None:
        trees = [directory / "tree" for directory in (self.path, Path(origin).parent)]
        stored = [tree.read_bytes() for tree in trees if tree.is_file()]
        differ = len(stored) == 2 and stored[0] != stored[1] and stored[0][:2] == stored[1][:2] == b"\0B"
        verdicts = []
        for entry in map(table.get, itertools.islice(table, _SAMPLE)):
            try:
                parse_supervision(entry, self.kind, model)
                verdicts.append(False)
            except UtteranceError as error:
                verdicts += [True] * (error.cause == ANOTHER_TREE)
        if differ or 2 * sum(verdicts) > len(verdicts):
            raise AdaptError(
                f"{self.files[0]} and {origin} do not belong together: the {KINDS[self.kind]}s were made with "
                "another tree. Align or decode with this model, or convert alignments with convert-ali."
            )


def parse_supervision(entry: Entry | None, kind: str, model: AcousticModel, frames: int | None = None) -> Supervision:
    """Parse an entry and check it against the model and the number of frames."""
    if entry is None:
        raise UtteranceError(f"it has no {KINDS[kind]}")
    parsed = Lattice.of(entry.parse(read_lattice)) if kind == "lat" else entry.parse(SKIPPERS[kind])
    _check(parsed, model, frames, entry.origin)
    return parsed


def check_supervision(utterance: Utterance, model: AcousticModel) -> None:
    """The same checks, for an utterance that did not come from files."""
    check_features(utterance.features, model)
    _check(utterance.supervision, model, len(utterance.features), utterance.key)


def check_features(features: Array, model: AcousticModel) -> None:
    if features.size == 0:
        raise UtteranceError("it has no frames")
    if features.shape[1:] != (model.dim,):
        raise UtteranceError("its features are not the model's", f"shape {features.shape}, not (frames, {model.dim})")
    if not np.abs(features).max() < 1e8:
        raise UtteranceError("its features have a NaN or an infinity")


def _check(given: Supervision, model: AcousticModel, frames: int | None, origin: str) -> None:
    transitions = model.transitions
    if isinstance(given, np.ndarray):
        kind, length, fits = "ali", len(given), transitions.allows(given)
    elif isinstance(given, Lattice):
        kind, length = "lat", given.num_frames
        fits = transitions.covers(given.ids) and transitions.allows(best_path(given, 0.1).alignment)
    else:
        kind, length, fits = "post", given.num_frames, _posterior_fits(given, model)
    if not fits:
        raise UtteranceError(ANOTHER_TREE, origin)
    if frames is not None and length != frames:
        raise UtteranceError(
            f"its {KINDS[kind]} and its features differ in length", f"{length} frames in {origin}, {frames}"
        )


def _posterior_fits(posterior: Posterior | GaussianPosterior, model: AcousticModel) -> bool:
    if not np.all(np.abs(posterior.weight) < 1e8):
        raise UtteranceError("its posteriors have a NaN or an infinity")
    if isinstance(posterior, Posterior):
        return model.transitions.covers(posterior.label)
    known = np.all((posterior.pdf >= 0) & (posterior.pdf < model.num_pdfs))
    return bool(known) and np.array_equal(np.diff(model.bounds)[posterior.pdf], posterior.size)
