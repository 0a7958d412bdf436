"""A short name for a run's inputs and options, by which finished work is recognised."""

from __future__ import annotations

import hashlib
import inspect
import marshal
import sys
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ..version import __version__

_INSTALLED = {"site-packages", "dist-packages"}


def fingerprint(files: Iterable[Path], *settings: Any) -> str:
    """Files count by path, size and time of change; settings by their whole content, and a user's by their code too."""
    digest = hashlib.sha256(__version__.encode())

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray):
            digest.update(np.ascontiguousarray(value).tobytes())
        elif isinstance(value, Path) and value.exists():
            status = value.stat()
            add((str(value.resolve()), status.st_size, status.st_mtime_ns))
        elif is_dataclass(value):
            add([type(value).__name__, code_of(value), *(getattr(value, item.name) for item in fields(value))])
        elif isinstance(value, dict | list | tuple):
            for item in value.items() if isinstance(value, dict) else value:
                add(item)
            digest.update(b";")
        else:
            digest.update(ascii(value).encode() + b",")

    for path in files:
        add(path)
    add(settings)
    return digest.hexdigest()[:32]


def code_of(one: object) -> dict[str, str]:
    """By module, a checksum of the user's code behind an object's class, and of the user's code that it imports.

    A class that was typed in, as in a notebook, counts by its compiled functions.
    """
    checksums: dict[str, str] = {}

    def add(module: ModuleType | None, is_imported: bool) -> None:
        file = getattr(module, "__file__", None)
        if module is None or not file or not Path(file).is_file() or module.__name__ in checksums:
            return
        if _is_given(module.__name__) or (is_imported and _INSTALLED.intersection(Path(file).parts)):
            return
        checksums[module.__name__] = _checksum(Path(file).read_bytes())
        for value in list(vars(module).values()):
            if inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value):
                add(inspect.getmodule(value), is_imported=True)

    for kind in type(one).__mro__:
        if _is_given(kind.__module__):
            continue
        add(sys.modules.get(kind.__module__), is_imported=False)
        if kind.__module__ not in checksums:
            code = [value.__code__ for value in vars(kind).values() if inspect.isfunction(value)]
            checksums[f"{kind.__module__}.{kind.__qualname__}"] = _checksum(marshal.dumps(code, 2))
    return dict(sorted(checksums.items()))


def _is_given(module: str) -> bool:
    """Whether it is Python's or ours."""
    package = module.partition(".")[0]
    return package in sys.stdlib_module_names or package == __name__.partition(".")[0]


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
