"""The direction against gravity, from the messages of an IMU."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.streams.series import Series

GRAVITY = 9.81
FRESH = 0.2
"""Seconds for which a message stands for the present."""
WINDOW = 2.0
"""Seconds over which accelerations are averaged. Gaining 0.5 m/s in them tilts it by 1.5°."""
STEADY = math.radians(3.0)
"""How far the halves of the window may differ, where no odometry tells the robot's own part."""
WEIGHT_ERROR = 0.05
"""Share by which the average may differ from gravity: an uncalibrated accelerometer's error."""
CONTRADICTION = math.radians(45.0)
"""No ground robot's acceleration leans this far. An orientation that does is not as in REP 145."""
SPAN = 0.2
"""Seconds of odometry from which a velocity is taken."""

_ACCELERATION, _RATE, _ORIENTATION = slice(1, 4), slice(4, 7), slice(7, 11)

Path = Callable[[float], Array | None]
"""The IMU's 4x4 pose in an odometry frame at a stamp, where known."""


class Vertical:
    """Uses the IMU's orientation where it has one, and else its mean acceleration."""

    def __init__(self, history: float = math.inf) -> None:
        self.frame = ""
        self.samples = Series(np.empty((0, 11)))
        self._history = history

    def add(self, message: Any) -> None:
        """Take a sensor_msgs/Imu, of rclpy or rosbags."""
        a, w, q = message.linear_acceleration, message.angular_velocity, message.orientation
        row = [
            stamp_seconds(message.header.stamp),
            *_given((a.x, a.y, a.z), message.linear_acceleration_covariance),
            *_given((w.x, w.y, w.z), message.angular_velocity_covariance),
            *_given((q.x, q.y, q.z, q.w), message.orientation_covariance),
        ]
        # Drivers without an orientation often leave the identity, which no filter gives exactly.
        if not any(row[7:10]) and not message.orientation_covariance[0] > 0:
            row[10] = 0.0
        self.frame = message.header.frame_id.lstrip("/")
        self.samples.add(row, self._history)

    def at(self, stamp: float, path: Path) -> Array | None:
        """The unit vector in the IMU's frame, from the messages up to `stamp`. None if unsure."""
        rows = self.samples.between(stamp - WINDOW, stamp)
        if not len(rows) or rows[-1, 0] < stamp - FRESH:
            return None
        if np.linalg.norm(rows[-1, _ORIENTATION]) > 0.5:
            up = Rotation.from_quat(rows[-1, _ORIENTATION].copy()).as_matrix()[2]
            felt = rows[rows[:, 0] >= stamp - FRESH, _ACCELERATION].mean(axis=0)
            if not felt.any() or _angle(up, felt) < CONTRADICTION:
                return up
        return _from_accelerations(rows, path)


def _given(values: tuple[float, ...], covariance: Array) -> tuple[float, ...]:
    """Zeros for a part of the message that is broken, or marked as absent."""
    return values if covariance[0] != -1 and math.isfinite(sum(values)) else (0.0,) * len(values)


def _from_accelerations(rows: Array, path: Path) -> Array | None:
    start, end = rows[[0, -1], 0]
    if end - start < 2 * SPAN:
        return None
    felt = _in_last_frame(rows)
    if np.linalg.norm(felt.mean(axis=0)) < math.sqrt(GRAVITY):  # Livox's IMUs report in g
        felt *= GRAVITY
    own = _mean_acceleration(path, start, end)
    halves = (half.mean(axis=0) for half in np.array_split(felt, 2))
    if own is None and _angle(*halves) > STEADY:
        return None
    weight = felt.mean(axis=0) - (0.0 if own is None else own)
    size = np.linalg.norm(weight)
    return weight / size if abs(size / GRAVITY - 1) < WEIGHT_ERROR else None


def _in_last_frame(rows: Array) -> Array:
    """The accelerations, each turned by what the gyroscope has measured since."""
    steps = Rotation.from_rotvec(-rows[1:, _RATE] * np.diff(rows[:, 0])[:, None]).as_matrix()
    turns, reach = np.concatenate([steps, np.eye(3)[None]]), 1
    while reach < len(turns):  # running products from the end, by doubling
        turns[:-reach] = turns[reach:] @ turns[:-reach]
        reach *= 2
    return np.einsum("nij,nj->ni", turns, rows[:, _ACCELERATION])


def _mean_acceleration(path: Path, start: float, end: float) -> Array | None:
    """The robot's own from `start` to `end`, in the IMU's frame at the end."""
    poses = [T for t in (start, start + SPAN, end - SPAN, end) if (T := path(t)) is not None]
    if len(poses) < 4:
        return None
    first, second, third, last = (T[:3, 3] for T in poses)
    gain = ((last - third) - (second - first)) / SPAN
    return gain / (end - start - SPAN) @ poses[-1][:3, :3]


def _angle(first: Array, second: Array) -> float:
    return math.atan2(np.linalg.norm(np.cross(first, second)), first @ second)
