"""Kaldi's transforms: a plain matrix, or a set for the classes of a regression tree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import AdaptError
from ..formats.matrix import matrix_bytes, read_matrix, write_array
from ..formats.stream import Reader, Writer
from ..formats.transform import StoredTransform, begin_transform, read_set, transform_bytes
from .batch import Batch
from .options import Options, Space
from .plain import check_shape, from_affine, in_space, to_affine
from .spaces import in_feature_space, in_model_space
from .transform import NativeTransform, SpeakerTransform, check_finite, check_size, distinct


@dataclass(frozen=True, eq=False)
class KaldiMatrix:
    matrix: Array
    double: bool
    space: Space | None  #: known only from the name of its file

    def meaning(self, options: Options) -> SpeakerTransform:
        return in_space(to_affine(self.matrix, "last", options), self.space or options.space)

    def rewritten(self, name: str, options: Options) -> bytes:
        check_finite(self.matrix)
        return write_array(Writer(options.binary is not False), self.matrix, self.double).finish()


@dataclass(frozen=True, eq=False)
class KaldiSet:
    stored: StoredTransform

    def meaning(self, options: Options) -> SpeakerTransform:
        check_size(len(self.stored.of_leaf), self.stored.matrices.shape[1])
        matrices = self.stored.matrices[self.stored.of_leaf]
        return SpeakerTransform(features=matrices) if self.stored.kind == "fmllr" else SpeakerTransform(means=matrices)

    def rewritten(self, name: str, options: Options) -> bytes:
        check_finite(self.stored.matrices)
        return transform_bytes(self.stored, options.binary is not False)


@dataclass(frozen=True, eq=False)
class KaldiPair:
    """A speaker's feature transform and mean transform, from two archives of one directory."""

    first: NativeTransform
    second: NativeTransform

    def meaning(self, options: Options) -> SpeakerTransform:
        return self.first.meaning(options).then(self.second.meaning(options))

    def rewritten(self, name: str, options: Options) -> None:
        return None


def read(reader: Reader, space: Space | None = None) -> KaldiMatrix | KaldiSet:
    """One object. Unlike `read_transform`, it keeps a matrix's shape and precision, and lets a NaN pass."""
    if begin_transform(reader) == "set":
        return KaldiSet(read_set(reader))
    matrix = read_matrix(reader)
    check_shape(len(matrix), matrix.shape[1], reader.name)
    # Nine digits say all that there is to say about a single-precision number.
    double = matrix.dtype == np.float64 and (reader.binary or any(float(f"{x:.9g}") != x for x in matrix.flat))
    return KaldiMatrix(matrix, double, space)


def write(
    transform: SpeakerTransform, batch: Batch, options: Options, as_set: bool = False
) -> tuple[bytes, SpeakerTransform]:
    """A plain matrix if no speaker of the batch needs classes, else a set. Also returns what was written."""
    as_set = as_set or not batch.is_global
    if as_set and len(batch.classes) > 1:
        raise AdaptError(
            f"The speakers have {' or '.join(map(str, sorted(batch.classes)))} classes, and a Kaldi "
            "archive has one regression tree. Convert them apart."
        )
    if batch.space == "feature":
        transform = in_feature_space(transform, options.approximate, "an archive of feature transforms")
    else:
        transform = in_model_space(transform, options.approximate, "Kaldi's MLLR", variances=False)
    transform = transform.checked().collapsed()
    binary = options.binary is not False
    if not as_set:
        if batch.space == "model":
            transform = transform.noted(
                "a plain Kaldi matrix does not say that it is for means. Apply it with gmm-transform-means, "
                "and set `space` to model to convert it again."
            )
        return matrix_bytes(from_affine(transform, "last", options), binary), transform
    (part,) = transform.parts.values()
    count = max(batch.classes, default=1)
    matrices, of_leaf = distinct(part)
    stored = StoredTransform("fmllr" if batch.space == "feature" else "mllr", matrices, np.broadcast_to(of_leaf, count))
    note = f"Kaldi needs a regression tree whose {count} leaves are the input's classes, in order."
    if count == 1:
        note = "Kaldi needs a regression tree with one leaf: make it with gmm-make-regtree --max-leaves=1."
    return transform_bytes(stored, binary), transform.noted(note)
