"""How well scans have been fitting. A look-alike place seldom fits as well as the real one."""

from __future__ import annotations

import statistics
from collections import deque
from itertools import pairwise

RECENT = 15
LEAST_DROP = 0.15
"""A fit is surprising if it falls below the recent ones by this share, and by their own scatter."""
SCATTER = 3.0
"""Times the mean change from scan to scan, which crowds and narrow views make large."""
MOST_SENSORS = 16


class UsualFit:
    """The shares of the possible evidence that each sensor's recent scans had."""

    def __init__(self) -> None:
        self._recent: dict[bytes, deque[float]] = {}

    def add(self, sensor: bytes, share: float) -> None:
        """Note a scan that was where it was taken to be."""
        self._recent.setdefault(sensor, deque(maxlen=RECENT)).append(share)
        if len(self._recent) > MOST_SENSORS:
            del self._recent[next(iter(self._recent))]

    def is_usual(self, sensor: bytes, share: float) -> bool:
        """Whether a share is no surprise. Any is, from a sensor that is new."""
        recent = list(self._recent.get(sensor, ()))
        if not recent:
            return True
        level = statistics.median(recent[-3:])
        changes = [abs(a - b) for a, b in pairwise(recent)] or [0.0]
        drop = LEAST_DROP * level + SCATTER * statistics.fmean(changes)
        return share > max(level - drop, level / 3)
