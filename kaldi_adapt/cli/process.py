"""What both programs do around their work: threads, logging, signals, and errors without tracebacks."""

from __future__ import annotations

import contextlib
import contextvars
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import click

from ..errors import AdaptError, OptionError
from .flags import with_flags

log = logging.getLogger("kaldi_adapt")

_PREFIXES = {logging.WARNING: "warning: ", logging.ERROR: "error: "}
#: Once glibc has freed a block of this size, it reuses smaller ones, and does not ask the system for new pages.
_KEPT_BYTES = 16 << 20


class _Lines(logging.Handler):
    def __init__(self, prefix: Callable[[int], str]) -> None:
        super().__init__()
        self._prefix = prefix

    def emit(self, record: logging.LogRecord) -> None:
        from ..formats.text import printable

        with contextlib.suppress(OSError):
            print(
                self._prefix(record.levelno) + printable(with_flags(record.getMessage())), file=sys.stderr, flush=True
            )


def _interrupt(*_: Any) -> None:
    raise KeyboardInterrupt


def _is_interrupt(error: BaseException | None) -> bool:
    """click, compiled code and imports turn an interrupt that reaches them into errors of their own."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


@contextlib.contextmanager
def _prepared(prefix: Callable[[int], str]) -> Iterator[None]:
    if "numpy" not in sys.modules:  # Speakers run side by side, each on one thread.
        os.environ.update(dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1"))
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # So that temporary files are removed.
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _interrupt))
        stack.callback(log.setLevel, log.level)
        stack.callback(log.removeHandler, handler := _Lines(prefix))
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        yield


def run(
    work: Callable[[], int],
    prefix: Callable[[int], str] = lambda level: _PREFIXES.get(level, ""),
    bad_input: int = 1,
    bad_usage: int = 2,
) -> int:
    """The exit status of `work`. A log line starts with the `prefix` of its level."""
    with _prepared(prefix):  # What a command's options set, such as a ban on pipes, ends with its context.
        return contextvars.copy_context().run(_status, work, bad_input, bad_usage)


def _status(work: Callable[[], int], bad_input: int, bad_usage: int) -> int:
    try:
        status = work()
        sys.stdout.flush()
        return status
    except click.ClickException as error:
        error.show()
        return bad_usage
    except AdaptError as error:
        log.error("%s", error)
        return bad_usage if isinstance(error, OptionError) else bad_input
    except BrokenPipeError:  # The reader has seen enough.
        return 141
    except MemoryError:
        log.error("Out of memory. Lower --nj or --classes, or run on a larger machine.")
    except OSError as error:
        where = error.filename or "A temporary file or standard output"
        log.error("%s: %s. Check the path, its permissions and the free space.", where, error.strerror or error)
    except (KeyboardInterrupt, Exception) as error:
        if not _is_interrupt(error):
            raise
        log.error("Interrupted.")
        return 130
    return bad_input


def _drop_unwritten_output() -> None:
    """Python flushes both streams at exit. If one is full or closed, it would complain and change the exit status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tune_memory() -> None:
    """For a process of our own. Looking for garbage among numba's modules would take a tenth of a short run."""
    gc.set_threshold(20_000, 100)
    bytes(_KEPT_BYTES)


def as_process(execute: Callable[[list[str]], int]) -> None:
    """Run the command line and exit."""
    tune_memory()
    status = execute(sys.argv[1:])
    _drop_unwritten_output()
    gc.freeze()
    sys.exit(status)
