"""Poses in time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.io.trajectories import pose_matrix
from cga_registration.streams.series import Series

SAME_STAMP = 1e-3
"""Seconds within which a pose counts as taken at a stamp: text files round their stamps."""


def as_xyz_xyzw(pose: Array) -> Array:
    """The position and the quaternion of a 4x4, or of each of N."""
    quaternion = Rotation.from_matrix(np.array(pose[..., :3, :3])).as_quat()
    return np.concatenate([pose[..., :3, 3], quaternion], axis=-1)


def holds_pose(row: Sequence[float]) -> bool:
    """Whether a row of a Timeline is finite, and has a quaternion."""
    return math.isfinite(sum(row)) and math.hypot(*row[4:]) > 0.5


class Timeline(Series):
    """Poses between rows of (stamp, x, y, z, qx, qy, qz, qw), given in any order.

    Rows that hold no pose, such as the zeros of a receiver without a fix, are left out. A `static`
    timeline has its last row at all times.
    """

    def __init__(self, rows: Array, static: bool = False) -> None:
        rows = rows[np.isfinite(rows).all(axis=1) & (np.linalg.norm(rows[:, 4:], axis=1) > 0.5)]
        super().__init__(rows[-1:] if static else rows)
        self.static = static

    def add(self, row: Sequence[float], history: float = math.inf) -> None:
        """Take one more row."""
        if holds_pose(row):
            if self.static:
                self.clear()
            super().add(row, history)

    def at(self, stamp: float, max_gap: float) -> Array | None:
        """The 4x4 at `stamp`. None beyond the ends, and in gaps of over `max_gap` seconds."""
        if not len(self.stamps):
            return None
        after = int(np.searchsorted(self.stamps, stamp))
        near = slice(max(after - 1, 0), after + 1)
        stamps, poses = self.stamps[near], self.rows[near, 1:]
        if len(stamps) == 2 and stamps[1] - stamps[0] <= max_gap + SAME_STAMP:
            return _between(poses[0], poses[1], (stamp - stamps[0]) / (stamps[1] - stamps[0]))
        gaps = np.abs(stamps - stamp)
        nearest = poses[gaps.argmin()]
        return (
            pose_matrix(nearest[:3], nearest[3:])
            if self.static or gaps.min() <= SAME_STAMP
            else None
        )


def _between(first: Array, second: Array, share: float) -> Array:
    """Linear in position, and along the shortest arc in rotation."""
    start = Rotation.from_quat(first[3:])
    turn = Rotation.from_rotvec(share * (start.inv() * Rotation.from_quat(second[3:])).as_rotvec())
    return pose_matrix(first[:3] + share * (second[:3] - first[:3]), (start * turn).as_quat())
