"""Kaldi's lattices: compact and state-level, binary and text."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, bounds_of
from ..compiled.jit import Kernel
from .fst import MAGIC, header_bytes, read_header, vector_body
from .stream import Reader

#: The target of an arc that stands for a final weight.
FINAL = -1

_LINE = re.compile(
    rb"^[ \t]*(\d{1,9})(?:[ \t]+(\d{1,9})[ \t]+(\d{1,9})(?:[ \t]+(\d{1,9}))?)?"
    rb"(?:[ \t]+([^,\s]{1,40}),([^,\s]{1,40})(?:,([\d_]*))?)?[ \t\r]*$",
    re.MULTILINE,
)


@dataclass(frozen=True, eq=False)
class StoredLattice:
    """A lattice as a file holds it: one row for each arc and each final weight, in no special order."""

    start: int  #: -1 if the lattice is empty
    num_states: int
    source: Array
    target: Array
    word: Array
    costs: Array  #: (arcs, 2) float32: graph cost, and acoustic cost with no scale
    bounds: Array  #: (arcs+1,) arc a carries ids[bounds[a]:bounds[a+1]]
    ids: Array  #: transition-ids


def read_lattice(reader: Reader) -> StoredLattice:
    if reader.peek(4) != MAGIC:
        return _read_text(reader)
    start, states, compact, words, arcs, ids = _measure(reader)
    rows = np.empty((6, arcs), np.int32)
    transition_ids = np.empty(ids, np.int32)
    _walk(words, states, compact, rows, transition_ids)
    source, target, word, length = rows[:4]
    if arcs and target.max() >= states:
        raise reader.error("it is corrupt: an arc leads to a state that does not exist")
    costs = np.ascontiguousarray(rows[4:].T).view(np.float32)
    return StoredLattice(start, states, source, target, word, costs, bounds_of(length), transition_ids)


def skip_lattice(reader: Reader) -> None:
    """Step over a lattice without building it."""
    if reader.peek(4) == MAGIC:
        _measure(reader)
    else:
        _text_lines(reader)


def _measure(reader: Reader) -> tuple[int, int, bool, Array, int, int]:
    header = read_header(reader)
    if header.layout != "vector" or header.arc_type not in ("compactlattice44", "lattice4"):
        raise reader.error(
            f"it holds FSTs of {header.arc_type[:40]!a} arcs, not lattices", "Give the lat.N.gz of a decoding."
        )
    compact = header.arc_type != "lattice4"
    while True:
        words = np.frombuffer(reader.buffer, "<i4", (len(reader.buffer) - reader.position) // 4, reader.position)
        end, arcs, ids = _walk(words, header.states, compact, np.empty((6, 0), np.int32), np.empty(0, np.int32))
        if end >= 0:
            reader.position += 4 * end
            return header.start, header.states, compact, words, arcs, ids
        if end == -2:
            raise reader.error("it is corrupt: a lattice has a negative size or state")
        if not reader.more():
            raise reader.cut_short()


@Kernel
def _walk(words: Array, states: int, compact: bool, rows: Array, ids: Array) -> tuple[int, int, int]:
    """Step over the states, and fill `rows` and `ids` if they have room.

    Returns the end (-1 if the data end first, -2 if they are corrupt) and the numbers of arcs and ids.
    """
    at = arcs = used = 0
    for state in range(states):
        left = 1  # The final weight comes first, then the number of arcs, then the arcs.
        final = True
        while left > 0:
            weight = at if final else at + 2
            end = weight + 2
            if end + 1 > len(words):
                return -1, 0, 0
            first, length = at, 0
            if compact:
                first, length = end + 1, int(words[end])
                if length < 0:
                    return -2, 0, 0
                end = first + length
            elif not final and words[at] != 0:
                length = 1
            if end + (2 if final else 1) > len(words):
                return -1, 0, 0
            if words[end] < 0:
                return -2, 0, 0
            if not final or words[weight] != 0x7F800000:  # An infinite weight: the state is not final.
                if rows.shape[1]:
                    rows[0, arcs], rows[1, arcs] = state, FINAL if final else words[end]
                    rows[2, arcs], rows[3, arcs] = 0 if final else words[at + 1], length
                    rows[4, arcs], rows[5, arcs] = words[weight], words[weight + 1]
                    for step in range(length):
                        ids[used + step] = words[first + step]
                arcs += 1
                used += length
            left = int(words[end]) if final else left - 1
            at = end + (2 if final else 1)
            final = False
    return at, arcs, used


def _text_lines(reader: Reader) -> bytes:
    """The lines between the key's line and the next empty one."""
    if reader.peek(2) == b"\0B" or reader.until(b"\n").strip():
        raise reader.error("expected a lattice but found another kind of object", "Check that it is the right file.")
    start = reader.position - 1
    while not (end := re.compile(rb"\n[ \t\r]*\n").search(reader.buffer, start)):
        if not reader.more():
            raise reader.cut_short()
    reader.position = end.end()
    return reader.buffer[start + 1 : max(end.start(), start + 1)]


def _read_text(reader: Reader) -> StoredLattice:
    text = _text_lines(reader)
    lines = _LINE.findall(text)
    if len(lines) != (text.count(b"\n") + 1 if text else 0):
        raise reader.error("it is corrupt: a line is neither an arc nor a final weight of a lattice")
    *columns, strings = zip(*lines) if lines else [()] * 7

    def column(index: int, default: bytes, dtype: type) -> Array:
        cells = np.array(columns[index], "S40")
        return reader.numbers(b" ".join(np.where(cells == b"", default, cells).tolist()), dtype)

    source, target, third, fourth = (column(index, b"-1", np.int32) for index in range(4))
    costs = np.stack([column(4, b"0", np.float32), column(5, b"0", np.float32)], axis=1)
    if np.any(fourth >= 0):  # State-level: an input label and a word.
        word = fourth
        length = (third > 0).astype(np.int64)
        ids = third[third > 0]
    else:
        spaced = b"\n".join(strings).replace(b"_", b" ")
        length = np.fromiter(map(len, map(bytes.split, spaced.split(b"\n"))), np.int64)[: len(lines)]
        word = third
        ids = reader.numbers(spaced, np.int32)
    # State numbers may be sparse; numbering them afresh keeps arrays no larger than the text.
    states = np.unique(np.concatenate([source, target[target >= 0]]))
    source = np.searchsorted(states, source).astype(np.int32)
    target = np.where(target >= 0, np.searchsorted(states, target), FINAL).astype(np.int32)
    start = int(source[0]) if lines else -1
    return StoredLattice(start, len(states), source, target, np.maximum(word, 0), costs, bounds_of(length), ids)


def lattice_bytes(lattice: StoredLattice) -> bytes:
    """A state-level lattice (at most one transition-id on an arc, none on a final weight), in binary."""
    final = lattice.target == FINAL
    finals = np.full((lattice.num_states, 2), np.inf, np.float32)
    finals[lattice.source[final]] = lattice.costs[final]
    labels = np.zeros(len(final), np.int32)
    labels[np.diff(lattice.bounds) > 0] = lattice.ids
    rows = np.column_stack([labels, lattice.word, lattice.costs.view(np.int32), lattice.target])[~final]
    source = lattice.source[~final]
    counts = np.bincount(source, minlength=lattice.num_states)
    body = vector_body(finals.view(np.int32), counts, rows[np.argsort(source, kind="stable")])
    return header_bytes("lattice4", lattice.start, lattice.num_states) + body
