"""What an archive holds, told in one pass and without a compiled kernel."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.model import Transitions
from ..data.locate import Locator
from ..data.supervision import kind_of_entry
from ..formats import bundle, fst
from ..formats.matrix import load_matrix, read_array, split_range
from ..formats.model import read_gmms
from ..formats.posterior import read_alignment
from ..formats.stream import Reader, reading
from ..formats.table import split_specifier
from ..formats.text import read_keyed
from ..formats.transform import read_transform
from ..storage.files import FileName

Facts = dict[str, Any]

_LATTICE_START = b" " + fst.MAGIC + b"\6\0\0\0vector"
_NO_TRANSITIONS = Transitions(*[np.zeros(1, np.int32)] * 5)


@dataclass(frozen=True)
class _Sketch:
    kind: str
    rows: int = 0
    columns: int = 0
    entries: int | None = 1  #: None: they are not counted


_POSTERIORS = _Sketch("posteriors", entries=None)


def describe_table(specifiers: Sequence[FileName], feats_root: FileName | None = None) -> Facts:
    found = [entry for specifier in specifiers for entry in _sketches(specifier, feats_root)]
    sketches = [sketch for _, sketch in found]
    kind = " and ".join(sorted({sketch.kind for sketch in sketches})) or "empty archive"
    facts: Facts = {"kind": kind}
    if all(sketch.entries is not None for sketch in sketches):
        facts["entries"] = sum(sketch.entries or 0 for sketch in sketches)
    if kind in ("lattices", "posteriors"):
        return facts | {"first_key": found[0][0]}
    facts["frames" if kind == "alignments" else "rows"] = sum(sketch.rows for sketch in sketches)
    return facts | {"columns": sorted({sketch.columns for sketch in sketches} - {0}), "keys": [key for key, _ in found]}


def _sketches(specifier: FileName, feats_root: FileName | None) -> Iterator[tuple[str, _Sketch]]:
    flags, name = split_specifier(specifier)
    if "scp" in flags:
        locator = Locator(feats_root)
        for key, entry in read_keyed(name).items():
            yield key, _sketch_source(locator.entry(entry, Path(name)))
        return
    with reading(name) as reader:
        kind = None
        while not reader.at_end():
            reader.release()
            key = reader.token()
            reader.name = f"{name} (entry {key[:80]})"
            kind = kind or kind_of_entry(reader) or "other"
            if kind in ("lat", "post"):  # Stepping over these takes a kernel.
                yield key, _Sketch("lattices", entries=_count_lattices(reader)) if kind == "lat" else _POSTERIORS
                return
            yield key, _sketch(reader, kind)


def _sketch_source(source: str) -> _Sketch:
    if split_range(source)[1] is not None:
        return _Sketch("matrices", *load_matrix(source).shape)
    with reading(source) as reader:
        kind = kind_of_entry(reader)
        return _Sketch("lattices") if kind == "lat" else _POSTERIORS if kind == "post" else _sketch(reader, kind)


def _count_lattices(reader: Reader) -> int:
    """The one that comes next, and all after it."""
    if reader.peek(4) != fst.MAGIC:
        return len(re.findall(rb"\n[ \t\r]*\n", reader.rest()))
    count = 1
    overlap = len(_LATTICE_START) - 1
    while len(block := reader.peek(1 << 20)) > overlap:
        count += block.count(_LATTICE_START)
        reader.take(len(block) - overlap)
        reader.release()
    return count


def _sketch(reader: Reader, kind: str | None) -> _Sketch:
    if kind == "ali":
        return _Sketch("alignments", len(read_alignment(reader)))
    head = reader.peek(len(bundle.MAGIC))
    if head == bundle.MAGIC:
        found = bundle.read_bundle(reader)
        return _Sketch(f"{found.kind}s", np.size(found.arrays.get("index", ())))
    if b"MLLRXFORM" in head:
        stored = read_transform(reader)
        count, rows, columns = stored.matrices.shape
        space = "fMLLR" if stored.kind == "fmllr" else "MLLR"
        return _Sketch(f"regression-tree {space} transforms", count * rows, columns)
    if b"<DIMENSION>" in head:
        model = read_gmms(reader.begin(), _NO_TRANSITIONS)
        return _Sketch("models", model.num_gaussians, model.dim)
    array = read_array(reader.begin())
    return _Sketch("matrices", *array.shape) if array.ndim == 2 else _Sketch("vectors", 1, len(array))
