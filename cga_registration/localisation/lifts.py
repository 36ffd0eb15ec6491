"""Motion model for lifts, in which scans and wheels agree that nothing moves."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.estimate import Motion
from cga_registration.localisation.view import View
from cga_registration.odometry.height import InertialHeight

SHORTEST_RIDE = 2.5
"""Seconds."""
LIFT_SPEED = 1.5
"""In m/s: the standard deviation of the height grows at this rate, where no IMU measures it."""
SLOWEST_DRIVE = 0.7
"""In m/s. The time that a robot needed to get where it is was not spent in a lift."""
CABIN = 3.0
"""Metres from the sensor, within which a cabin's walls lie."""
SECTORS = 8
TWO_STOREYS = 4.5
"""Metres: the least height of a map in which the cabin itself may be mapped at several stops."""


class Lifts:
    """Lets the height change while nothing shows that it does not: between scans, while the sensor
    is covered, and while it sees only what could be a cabin."""

    def __init__(self) -> None:
        self.enclosed = False
        """Whether near walls surround the sensor. A map that fits then says nothing of height."""
        self._inertial = InertialHeight()
        self._since: tuple[float, Array] | None = None
        """The stamp and the position at which the height was last seen."""
        self._variance = 0.0

    def seen(self, view: View) -> None:
        """Note that the height is known at this view."""
        self._since, self._variance = (view.step.stamp, view.step.pose[:3, 3]), 0.0

    def with_ride(self, motion: Motion, view: View, supported: bool) -> Motion:
        """`supported` says whether the last view lay on the map."""
        step, cabin = view.step, _cabin(view)
        self.enclosed = cabin is not None and _surrounds(cabin) and _has_storeys(view)
        confined = step.blind or self.enclosed or (cabin is not None and not supported)
        stamp, position = self._since or (step.stamp, step.pose[:3, 3])
        idle = step.stamp - stamp - math.dist(position, step.pose[:3, 3]) / SLOWEST_DRIVE
        blind = max((LIFT_SPEED * max(idle - SHORTEST_RIDE, 0.0)) ** 2 - self._variance, 0.0)
        self._variance += blind
        if step.climb:
            aided = not confined and step.climb.seconds < SHORTEST_RIDE
            (rise, variance), blind = self._inertial.update(step.climb, aided), 0.0
        else:
            self._inertial, rise, variance = InertialHeight(), 0.0, blind
        if not confined:
            self.seen(view)
        if not (rise or variance):
            return motion
        up = np.concatenate([view.pair.vertical, np.zeros(3)])
        along = np.outer(up, up)
        return replace(
            motion, rise=rise * up, rise_drift=variance * along, rise_unmeasured=blind * along
        )


def _cabin(view: View) -> Array | None:
    """(N, 3) points of the scan, if nearly all are within a cabin's reach."""
    points = view.step.cloud.sample[::8]
    near = np.square(points).sum(axis=1) < CABIN**2
    return points if near.mean() > 0.97 else None


def _surrounds(points: Array) -> bool:
    """Whether they lie on all sides of the sensor, and leave room for a robot."""
    apart = points[np.hypot(points[:, 0], points[:, 1]) > CABIN / 10]
    sectors = np.floor(np.arctan2(apart[:, 1], apart[:, 0]) * (SECTORS / math.tau)) % SECTORS
    return len(np.unique(sectors)) == SECTORS


def _has_storeys(view: View) -> bool:
    return bool(np.ptp(view.target.cloud.sample @ view.pair.vertical) > TWO_STOREYS)
