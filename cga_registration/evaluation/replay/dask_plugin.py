"""Keeps a function, and so its model, on every Dask worker for the length of a run.

Scattered data would not do: Dask drops the copies that no task is using, and a worker that joins
later has none.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from distributed import WorkerPlugin, get_worker


class Keeper(WorkerPlugin):
    """The scheduler gives each worker one copy."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function


def call_kept(name: str, item: Any) -> Any:
    """On a worker, call the function of the Keeper that was registered under `name`."""
    keeper = get_worker().plugins[name]
    assert isinstance(keeper, Keeper)
    return keeper.function(item)
