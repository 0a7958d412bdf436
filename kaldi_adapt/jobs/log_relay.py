"""The log of worker processes that were started afresh, as on macOS and Windows. They inherit no handler or level."""

from __future__ import annotations

import contextlib
import logging
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.context import BaseContext
from typing import Any

_PACKAGE = "kaldi_adapt"


@dataclass(frozen=True)
class LogRelay:
    """What a worker needs to send its messages to the process that started it."""

    pipe: Connection
    lock: Any
    level: int

    def take_over(self) -> None:
        """In the worker. Any handlers that importing the user's script has added would repeat each message."""
        logger = logging.getLogger(_PACKAGE)
        logger.handlers = [_Sender(self)]
        logger.propagate = False
        logger.setLevel(self.level)


class _Sender(logging.Handler):
    def __init__(self, relay: LogRelay) -> None:
        super().__init__()
        self._relay = relay

    def emit(self, record: logging.LogRecord) -> None:
        with self._relay.lock, contextlib.suppress(OSError):
            self._relay.pipe.send((record.name, record.levelno, record.getMessage()))


@contextlib.contextmanager
def relayed_log(context: BaseContext) -> Iterator[LogRelay]:
    """Log here what the workers send. They must have ended, in whatever way, before this block does."""
    incoming, outgoing = context.Pipe(duplex=False)
    listener = threading.Thread(target=_log_all, args=(incoming,), daemon=True)
    listener.start()
    try:
        yield LogRelay(outgoing, context.Lock(), logging.getLogger(_PACKAGE).getEffectiveLevel())
    finally:
        # Closing alone would not end the pipe on Windows, where a worker that died at its start leaves a handle open.
        with outgoing, contextlib.suppress(OSError):
            outgoing.send(None)
        listener.join()


def _log_all(pipe: Connection) -> None:
    with pipe, contextlib.suppress(EOFError, OSError):  # A worker may have been killed in mid-message.
        for name, level, message in iter(pipe.recv, None):
            logging.getLogger(name).log(level, "%s", message)
