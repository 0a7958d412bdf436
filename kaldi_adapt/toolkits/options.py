"""What a user can say about a conversion that the files do not."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from ..errors import MAX_DIM, OptionError
from ..formats.files import FileName

Toolkit = Literal["kaldi", "htk", "sphinx", "rasr"]
Space = Literal["feature", "model"]
C0 = Literal["mfcc", "energy"]
Projection = Literal["affine", "linear"]
SphinxLayout = Literal["sphinxtrain", "pocketsphinx"]


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the flag of `kaldi-adapt convert` with the same name; `toolkit` is --from."""

    toolkit: Toolkit | None = None  #: the input's format; None detects it
    space: Space | None = None  #: what a plain Kaldi matrix acts on; None means features
    projection: Projection | None = None  #: whether a matrix that changes the dimension has a bias
    search: Sequence[FileName] = ()  #: more directories in which to look for HTK macros
    in_ext: str | None = None  #: of a directory, read only the files with this extension
    dim: int | None = None  #: the dimension of an HTK file that holds no matrix
    c0: C0 | None = None  #: move C0 between HTK's place and everyone else's
    statics: int = 13  #: coefficients before the deltas, C0 included
    blocks: Sequence[int] = ()  #: sizes of HTK's blocks or Sphinx's streams
    approximate: bool = False
    binary: bool | None = None  #: None is binary for Kaldi and text for the others
    out_ext: str | None = None
    base_class: str | None = None  #: the HTK macro that defines the classes
    sphinx_layout: SphinxLayout | None = None

    def __post_init__(self) -> None:
        check_choice("--from", self.toolkit, Toolkit)
        check_choice("--space", self.space, Space)
        check_choice("--projection", self.projection, Projection)
        check_choice("--c0", self.c0, C0)
        check_choice("--sphinx-layout", self.sphinx_layout, SphinxLayout)
        sizes = [("--dim", self.dim), ("--statics", self.statics), *(("--blocks", n) for n in self.blocks)]
        for flag, size in sizes:
            if size is not None and not 1 <= size <= MAX_DIM:
                raise OptionError(f"{flag} has the size {size}. Give sizes from 1 to {MAX_DIM}.")
        for flag, extension in (("--in-ext", self.in_ext), ("--out-ext", self.out_ext)):
            if extension is not None and not re.fullmatch(r"\.?[\w+-]+", extension):
                raise OptionError(f"{flag} is {extension!r}. Give one extension, such as cmllr.")

    def check_direction(self, source: Toolkit, target: Toolkit) -> None:
        """Refuse options that would have no effect between these two formats."""
        to_htk = target == "htk" and source != "htk"
        rules = [
            (self.c0 and (source == "htk") == (target == "htk"), "--c0", "between HTK and another toolkit"),
            (self.blocks and not to_htk and target != "sphinx", "--blocks", "into Sphinx or into HTK"),
            (self.base_class is not None and not to_htk, "--base-class", "into HTK"),
            (self.sphinx_layout and target != "sphinx", "--sphinx-layout", "into Sphinx"),
            (self.binary and target == "sphinx", "--binary", "into Kaldi, HTK or RASR"),
        ]
        for broken, flag, where in rules:
            if broken:
                raise OptionError(
                    f"{flag} is for a conversion {where}, and this one is from {source} to {target}. Drop it."
                )


def check_choice(flag: str, value: str | None, choices: object) -> None:
    if value is not None and value not in get_args(choices):
        raise OptionError(f"{flag} is {value!r}. Choose one of {', '.join(get_args(choices))}.")
