"""What a user can say about a conversion that the files do not."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from ..errors import MAX_DIM, OptionError
from ..storage.files import FileName

Toolkit = Literal["kaldi", "htk", "sphinx", "rasr"]
Space = Literal["feature", "model"]
C0 = Literal["mfcc", "energy"]
Projection = Literal["affine", "linear"]
SphinxLayout = Literal["sphinxtrain", "pocketsphinx"]

_CHOICES = {"toolkit": Toolkit, "space": Space, "projection": Projection, "c0": C0, "sphinx_layout": SphinxLayout}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `convert` and `read_transforms`: what the files do not say about a conversion.

    Parameters
    ----------
    toolkit : {"kaldi", "htk", "sphinx", "rasr"}, optional
        The format of the input. By default it is found from the content.
    space : {"feature", "model"}, optional
        Whether a plain Kaldi or RASR matrix transforms the features (the default) or the model's means. It also
        says so of a Sphinx file without variance scales, unless that is named as a cmllr_matrix.
    projection : {"affine", "linear"}, optional
        Whether a Kaldi or RASR matrix that changes the dimension has a bias (affine) or none.
    search : path or sequence of paths, optional
        More directories in which to look for HTK macros, as with HTK's -J.
    in_ext : str, optional
        Of a directory, read only the files with this extension.
    dim : int, optional
        The dimension of an HTK file that holds no matrix, for which the identity is written.
    c0 : {"mfcc", "energy"}, optional
        Move coefficient 0 to or from HTK's last place. "mfcc" also rescales it by sqrt(2).
    statics : int, default 13
        For `c0`: the number of coefficients before the deltas, coefficient 0 included.
    blocks : sequence of int, optional
        The sizes of HTK's blocks or of Sphinx's streams, which add up to the dimension. By default the input's.
    approximate : bool, default False
        Approximate what the target cannot express, in place of refusing it.
    binary : bool, optional
        The form of the output. By default binary for Kaldi, and text for the others.
    out_ext : str, optional
        The extension of the per-speaker files that are written.
    base_class : str, optional
        The ~b macro that HTK output refers to. By default a global class is written inline.
    sphinx_layout : {"sphinxtrain", "pocketsphinx"}, optional
        Write several classes, in the order of that program.
    """

    toolkit: Toolkit | None = None
    space: Space | None = None
    projection: Projection | None = None
    search: Sequence[FileName] = ()
    in_ext: str | None = None
    dim: int | None = None
    c0: C0 | None = None
    statics: int = 13
    blocks: Sequence[int] = ()
    approximate: bool = False
    binary: bool | None = None
    out_ext: str | None = None
    base_class: str | None = None
    sphinx_layout: SphinxLayout | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name in ("search", "blocks"):  # One value stands for itself, and an iterator is read once.
            given = getattr(self, name)
            several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
            object.__setattr__(self, name, tuple(given) if several else () if given is None else (given,))
        for directory in self.search:
            check_path("search", directory)
        sizes = [("statics", self.statics), *(("blocks", size) for size in self.blocks)]
        for name, size in sizes + ([] if self.dim is None else [("dim", self.dim)]):
            if isinstance(size, bool) or not isinstance(size, Integral) or not 1 <= int(size) <= MAX_DIM:
                raise OptionError(f"`{name}` has the size {size!r}. Give whole numbers from 1 to {MAX_DIM}.")
        for name in ("approximate", "binary"):
            if getattr(self, name) not in (None, False, True):
                raise OptionError(f"`{name}` is {getattr(self, name)!r}. Make it True or False.")
            if getattr(self, name) is not None:  # Such as 0, or numpy's False.
                object.__setattr__(self, name, bool(getattr(self, name)))
        for name, extension in (("in_ext", self.in_ext), ("out_ext", self.out_ext)):
            if extension is not None and not (isinstance(extension, str) and re.fullmatch(r"\.?[\w+-]+", extension)):
                raise OptionError(f"`{name}` is {extension!r}. Give one extension, such as cmllr.")
        if self.base_class is not None and not (isinstance(self.base_class, str) and self.base_class):
            raise OptionError(f"`base_class` is {self.base_class!r}. Give the name of a ~b macro.")


def check_direction(options: Options, source: Toolkit, target: Toolkit) -> None:
    """Refuse options that would have no effect between these two formats."""
    to_htk = target == "htk" and source != "htk"
    rules = [
        (options.c0 and (source == "htk") == (target == "htk"), "c0", "between HTK and another toolkit"),
        (options.blocks and not to_htk and target != "sphinx", "blocks", "into Sphinx or into HTK"),
        (options.base_class is not None and not to_htk, "base_class", "into HTK"),
        (options.sphinx_layout and target != "sphinx", "sphinx_layout", "into Sphinx"),
        (options.binary and target == "sphinx", "binary", "into Kaldi, HTK or RASR"),
    ]
    for broken, name, where in rules:
        if broken:
            raise OptionError(
                f"`{name}` is for a conversion {where}, and this one is from {source} to {target}. Drop it."
            )


def check_choice(name: str, value: object, choices: object) -> None:
    if not isinstance(value, str) or value not in get_args(choices):
        raise OptionError(f"`{name}` is {value!r}. Choose one of {', '.join(get_args(choices))}.")


def check_path(name: str, value: object) -> None:
    path = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(path, str) or not path or "\0" in path:
        raise OptionError(f"`{name}` is {value!r:.80}. Give the name of a file or a directory.")
