"""Compiled loops. Numba is imported when the first one runs, so that light commands start quickly."""

from __future__ import annotations

import functools
import hashlib
import inspect
import logging
import os
import pickle
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ..errors import AdaptError
from ..storage.cache import CACHE_VARIABLE, cache_directory
from ..version import __version__

log = logging.getLogger(__name__)

#: Sums may be reordered, which lets them vectorise. Infinities and NaNs keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": _FAST_MATH}
#: Numba's variables that have no bearing on the machine code.
_HARMLESS_VARIABLES = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")
#: Numba has one cache directory for the whole process, which it reads when a function is decorated.
_decorating = threading.Lock()


class Kernel:
    """A decorator: numba compiles the function, or loads it from the cache, on the first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._compiled(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError) as error:  # From the cache, before the kernel has begun.
            shutil.rmtree(self._directory, ignore_errors=True)
            if isinstance(error, OSError):
                _warn_of_cache(error.strerror)
        self._compiled = self._decorated(cache=False)
        return self._compiled(*arguments)

    @functools.cached_property
    def _compiled(self) -> Any:
        self._directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=self._directory).close()  # Where numba cannot write, it takes a shared directory.
        if not any(self._directory.glob("*/*")):
            _announce_compilation()
        return self._decorated(cache=True)

    @functools.cached_property
    def _directory(self) -> Path:
        """It is named for all that goes into the machine code, so nothing in it is ever stale or another machine's."""
        import llvmlite.binding
        import numba

        versions = (sys.version, np.__version__, numba.__version__, llvmlite.__version__)
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        settings = [(name, value) for name, value in settings if name not in _HARMLESS_VARIABLES]
        sources = (self._function.__code__.co_filename, sorted(_FAST_MATH), *_ingredients(self._function, set()))
        digest = hashlib.sha256(repr((versions, _processor(), settings, sources)).encode()).hexdigest()
        root = os.environ.get("NUMBA_CACHE_DIR") or cache_directory()
        return Path(root, f"kernels-{__version__}", digest[:20]).absolute()

    def _decorated(self, cache: bool) -> Any:
        import numba.extending

        with _decorating:
            usual = numba.config.CACHE_DIR
            numba.config.CACHE_DIR = str(self._directory)
            try:
                compiled = numba.njit(cache=cache, nogil=True, **_OPTIONS)(self._linked())
            finally:
                numba.config.CACHE_DIR = usual
        if not numba.extending.is_jitted(compiled):
            raise AdaptError("NUMBA_DISABLE_JIT is set, and our inner loops run only when compiled. Unset it.")
        return compiled

    @functools.cached_property
    def callee(self) -> Any:
        """What stands for it in another kernel."""
        from numba.extending import register_jitable

        return register_jitable(forceinline=True, **_OPTIONS)(self._linked())

    def _linked(self) -> FunctionType:
        """A copy of the function, to which the names of kernels and intrinsics mean numba's objects."""
        function = self._function
        used = _used_globals(function)
        callees = {name: value.callee for name, value in used.items() if isinstance(value, Kernel | Intrinsic)}
        scope = function.__globals__ | callees
        return FunctionType(function.__code__, scope, None, function.__defaults__, function.__closure__)


class Intrinsic:
    """An operation that only kernels can call. `define` returns it as one of numba's intrinsics."""

    def __init__(self, define: Callable[[], Any]) -> None:
        self.__wrapped__ = define

    @functools.cached_property
    def callee(self) -> Any:
        return self.__wrapped__()

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError("Only a kernel can call an intrinsic.")


@functools.cache
def _processor() -> tuple[str, ...]:
    from llvmlite import binding

    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system.
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def _ingredients(function: Callable[..., Any], seen: set[object]) -> Iterator[object]:
    """A kernel's code, with all the code that it calls, the constants that it freezes and its records' fields."""
    for code in _nested(function.__code__):
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        yield code.co_code, code.co_names, code.co_varnames, constants
    yield function.__defaults__
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in map(inspect.unwrap, [*_used_globals(function).values(), *cells]):
        if isinstance(value, FunctionType) and value not in seen:
            seen.add(value)
            yield from _ingredients(value, seen)
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, int | float | str | bytes | tuple | np.generic | np.dtype):
            yield value
        elif isinstance(value, type):
            yield value.__name__, getattr(value, "_fields", None)


def _used_globals(function: Callable[..., Any]) -> dict[str, Any]:
    """Those that it names, and what it names in those that are modules."""
    names = [name for code in _nested(function.__code__) for name in code.co_names]
    names += map(str, function.__annotations__.values())
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    modules = [value for value in used.values() if isinstance(value, ModuleType) and value is not np]
    return used | {f"{one.__name__}.{name}": vars(one)[name] for one in modules for name in names if name in vars(one)}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.cache
def _announce_compilation() -> None:
    log.info("Compiling kernels. This takes some seconds, once: they are cached.")


@functools.cache
def _warn_of_cache(cause: str) -> None:
    variable = "NUMBA_CACHE_DIR" if os.environ.get("NUMBA_CACHE_DIR") else CACHE_VARIABLE
    log.warning("The kernels cannot be cached (%s), so each run compiles them. Set %s elsewhere.", cause, variable)
