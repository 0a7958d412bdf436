"""A lock between threads, for objects that users may also pickle."""

from __future__ import annotations

import threading


class Mutex:
    """One that is unpickled is a new lock."""

    def __init__(self) -> None:
        self.lock = threading.Lock()

    def __reduce__(self) -> tuple[type[Mutex], tuple[()]]:
        return Mutex, ()
