"""CMU Sphinx's mllr_matrix: for each class and stream a mean transform and variance scales.

SphinxTrain's cmllr_matrix has the same layout without the scales, and acts on the features.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import MAX_DIM, AdaptError
from ..formats.regtree import MAX_CLASSES
from ..formats.text import decode
from .batch import Batch
from .dimensions import spans, with_blocks
from .numerals import parse_numbers, positional
from .options import Options, Space, SphinxLayout
from .spaces import in_model_space
from .transform import SpeakerError, SpeakerTransform, check_size


@dataclass(frozen=True, eq=False)
class MllrMatrix:
    streams: tuple[int, ...]
    #: For each (class, stream) of length n, (n + 2, n): the matrix, the bias and, if it has them, the variance scales.
    tables: dict[tuple[int, int], Array]
    layout: SphinxLayout
    has_scales: bool = True
    is_named_cmllr: bool = False

    @property
    def num_classes(self) -> int:
        return len(self.tables) // len(self.streams)

    def meaning(self, options: Options) -> SpeakerTransform:
        dim = sum(self.streams)
        check_size(self.num_classes, dim)
        matrices = np.zeros((self.num_classes, dim, dim + 1))
        scales = np.ones((self.num_classes, dim))
        where = list(spans(self.streams))
        for (index, stream), table in self.tables.items():
            span = where[stream]
            length = self.streams[stream]
            matrices[index, span, span] = table[:length]
            matrices[index, span, -1] = table[length]
            scales[index, span] = table[-1] if self.has_scales else 1
        if self._space(options) == "feature":
            return SpeakerTransform(features=matrices, blocks=self.streams)
        transform = SpeakerTransform(None, matrices, None if np.all(scales == 1) else scales, self.streams)
        if self.is_named_cmllr:
            return transform.noted(
                "it is named as a cmllr_matrix, but has variance scales, so it is taken for a transform of the means, "
                "as PocketSphinx takes it. If that row was added to the file of cmllr.py, remove it."
            )
        return transform

    def _space(self, options: Options) -> Space:
        if self.has_scales:
            return "model"
        if self.is_named_cmllr:
            return "feature"
        if options.space is None:
            raise SpeakerError(
                "it has matrices and biases but no variance scales. If it is a cmllr_matrix of SphinxTrain's cmllr.py, "
                "which transforms the features, set `space` to feature. If it transforms the means, and its last "
                "row was not lost, set `space` to model."
            )
        return options.space

    def rewritten(self, name: str, options: Options) -> bytes | None:
        """A file without scales says what it is by its name alone, so it stays as it is only under such a name."""
        if options.blocks and tuple(options.blocks) != self.streams:
            return None
        self.meaning(options).checked()
        if not self.has_scales and not (self._space(options) == "feature" and _is_cmllr_name(name)):
            return None
        return replace(self, layout=options.sphinx_layout or self.layout).content()

    def content(self) -> bytes:
        lines = [str(self.num_classes), str(len(self.streams))]
        for index, stream, has_length in _order(self.num_classes, len(self.streams), self.layout):
            lines += [str(self.streams[stream])] * has_length
            lines += map(positional, self.tables[index, stream])
        return "\n".join([*lines, ""]).encode()


def read(data: bytes, name: str) -> MllrMatrix:
    """Several classes may be in either layout: only one of the two uses up the numbers."""
    values = parse_numbers(decode(data, name), name)
    if len(values) < 3 or not (_is_count(values[0], MAX_CLASSES) and _is_count(values[1], MAX_DIM)):
        raise AdaptError(
            f"{name}: it does not begin with the numbers of classes (1 to {MAX_CLASSES}) and of streams "
            f"(1 to {MAX_DIM}). Check that it is an mllr_matrix file."
        )
    layouts: tuple[SphinxLayout, ...] = ("sphinxtrain", "pocketsphinx")
    for has_scales, layout in itertools.product((True, False), layouts):
        if (found := _arrange(values, layout, has_scales)) is not None:
            return replace(found, is_named_cmllr=_is_cmllr_name(name))
    raise AdaptError(
        f"{name}: its {len(values)} numbers do not fill {values[0]:.0f} class(es) of {values[1]:.0f} "
        f"stream(s), each with a length, a matrix, a bias and variance scales, within {MAX_DIM} dimensions. "
        "It is cut short or corrupt: copy it again."
    )


def write(transform: SpeakerTransform, batch: Batch, options: Options) -> tuple[bytes, SpeakerTransform]:
    """The file's content, and the transform that it holds."""
    if not options.sphinx_layout:
        transform = transform.collapsed()
        if transform.num_classes > 1:
            raise SpeakerError(
                f"it has {transform.num_classes} classes, and PocketSphinx would apply only the first. "
                "For SphinxTrain's tools and a cb2mllr map of the classes, set `sphinx_layout` to sphinxtrain."
            )
    transform = in_model_space(transform, options.approximate, "Sphinx", variances=True)
    transform = with_blocks(transform, batch.blocks, options.approximate).checked()
    for note in unused_parts(transform, options.sphinx_layout):
        transform = transform.noted(note)
    _, means, scales = transform.filled()
    tables = {
        (index, stream): np.vstack([mean[span, span], mean[span, -1], scale[span]]).astype(np.float32)
        for index, (mean, scale) in enumerate(zip(means, scales))
        for stream, span in enumerate(spans(batch.blocks))
    }
    if not options.blocks:
        transform = transform.noted(
            f"the streams are {','.join(map(str, batch.blocks))}. PocketSphinx crashes unless they are the "
            "model's; choose others with `blocks`."
        )
    return MllrMatrix(batch.blocks, tables, options.sphinx_layout or "sphinxtrain").content(), transform


