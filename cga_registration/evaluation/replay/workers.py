"""Runs one function over a stream of items: in other processes, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from multiprocessing.connection import wait
from multiprocessing.managers import SyncManager
from typing import Any

from cga_registration.errors import RegistrationError
from cga_registration.evaluation.replay.interrupts import Flag
from cga_registration.io.extras import require

AHEAD = 3
"""Items in flight per worker: enough to keep it busy, few enough to bound the memory."""
PATIENCE = 10.0
"""Seconds to wait for a scheduler, and for its first worker."""

_function: Any = None
"""In a worker process, what it was started to run."""


class WorkerError(RegistrationError):
    """A worker or the cluster cannot be reached, or was lost."""


class Workers:
    """Processes of this machine. They end with `stack`."""

    def __init__(self, count: int, stack: ExitStack) -> None:
        self.count, self._stack = count, stack
        # Forking a process that has threads, as this one does, can deadlock.
        self._context = multiprocessing.get_context("spawn")

    @property
    def threads(self) -> int:
        """Kernel threads for each worker, so that together they fill the cores."""
        return max(1, (os.cpu_count() or 1) // self.count)

    def flag(self) -> Flag:
        """An event that can be sent to the workers."""
        manager = SyncManager(ctx=self._context)
        manager.start(_start_worker, (None,))
        self._stack.callback(manager.shutdown)
        return manager.Event()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """(item, function(item)) in order. Each worker gets `function` once, and keeps it."""
        pending: deque[tuple[Any, Any]] = deque()
        submit = _remotely(self._start, function)
        for item in items:
            pending.append((item, _remotely(submit, item)))
            if len(pending) >= AHEAD * self.count:
                yield _finished(*pending.popleft())
        while pending:
            yield _finished(*pending.popleft())

    def each(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """As `map`, for long jobs. One whose worker is lost has a WorkerError for its result."""
        for item, future in [(item, self._alone(function, item)) for item in items]:
            try:
                yield _finished(item, future)
            except WorkerError as error:
                yield item, error

    def _alone(self, function: Callable[[Any], Any], item: Any) -> Any:
        """A pool fails all its jobs when one process dies, so each job has a pool of its own."""

        def run() -> Any:
            with ProcessPoolExecutor(1, self._context, _start_worker, (function,)) as pool:
                return pool.submit(_call_kept, item).result()

        return self._waiters.submit(run)

    @cached_property
    def _waiters(self) -> ThreadPoolExecutor:
        waiters = ThreadPoolExecutor(self.count)
        self._stack.callback(waiters.shutdown, cancel_futures=True)
        return waiters

    def _start(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        pool = ProcessPoolExecutor(self.count, self._context, _start_worker, (function,))
        self._stack.callback(pool.shutdown, cancel_futures=True)
        return lambda item: pool.submit(_call_kept, item)


class Cluster(Workers):
    """The workers of a Dask scheduler."""

    def __init__(self, address: str, stack: ExitStack) -> None:
        self._stack = stack
        self._dask = dask = require("distributed", "--scheduler")
        try:
            self._client = dask.Client(address, timeout=PATIENCE, set_as_default=False)
            stack.callback(self._client.close)
            self._client.wait_for_workers(1, timeout=PATIENCE)
        except (OSError, ValueError, dask.TimeoutError) as error:
            raise WorkerError(f"no Dask scheduler with workers at {address}: {error}") from error
        self.count = sum(self._client.nthreads().values())

    @property
    def threads(self) -> int:
        """One, as Dask already runs a task on each core."""
        return 1

    def flag(self) -> Flag:
        """An event that can be sent to the workers."""
        return self._dask.Event(client=self._client)

    def _alone(self, function: Callable[[Any], Any], item: Any) -> Any:
        return _remotely(lambda: self._client.submit(function, item, pure=False))

    def _start(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        from cga_registration.evaluation.replay.dask_plugin import Keeper, call_kept

        name = f"cga-registration-{uuid.uuid4().hex}"
        self._client.register_plugin(Keeper(function), name)
        self._stack.callback(self._release, name)
        return lambda item: self._client.submit(call_kept, name, item, pure=False)

    def _release(self, name: str) -> None:
        with suppress(Exception):  # the cluster may be gone, which the run has then reported
            self._client.unregister_worker_plugin(name)


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers | None]:
    """The cluster at `scheduler`, or `jobs` processes, or None when this process will do."""
    with ExitStack() as stack:
        if scheduler:
            yield Cluster(scheduler, stack)
        else:
            yield Workers(jobs, stack) if jobs > 1 else None


def _finished(item: Any, future: Any) -> tuple[Any, Any]:
    return item, _remotely(future.result)


def _remotely(step: Callable[..., Any], *arguments: Any) -> Any:
    """A step that depends on a worker, which may be killed or lack this package."""
    try:
        return step(*arguments)
    except Exception as error:
        raise WorkerError(f"a worker failed or was lost: {error!r}") from error


def _start_worker(function: Any) -> None:
    """Leave the group's signals to the parent, which winds the run up, and never outlive it."""
    global _function
    _function = function
    os.setpgid(0, 0)
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([parent.sentinel])
    os._exit(1)


def _call_kept(item: Any) -> Any:
    return _function(item)
