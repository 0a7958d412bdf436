"""OpenFst's binary files, as far as decoding graphs and lattices need them."""

from __future__ import annotations

import struct
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, bounds_of, ranges
from ..compiled.jit import Kernel
from .stream import Reader

MAGIC = struct.pack("<i", 2125659606)
ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("weight", "<f4"), ("target", "<i4")])
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("epsilons", "<u4", 2)])


@dataclass(frozen=True)
class Header:
    layout: str
    arc_type: str
    aligned: bool
    start: int
    states: int
    arcs: int


def read_header(reader: Reader) -> Header:
    def string() -> str:
        return reader.take(struct.unpack("<i", reader.take(4))[0]).decode("latin-1")

    if reader.take(4) != MAGIC:
        raise reader.error("it is not a binary FST", "Check that it is the right file.")
    layout = string()
    arc_type = string()
    version, flags, _, start, states, arcs = struct.unpack("<iiQqqq", reader.take(40))
    for _ in range((flags & 1) + (flags >> 1 & 1)):  # Symbol tables.
        reader.take(4)
        string()
        for _ in range(struct.unpack("<qq", reader.take(16))[1]):
            string()
            reader.take(8)
    if not -1 <= start < states < 2**31 or states < 0:
        raise reader.error("it is corrupt: the FST's header gives impossible sizes")
    return Header(layout, arc_type, bool(flags & 4) or (layout, version) == ("const", 1), start, states, arcs)


def header_bytes(arc_type: str, start: int, states: int) -> bytes:
    """The header of a vector FST with no known properties."""
    names = b"".join(struct.pack("<i", len(name)) + name.encode() for name in ("vector", arc_type))
    return MAGIC + names + struct.pack("<iiQqqq", 2, 0, 3, start, states, 0)


def vector_body(finals: Array, counts: Array, arcs: Array) -> bytes:
    """The states of a vector FST, from int32 rows: each state's final weight, and all arcs in order."""
    heads = np.column_stack([finals, counts, np.zeros_like(counts)]).astype("<i4")
    head = heads.shape[1]
    width = arcs.shape[1]
    starts = bounds_of(head + width * counts.astype(np.int64))
    in_head = np.zeros(starts[-1], bool)
    in_head[(starts[:-1, None] + np.arange(head)).ravel()] = True
    body = np.empty(starts[-1], "<i4")
    body[in_head] = heads.ravel()
    body[~in_head] = arcs.ravel()
    return body.tobytes()


@dataclass(frozen=True, eq=False)
class Graph:
    """A weighted transducer such as HCLG.fst."""

    start: int
    finals: Array  #: (states,) float32
    counts: Array  #: (states,) the number of arcs that leave each
    arcs: Array  #: of type ARC, state after state

    def to_bytes(self) -> bytes:
        rows = self.arcs.view("<i4").reshape(-1, 4)
        body = vector_body(self.finals.view("<i4"), self.counts, rows)
        return header_bytes("standard", self.start, len(self.finals)) + body


def read_graph(reader: Reader) -> Graph:
    """A vector or const FST with standard arcs."""
    header = read_header(reader)
    if header.arc_type != "standard" or header.layout not in ("vector", "const"):
        raise reader.error(
            f"it is a {header.layout!a} FST of {header.arc_type!a} arcs",
            "Give the HCLG.fst that utils/mkgraph.sh made.",
        )
    if header.layout == "const":
        reader.take(-reader.position % 16 * header.aligned)
        states = np.frombuffer(reader.take(header.states * _CONST_STATE.itemsize), _CONST_STATE)
        reader.take(-reader.position % 16 * header.aligned)
        arcs = np.frombuffer(reader.take(header.arcs * ARC.itemsize), ARC)
        finals = states["final"].copy()
        counts = states["arcs"].astype(np.int64)
    else:
        data = reader.rest()
        words = np.frombuffer(data, "<i4", len(data) // 4)
        if 3 * header.states > len(words) or len(starts := _find_states(words, header.states)) < header.states:
            raise reader.cut_short()
        finals = words[starts].view("<f4")
        counts = words[starts + 1].astype(np.int64)
        arcs = words[ranges(starts + 3, 4 * counts)].view(ARC)
    sound = counts.sum() == len(arcs) and np.all(finals > -np.inf) and np.all(arcs["weight"] > -np.inf)
    if sound and len(arcs):
        lowest = min(arcs[name].min() for name in ("input", "output", "target"))
        sound = lowest >= 0 and arcs["target"].max() < header.states
    if not sound:
        raise reader.error("it is corrupt: its arcs do not agree with its states")
    return Graph(header.start, finals, counts, arcs)


@Kernel
def _find_states(words: Array, count: int) -> Array:
    """Where each whole state of a vector FST starts."""
    starts = np.empty(count, np.int64)
    at = 0
    for state in range(count):
        if at + 3 > len(words) or words[at + 1] < 0 or at + 3 + 4 * np.int64(words[at + 1]) > len(words):
            return starts[:state]
        starts[state] = at
        at += int(3 + 4 * np.int64(words[at + 1]))
    return starts
