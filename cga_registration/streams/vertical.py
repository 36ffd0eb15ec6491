"""The direction against gravity, from rows of an IMU: stamp, rad/s, m/s² and orientation."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import rotations_of

GRAVITY = 9.81
FRESH = 0.2
"""Seconds for which a message stands for the present."""
WINDOW = 2.0
"""Seconds over which accelerations are averaged. Gaining 0.5 m/s in them tilts it by 1.5°."""
SHORTEST_WINDOW = 1.0
"""Seconds. On a real car, half a second left the vertical up to 16° off."""
STEADY = math.radians(3.0)
"""How far the halves of the window may differ, where no odometry tells the robot's own part."""
WEIGHT_ERROR = 0.05
"""Share by which the average may differ from gravity: an uncalibrated accelerometer's error."""
STEEPEST_PULL = math.radians(30.0)
"""No ground robot's own acceleration leans the felt vertical farther, over a whole window."""
TILT_ERROR = math.radians(7.0)
"""The most that a sound orientation is off."""
SPAN = 0.2
"""Seconds of odometry from which a velocity is taken, and of forces that vibration cancels in."""

RATE, FORCE, ORIENTATION = slice(1, 4), slice(4, 7), slice(7, 11)

Path = Callable[[float], Array | None]
"""The IMU's 4x4 pose in an odometry frame at a stamp, where known."""


def vertical(rows: Array, stamp: float, own: Array | None) -> tuple[Array | None, bool]:
    """The unit vector in the IMU's frame, or None if unsure, from the window before `stamp`.

    It is the orientation's, unless the accelerations contradict that, which the flag then says.
    `own` is the robot's `own_acceleration`, where odometry gives it.
    """
    rows = rows[rows[:, 0] <= stamp]
    if not len(rows) or rows[-1, 0] < stamp - FRESH:
        return None, False
    up = of_orientations(rows[-1:])[0]
    oriented = bool(np.isfinite(up).all())
    rows = rows[np.isfinite(rows[:, FORCE]).all(axis=1)]
    if not len(rows):
        return up if oriented else None, False
    felt, (start, end) = _in_last_frame(rows), rows[[0, -1], 0]
    weight = felt.mean(axis=0) - (0.0 if own is None else own)
    if oriented:
        # Either will do, since the gyroscope or the odometry may be the one at fault.
        ups = np.nan_to_num(of_orientations(rows))
        plain = _angle(ups.mean(axis=0), rows[:, FORCE].mean(axis=0))
        if min(plain, _angle(up, weight)) < (STEEPEST_PULL if own is None else TILT_ERROR):
            return up, False
    if end - start < SHORTEST_WINDOW:
        return None, False
    steady = own is not None or _angle(*(h.mean(axis=0) for h in np.array_split(felt, 2))) < STEADY
    size = np.linalg.norm(weight)
    if steady and abs(size / GRAVITY - 1) < WEIGHT_ERROR:
        return weight / size, oriented
    return None, False


def of_orientations(rows: Array) -> Array:
    """(N, 3): the vertical in the IMU's frame, as each row's orientation has it."""
    x, y, z, w = rows[:, ORIENTATION].T
    ups = np.column_stack([x * z - w * y, y * z + w * x, (w * w + z * z - x * x - y * y) / 2])
    return ups / np.linalg.norm(ups, axis=1, keepdims=True)


def denies_turn(rows: Array) -> bool:
    """Whether gravity stays put in an IMU whose gyroscope claims that it is tipping over."""
    rows = rows[np.isfinite(rows[:, :7]).all(axis=1)]
    if len(rows) < 2 or (seconds := rows[-1, 0] - rows[0, 0]) < 3 * SPAN:
        return False
    rate, force = rows[:, RATE].mean(axis=0), rows[:, FORCE].mean(axis=0)
    claimed = np.linalg.norm(np.cross(rate, force)) * seconds
    felt = np.linalg.norm(np.ptp(block_means(rows[:, FORCE], seconds), axis=0))
    # In a steady curve, the felt vertical leans off the axis of the turn and stays put too.
    tipping = STEEPEST_PULL < _angle(rate, force) < math.pi - STEEPEST_PULL
    return bool(tipping and claimed > max(4 * felt, TILT_ERROR * GRAVITY))


def block_means(vectors: Array, seconds: float) -> Array:
    """The means over each SPAN of (N, 3) vectors that last so long."""
    size = len(vectors) // min(max(int(seconds / SPAN), 1), len(vectors))
    return vectors[len(vectors) % size :].reshape(-1, size, 3).mean(axis=1)


def _in_last_frame(rows: Array) -> Array:
    """The accelerations, each turned by what the gyroscope has measured since."""
    steps = rotations_of(-np.nan_to_num(rows[1:, RATE]) * np.diff(rows[:, 0])[:, None])
    turns, reach = np.concatenate([steps, np.eye(3)[None]]), 1
    while reach < len(turns):  # running products from the end, by doubling
        turns[:-reach] = turns[reach:] @ turns[:-reach]
        reach *= 2
    return np.einsum("nij,nj->ni", turns, rows[:, FORCE])


def own_acceleration(stamps: Array, path: Path) -> Array | None:
    """The robot's mean over the window with these stamps, in the IMU's frame at its end."""
    if not len(stamps) or (end := stamps[-1]) - (start := stamps[0]) < SHORTEST_WINDOW:
        return None
    poses = [T for t in (start, start + SPAN, end - SPAN, end) if (T := path(t)) is not None]
    if len(poses) < 4:
        return None
    first, second, third, last = (T[:3, 3] for T in poses)
    gain = ((last - third) - (second - first)) / SPAN
    return gain / (end - start - SPAN) @ poses[-1][:3, :3]


def _angle(first: Array, second: Array) -> float:
    return math.atan2(np.linalg.norm(np.cross(first, second)), first @ second)
