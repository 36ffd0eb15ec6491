"""Finds the poses of a stream that no motion explains: spikes, resets and second publishers."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.poses import inverse
from cga_registration.streams.timeline import SAME_STAMP, Timeline, as_xyz_xyzw

LEAST_SHIFT, LEAST_TURN = 0.15, math.radians(5.0)
"""Metres and radians. A filter's own corrections are smaller."""
ACCELERATION, ANGULAR_ACCELERATION = 10.0, 20.0
"""m/s² and rad/s²: hard braking, and a scanner that is swung by hand."""
BASELINE = 0.3
"""Seconds over which the speed is taken."""
JITTER = 0.1
"""Seconds by which a stamp may be off, as when messages are stamped on receipt."""
WINDOW = 3.0
"""Seconds that are looked back."""
RETURNS = 3
"""Jumps in the window that undo the one before. A spike has one, and a reset none."""
CALM = 1.0
"""Seconds after the last of so many, from which the stream is used again."""
SPIKES = 4
"""Most single poses in the window that are passed over."""


@dataclass(frozen=True, eq=False)
class Steadiness:
    """What a stream is worth around one stamp."""

    poses: Timeline | None
    """Without its spikes. None if it cannot be trusted at that stamp."""
    last_jump: float = -math.inf
    to_and_fro: bool = False
    spikes_only: bool = True


def steadiness(line: Timeline, stamp: float) -> Steadiness:
    """Judges by the rows before `stamp` and two after it, so that reading ahead changes nothing.

    A pose that has jumped is believed once the next one follows from it.
    """
    after = int(np.searchsorted(line.stamps, stamp - SAME_STAMP))
    first = min(int(np.searchsorted(line.stamps, stamp - WINDOW)), max(after - 3, 0))
    rows, after = line.rows[first : after + 2], after - first
    jumped = jumps(rows)
    if not jumped.any():
        return Steadiness(line)
    stamps, returns = rows[jumped, 0], _returns(rows, jumped)
    found = Steadiness(None, stamps[-1], len(returns) >= RETURNS, spikes_only=False)
    spikes = jumped & ~np.roll(jumped, 1)  # a spike's second jump is the way back
    if spikes.sum() <= SPIKES and len(stamps) <= 2 * SPIKES and not jumps(rows[~spikes]).any():
        return replace(found, poses=Timeline(rows[~spikes]), spikes_only=True)
    if (found.to_and_fro and returns[-1] > stamp - CALM) or after == len(rows):
        return found
    confirmed = after + 1 < len(rows) and not jumped[after + 1]
    across = rows[after, 0] > stamp + SAME_STAMP
    if jumped[after] and (across or not confirmed):
        return found
    return replace(found, poses=Timeline(rows[after - across : after + 1]))


class PoseJumpCheck:
    """The same test for the accepted poses of one body, as they come."""

    def __init__(self) -> None:
        self._rows: deque[Array] = deque(maxlen=8)
        self._jumped = False
        self._T_map_odom: Array | None = None
        """By the last pose that was no jump."""

    def is_jump(self, stamp: float, pose: Array, odometry: Array | None) -> bool:
        """Not if the odometry has it too, and never twice in a row: the second confirms it."""
        rows, row = self._rows, np.r_[stamp, as_xyz_xyzw(pose)]
        if rows and not -JITTER < stamp - rows[-1][0] < CALM:
            rows.clear()
        if rows:  # the scans of several LiDARs may be a little out of order
            row[0] = max(stamp, rows[-1][0])
        jumped = bool(jumps(np.array([*rows, row]))[-1])
        if jumped and odometry is not None and self._T_map_odom is not None:
            jumped = differ(row.tolist(), [stamp, *as_xyz_xyzw(self._T_map_odom @ odometry)])
        self._jumped = jumped and not self._jumped
        if jumped and not self._jumped:
            rows.clear()
        if not self._jumped:
            rows.append(row)
            self._T_map_odom = None if odometry is None else pose @ inverse(odometry)
        return self._jumped


def jumps(rows: Array) -> NDArray[np.bool_]:
    """Marks each row of a Timeline that does not follow from those before it."""
    jumped = np.zeros(len(rows), bool)
    if len(rows) < 3:
        return jumped
    stamps = rows[:, 0]
    seconds = np.diff(stamps)[1:]
    start = np.maximum(np.searchsorted(stamps, stamps[1:-1] - BASELINE, "right") - 1, 0)
    # The first rows have no past, and take the speed of the first baseline, once there is one.
    first = int(np.searchsorted(stamps, stamps[0] + BASELINE))
    end = np.maximum(np.arange(1, len(rows) - 1), first * (first < len(rows) - 1))
    baselines = np.maximum(stamps[end] - stamps[start], JITTER)
    for values, least, acceleration in (
        (rows[:, 1:4], LEAST_SHIFT, ACCELERATION),
        (_turns(rows), LEAST_TURN, ANGULAR_ACCELERATION),
    ):
        steps = np.diff(values, axis=0)
        speeds = _lengths(values[end] - values[start]) / baselines
        allowed = least + speeds * (seconds + JITTER)
        allowed += acceleration * seconds * (seconds + BASELINE) / 2
        # A step like the one before it is a steady motion, however fast.
        jumped[2:] |= np.minimum(_lengths(steps[1:]), _lengths(np.diff(steps, axis=0))) > allowed
    return jumped


def differ(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether the poses in two rows of a Timeline are a jump apart, for a body that stands."""
    rows = np.array([first, second])
    shift, turn = (np.linalg.norm(a - b) for a, b in (rows[:, 1:4], _turns(rows)))
    return bool(shift > LEAST_SHIFT or turn > LEAST_TURN)


def _returns(rows: Array, jumped: NDArray[np.bool_]) -> Array:
    """The stamps of the jumps that lead most of the way back."""
    steps = np.diff(np.hstack([rows[:, 1:4], _turns(rows)]), axis=0)[jumped[1:]]
    return rows[jumped, 0][1:][_lengths(steps[1:] + steps[:-1]) < _lengths(steps[:-1]) / 2]


def _turns(rows: Array) -> Array:
    """Twice the quaternions, with steady signs: their distances are about the angles."""
    flips = np.einsum("ij,ij->i", rows[1:, 4:], rows[:-1, 4:]) < 0
    return rows[:, 4:] * np.where(np.cumsum(np.r_[False, flips]) % 2, -2.0, 2.0)[:, None]


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
