"""Notices a LiDAR that has hung, and whose driver sends an old cloud with new stamps."""

from __future__ import annotations

import math
import zlib
from collections import deque

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import difference
from cga_registration.streams.aids import Aids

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
        self._stale: set[int] = set()
        """Those that the odometry has contradicted, which no later reset of it makes good."""
        self._last, self._fresh, self._reset = -1, 0, -math.inf

    def is_stale(self, sample: Array, aids: Aids) -> bool:
        """Whether these points were sent before, from another place for all that is known."""
        odometry = aids.odometry
        if odometry is not None and -math.inf < aids.reset != self._reset:  # that was no motion
            self._seen = deque(((seen, odometry) for seen, _ in self._seen), REMEMBERED)
            self._reset = aids.reset
        checksum = zlib.crc32(np.ascontiguousarray(sample).tobytes())
        again, self._last = checksum == self._last, checksum
        poses = [pose for seen, pose in self._seen if seen == checksum]
        if not poses:
            self._seen.append((checksum, odometry))
            self._stale.clear()
            self._fresh += 1
            return False
        if checksum in self._stale:
            return True
        if odometry is None or poses[0] is None:
            self._fresh *= again
            return self._fresh >= LIVE
        turn = np.trace(odometry[:3, :3].T @ poses[0][:3, :3]) < 1 + 2 * math.cos(TURN)
        if turn or np.linalg.norm(difference(odometry, poses[0])[:3]) > SHIFT:
            self._stale.add(checksum)
        return checksum in self._stale
