"""Rides in a lift, which odometry does not see. They would lay one storey on another."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cga_registration.arrays import Array
from cga_registration.odometry.height import InertialHeight
from cga_registration.odometry.step import Step

CABIN = 3.0
"""Metres from the sensor, within which a cabin's walls lie."""
ENCLOSED = 0.97
"""The share of a scan's points that are so near, in a cabin."""
SHORTEST_RIDE = 4.0
"""Seconds."""
LEAST_RISE = 1.5
"""Metres: less than any storey."""
SIGNIFICANT = 3.0
"""Standard deviations."""


class Lift:
    """Integrates the accelerometer while the sensor sees only what could be a cabin."""

    def __init__(self) -> None:
        self._height, self._offset = InertialHeight(), np.zeros(3)
        self._start: float | None = None
        self._entered: float | None = None
        self._rise = self._variance = 0.0
        self._measured, self._was_out = True, False
        self._possible_rides: list[float] = []

    @property
    def is_moving(self) -> bool:
        """Whether the cabin has left its storey. Its scans then belong nowhere."""
        return abs(self._rise) > LEAST_RISE / 10

    def update(self, step: Step, pose: Array) -> tuple[Array, Array]:
        """The pose with all rides so far, and the covariance of one that has just ended."""
        self._start = step.stamp if self._start is None else self._start
        near = np.square(step.cloud.sample[::8]).sum(axis=1) < CABIN**2
        enclosed, covariance = step.blind or near.mean() > ENCLOSED, np.zeros((6, 6))
        self._was_out |= not enclosed
        enclosed &= self._was_out  # or the whole site is a small room
        if step.climb:
            rise, variance = self._height.update(step.climb, aided=not enclosed)
            self._rise, self._variance = self._rise + rise, self._variance + variance
        if enclosed:
            self._entered = step.stamp if self._entered is None else self._entered
            self._measured &= step.climb is not None
        elif self._entered is not None:
            covariance = self._leave(step, pose, self._entered)
        pose = pose.copy()
        pose[:3, 3] += self._offset
        return pose, covariance

    def warnings(self) -> Iterator[str]:
        """On the stays that may have been rides."""
        if self._possible_rides:
            yield (
                f"At {self._possible_rides[0]:.0f} s, the sensor was shut in as in a lift, and no "
                "IMU shows how far it rose. If it changed storeys, they lie on each other; map "
                "each one apart, with --start and --end."
            )

    def _leave(self, step: Step, pose: Array, entered: float) -> Array:
        assert self._start is not None
        covariance, rise, spread = np.zeros((6, 6)), self._rise, SIGNIFICANT * self._variance**0.5
        if self._measured and step.up is not None and abs(rise) > max(LEAST_RISE, spread):
            up = pose[:3, :3] @ step.up
            self._offset = self._offset + rise * up
            covariance[:3, :3] = self._variance * np.outer(up, up)
        elif step.stamp - entered > SHORTEST_RIDE and (not self._measured or spread > LEAST_RISE):
            self._possible_rides.append(entered - self._start)
        self._entered, self._rise, self._variance, self._measured = None, 0.0, 0.0, True
        return covariance
