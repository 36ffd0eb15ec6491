"""Turns odometry into steps, and notices when it jumps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import inverse
from cga_registration.registration.tracking.motion import (
    ACCELERATION,
    SHORTEST_STEP,
    SPEED,
    Velocity,
)

JOLT = 0.2
"""A step that differs from the one before by this share, beyond any acceleration, may be a slip."""
LEAST_JOLT = 0.01
"""In extents: stamps jitter, and so do steps."""


@dataclass(frozen=True)
class Step:
    """How the base has moved since the last scan, in the frame that it had then."""

    motion: Array
    jolt: Array
    """The part of the shift that is too sudden to believe. Usually zero."""
    velocity: Velocity | None


@dataclass
class Odometer:
    """Reads the base's pose in a frame that drifts, slips, and is sometimes reset."""

    _last: tuple[Array, float] | None = None
    _velocity: Velocity | None = None

    def step(self, pose: Array | None, stamp: float, extent: float) -> Step | None:
        """None if this scan or the last has no odometry. `extent` is the size of recent scans."""
        last, self._last = self._last, None if pose is None else (pose, stamp)
        if pose is None or last is None:
            self._velocity = None
            return None
        motion, seconds, jolt = inverse(last[0]) @ pose, stamp - last[1], np.zeros(3)
        expected = self._velocity.over(seconds) if self._velocity else np.eye(4)
        travel, usual = np.linalg.norm(motion[:3, 3]), np.linalg.norm(expected[:3, 3])
        if extent and travel > 2 * usual + 3 * SPEED * extent * max(abs(seconds), SHORTEST_STEP):
            # A reset. The steps after it are good again.
            return Step(expected, jolt, self._velocity) if self._velocity else None
        change = (motion - expected)[:3, 3]
        credible = JOLT * usual + (3 * ACCELERATION * seconds**2 + LEAST_JOLT) * extent
        if self._velocity and np.linalg.norm(change) > credible:
            jolt = change
        if seconds > SHORTEST_STEP / 4:
            self._velocity = Velocity.between(np.eye(4), motion, seconds)
        return Step(motion, jolt, self._velocity)
