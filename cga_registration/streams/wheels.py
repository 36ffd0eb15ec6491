"""The odometry that comes on a topic."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.streams.frame_tree import link_of
from cga_registration.streams.notes import Notes, OneSender
from cga_registration.streams.robot_tree import RobotTree
from cga_registration.streams.series import Series

SPAN = 0.5
"""Seconds over which the pose is compared with the twist."""
LEAST_TRAVEL = 0.05
"""Metres or radians that the twist must claim in them."""
STANDING = 0.02
"""A pose stands if it moves by less than this share of that."""


class Wheels:
    """Collects nav_msgs/Odometry messages, of rclpy or rosbags."""

    def __init__(self, history: float = math.inf) -> None:
        self.odom = self.child = ""
        """The frames of the messages, once there is a sound one."""
        self._tree, self._history = RobotTree(history), history
        self._rows = Series(np.empty((0, 14)))
        """Stamp, position, quaternion and twist."""
        self._sender, self._notes = OneSender(), Notes()
        self._child = ""

    def add(self, message: Any, odom: str, base: str) -> None:
        """`odom` and `base` stand in for frames that the message leaves empty."""
        parent, child, _, row = link_of(message)
        parent, child = parent or odom, child or base
        if not self._sender.admits(f"{parent} to {child}", row[0]):
            self._notes.add(f"{parent} to {child}", row[0])
            return
        self._child = child
        if self._tree.add((parent, child, False, row)):
            self.odom, self.child = parent, child
            self._rows.add((*row, *_twist(message)), self._history)

    @property
    def stamps(self) -> Array:
        """Of the sound messages that are kept."""
        return self._rows.stamps

    @property
    def newest(self) -> float:
        """The last stamp, or minus infinity."""
        return self._rows.newest

    def at(self, stamp: float, max_gap: float) -> Array | None:
        """T_odom_carried, where it is known and sound."""
        if not self.child or self._stands(stamp):
            return None
        return self._tree.lookup(self.odom, self.child, stamp, max_gap)

    def last_reset(self, stamp: float) -> float:
        """As `RobotTree.last_reset`."""
        return self._tree.last_reset(self.odom, self.child, stamp)

    def problems(self, topic: str, stamp: float) -> Iterator[str]:
        """What is wrong with the messages around `stamp`."""
        yield from self._tree.problems(self.odom, self._child, stamp, f"on {topic}")
        for other in self._notes.near(stamp):
            yield (
                f"{topic} carries the odometry {other} besides {self._sender.name}, and only the "
                "latter is used; give each a topic of its own"
            )
        if self._stands(stamp):
            yield (
                f"The pose on {topic} stands while its twist moves, so this odometry is left out; "
                "make its driver integrate the pose, or pass it through robot_localization"
            )

    def _stands(self, stamp: float) -> bool:
        last = int(np.searchsorted(self._rows.stamps, stamp, "right"))
        first = max(int(np.searchsorted(self._rows.stamps, stamp - SPAN, "right")) - 1, 0)
        rows = self._rows.rows[first:last]
        if len(rows) < 2:
            return False
        with np.errstate(all="ignore"):
            # A twist may be that of the step before its message, or of the step after it.
            twists = np.minimum(np.abs(rows[1:, 8:]), np.abs(rows[:-1, 8:]))
            claimed = np.linalg.norm(np.diff(rows[:, 0]) @ twists)
            moved = np.linalg.norm(np.ptp(rows[:, 1:8], axis=0))
        return bool(LEAST_TRAVEL < claimed < math.inf and moved < STANDING * claimed)


def _twist(message: Any) -> tuple[float, ...]:
    if not hasattr(message, "twist"):
        return (0.0,) * 6
    v, w = message.twist.twist.linear, message.twist.twist.angular
    return v.x, v.y, v.z, w.x, w.y, w.z
