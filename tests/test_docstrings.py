"""help() on any public name explains every parameter and the result, in numpydoc's form."""

import functools
import importlib
import inspect
import re

import pytest

from tests.released.interface import PACKAGES

PROPERTIES = (property, functools.cached_property)
#: What a user's method is handed. These classes list their arrays with their shapes; their members need no sections.
HANDED = tuple(
    f"kaldi_adapt.{name}." for name in ("AcousticModel", "Acoustics", "AffineStats", "GaussianStats", "RegressionTree")
)


def public():
    """Each public function, class, method and property, by name. An inherited member counts once."""
    names = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            names.setdefault(getattr(package, name), f"{package.__name__}.{name}")
    found, seen = {name: item for item, name in names.items()}, set()
    for kind in sorted(filter(inspect.isclass, names), key=lambda kind: len(kind.__mro__)):
        for owner in (base for base in kind.__mro__ if base.__module__.startswith("kaldi_adapt.")):
            for name, member in vars(owner).items():
                is_code = inspect.isroutine(member) or isinstance(member, PROPERTIES)
                if is_code and not name.startswith("_") and member is inspect.getattr_static(kind, name):
                    if member not in seen:
                        found[f"{names[kind]}.{name}"] = getattr(kind, name)
                    seen.add(member)
    return found


def sections(text):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", f"{text}\n", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2]))


def described(section):
    """The names of the entries that have a description: 'a, b : type', and an indented line."""
    heads = re.findall(r"^(\S.*)\n +\S", section, re.MULTILINE)
    return {name.strip(" *\\") for head in heads for name in head.partition(":")[0].split(",")}


def lacks(item):
    """What is wrong with the docstring of `item`. A method may inherit its docstring; a class may not."""
    text = inspect.cleandoc(vars(item)["__doc__"] or "") if inspect.isclass(item) else inspect.getdoc(item)
    if not text or (inspect.isclass(item) and text.startswith(f"{item.__name__}(")):  # A dataclass makes one up.
        return ["a docstring"]
    if isinstance(item, PROPERTIES) or (inspect.isclass(item) and not inspect.isfunction(item.__init__)):
        return []
    signature, parts = inspect.signature(item), sections(text)
    wanted = [name for name in signature.parameters if name != "self" and not name.startswith("_")]
    entries = described(parts.get("Parameters", "")) | described(parts.get("Other Parameters", ""))
    faults = [f"an entry for {name}" for name in wanted if name not in entries]
    if not any(one.kind is one.VAR_KEYWORD for one in signature.parameters.values()):
        faults += [f"a parameter for the entry {name}" for name in sorted(entries - set(signature.parameters))]
    returns = not inspect.isclass(item) and signature.return_annotation not in (None, "None", "NoReturn")
    if returns and not described(parts.get("Returns", "") + parts.get("Yields", "")):
        faults.append("Returns")
    return faults


PUBLIC = public()


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.startswith(HANDED)])
def test_docstring(name):
    assert lacks(PUBLIC[name]) == []


def test_the_check_notices_what_is_missing():
    def scale(frames, factor, *, axis) -> int:
        """Scale.

        Parameters
        ----------
        frames, size : ndarray
            Described.
        factor : float
        """

    assert lacks(scale) == ["an entry for factor", "an entry for axis", "a parameter for the entry size", "Returns"]
