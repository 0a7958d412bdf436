"""From HTK's macros to what they mean: names are looked up, blocks joined and parents applied."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...arrays import Array, identity
from ...errors import AdaptError
from ..detect import reading_as_saved
from ..dimensions import spans
from ..options import Options
from ..transform import SpeakerError, SpeakerTransform, check_finite, check_size
from .grammar import MAX_PARENTS, AdaptXform, Classes, LinXform, MacroName, Macros, XformSet, parse
from .tokens import token_bytes

T = TypeVar("T")

# HTK's own <LOGDET> can be 1e-4 away from its matrix.
_LOGDET_TOLERANCE = 0.01
_STREAM = re.compile(rb"\.\s*stream\s*\[\s*([^\]\s]*)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class HtkFile:
    """A whole file. It means its `chosen` transform, and is written again with all of its macros."""

    macros: Macros
    origin: str
    inputs: set[str]  #: each file that a macro is looked up in is added
    chosen: MacroName | None = None

    @property
    def transforms(self) -> list[MacroName]:
        """The transforms that it defines, without those that only serve as a parent of the same speaker."""
        own_parents = {
            parent
            for name, body in self.macros.defined.items()
            if (parent := _named_parent(body)) and parent != name and _stem(parent) == _stem(name)
        }
        return [name for name in self.macros.defined if name.type in ("~a", "~j") and name not in own_parents]

    @property
    def parents(self) -> set[str]:
        """The names of the transforms that it builds on."""
        return {parent.name for parent in map(_named_parent, self.macros.defined.values()) if parent}

    def meaning(self, options: Options) -> SpeakerTransform:
        lookup = _MacroSearch(self, options)
        transform = SpeakerTransform()
        partitions = set()
        for adapt in self._levels(lookup):
            level = _level(adapt, lookup)
            classes = lookup.classes(adapt)
            if (
                not isinstance(classes, MacroName)
                and len({tuple(_STREAM.findall(items)) for items in classes} - {()}) > 1
            ):
                raise SpeakerError(
                    "its classes belong to several streams, each with a transform of its own features, and other "
                    "toolkits would apply them to one. It can only be rewritten for HTK."
                )
            if not level.is_global:
                partitions.add(classes)
            if len(partitions) > 1:
                raise SpeakerError(
                    "it and its parent have different base classes, and other toolkits have one set. "
                    "Estimate both with the same base classes."
                )
            transform = transform.then(level)
        return transform

    def classes(self, options: Options) -> Classes:
        """The base classes of a transform that is not global."""
        lookup = _MacroSearch(self, options)
        return next(lookup.get(adapt.classes) for adapt in self._levels(lookup) if not _level(adapt, lookup).is_global)

    def _levels(self, lookup: _MacroSearch) -> list[AdaptXform]:
        """The transform with its parents, in the order in which they apply."""
        if self.chosen is None:
            raise AdaptError(f"{self.origin}: it defines no transform (~a). Give a speaker's transform file.")
        top = self.macros.defined[self.chosen]
        if self.chosen.type == "~j":
            top = AdaptXform((b"",), None, XformSet("input", [top]), [1])
        levels = [top]
        while (parent := levels[-1].parent) is not None:
            if len(levels) > MAX_PARENTS:
                raise lookup.error(f"its parents form a loop, or go deeper than the limit of {MAX_PARENTS}")
            levels.append(lookup.get(parent))
        return levels[::-1]

    def rewritten(self, name: str, options: Options) -> bytes:
        """HTK finds a macro by its file's name, so the macro that the file stands for takes the new one."""
        macros = self.macros
        lookup = _MacroSearch(self, options)
        check_finite(*(token.reals for token in macros.tokens if token.reals is not None))
        for body in macros.defined.values():
            if isinstance(body, AdaptXform):
                lookup.classes(body)
        main = self.transforms or list(macros.defined)
        is_library = len(main) > 1 or (len(macros.defined) > 1 and name == os.path.basename(self.origin))
        header = macros.headers.get(main[0]) if name and not is_library else None
        if header is not None and name != header.string and name in self.parents:
            raise SpeakerError(f"under the name {name} it would be its own parent. Choose another name for `out`.")
        tokens = (replace(token, string=name) if token is header else token for token in macros.tokens)
        return token_bytes(tokens, bool(options.binary))


def read(data: bytes, name: str, inputs: set[str]) -> HtkFile:
    file = HtkFile(parse(data, name), name, inputs)
    return replace(file, chosen=next(iter(file.transforms), None))


