"""Compares the odometry's motion with that of the accepted poses."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import inverse, turns_of

SPAN = 1.0
"""Seconds over which the two are compared."""
LEAST_GAP, GAP_SHARE = 0.2, 0.5
"""Metres or radians, and a share of the motion, by which they may differ: more than bad wheels."""
STRIKES = 3
"""Spans in a row. A kidnapping, a slip or a reset spoils one or two."""


class TravelCheck:
    """Only names the fault: the tracker itself weighs the odometry against each scan."""

    def __init__(self) -> None:
        self._last: tuple[float, Array, Array] | None = None
        self._strikes = 0

    @property
    def disagrees(self) -> bool:
        """Whether the odometry keeps telling of another motion than the scans."""
        return self._strikes >= STRIKES

    def add(self, stamp: float, pose: Array, odometry: Array) -> None:
        """Take an accepted pose of a body, and the odometry's of the same."""
        last = self._last
        if last and 0 <= stamp - last[0] < SPAN:
            return
        self._last = stamp, pose, odometry
        if last is None or not 0 < stamp - last[0] <= 3 * SPAN:
            return
        steps = np.array([inverse(last[1]) @ pose, inverse(last[2]) @ odometry])
        seen, told = np.hstack([steps[:, :3, 3], turns_of(steps[:, :3, :3])])
        gap = np.linalg.norm(turns_of(steps[:1, :3, :3] @ steps[1, :3, :3].T))
        gap = np.hypot(gap, np.linalg.norm((seen - told)[:3]))
        motion = max(np.linalg.norm(seen), np.linalg.norm(told))
        self._strikes = self._strikes + 1 if gap > LEAST_GAP + GAP_SHARE * motion else 0
