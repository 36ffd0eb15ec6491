"""Compares the turns that a gyroscope claims with those between consecutive scans.

That needs neither a map nor a tracker, which a wrong gyroscope would have misled.
"""

from __future__ import annotations

import math
from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.streams.checks.turns import turn_between
from cga_registration.streams.imu import RATE_UNITS, Inertial

LONGEST_STEP = 0.6
"""Seconds between scans that can be compared."""
ERROR, ERROR_SHARE = math.radians(0.6), 0.5
"""How far the two turns may differ: coarse ICP's error, and a share of the turn for the skew."""
SHIFTS = np.linspace(-0.05, 0.1, 7)
"""Seconds. A cloud without point times may be of any moment in its sweep."""
VOTES, LEAST_VOTES = 8, 3
"""The last turns that count, and the fewest that can rule a unit out."""
SPOT_CHECK = 1.0
"""Seconds between comparisons, while all is well."""


@dataclass(frozen=True, eq=False)
class ScanSample:
    """A sample of a scan's points, and the time of their middle."""

    points: Array
    moment: float


class GyroscopeCheck:
    """Learns the unit of the rates, and whether any unit fits."""

    def __init__(self) -> None:
        self._votes: deque[frozenset[float]] = deque(maxlen=VOTES)
        """The units that have fitted, for each turn that told them apart."""
        self._turns: deque[frozenset[float]] = deque(maxlen=VOTES)
        """The same, for those in which the scans have really turned."""
        self._checked, self._proven = -math.inf, False
        self.failed = False
        """Whether enough turns disagree to tell the user."""

    @property
    def confirmed(self) -> bool:
        """Whether the scans have shown enough turns to know the unit."""
        return max(self._fits().values(), default=0) >= LEAST_VOTES

    def compare(self, before: ScanSample, now: ScanSample, imu: Inertial) -> None:
        """Take two consecutive scans of one sensor. Most are passed over while all is well."""
        if not 0 < now.moment - before.moment <= LONGEST_STEP:
            return
        if (raw := _raw_turns(imu, before.moment, now.moment)) is None:
            return
        unit = self._unit(imu)
        settled = len(self._votes) == VOTES and unit in self._votes[-1]
        turning = np.linalg.norm(raw[0]) > 3 * ERROR or (
            self._votes and unit not in self._votes[-1]
        )
        if abs(now.moment - self._checked) < SPOT_CHECK and (settled or not turning):
            return
        self._checked = now.moment
        if (seen := turn_between(before.points, now.points, unit * raw[0])) is None:
            return
        fitting = frozenset(unit for unit in RATE_UNITS.values() if _fits(unit * raw, seen))
        if len(fitting) == len(RATE_UNITS):
            return
        if np.linalg.norm(seen) > ERROR / (1 - ERROR_SHARE):
            self._turns.append(fitting)
        else:  # in deg/s, any gyroscope says that it hardly turns
            fitting = frozenset(
                unit for unit in fitting if _misses(self._turns, unit) < LEAST_VOTES
            )
        self._votes.append(fitting)

    def corrected(self, imu: Inertial) -> Inertial | None:
        """In the unit that fits the scans. None if none does, and then until every vote does."""
        unit = self._unit(imu)
        misses = _misses(self._votes, unit)
        self.failed = misses >= LEAST_VOTES or (self.failed and misses > 0)
        self._proven |= len(self._votes) == VOTES and not misses
        # A few wrong turns ruin a tracker, so one is enough to hold back an IMU that is new.
        return (
            None if self.failed or (misses and not self._proven) else replace(imu, rate_unit=unit)
        )

    def _fits(self) -> Counter[float]:
        return Counter(unit for units in self._votes for unit in units)

    def _unit(self, imu: Inertial) -> float:
        """What the IMU's own samples suggest only breaks a tie."""
        fits = self._fits()
        return max(RATE_UNITS.values(), key=lambda unit: fits[unit] + 0.5 * (unit == imu.rate_unit))


def _misses(votes: deque[frozenset[float]], unit: float) -> int:
    return sum(unit not in units for units in votes)


def _raw_turns(imu: Inertial, start: float, end: float) -> Array | None:
    """The rates' integrals as sent, in the scan's frame: over this time, then under each shift."""
    samples = imu.between(start + SHIFTS[0] - LONGEST_STEP / 2, end + SHIFTS[-1])
    times = samples[:, 0]
    if len(times) < 2 or times[0] > start or times[-1] < end - SHIFTS[-1]:
        return None
    if np.diff(times).max() > LONGEST_STEP / 2:
        return None
    steps = (samples[1:, 1:4] + samples[:-1, 1:4]) / 2 * np.diff(times)[:, None] / imu.rate_unit
    angles = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
    shifts = np.r_[0.0, SHIFTS]
    shifts = shifts[(start + shifts >= times[0]) & (end + shifts <= times[-1] + 1e-3)]
    turns = [
        np.interp(end + shifts, times, a) - np.interp(start + shifts, times, a) for a in angles.T
    ]
    if not len(shifts) or imu.mounting is None:
        return None
    return np.transpose(turns) @ imu.mounting[:3, :3].T


def _fits(claimed: Array, seen: Array) -> bool:
    sizes = np.maximum(np.linalg.norm(claimed, axis=1), np.linalg.norm(seen))
    return bool((np.linalg.norm(claimed - seen, axis=1) < ERROR + ERROR_SHARE * sizes).any())
