"""Methods by name, as the command line spells them."""

from __future__ import annotations

import ast
import importlib.util
import re
import sys
from dataclasses import Field, fields
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import OptionError
from .auto import MAPMLLR, Auto
from .base import Method
from .dllr import DLLR
from .dlt import DLT, MPEDLT
from .emap import EMAP
from .map import MAP
from .maplr import MAPLR
from .ml import FMLLR, ML, MLLR
from .psm import PSM
from .smap import SMAP
from .stack import stacked
from .variance import VarianceScaling

METHODS: dict[str, type[Method]] = {
    kind.name: kind for kind in (Auto, ML, DLLR, MAPLR, DLT, MAP, MAPMLLR, EMAP, PSM, SMAP, VarianceScaling)
}
#: Kaldi's and the papers' names, each for one form of a method.
FORMS: dict[str, type[Method]] = {"fmllr": FMLLR, "mllr": MLLR, "mpe-dlt": MPEDLT}
#: Options that are meant for the other parts of a stack.
_NOT_IN_A_STACK: dict[type[Method], tuple[str, ...]] = {EMAP: ("tau",), SMAP: ("iters", "stop", "keep_iters")}
_READERS: dict[str, Any] = {
    "bool": lambda text: {"true": True, "false": False}[text.lower()],
    "int": int,
    "float": float,
    "str": str,
}


class OptionText(str):
    """A value from the command line, read as the type of its field, or else as a Python literal or as text."""

    def read(self, field: Field[Any]) -> object:
        types = set(re.findall(r"\w+", str(field.type))) - {"class", "typing", "Optional", "None"}
        kind = types.pop() if len(types) == 1 else ""
        try:
            return _READERS.get(kind, ast.literal_eval)(self)
        except (KeyError, ValueError, SyntaxError):
            if kind not in _READERS:
                return str(self)
            raise OptionError(f"`assignments` gives {field.name} the value {self!r}. Make it of type {kind}.") from None


def method(name: str, **options: Any) -> Method:
    """Make a method from its name.

    Parameters
    ----------
    name : str
        As on the command line, such as "dllr", or "psm+emap" for one on top of another. A class of your own is
        "package.module:Class".
    **options : dict
        Each part takes those that it has. None counts as absent, and one that no part has is an error, except for
        `prior`. In a stack, `space` is that of the parts that have a choice. With "both" they adapt the features,
        `SMAP` follows unless a part adapts the model, and a last "dlt" moves the means on top of all.

    Returns
    -------
    Method
        A `Stack`, if there are several parts.
    """
    given = {option: value for option, value in options.items() if value is not None}
    kinds = [_kind(part, name) for part in name.split("+")]
    if given.get("space") == "both":
        kinds, spaces = _in_both_spaces(kinds, name)
    else:
        spaces = _spaces(kinds, given.get("space"), name)
    parts: list[Method] = []
    unused = set(given) - {"prior", "space"}
    for kind, space in zip(kinds, spaces):
        own = {item.name: _value(given[item.name], item) for item in fields(kind) if item.name in given}
        own["space"] = space
        if len(kinds) > 1:
            own = {option: value for option, value in own.items() if option not in _NOT_IN_A_STACK.get(kind, ())}
        unused -= set(own)
        try:
            parts.append(kind(**own))
        except TypeError as error:
            raise OptionError(f"`method` is {name!r}, and {kind.__name__} cannot be made: {error}.") from None
    if unused:
        raise OptionError(f"`{min(unused)}` does not apply to {name}. Drop it.")
    return stacked(parts)


def _value(given: object, field: Field[Any]) -> Any:
    return given.read(field) if isinstance(given, OptionText) else given


def _has_choice(kind: type[Method]) -> bool:
    """Whether it can adapt features."""
    return kind.space != "model"


def _spaces(kinds: list[type[Method]], given: str | None, name: str) -> list[str]:
    """Each part's. One that has a choice takes the `given` space, or else that of the part before it."""
    if len(kinds) == 1:
        return [given or kinds[0].space]
    if given not in (None, "model") and not any(map(_has_choice, kinds)):
        raise OptionError(f"`space` does not apply to {name}. Drop it.")
    spaces: list[str] = []
    for kind in kinds:
        usual = spaces[-1] if spaces and spaces[-1] in kind.spaces else kind.space
        spaces.append((given or usual) if _has_choice(kind) else "model")
    return spaces


def _in_both_spaces(kinds: list[type[Method]], name: str) -> tuple[list[type[Method]], list[str]]:
    """The parts and their spaces: features first, then the model, by `SMAP` if no part does that, and last `DLT`."""
    last = kinds[-1:] if kinds[-1].discriminative else []
    first = kinds[: len(kinds) - len(last)] or [Auto]
    if not _has_choice(first[0]):
        raise OptionError(
            f"`space` is both, and {name} does not begin with a transform of the features. Use auto+{name}, or drop it."
        )
    spaces = _spaces(first, "feature", name)
    if "model" not in spaces and "both" in first[-1].spaces:
        spaces[-1] = "both"
    elif "model" not in spaces:
        first.append(SMAP)
        spaces.append("model")
    return first + last, spaces + ["model"] * len(last)


def _kind(part: str, name: str) -> type[Method]:
    if part in (named := METHODS | FORMS):
        return named[part]
    module_name, _, class_name = part.partition(":")
    if not all(word.isidentifier() for word in (*module_name.split("."), class_name)):
        raise OptionError(
            f"`method` is {name!r}. Make it one of {', '.join(named)}, "
            "or package.module:Class for your own, or several joined by +."
        )
    kind = getattr(_imported(module_name, name), class_name, None)
    if not isinstance(kind, type) or not issubclass(kind, Method) or not hasattr(kind, "name"):
        raise OptionError(
            f"`method` is {name!r}, and {module_name} has no subclass of Method called {class_name} that has a name."
        )
    return kind


def _imported(module_name: str, name: str) -> ModuleType:
    """From Python's path or, failing that, from the working directory."""
    top = module_name.partition(".")[0]
    try:
        if importlib.util.find_spec(top) is None and (Path(f"{top}.py").is_file() or Path(top).is_dir()):
            sys.path.append(str(Path.cwd()))
        return importlib.import_module(module_name)
    except Exception as error:  # A user's module can raise anything.
        raise OptionError(
            f"`method` is {name!r}, and importing {module_name} failed: {type(error).__name__}: {error}. "
            "Check the module, and that it is installed, on PYTHONPATH or in the working directory."
        ) from None


def as_method(given: Method | str | None) -> Method:
    """`given` itself, the method that it names, or for None the default."""
    if given is None or isinstance(given, str):
        return method("auto" if given is None else given)
    if isinstance(given, type) and issubclass(given, Method):
        raise OptionError(f"`method` is the class {given.__name__}. Give an instance: {given.__name__}().")
    if not isinstance(given, Method):
        raise OptionError(f"`method` is a {type(given).__name__}. Give a Method, or a name such as 'auto'.")
    return given
