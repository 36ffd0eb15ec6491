"""How the sensor moved between frames, by all that does not depend on the map."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.diagnosis import causes
from cga_registration.evaluation.diagnosis.gaps import stall_after, usual_period
from cga_registration.evaluation.diagnosis.journal import pose_of
from cga_registration.poses import inverse

COVERED_SHARE = 1 / 3
"""A sensor with less of its usual returns from beyond arm's length is covered."""
LEAST_JUMP = 1.5
DRIFT = 0.1
"""Dead reckoning is off by less than so many metres, plus this share of the distance driven."""
LEAST_SPEED = 0.5
"""In m/s: what a robot may do unseen, though it has stood so far."""


class Motion:
    """Of the journal's records."""

    def __init__(self, records: np.ndarray) -> None:
        self.records, self.times = records, records["time"]
        self.period = usual_period(self.times[records["sensor"] == 0])
        self.covered = _covered(records)
        steps = np.diff(self.times, prepend=self.times[0])
        self.stalled = np.where(steps > stall_after(self.period), steps - self.period, 0.0)
        """Seconds without scans before each frame."""
        blind = self.covered | ~np.isfinite(records["odometry"][:, 0, 0])
        unseen = np.where(blind | np.r_[False, blind[:-1]], steps, self.stalled)
        self._unseen = np.cumsum(unseen)
        fields = records["wheels"], records["truth"][..., 3], records["odometry"][..., 3]
        self._paths = [_path(self.times, positions) for positions in fields]
        posed = records[(records["accepted"] > 0) & (records["sensor"] == 0)]
        self._speed = speed = max(_top_speed(posed["time"], posed["pose"][..., 3]), LEAST_SPEED)
        rolled = np.diff(self._paths[0], prepend=math.nan) * (unseen > 0)
        self._reach = np.cumsum(np.where(np.isnan(rolled), speed * unseen, rolled))
        """Metres that the robot may have driven unseen."""

    def dead_reckoned(self, pose: Array, row: int, to: int) -> Array | None:
        """`pose` is that of one frame. Returns another's, by the tracker's odometry."""
        if row == to:
            return pose
        start, end = (pose_of(self.records["odometry"][k]) for k in (row, to))
        if start is None or end is None or self.records["track"][row] != self.records["track"][to]:
            return None
        return pose @ inverse(start) @ end

    def unseen(self, row: int, to: int) -> float:
        """Seconds between two frames in which no scan showed the motion."""
        return float(abs(self._unseen[to] - self._unseen[row]))

    def driven(self, row: int, to: int) -> float:
        """Metres between two frames, by the wheels, the reference or the scans. NaN if unknown."""
        paths = self._paths[:2] if self.unseen(row, to) else self._paths
        lengths = (abs(float(path[to] - path[row])) for path in paths)
        return next(filter(math.isfinite, lengths), math.nan)

    def reach(self, row: int, to: int) -> float:
        """Metres that the robot can drive between two frames, whatever odometry makes of it."""
        return LEAST_JUMP + 1.5 * self._speed * float(self.times[to] - self.times[row])

    def slack(self, row: int, to: int) -> float:
        """Metres by which `dead_reckoned` may be off without anyone having moved the robot."""
        driven = np.nan_to_num(self.driven(row, to))
        return float(LEAST_JUMP + DRIFT * driven + 2 * abs(self._reach[to] - self._reach[row]))

    def velocity(self, row: int) -> tuple[Array, float] | None:
        """The step from a frame to the next or from the last, and its seconds."""
        records = self.records
        for first in range(row, max(row - 2, -1), -1):
            later = np.flatnonzero(
                records["stamp"][first : first + 9] > records["stamp"][first] + self.period / 2
            )
            if not len(later):
                continue
            pair = records[[first, first + later[0]]]
            field = "pose" if pair["verified"].all() else "odometry"
            start, end = map(pose_of, pair[field])
            if start is not None and end is not None:
                return inverse(start) @ end, float(np.diff(pair["stamp"])[0])
        return None


def _covered(records: np.ndarray) -> np.ndarray:
    covered = records["cause"] == causes.COVERED
    for sensor in np.unique(records["sensor"]):
        own = (records["sensor"] == sensor) & np.isfinite(records["returns"])
        good = own & (records["verified"] > 0)
        if own.any():
            returns = records["returns"]
            usual = np.median(returns[good]) if good.any() else returns[own].max()
            few = own & ((returns < COVERED_SHARE * usual) | ((usual == 0) & ~good.any()))
            covered |= few & (records["verified"] == 0)
    return covered


def _speeds(times: Array, positions: Array) -> tuple[Array, Array]:
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    return steps, steps / np.maximum(np.diff(times), 0.02)


def _top_speed(times: Array, positions: Array) -> float:
    return float(np.percentile(_speeds(times, positions)[1], 90)) if len(times) > 1 else 0.0


def _path(times: Array, positions: Array) -> Array:
    """Metres driven up to each frame, NaN where none is near. A jump is no driving."""
    known = np.flatnonzero(np.isfinite(positions[:, 0]))
    if len(known) < 2:
        return np.full(len(times), math.nan)
    steps, speeds = _speeds(times[known], positions[known])
    steps[speeds > 4 * max(np.percentile(speeds, 90), LEAST_SPEED) + 5] = 0
    lengths = np.r_[0, np.cumsum(steps)]
    return np.interp(np.arange(len(times)), known, lengths, math.nan, math.nan)