def unused_parts(transform: SpeakerTransform, layout: SphinxLayout | None) -> Iterator[str]:
    """Notes on what the programs that read this layout do not apply, or need besides."""
    if layout == "pocketsphinx" and not transform.is_global:
        yield "PocketSphinx applies the first class to all Gaussians and ignores the others."
    if layout == "sphinxtrain" and not transform.is_global:
        yield f"SphinxTrain needs a cb2mllr map whose {transform.num_classes} classes are the input's, in order."
    if layout != "pocketsphinx" and "variances" in transform.changes:
        yield "SphinxTrain's mllr_transform ignores the variance scales; PocketSphinx applies them."


def _order(classes: int, streams: int, layout: SphinxLayout) -> Iterator[tuple[int, int, bool]]:
    """Each class and stream in the file's order, and whether the stream's length comes before it."""
    if layout == "sphinxtrain":
        return ((index, stream, True) for index in range(classes) for stream in range(streams))
    return ((index, stream, index == 0) for stream in range(streams) for index in range(classes))


def _arrange(values: Array, layout: SphinxLayout, has_scales: bool) -> MllrMatrix | None:
    lengths: dict[int, int] = {}
    tables = {}
    at = 2
    for index, stream, has_length in _order(int(values[0]), int(values[1]), layout):
        if has_length:
            if at == len(values) or not _is_count(values[at], MAX_DIM):
                return None
            if lengths.setdefault(stream, int(values[at])) != values[at]:
                return None
            at += 1
        length = lengths[stream]
        start = at
        at = at + (length + 1 + has_scales) * length
        if at > len(values):
            return None
        tables[index, stream] = values[start:at].reshape(-1, length)
    fits = at == len(values) and sum(lengths.values()) <= MAX_DIM
    return MllrMatrix(tuple(lengths.values()), tables, layout, has_scales) if fits else None


def _is_cmllr_name(name: str) -> bool:
    return "cmllr" in os.path.basename(name).lower()


def _is_count(value: float, limit: int) -> bool:
    return 1 <= value <= limit and value == int(value)
