"""A short name for a run's inputs and options, by which finished work is recognised."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..version import __version__


def fingerprint(files: Iterable[Path], *settings: Any) -> str:
    """Files count by path, size and time of change; settings by their whole content."""
    digest = hashlib.sha256(__version__.encode())

    def add(value: Any) -> None:
        if isinstance(value, np.ndarray):
            digest.update(np.ascontiguousarray(value).tobytes())
        elif isinstance(value, Path) and value.exists():
            status = value.stat()
            add((str(value.resolve()), status.st_size, status.st_mtime_ns))
        elif is_dataclass(value):
            add([type(value).__name__, *(getattr(value, item.name) for item in fields(value))])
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
