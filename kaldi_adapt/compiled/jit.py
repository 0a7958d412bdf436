"""Compiled loops. Numba is imported when the first one runs, so that light commands start quickly."""

from __future__ import annotations

import contextlib
import functools
import gc
import hashlib
import inspect
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .jit_pipeline import pipeline

log = logging.getLogger(__name__)

# Sums may be reordered, which lets them vectorise. Infinities and NaNs keep their meaning.
_FAST_MATH = ("reassoc", "contract", "arcp", "nsz")
# No kernel is passed to another as a value, so none needs a C wrapper.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Kernel:
    """A function that numba compiles, or loads from its cache, on the first call."""

    _options = _OPTIONS
    _is_inner = False
    _is_vectorised = False

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function

    @classmethod
    def vectorised(cls, function: Callable[..., Any]) -> Kernel:
        """A decorator, for one whose plain loops LLVM should unroll and vectorise. That takes longer to compile."""
        kernel = cls(function)
        kernel._is_vectorised = True
        return kernel

    @functools.cached_property
    def _compiled(self) -> Any:
        import numba

        _announce_compilation()
        steps = pipeline(self._is_inner, self._is_vectorised)
        compiled = numba.njit(fastmath=set(_FAST_MATH), pipeline_class=steps, **self._options)(self._function)
        compiled.compile = _without_collecting(compiled.compile)
        compiled.get_call_template = _without_literals(compiled.get_call_template)
        if self._is_inner:
            return compiled
        allocates = self._options.get("_nrt", True)
        with contextlib.suppress(RuntimeError):
            try:
                compiled._cache = _forgiving_cache()(self._function, self._digest, allocates)
            except RuntimeError:  # Neither the package directory nor the user's cache can be written.
                numba.config.CACHE_DIR = _private_directory()
                compiled._cache = _forgiving_cache()(self._function, self._digest, allocates)
        return compiled

    @functools.cached_property
    def _digest(self) -> str:
        """Of all that goes into the machine code. Numba itself looks only at the function's own file."""
        parts = [
            _FAST_MATH,
            *_ingredients(inspect.unwrap(pipeline), set()),
            self._options,
            self._is_vectorised,
            *_ingredients(self._function, set()),
        ]
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def _numba_type_(self) -> Any:
        """Lets one kernel call another."""
        return self._compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)


class LeanKernel(Kernel):
    """A kernel that makes and returns no array. With no references to count, it compiles and runs more quickly."""

    _options = Kernel._options | {"_nrt": False}


class InnerKernel(Kernel):
    """A lean kernel that only other kernels call, so that no code is made to take Python's objects."""

    _options = LeanKernel._options | {"no_cpython_wrapper": True}
    _is_inner = True

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"Only a kernel can call {self._function.__name__}.")


class Intrinsic:
    """An operation for kernels, given as a function that writes its instructions in LLVM's language."""

    def __init__(self, function: Callable[..., Any], result: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._result = result

    @classmethod
    def returning(cls, result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Intrinsic]:
        """A decorator. `result` gives numba's type of what the operation returns, from those of its arguments."""
        return functools.partial(cls, result=result)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from numba.core import types
        from numba.core.registry import cpu_target
        from numba.core.typing import templates
        from numba.extending import lower_builtin

        result = self._result
        result()  # It may define a type, which numba must know before it looks.

        class Template(templates.AbstractTemplate):
            key = self._function

            def generic(self, arguments: Any, _: Any) -> Any:
                return templates.signature(result(*arguments), *map(types.unliteral, arguments))

        lower_builtin(self._function, types.VarArg(types.Any))(self._function)
        cpu_target.typing_context.refresh()  # Numba looks for new operations only before it starts on a function.
        cpu_target.target_context.refresh()
        return types.Function(Template)

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"Only a kernel can call {self._function.__name__}.")


def _without_collecting(work: Callable[..., Any]) -> Callable[..., Any]:
    """Compiling makes millions of objects. Looking for garbage among them would take a fifth of its time."""

    def quickly(*arguments: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return work(*arguments)
        finally:
            if was_enabled:
                gc.enable()

    return quickly


def _without_literals(template_for: Callable[..., Any]) -> Callable[..., Any]:
    """Numba would compile a kernel anew for each constant that another one passes to it."""
    from numba.core import types

    return lambda arguments, keywords: template_for(tuple(map(types.unliteral, arguments)), keywords)


def _ingredients(function: Callable[..., Any], seen: set[object]) -> Iterator[object]:
    """A kernel's code, with all the code that it calls, the constants that it freezes and its records' fields."""
    names: list[str] = []
    for code in _nested(function.__code__):
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        yield code.co_code, code.co_names, code.co_varnames, constants
        names += code.co_names
    yield function.__defaults__
    names += map(str, function.__annotations__.values())
    scope = function.__globals__
    values = [scope[name] for name in names if name in scope]
    modules = [vars(value) for value in values if isinstance(value, ModuleType) and value is not np]
    values += [module[name] for module in modules for name in names if name in module]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += [inspect.unwrap(value._result) for value in values if isinstance(value, Intrinsic)]
    for value in values:
        if isinstance(value, Kernel | Intrinsic | FunctionType) and value not in seen:
            seen.add(value)
            yield from _ingredients(inspect.unwrap(value), seen)
        elif isinstance(value, np.ndarray):
            yield value.dtype, value.shape, value.tobytes()
        elif isinstance(value, int | float | str | bytes | tuple | np.generic | np.dtype):
            yield value
        elif isinstance(value, type):
            yield value.__name__, getattr(value, "_fields", None)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.cache
def _forgiving_cache() -> Any:
    """Numba's cache, but one that is damaged or full costs only the time to compile."""
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class ForgivingCache(FunctionCache):
        def __init__(self, function: Callable[..., Any], digest: str, allocates: bool) -> None:
            super().__init__(function)
            self._allocates = allocates
            self._cache_file._source_stamp = digest

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                # Numba's own would first import all that compiling needs, which takes a third of a second.
                if self._allocates:
                    rtsys.initialize(context)
                return self._load_overload(signature, context)
            except Exception:  # Unpickling what is damaged can raise anything.
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *arguments: Any) -> None:
            try:
                super().save_overload(*arguments)
            except Exception as error:
                _warn_of_cache(getattr(error, "strerror", None) or type(error).__name__)

    return ForgivingCache


@functools.cache
def _warn_of_cache(cause: str) -> None:
    log.warning("The kernels cannot be cached (%s), so each run compiles them. Set NUMBA_CACHE_DIR elsewhere.", cause)


def _private_directory() -> str:
    """A lasting directory that only this user can write, or "": the cache holds code."""
    if not hasattr(os, "getuid"):  # On Windows each user has a temporary directory of their own.
        return os.path.join(tempfile.gettempdir(), "kaldi_adapt-kernels")
    path = os.path.join(tempfile.gettempdir(), f"kaldi_adapt-kernels-{os.getuid()}")
    try:
        os.makedirs(path, mode=0o700, exist_ok=True)
        status = os.lstat(path)
    except OSError:
        return ""
    return path if status.st_uid == os.getuid() and not status.st_mode & 0o077 else ""


@functools.cache
def _announce_compilation() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, happening: Any) -> None:
            if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("kaldi_adapt"):
                self.said = True
                log.info("Compiling kernels. This takes some seconds, once: they are cached.")

        def on_end(self, happening: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
