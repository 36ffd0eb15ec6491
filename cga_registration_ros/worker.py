"""A thread that always takes the newest job."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Job = TypeVar("Job")


class Worker(Generic[Job]):
    """Runs `work` on submitted jobs. `failed` gets any exception, and the thread goes on."""

    def __init__(
        self,
        name: str,
        work: Callable[[Job], None],
        failed: Callable[[Job, Exception], None],
        ready: Callable[[Job], bool] = lambda _: True,
    ) -> None:
        self.name = name
        self._work, self._failed, self._ready = work, failed, ready
        self._change = threading.Condition()
        self._waiting: Job | None = None
        self._started: float | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Job | None) -> bool:
        """Replace the waiting job, and say whether there was one. Never waits for the work."""
        with self._change:
            replaced, self._waiting = self._waiting is not None, job
            self._change.notify()
        return replaced

    def wake(self) -> None:
        """Ask `ready` again about the waiting job."""
        with self._change:
            self._change.notify()

    @property
    def alive(self) -> bool:
        """Whether the thread still runs."""
        return self._thread.is_alive()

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
            while not self._stopping and (self._waiting is None or not self._ready(self._waiting)):
                self._change.wait()
            job, self._waiting = self._waiting, None
            self._started = time.monotonic()
            return None if self._stopping else job
