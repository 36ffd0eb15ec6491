"""Notices a LiDAR that has hung, and whose driver sends an old cloud with new stamps."""

from __future__ import annotations

import math
import zlib
from collections import deque

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import difference

REMEMBERED = 8
"""Clouds. A driver may go round a ring of buffers."""
SHIFT, TURN = 0.05, math.radians(1.0)
"""Metres and radians by which a sensor cannot move without seeing something else."""
LIVE = 4
"""A sensor that has sent so many different clouds in a row has noise, and is not a file."""


class RepeatCheck:
    """For one sensor. A file, or a standing robot in a simulator, repeats itself with no fault."""

    def __init__(self) -> None:
        self._seen: deque[tuple[int, Array | None]] = deque(maxlen=REMEMBERED)
        """Checksums, with the odometry at which each first came."""
        self._last, self._fresh = -1, 0

    def is_stale(self, sample: Array, odometry: Array | None) -> bool:
        """Whether these points were sent before, from another place for all that is known."""
        checksum = zlib.crc32(np.ascontiguousarray(sample).tobytes())
        again, self._last = checksum == self._last, checksum
        poses = [pose for seen, pose in self._seen if seen == checksum]
        if not poses:
            self._seen.append((checksum, odometry))
            self._fresh += 1
            return False
        if odometry is None or poses[0] is None:
            self._fresh *= again
            return self._fresh >= LIVE
        turn = np.trace(odometry[:3, :3].T @ poses[0][:3, :3]) < 1 + 2 * math.cos(TURN)
        return bool(turn or np.linalg.norm(difference(odometry, poses[0])[:3]) > SHIFT)
