"""From a transform's meaning to HTK's macros: one level for each part, the earlier ones as inline parents."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ..batch import Batch
from ..dimensions import spans, with_blocks
from ..options import Options
from ..spaces import log_determinants
from ..transform import SpeakerTransform, distinct
from .classes import class_tokens
from .grammar import Classes
from .tokens import HtkToken, token_bytes

DEFAULT_CLASSES = "regtree.base"
_KINDS = {"features": "CMLLR", "means": "MLLRMEAN", "variances": "MLLRVAR"}
# HTK clips these ranges to the model, so that the class fits any model with one stream.
_ALL_GAUSSIANS = (b"{*.state[2-9999].mix[1-99999]}",)


def write(
    transform: SpeakerTransform, batch: Batch, options: Options, name: str, known: Classes
) -> tuple[bytes, SpeakerTransform]:
    """The content of a file called `name`, and the transform that it holds. `known` classes are its own."""
    if options.base_class is None or known:
        transform = transform.collapsed()
    filled = dict(zip(_KINDS, transform.filled()))
    kept = transform.changes or {"means" if batch.parts - {"features"} else "features"}
    transform = transform.with_parts({part: filled[part] for part in _KINDS if part in kept})
    transform = with_blocks(transform, batch.blocks, options.approximate).checked()
    if transform.num_classes == 1 and (options.base_class is None or known):
        classes = class_tokens(_ALL_GAUSSIANS)
    elif options.base_class is not None:
        classes = [HtkToken("~b", string=options.base_class)]
    elif known:
        classes = class_tokens(known)
    else:
        classes = [HtkToken("~b", string=DEFAULT_CLASSES)]
        transform = transform.noted(
            f'HTK needs a file "{DEFAULT_CLASSES}" whose {transform.num_classes} base classes hold the '
            "Gaussians of the input's classes, in order. Give `model` to get one, or name another with `base_class`."
        )
    tokens: list[HtkToken] = []
    for part, values in transform.parts.items():
        parent = [HtkToken("PARENTXFORM"), *tokens] if tokens else []
        head = [HtkToken("ADAPTKIND", string="BASE"), HtkToken("BASECLASS"), *classes]
        tokens = [*head, *parent, *_set(_KINDS[part], values, batch.blocks)]
    header = [HtkToken("~a", string=name)] if name else []
    return token_bytes([*header, *tokens], bool(options.binary)), transform


def _set(kind: str, values: Array, sizes: tuple[int, ...]) -> Iterator[HtkToken]:
    matrices, of_class = distinct(values.astype(np.float32))
    dim = matrices.shape[1]
    if kind == "MLLRVAR":
        matrices = matrices[:, :, None] * np.eye(dim, dim + 1, dtype=np.float32)
        sizes = (1,) * dim
    yield from (HtkToken("XFORMSET"), HtkToken("XFORMKIND", string=kind), HtkToken("NUMXFORMS", (len(matrices),)))
    for number, matrix in enumerate(matrices, 1):
        yield from (HtkToken("LINXFORM", (number,)), HtkToken("VECSIZE", (dim,)))
        if kind != "MLLRVAR":
            yield from (HtkToken("OFFSET"), HtkToken("BIAS", (dim,), matrix[None, :, -1]))
        if kind != "MLLRMEAN":  # HTK's log-determinant is that of the covariance: twice the matrix's.
            doubled = 2 * log_determinants(matrix[None].astype(np.float64))
            yield HtkToken("LOGDET", reals=doubled[None].astype(np.float32))
        yield HtkToken("BLOCKINFO", (len(sizes), *sizes))
        for index, span in enumerate(spans(sizes), 1):
            block = matrix[span, span]
            yield from (HtkToken("BLOCK", (index,)), HtkToken("XFORM", block.shape, block))
    yield HtkToken("XFORMWGTSET")
    yield from (HtkToken("CLASSXFORM", (number, int(index) + 1)) for number, index in enumerate(of_class, 1))
