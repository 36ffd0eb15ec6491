"""How well views are expected to fit. A look-alike place seldom fits as well as the real one."""

from __future__ import annotations

LEAST_DROP = 0.15
"""A fit is surprising if it falls below the recent ones by this share, and by their own scatter."""
SCATTER = 3.0
"""Times the mean change from view to view, which crowds and narrow sensors make large."""
LEVEL_MEMORY, SCATTER_MEMORY = 2.0, 10.0
"""Views over which the two are averaged."""
FIRST_SCATTER = 0.02
MOST_SENSORS = 16


class ExpectedFit:
    """Running means of the share of the possible evidence that each sensor's views have."""

    def __init__(self) -> None:
        self._means: dict[bytes, tuple[float, float]] = {}

    def surprise(self, sensor: bytes, share: float) -> float:
        """The lead that a place with the expected fit would have over this share."""
        if sensor not in self._means:
            return 0.0
        level, scatter = self._means[sensor]
        drop = min(LEAST_DROP * level + SCATTER * scatter, 2 / 3 * level)
        return max(level - share, 0.0) / max(drop, LEAST_DROP / 3)

    def add(self, sensor: bytes, share: float, weight: float = 1 / LEVEL_MEMORY) -> None:
        """Note a view that was where it was taken to be. A `weight` of 1 sets the level."""
        if len(self._means) > MOST_SENSORS:
            self._means.clear()
        level, scatter = self._means.get(sensor, (share, FIRST_SCATTER))
        scatter += (abs(share - level) - scatter) / SCATTER_MEMORY
        self._means[sensor] = level + weight * (share - level), scatter
