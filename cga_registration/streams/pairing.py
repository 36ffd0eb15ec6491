"""Pairs two streams by stamp. The node and the bag replay share it, so they pair alike."""

from __future__ import annotations

import math
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")

TOLERANCE = 0.05
"""Default most seconds between a pair's stamps: half the period of a 10 Hz sensor."""
BACKLOG = 16
"""Items kept of each stream: how far one may run ahead of the other."""


class Pairer(Generic[Item]):
    """Gives each source the target with the nearest stamp, if that is within `tolerance` seconds.

    Each call returns the sources that it settles, in order, as (source, target), or as
    (source, None) when there is no partner. Every source is settled exactly once. A source waits
    only while a nearer target is still to be expected. A stamp that runs backwards, as when a bag
    loops, starts afresh. Not thread-safe.
    """

    def __init__(self, tolerance: float = TOLERANCE) -> None:
        self.tolerance = tolerance
        self._sources: deque[tuple[float, Item]] = deque()
        self._targets: deque[tuple[float, Item]] = deque(maxlen=BACKLOG)
        self._last_source = -math.inf

    def add_source(self, stamp: float, item: Item) -> list[tuple[Item, Item | None]]:
        """Take a source with its stamp in seconds."""
        settled = self.flush() if stamp < self._last_source else []
        self._last_source = stamp
        self._sources.append((stamp, item))
        return settled + self._settle()

    def add_target(self, stamp: float, item: Item) -> list[tuple[Item, Item | None]]:
        """Take a target with its stamp in seconds. It may serve several sources."""
        settled = self.flush() if self._targets and stamp < self._targets[-1][0] else []
        self._targets.append((stamp, item))
        return settled + self._settle()

    def flush(self) -> list[tuple[Item, Item | None]]:
        """Settle the waiting sources with the targets at hand, and forget everything."""
        settled = [(item, self._nearest(stamp)) for stamp, item in self._sources]
        self._sources.clear()
        self._targets.clear()
        self._last_source = -math.inf
        return settled

    def drop_sources(self) -> None:
        """Forget the waiting sources."""
        self._sources.clear()

    def _settle(self) -> list[tuple[Item, Item | None]]:
        settled = []
        while self._sources and (len(self._sources) > BACKLOG or self._ready(self._sources[0][0])):
            stamp, item = self._sources.popleft()
            settled.append((item, self._nearest(stamp)))
        return settled

    def _ready(self, stamp: float) -> bool:
        """Whether the next target, one period after the newest, can be no better a partner."""
        if not self._targets:
            return False
        newest = self._targets[-1][0]
        period = newest - self._targets[-2][0] if len(self._targets) > 1 else math.inf
        return stamp - newest <= min(self.tolerance, period / 2)

    def _nearest(self, stamp: float) -> Item | None:
        gaps = [abs(other - stamp) for other, _ in self._targets]
        if not gaps or min(gaps) > self.tolerance:
            return None
        return self._targets[len(gaps) - 1 - gaps[::-1].index(min(gaps))][1]  # the newest of equals
