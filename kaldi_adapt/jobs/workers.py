"""Running one function over many speakers: here, in processes, or on any executor."""

from __future__ import annotations

import contextlib
import itertools
import logging
import multiprocessing
import os
import pkgutil
import signal
import socket
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import Any, Generic, NamedTuple, Self, TypeVar

from threadpoolctl import threadpool_limits

from ..errors import AdaptError, OptionError, missing_extra
from ..storage.origin import ORIGIN, Origin, pipes_forbidden_by
from ..version import __version__

log = logging.getLogger(__name__)

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

#: On macOS a forked process can crash in the system's libraries, and Windows cannot fork.
_FORKS = sys.platform == "linux"
_PACKAGE = "kaldi_adapt"
_AHEAD = 4  # Tasks under way for each worker: enough to keep it busy, and a bound on memory.
_CLUSTER_WIDTH = 16  # Workers to reckon with at least: they may join a cluster after we do.


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """Speakers run side by side, not products: threads would oversubscribe, and change sums' rounding."""
    if all(os.environ.get(name) == "1" for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")):
        return contextlib.nullcontext()
    return threadpool_limits(limits=1, user_api="blas")


class _Reply(NamedTuple):
    value: Any  #: the task's result, or its AdaptError
    messages: Sequence[logging.LogRecord] = ()
    unreadable: Sequence[str] = ()  #: files and commands
    host: str = ""


def _attempt(function: Callable[[Any, Any], Any], shared: Any, task: Any) -> Any:
    try:
        with one_blas_thread():
            return function(shared, task)
    except AdaptError as error:
        return error


class _Process:
    """The state of a worker process of our own."""

    shared: Any = None
    busy = interrupted = False
    messages: SimpleQueue[logging.LogRecord] = SimpleQueue()

    @classmethod
    def start(cls, shared: Any, log_level: int, origin: Origin) -> None:
        cls.shared = shared
        ORIGIN.set(origin)
        logger = logging.getLogger(_PACKAGE)
        logger.handlers = [QueueHandler(cls.messages)]
        logger.propagate = False
        logger.setLevel(log_level)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
            signal.signal(signal.SIGINT, cls._interrupt)
        if parent := multiprocessing.parent_process():
            threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()

    @classmethod
    def _interrupt(cls, *_: Any) -> None:
        """Ctrl-C ends the tasks but not the process, whose death in mid-message would hang the pool."""
        cls.interrupted = True
        if cls.busy:
            raise KeyboardInterrupt

    @classmethod
    def call(cls, function: Callable[[Any, T], R], task: T) -> _Reply:
        try:
            cls.busy = True
            if cls.interrupted:
                raise KeyboardInterrupt
            value = _attempt(function, cls.shared, task)
            return _Reply(value, [cls.messages.get() for _ in range(cls.messages.qsize())])
        finally:
            cls.busy = False


def _exit_after(parent: multiprocessing.process.BaseProcess) -> None:
    parent.join()
    os._exit(1)


class _Call:
    """A task for a worker that is not ours. Being opaque, it is not searched by dask for further tasks."""

    def __init__(self, function: Callable[[Any, Any], Any], task: Any) -> None:
        self._function = function
        self._task = task
        self._directory = os.getcwd()
        self._no_pipes = pipes_forbidden_by() is not None

    def __call__(self, shared: Any) -> _Reply:
        unreadable: list[str] = []
        token = ORIGIN.set(Origin(self._directory, self._no_pipes, unreadable))
        try:
            return _Reply(_attempt(self._function, shared, self._task), (), unreadable, socket.gethostname())
        finally:
            ORIGIN.reset(token)


class _Constant:
    """Like `_Call`, it is opaque to dask."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


class Workers(Generic[S]):
    """Gives `function(shared, task)` for each task, in order. Processes and dask workers get `shared` once."""

    def __init__(self, shared: S, nj: int = 1, executor: Executor | None = None, scheduler: str | None = None) -> None:
        if nj < 1:
            raise OptionError(f"`nj` is {nj}. Make it 1 or more.")
        self._shared = shared
        self._nj = nj
        self._executor = executor
        self._scheduler = scheduler
        self._stack = contextlib.ExitStack()
        self._submit: Callable[[Any, Any], Any] | None = None

    def __enter__(self) -> Self:
        self._stack.enter_context(one_blas_thread())
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def map(self, function: Callable[[S, T], R], tasks: Iterable[T]) -> Iterator[R]:
        tasks = iter(tasks)
        if self._submit is None and self._executor is None and self._scheduler is None:
            # Even with processes, the first task runs here, and they inherit the kernels that it loaded.
            for task in itertools.islice(tasks, 1 if self._nj > 1 else None):
                yield function(self._shared, task)
        pending: deque[tuple[T, Any]] = deque()
        for task in tasks:
            self._submit = self._submit or self._start()
            with self._explaining_failures():
                pending.append((task, self._submit(function, task)))
            if len(pending) > _AHEAD * self._nj:
                yield self._result(function, *pending.popleft())
        while pending:
            yield self._result(function, *pending.popleft())

    def _result(self, function: Callable[[S, T], R], task: T, future: Any) -> R:
        with self._explaining_failures():
            reply = future.result()
        if reply.unreadable and (lacking := {*reply.unreadable} - {*_Call(function, task)(self._shared).unreadable}):
            raise AdaptError(
                f"{min(lacking)}: it can be read here, but not by a worker on {reply.host}. Give every worker "
                f"the same files and programs under the same paths, {os.getcwd()} among them."
            )
        for record in reply.messages:
            logging.getLogger(record.name).handle(record)
        if isinstance(reply.value, AdaptError):
            raise reply.value
        return reply.value

    @contextlib.contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except BrokenExecutor:
            guard = "" if _FORKS else ' A Python script must also do its work under if __name__ == "__main__".'
            raise AdaptError(
                f"A worker process died, perhaps for lack of memory. Lower `nj` and run again.{guard}"
            ) from None
        except Exception as error:
            of_cluster = type(error).__module__.startswith(("distributed", "concurrent"))
            if self._scheduler is None or not (of_cluster or isinstance(error, ImportError)):
                raise
            raise AdaptError(f"{self._scheduler}: the cluster failed ({error}). Check it and run again.") from None

    def _start(self) -> Callable[[Any, Any], Any]:
        if self._scheduler is not None:
            return self._connect(self._scheduler)
        if (executor := self._executor) is not None:
            self._nj = max(self._nj, os.cpu_count() or 1)
            return lambda function, task: executor.submit(_Call(function, task), self._shared)
        context = multiprocessing.get_context("fork" if _FORKS else "spawn")
        level = logging.getLogger(_PACKAGE).getEffectiveLevel()
        pool = ProcessPoolExecutor(self._nj, context, _Process.start, (self._shared, level, ORIGIN.get()))
        self._stack.callback(pool.shutdown, cancel_futures=True)
        return lambda function, task: pool.submit(_Process.call, function, task)

    def _connect(self, address: str) -> Callable[[Any, Any], Any]:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("dask", "`scheduler`") from None
        try:
            client = self._stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise AdaptError(f"{address}: no dask scheduler answers ({error}). Check the address.") from None
        _check_cluster(client, address)
        if not (threads := sum(client.nthreads().values())):
            log.info("%s has no workers yet: waiting for one.", address)
        self._nj = max(self._nj, threads, _CLUSTER_WIDTH)
        # A task, not scattered data: the scheduler can then make it again if its holders die.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = client.submit(_Constant(self._shared), pure=False)
        return lambda function, task: client.submit(_Call(function, task), shared, pure=False)


def _check_cluster(client: Any, address: str) -> None:
    """The scheduler unpickles our tasks too, so it needs the package just as the workers do."""
    question = (pkgutil.resolve_name, "kaldi_adapt:__version__")
    try:
        found = {"its scheduler": client.run_on_scheduler(*question)}
    except ImportError as error:
        found = {"its scheduler": error}
    found |= {f"its worker {name}": answer for name, answer in client.run(*question, on_error="return").items()}
    for who, answer in found.items():
        if answer != __version__:
            cause = f"has kaldi_adapt {answer}" if isinstance(answer, str) else f"cannot import kaldi_adapt ({answer})"
            raise AdaptError(
                f"{address}: {who} {cause}. Install kaldi_adapt {__version__} for the scheduler and every worker."
            )
