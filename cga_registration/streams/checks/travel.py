"""Compares the odometry's motion with that of the accepted poses."""

from __future__ import annotations

from collections import deque

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import turns_of
from cga_registration.streams.checks.jumps import LEAST_SHIFT, LEAST_TURN

SPAN = 2.0
"""Seconds. The motion since each pose within them is compared."""
GAP_SHARE = 0.5
"""Share of the longest such motion by which the two may differ: far more than bad wheels do."""
POSES = 50
"""Most that are kept."""


class TravelCheck:
    """Only names the fault: the tracker itself weighs the odometry against each scan.

    It does so at once, since between scans a listener on TF has only the odometry.
    """

    def __init__(self) -> None:
        self._recent: deque[tuple[float, Array, Array]] = deque(maxlen=POSES)
        self.disagrees = False
        """Whether the odometry has lately told of another motion than the scans."""

    def add(self, stamp: float, pose: Array, odometry: Array, reset: float) -> None:
        """Take a body's accepted pose, the odometry's of the same, and when that last jumped."""
        earlier = [each for each in self._recent if max(stamp - SPAN, reset) <= each[0] < stamp]
        self._recent.append((stamp, pose, odometry))
        self.disagrees = False
        if not earlier:
            return
        seen = np.linalg.solve(np.array([each[1] for each in earlier]), pose[None])[::-1]
        told = np.linalg.solve(np.array([each[2] for each in earlier]), odometry[None])[::-1]
        gaps = _sizes(np.linalg.solve(told, seen))
        motions = np.maximum.accumulate(np.maximum(_sizes(seen), _sizes(told)))
        self.disagrees = bool(
            (gaps > np.array([LEAST_SHIFT, LEAST_TURN]) + GAP_SHARE * motions).any()
        )


def _sizes(motions: Array) -> Array:
    """(N, 2): the length and the angle of each 4x4."""
    return np.linalg.norm([motions[:, :3, 3], turns_of(motions[:, :3, :3])], axis=2).T
