"""What all speakers of one output must share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from ..errors import AdaptError
from .dimensions import finest_blocks
from .options import Options, Space
from .spaces import in_feature_space
from .transform import SpeakerError, SpeakerTransform, shared_blocks


@dataclass(frozen=True)
class Batch:
    dim: int  #: 0 if no speaker has a matrix
    parts: frozenset[str]  #: those that any speaker's transform has
    space: Space  #: where most speakers' transforms can act
    classes: frozenset[int]  #: the speakers' numbers of classes, other than 1
    is_global: bool  #: whether every speaker treats all classes alike
    blocks: tuple[int, ...]


def survey(transforms: Iterable[tuple[str, SpeakerTransform]], options: Options) -> Batch:
    """Look at every transform, each with the name of its origin, and keep none."""
    dims = {options.dim: "`dim` or `model`"} if options.dim else {}
    votes: Counter[Space] = Counter()
    parts: set[str] = set()
    classes = set()
    declared = set()
    measured = set()
    is_global = True
    for origin, transform in transforms:
        if not transform.parts:
            continue
        dims.setdefault(transform.dim, origin)
        if len(dims) > 1:
            named = " but ".join(f"{dim} in {origin}" for dim, origin in dims.items())
            raise AdaptError(f"The dimension is {named}. Convert one model's transforms at a time.")
        votes[_space(transform)] += bool(transform.changes)
        parts.update(transform.parts)
        classes.add(transform.num_classes)
        is_global &= transform.is_global
        if transform.blocks:
            declared.add(transform.blocks)
        elif not transform.is_projection:
            measured.add(finest_blocks(transform))
    dim = next(iter(dims), 0)
    blocks = shared_blocks([*declared, *measured])
    # Zeros alone show a model's streams only if they leave equal blocks: a diagonal matrix says nothing.
    if not declared and (len(set(blocks)) != 1 or blocks[0] == 1):
        blocks = (dim,)
    space: Space = votes.most_common(1)[0][0] if votes else "feature"
    return Batch(dim, frozenset(parts), space, frozenset(classes - {1}), is_global, tuple(options.blocks) or blocks)


def _space(transform: SpeakerTransform) -> Space:
    changed = transform.changes or transform.parts.keys()
    if "variances" in transform.changes:  # A diagonal feature transform reaches Sphinx in this form.
        try:
            in_feature_space(transform, False, "")
        except SpeakerError:
            return "model"
        return "feature"
    return "feature" if changed == {"features"} else "model"
