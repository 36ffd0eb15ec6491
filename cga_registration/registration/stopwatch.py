"""Seconds per stage."""

from __future__ import annotations

from time import perf_counter


class Stopwatch:
    """Books the time since the last lap to a stage."""

    def __init__(self) -> None:
        self._start = self._last = perf_counter()
        self._stages: dict[str, float] = {}

    def lap(self, stage: str) -> None:
        """End a stretch of work on `stage`."""
        now = perf_counter()
        self._stages[stage] = self._stages.get(stage, 0.0) + now - self._last
        self._last = now

    def timings(self) -> dict[str, float]:
        """The stages, and the `total` so far."""
        return {**self._stages, "total": perf_counter() - self._start}
