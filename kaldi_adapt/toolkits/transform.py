"""What a speaker's transform means, whichever toolkit stored it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..arrays import Array, homogeneous, identity
from ..errors import AdaptError
from .options import Options

#: Classes x rows x columns of one speaker's matrices.
MAX_NUMBERS = 1 << 24


class SpeakerError(AdaptError):
    """One speaker's transform cannot be converted. A batch skips and reports it; the caller adds the name."""


@dataclass(frozen=True, eq=False, repr=False)
class SpeakerTransform:
    """What a speaker's transform does, in the same terms for every toolkit.

    A Gaussian of class c scores the frame x as ``N(F x; M mean, h * variance) |det F|``, where F is ``features[c]``,
    M is ``means[c]`` and h is ``variances[c]``. A part that is None changes nothing, and one with a single entry serves
    all C classes. Only `features` may change the dimension D, and then it stands alone.

    Parameters
    ----------
    features : ndarray of shape (C, D, D+1), optional
        Affine transforms of the features, with the bias last.
    means : ndarray of shape (C, D, D+1), optional
        Affine transforms of the means, with the bias last.
    variances : ndarray of shape (C, D), optional
        Factors for the variances.
    blocks : tuple of int, optional
        The sizes of the blocks or streams, where the file declares them.
    notes : tuple of str, optional
        What a user should know about the conversion of this transform.
    """

    features: Array | None = None
    means: Array | None = None
    variances: Array | None = None
    blocks: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        if not self.parts:
            return "SpeakerTransform(none)"
        classes = f", {self.num_classes} classes" if self.num_classes > 1 else ""
        return f"SpeakerTransform({' and '.join(self.parts)}, dimension {self.dim}{classes})"

    @property
    def parts(self) -> dict[str, Array]:
        """Those of `features`, `means` and `variances` that are not None, by name."""
        named = {"features": self.features, "means": self.means, "variances": self.variances}
        return {name: part for name, part in named.items() if part is not None}

    @property
    def dim(self) -> int:
        """The model's dimension; 0 if the file held no matrix."""
        return max((part.shape[1] for part in self.parts.values()), default=0)

    @property
    def num_classes(self) -> int:
        """The number of regression classes, C."""
        return max((len(part) for part in self.parts.values()), default=1)

    @property
    def is_global(self) -> bool:
        """Whether all classes are treated alike."""
        return all(np.all(part == part[0]) for part in self.parts.values())

    @property
    def is_projection(self) -> bool:
        """Whether it changes the dimension of the features."""
        return self.features is not None and self.features.shape[2] != self.dim + 1

    @property
    def changes(self) -> set[str]:
        """The names of the parts that differ from the identity."""
        if self.is_projection:
            return {"features"}
        neutral = {2: 1.0, 3: identity(self.dim)}
        return {name for name, part in self.parts.items() if np.any(part != neutral[part.ndim])}

    def filled(self) -> tuple[Array, Array, Array]:
        """F, M and h with an entry for every class, and the identity for a part that is None. They are read-only."""
        if self.is_projection:
            raise SpeakerError(
                "its matrix changes the dimension of the features, which only Kaldi and RASR can express. "
                "Convert a square transform."
            )
        count = self.num_classes
        dim = self.dim
        features, means = (
            np.broadcast_to(identity(dim) if part is None else part, (count, dim, dim + 1))
            for part in (self.features, self.means)
        )
        scales = np.ones(dim) if self.variances is None else self.variances
        return features, means, np.broadcast_to(scales, (count, dim))

    def then(self, later: SpeakerTransform) -> SpeakerTransform:
        """This transform followed by another. Features, means and variances are composed separately."""
        first = self.collapsed() if later.num_classes > 1 else self
        second = later.collapsed() if first.num_classes > 1 else later
        if first.parts and second.parts:
            counts = {first.num_classes, second.num_classes} - {1}
            if first.dim != second.dim or len(counts) > 1 or first.is_projection or second.is_projection:
                raise SpeakerError(f"its parts do not fit together: {first!r}, then {second!r}. Check both.")
        parts = first.parts
        for name, part in second.parts.items():
            if name not in parts:
                parts[name] = part
            else:
                parts[name] = part * parts[name] if name == "variances" else part @ homogeneous(parts[name])
        declared = [blocks for blocks in (first.blocks, second.blocks) if blocks]
        return SpeakerTransform(**parts, blocks=shared_blocks(declared), notes=first.notes + second.notes)

    def collapsed(self) -> SpeakerTransform:
        """With one class, if all are treated alike."""
        return self.with_parts({name: part[:1] for name, part in self.parts.items()}) if self.is_global else self

    def with_parts(self, parts: dict[str, Array]) -> SpeakerTransform:
        """With these arrays and no others, and the same blocks and notes."""
        return SpeakerTransform(**parts, blocks=self.blocks, notes=self.notes)

    def noted(self, note: str) -> SpeakerTransform:
        """With one more note, which a conversion logs as a warning."""
        return replace(self, notes=(*self.notes, note))

    def checked(self) -> SpeakerTransform:
        """Itself, if every toolkit can hold its numbers."""
        check_finite(*self.parts.values())
        if self.variances is not None and np.any(self.variances <= 0):
            raise SpeakerError("it scales a variance by zero or less. Estimate it again.")
        return self


class NativeTransform(Protocol):
    """A transform as one toolkit's file has it."""

    def meaning(self, options: Options) -> SpeakerTransform: ...

    def rewritten(self, name: str, options: Options) -> bytes | None:
        """The same numbers in the same format, for a file called `name`; None if `options` change them."""


def check_finite(*arrays: Array) -> None:
    if not all(np.all(np.abs(array) <= np.finfo(np.float32).max) for array in arrays):
        raise SpeakerError("it holds a NaN, or a number too large for single precision. Estimate it again.")


def check_size(classes: int, dim: int) -> None:
    if classes * dim * (dim + 1) > MAX_NUMBERS:
        raise SpeakerError(
            f"{classes} classes of dimension {dim} exceed the limit of {MAX_NUMBERS} numbers. Use fewer."
        )


def shared_blocks(layouts: list[tuple[int, ...]]) -> tuple[int, ...]:
    """The finest blocks that split no block of any of the layouts."""
    if not layouts:
        return ()
    ends = set.intersection(*(set(np.cumsum(sizes).tolist()) for sizes in layouts))
    return tuple(np.diff([0, *sorted(ends)]).tolist())


def distinct(rows: Array) -> tuple[Array, Array]:
    """The different entries of (C, ...) in order of appearance, and for each class the index of its own."""
    seen: dict[bytes, int] = {}
    index = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    return rows[np.unique(index, return_index=True)[1]], index
