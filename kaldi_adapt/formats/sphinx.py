"""CMU Sphinx's files of cepstra, its feat.params, and the arrays that its models are made of."""

from __future__ import annotations

import math
import re

import numpy as np

from ..arrays import Array
from .stream import Reader

_BYTE_ORDER_MARK = 0x11223344


def read_cepstra(reader: Reader, width: int) -> Array:
    """(T, width), as sphinx_fe writes them: their count, and then the numbers, in either byte order."""
    count = reader.take(4)
    body = reader.rest()
    for order in "<>":
        if 4 * int(np.frombuffer(count, order + "u4")[0]) == len(body) and len(body) % (4 * width) == 0:
            return np.frombuffer(body, order + "f4").reshape(-1, width).astype(np.float32)
    raise reader.error(
        f"it is cut short, or is no Sphinx file of {width} cepstra a frame",
        "Make it with sphinx_fe and the model's feat.params.",
    )


def parse_parameters(text: str) -> dict[str, str]:
    """feat.params: pairs of '-name value', with # comments."""
    return dict(re.findall(r"""-([a-z_]+)\s+["']?([^\s"']+)""", re.sub("#.*", "", text)))


def read_parameters(reader: Reader, has_lengths: bool = False) -> Array:
    """A file such as mixture_weights, which has three axes. With `has_lengths`, means or variances, which have four."""
    if reader.peek(2) != b"s3":
        raise reader.error("it is no part of a Sphinx model", "Copy the model again.")
    has_checksum = b"chksum0" in reader.until(b"endhdr\n")
    order = "<" if reader.take(4) == _BYTE_ORDER_MARK.to_bytes(4, "little") else ">"
    shape = np.frombuffer(reader.take(12), order + "u4").tolist()
    if has_lengths:
        if shape[1] != 1:
            raise reader.error(f"the model has {shape[1]} streams", "Only a continuous model of one can be converted.")
        shape += np.frombuffer(reader.take(4), order + "u4").tolist()
    count = int(np.frombuffer(reader.take(4), order + "u4")[0])
    values = np.frombuffer(reader.take(4 * count), order + "f4")
    if not 0 < count == math.prod(shape) or len(reader.rest()) != 4 * has_checksum or not np.isfinite(values).all():
        raise reader.error("it is corrupt: its numbers do not agree with its header, or one is a NaN")
    return values.astype(np.float64).reshape(shape)


def parameter_bytes(values: Array) -> bytes:
    """What `read_parameters` reads."""
    sizes = np.array([_BYTE_ORDER_MARK, *values.shape, values.size], "<u4")
    return b"s3\nversion 1.0\n  endhdr\n" + sizes.tobytes() + values.astype("<f4").tobytes()
