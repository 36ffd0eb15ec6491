"""Notices two sensors under one name: their views, or their poses, take turns."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import rotations_of
from cga_registration.streams.checks.turns import turn_between

RECENT, RETURNS = 20, 3
"""Among so many scans, a robot that merely reverses does not come back so often."""
TURN_LENGTH = 4
"""Most scans from one of a sensor to its next."""
OUT_OF_ORDER = 0.15
"""Most seconds by which the scan of one sensor comes after a later one of another."""
CLOSER = 3.0
"""A return is so many times closer to an earlier value than to the last."""
OTHER_RANGE, OTHER_VIEW = 0.2, 0.3
"""Views are far apart if their ranges differ by the first share in the second share of cells."""
OTHER_POSE, ARM = 0.3, 2.0
"""Metres between poses that are far apart, at a point so many metres away."""
AZIMUTHS, ELEVATIONS = 24, 18
"""Cells of a view."""
LEAST_CELLS, LEAST_POINTS = 6, 3
SWAY = math.radians(25.0)
"""The most that one sensor turns to and fro between scans."""

Value = TypeVar("Value")


class _ToAndFro(Generic[Value]):
    """Counts the values that are far from the last one, but close to one before that."""

    def __init__(self, distance: Callable[[Value, Value], float], far: float) -> None:
        self._distance, self._far = distance, far
        self._values: deque[Value] = deque(maxlen=TURN_LENGTH)
        self._returns: deque[bool] = deque(maxlen=RECENT)
        self._sender, self._stamp = "", -math.inf

    def _add(self, value: Value, stamp: float, sender: str = "") -> bool:
        """Of two senders, one contradiction is enough."""
        if stamp < self._stamp - OUT_OF_ORDER:  # a short bag that loops comes back too
            self._values.clear()
        self._stamp = stamp
        other, self._sender = sender != self._sender, sender
        last, *earlier = [self._distance(value, each) for each in reversed(self._values)] or [0.0]
        back = any(distance < last / CLOSER for distance in earlier)
        jump = (back or other) and last > self._far and not self._explains(self._values[-1], value)
        self._returns.append(jump and back)
        self._values.append(value)
        return sum(self._returns) >= RETURNS or (jump and other)

    def _explains(self, before: Value, now: Value) -> bool:
        return False


class PoseCheck(_ToAndFro[Array]):
    """For the accepted poses of one body."""

    def __init__(self) -> None:
        super().__init__(_between_poses, OTHER_POSE)

    def flips(self, pose: Array, stamp: float) -> bool:
        """Whether the poses keep jumping back, this 4x4 included."""
        return self._add(pose, stamp)


class ViewCheck(_ToAndFro[tuple[Array, Array]]):
    """For the scans of one frame. LiDARs whose clouds are truly in that frame agree, and pass."""

    def __init__(self) -> None:
        super().__init__(lambda first, second: _between_views(first[0], second[0]), OTHER_VIEW)

    def flips(self, sample: Array, stamp: float, topic: str) -> bool:
        """Whether the views keep jumping back, or this one contradicts that of another topic."""
        return self._add((_view(sample), sample), stamp, topic)

    def _explains(self, before: tuple[Array, Array], now: tuple[Array, Array]) -> bool:
        """A sensor on legs nods to and fro, and its ranges to the ground change with that."""
        turn = turn_between(before[1], now[1], np.zeros(3))
        if turn is None or np.linalg.norm(turn) > SWAY:
            return False
        turned = _view(now[1] @ rotations_of(turn[None])[0].T)
        return not _between_views(before[0], turned) > OTHER_VIEW


def _view(sample: Array) -> Array:
    """The mean logarithm of the range in each cell of directions. NaN where there are no points."""
    x, y, z = sample.T
    flat = np.hypot(x, y)
    column = ((np.arctan2(y, x) / math.tau + 0.5) * AZIMUTHS).astype(int) % AZIMUTHS
    row = np.minimum(
        ((np.arctan2(z, flat) / math.pi + 0.5) * ELEVATIONS).astype(int), ELEVATIONS - 1
    )
    cells, size = row * AZIMUTHS + column, AZIMUTHS * ELEVATIONS
    counts = np.bincount(cells, minlength=size)
    sums = np.bincount(cells, np.log(np.hypot(flat, z) + 1e-9), size)
    return np.where(counts >= LEAST_POINTS, sums / np.maximum(counts, 1), np.nan)


def _between_views(first: Array, second: Array) -> float:
    gaps = np.abs(first - second)
    gaps = gaps[np.isfinite(gaps)]
    return float(np.mean(gaps > OTHER_RANGE)) if len(gaps) >= LEAST_CELLS else math.nan


def _between_poses(first: Array, second: Array) -> float:
    gap = first - second
    return float(np.linalg.norm(gap[:3, 3]) + ARM * np.linalg.norm(gap[:3, :3]) / math.sqrt(2))
