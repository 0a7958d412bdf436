"""The results of single tasks, kept in files until the run has finished."""

from __future__ import annotations

import contextlib
import io
import logging
import pickle
import sys
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from ..storage.files import writing_to

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")


def _load(path: Path, classes: Collection[type]) -> Any:
    """None unless it is whole, and holds only plain data, our named tuples and `classes`. So reading runs no code."""

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> type:
            found = vars(sys.modules[module])[name]
            if found in classes or (issubclass(found, tuple) and found.__module__.startswith("kaldi_adapt.")):
                return found
            raise pickle.UnpicklingError(name)

    with contextlib.suppress(Exception):  # A damaged pickle raises any kind.
        return Unpickler(io.BytesIO(zlib.decompress(path.read_bytes()))).load()
    return None


def resumed(
    run: Callable[[Iterable[T]], Iterator[R]], tasks: Iterable[T], paths: list[Path], classes: Collection[type]
) -> Iterator[R]:
    """`run(tasks)`, but a task whose result is at its place in `paths` is not run again."""
    kept = {path for path in paths if _load(path, classes) is not None}
    if kept:
        log.info("Keeping %d of %d tasks, which had finished.", len(kept), len(paths))
    results = run(task for path, task in zip(paths, tasks) if path not in kept)
    for path in paths:
        if path in kept:
            yield _load(path, classes)
        else:
            result = next(results)
            with writing_to(path):  # Zlib's checksum tells if it is whole, so it need not wait for the disk.
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(zlib.compress(pickle.dumps(result), 0))
            yield result
