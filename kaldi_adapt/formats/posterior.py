"""Kaldi's alignments, and its posteriors over transition-ids or over Gaussians."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ranges
from ..compiled.jit import Kernel
from .matrix import read_vector
from .stream import Reader, Writer

_MAX_FRAMES = 400_000_000


@dataclass(frozen=True, eq=False)
class Posterior:
    """Weights of transition-ids, frame by frame, as parallel arrays."""

    num_frames: int
    frame: Array
    label: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class GaussianPosterior:
    """Weights of Gaussians: item n gives the next size[n] weights to the Gaussians of pdf[n] at frame[n]."""

    num_frames: int
    frame: Array
    pdf: Array
    size: Array
    weight: Array


def read_alignment(reader: Reader) -> Array:
    """(T,) transition-ids."""
    if reader.begin().binary:
        return reader.integers(reader.count("the number of frames", _MAX_FRAMES))
    return reader.numbers(reader.until(b"\n", optional=True), np.int32)


def skip_alignment(reader: Reader) -> None:
    """Step over an alignment. A line of plain digits is left to be parsed when it is used."""
    start = reader.position
    if reader.begin().binary or reader.until(b"\n", optional=True).translate(None, b"0123456789 "):
        reader.position = start
        read_alignment(reader)


def alignment_bytes(alignment: Array) -> bytes:
    return Writer().integer(len(alignment)).integers(alignment).finish()


def read_posterior(reader: Reader) -> Posterior | GaussianPosterior:
    """A posterior of either kind; the content tells which."""
    if reader.begin().binary:
        return _read_binary(reader)
    while reader.peek(1) in (b" ", b"\t"):
        reader.take(1)
    if reader.peek(1).isdigit():
        return _read_text_gaussians(reader)
    line = reader.until(b"\n", optional=True)
    if not re.fullmatch(rb"(?:\s*+\[[^\[\]]*+\])*+\s*+", line):
        raise reader.error("expected posteriors such as [ 12 0.6 14 0.4 ]", "Check that it is the right file.")
    frames = re.findall(rb"\[([^\]]*)\]", line)
    sizes = np.fromiter(map(len, map(bytes.split, frames)), np.int64, len(frames))
    values = reader.numbers(b" ".join(frames), np.float64)
    if np.any(sizes % 2) or not np.all(np.abs(values[::2]) < 2**31):
        raise reader.error("it is corrupt: a frame's posteriors are not pairs of a label and a weight")
    frame = np.repeat(np.arange(len(frames), dtype=np.int32), sizes // 2)
    return Posterior(len(frames), frame, values[::2].astype(np.int32), values[1::2].copy())


def _read_text_gaussians(reader: Reader) -> GaussianPosterior:
    if re.match(rb"[0-9]+( [1-9][0-9]*){4}", reader.peek(64)):
        raise reader.error("expected posteriors but found an alignment", "Pass it through ali-to-post.")
    num_frames = reader.count("the number of frames", _MAX_FRAMES)
    items = [
        (frame, reader.integer(), read_vector(reader)) for frame in range(num_frames) for _ in range(reader.integer())
    ]
    frames, pdfs, vectors = zip(*items) if items else ((), (), ())
    columns = (np.array(column, np.int32) for column in (frames, pdfs, list(map(len, vectors))))
    return GaussianPosterior(num_frames, *columns, np.concatenate([[], *vectors]))  # type: ignore[call-arg]


def _read_binary(reader: Reader) -> Posterior | GaussianPosterior:
    num_frames = reader.count("the number of frames", _MAX_FRAMES)
    items = np.zeros((0, 4), np.int64)
    while (found := _walk(np.frombuffer(reader.buffer, np.uint8), reader.position, num_frames, items))[0] < 0:
        if found[0] == -2:
            raise reader.error("it is corrupt, or holds no posteriors", "If it holds alignments, use ali-to-post.")
        if not reader.more():
            raise reader.cut_short()
    end, count, vectors = found
    data = np.frombuffer(reader.buffer, np.uint8)
    items = np.empty((count, 4), np.int64)
    _walk(data, reader.position, num_frames, items)
    reader.position = end
    frame, label, size = items[:, :3].T.astype(np.int32, order="C")
    with np.errstate(invalid="ignore"):
        weight = data[ranges(items[:, 3], 4 * items[:, 2])].view("<f4").astype(np.float64)
    if vectors:
        return GaussianPosterior(num_frames, frame, label, size, weight)
    return Posterior(num_frames, frame, label, weight)


@Kernel
def _int_at(data: Array, at: int) -> int:
    value = 0
    for byte in range(4):
        value |= int(data[at + byte]) << (8 * byte)
    return value - ((value >> 31) << 32)


@Kernel
def _walk(data: Array, at: int, num_frames: int, items: Array) -> tuple[int, int, int]:
    """Step over a posterior, and fill `items` (frame, label, number of weights, their place) if it has room.

    Returns the end (-1 if the data end first, -2 if they are corrupt), the number of items, and how many of
    those are vectors.
    """
    count = vectors = 0
    for frame in range(num_frames):
        if at + 5 > len(data):
            return -1, 0, 0
        if data[at] != 4 or _int_at(data, at + 1) < 0:
            return -2, 0, 0
        at += 5
        for _ in range(_int_at(data, at - 4)):
            if at + 10 > len(data):
                return -1, 0, 0
            label, size = _int_at(data, at + 1), 1
            if data[at] == 4 and data[at + 5] == 4:
                at += 6
            elif data[at] == 4 and data[at + 5] == 70 and data[at + 6] == 86:  # "FV "
                if at + 13 > len(data):
                    return -1, 0, 0
                size = _int_at(data, at + 9)
                at += 13
                vectors += 1
            else:
                return -2, 0, 0
            if size < 0:
                return -2, 0, 0
            if len(items):
                items[count, 0], items[count, 1], items[count, 2], items[count, 3] = frame, label, size, at
            at += 4 * size
            count += 1
    return (at if at <= len(data) else -1), count, vectors
