"""Lets Ctrl-C end a run between two frames instead of in the middle of a row."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

SIGNALS = (signal.SIGINT, signal.SIGTERM)
ECHO = 0.5
"""Seconds in which a second signal is the same one: `timeout` signals a process, then its group."""


class Flag(Protocol):
    """An event of threading, multiprocessing or Dask."""

    def set(self) -> None: ...

    def is_set(self) -> bool: ...


@contextmanager
def deferred_interrupts(relay: Flag | None = None) -> Iterator[threading.Event]:
    """An event that the first SIGINT or SIGTERM sets, with `relay`. A second signal raises."""
    asked, moments = threading.Event(), []

    def handle(*_: object) -> None:
        moments.append(time.monotonic())
        if moments[-1] > moments[0] + ECHO:
            raise KeyboardInterrupt
        if len(moments) > 1:
            return
        asked.set()
        if relay is not None:
            relay.set()

    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, handle) for number in SIGNALS if main}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
