"""How well each sensor's scans are expected to fit. Another place seldom fits as well."""

from __future__ import annotations

SCATTER = 3.0
"""Times the mean change from scan to scan, which crowds and narrow sensors make large."""
LEVEL_MEMORY, SCATTER_MEMORY = 2.0, 10.0
"""Scans over which the two are averaged."""
FIRST_SCATTER = 0.02
DROPS = (0.05, 0.75)
"""The least drop that is ever decisive, and the greatest share of the level that is ever needed."""
MOST_SENSORS = 16


class ExpectedFit:
    """Running means of a fit from 0 to 1, and of its scatter."""

    def __init__(self, least_drop: float) -> None:
        """A fall by this share of the level, and by its own scatter more, is decisive."""
        self._least_drop = least_drop
        self._means: dict[bytes, tuple[float, float]] = {}

    def level(self, sensor: bytes) -> float | None:
        """None for a sensor that is new."""
        return self._means[sensor][0] if sensor in self._means else None

    def surprise(self, sensor: bytes, fit: float) -> float:
        """How much worse a fit is than expected, where 1 is decisive."""
        level, scatter = self._means.get(sensor, (fit, 0.0))
        drop = min(self._least_drop * level + SCATTER * scatter, DROPS[1] * level)
        return max(level - fit, 0.0) / max(drop, DROPS[0])

    def add(self, sensor: bytes, fit: float, weight: float = 1 / LEVEL_MEMORY) -> None:
        """Note a fit. A `weight` of 1 sets the level, and one of 0 only adds to the scatter."""
        if len(self._means) > MOST_SENSORS:
            self._means.clear()
        level, scatter = self._means.get(sensor, (fit, FIRST_SCATTER))
        scatter += (abs(fit - level) - scatter) / SCATTER_MEMORY
        self._means[sensor] = level + weight * (fit - level), scatter

    def keep_only(self, sensor: bytes) -> None:
        """Forget the other sensors."""
        self._means = {key: value for key, value in self._means.items() if key == sensor}
