"""A thread that always takes the newest job of a kind, and the kinds in turn."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Job = TypeVar("Job")

KINDS = 16
"""Most jobs that wait at once."""


class Worker(Generic[Job]):
    """Runs `work` on submitted jobs. `failed` gets any exception, and the thread goes on."""

    def __init__(
        self,
        name: str,
        work: Callable[[Job], None],
        failed: Callable[[Job, Exception], object],
        ready: Callable[[Job], bool] = lambda _: True,
    ) -> None:
        self.name = name
        self._work, self._failed, self._ready = work, failed, ready
        self._change = threading.Condition()
        self._waiting: dict[str, Job] = {}
        self._started: float | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Job, kind: str = "") -> bool:
        """Replace the waiting job of this kind, and say whether one was dropped. Never waits."""
        with self._change:
            dropped = kind in self._waiting or len(self._waiting) == KINDS
            self._waiting[kind] = job
            if len(self._waiting) > KINDS:
                del self._waiting[next(iter(self._waiting))]
            self._change.notify()
        return dropped

    def clear(self) -> None:
        """Drop the waiting jobs."""
        with self._change:
            self._waiting.clear()

    def wake(self) -> None:
        """Ask `ready` again about the waiting job."""
        with self._change:
            self._change.notify()

    @property
    def alive(self) -> bool:
        """Whether the thread still runs."""
        return self._thread.is_alive()

    @property
    def busy(self) -> bool:
        """Whether a job waits or is under way."""
        with self._change:
            return bool(self._waiting) or self._started is not None

    @property
    def busy_for(self) -> float:
        """Seconds spent on the present job, or 0."""
        started = self._started
        return 0.0 if started is None else time.monotonic() - started

    def stop(self, seconds: float) -> bool:
        """Let the present job end, for at most this long. Returns whether the thread is gone."""
        with self._change:
            self._stopping = True
            self._change.notify()
        self._thread.join(seconds)
        return not self.alive

    def _run(self) -> None:
        while (job := self._take()) is not None:
            try:
                self._work(job)
            except Exception as error:
                self._failed(job, error)
            self._started = job = None

    def _take(self) -> Job | None:
        with self._change:
            while not self._stopping:
                for kind, job in self._waiting.items():
                    if self._ready(job):
                        self._started = time.monotonic()
                        return self._waiting.pop(kind)
                self._change.wait()
            return None