class _MacroSearch:
    """Finds macros as HTK does: in the file itself, else in a file of their name in a search directory."""

    def __init__(self, file: HtkFile, options: Options) -> None:
        self.origin = file.origin
        self.inputs = file.inputs
        self.known = dict(file.macros.defined)
        self.directories = [Path(file.origin).parent, *map(Path, options.search)]

    def error(self, cause: str, cure: str = "Copy or create the file again.") -> AdaptError:
        return AdaptError(f"{self.origin}: {cause}. {cure}")

    def find(self, name: MacroName) -> Any:
        if name not in self.known and "/" not in name.name:
            paths = (directory / name.name for directory in self.directories)
            if path := next(filter(os.path.isfile, paths), None):
                self.inputs.add(str(path))
                with reading_as_saved(path) as reader:
                    defined = parse(reader.rest(), str(path)).defined
                if (bare := defined.pop(MacroName(name.type, ""), None)) is not None:
                    defined[name] = bare
                self.known = defined | self.known
        return self.known.get(name)

    def get(self, part: T | MacroName) -> T:
        if not isinstance(part, MacroName):
            return part
        if (found := self.find(part)) is None:
            raise self.error(
                f"it needs {part}, and no such file in {', '.join(map(str, self.directories))} defines it",
                "Name that file's directory with `search`.",
            )
        return found

    def classes(self, adapt: AdaptXform) -> Classes | MacroName:
        """What tells one set of base classes from another. The numbers do not need their definition."""
        classes = self.find(adapt.classes) if isinstance(adapt.classes, MacroName) else adapt.classes
        if classes is not None and len(classes) != len(adapt.of_class):
            named = adapt.classes if isinstance(adapt.classes, MacroName) else "its <BASECLASS>"
            raise self.error(
                f"it assigns transforms to {len(adapt.of_class)} classes, but {named} has {len(classes)}",
                "Check that the file is whole, and that these are its classes.",
            )
        return classes or adapt.classes


def _level(adapt: AdaptXform, lookup: _MacroSearch) -> SpeakerTransform:
    """One transform without its parent."""
    transforms: XformSet = lookup.get(adapt.transforms)
    linears: list[LinXform] = [lookup.get(linear) for linear in transforms.linears]
    if max(adapt.of_class) > len(linears) or len({linear.dim for linear in linears}) > 1:
        raise lookup.error("its transforms differ in dimension, or a class names one that does not exist")
    if not linears:
        return SpeakerTransform()
    kind = transforms.kind
    dim = linears[0].dim
    check_size(max(len(linears), len(adapt.of_class)), dim)
    joined = np.array([identity(dim), *(_joined(linear, lookup) for linear in linears)])
    check_finite(joined)
    matrices = joined[adapt.of_class]
    if kind == "MLLRVAR":
        scales = np.diagonal(matrices, axis1=1, axis2=2)
        if np.count_nonzero(matrices) > np.count_nonzero(scales):
            raise lookup.error("its MLLRVAR transform has a bias, or entries off the diagonal")
        return SpeakerTransform(variances=scales)
    layouts = {linear.sizes for linear in linears}
    level = SpeakerTransform(
        features=None if kind == "MLLRMEAN" else matrices,
        means=matrices if kind in ("MLLRMEAN", "MLLRCOV") else None,
        blocks=layouts.pop() if len(layouts) == 1 and len(linears[0].sizes) < dim else (),
    )
    if kind in ("SEMIT", "input"):
        level = level.noted(f"HTK's {kind} transform belongs to a model trained with it; only its matrix is converted.")
    stored = [linear.log_determinant for linear in linears]
    true = 2 * np.linalg.slogdet(joined[1:, :, :-1])[1]
    if kind not in ("MLLRMEAN", "input") and not np.allclose(stored, true, rtol=0, atol=_LOGDET_TOLERANCE):
        level = level.noted(
            "<LOGDET> is missing or is not 2 ln |det A|. HTK trusts it and other toolkits compute it, "
            "so their likelihoods will differ."
        )
    return level


def _joined(linear: LinXform, lookup: _MacroSearch) -> Array:
    """(D, D+1)"""
    blocks: list[Array] = [lookup.get(block) for block in linear.blocks]
    bias: Array = np.zeros(linear.dim) if linear.bias is None else lookup.get(linear.bias)
    square = [block.shape for block in blocks] == [(size, size) for size in linear.sizes]
    if not square or not sum(linear.sizes) == len(bias) == linear.dim:
        raise lookup.error(
            f"its bias and blocks do not make a square transform of <VECSIZE> {linear.dim}",
            "Check the file; a projection such as HLDA can only be rewritten for HTK.",
        )
    matrix = np.zeros((linear.dim, linear.dim + 1))
    matrix[:, -1] = bias
    for span, block in zip(spans(linear.sizes), blocks):
        matrix[span, span] = block
    return matrix


def _named_parent(body: object) -> MacroName | None:
    while isinstance(body, AdaptXform):
        body = body.parent
        if isinstance(body, MacroName):
            return body
    return None


def _stem(name: MacroName) -> str:
    return os.path.splitext(name.name)[0]
