"""Compares the vertical that a robot gives with that of its poses in the map.

A wrong vertical rules out the true pose, so that there is nothing to compare it with. Therefore
a search without it gives a second opinion, when the search with it fails.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.result import Result
from cga_registration.streams.aids import Aids
from cga_registration.streams.vertical import STEEPEST_PULL, WINDOW

TILT = math.radians(10.0)
"""Between two verticals that disagree. The search bears less."""
LEANING = math.radians(30.0)
"""A body that leans farther may as well have an IMU with wrong axes."""
SAME_FIT = 0.9
"""Share of the last accepted fitness from which a refused pose is taken for the same track."""
CONVINCING = 10
"""Accepted poses in a row that change the verdict on the vertical."""
TRIAL = 10
"""Scans that a second search may take, for as long as it finds nothing."""
FIRST_PAUSE, LONGEST_PAUSE = 10, 160
"""Scans between second searches. It doubles."""
CONFIRMED_PAUSE = 600
"""The same, once the vertical has been right. The robot is then likelier to be off the map."""

DISAGREES = (
    "The vertical of {} disagrees with the scans' pose in the map, so that input is left out; "
    "check its axes against the cloud's in TF, and that the map is level"
)
OVERTURNED = (
    "The only pose that fits is upside down to the vertical of {}; if the LiDAR is mounted so, "
    "say that in TF"
)


@dataclass(frozen=True, eq=False)
class Claim:
    """The vertical that a robot gives with one scan."""

    up: Array
    """In the sensor's frame."""
    rough: bool
    """It is only what the IMU feels, which can refute a pose but not confirm the vertical."""
    aids: Aids
    map_up: Array

    @classmethod
    def of(cls, aids: Aids, stamp: float, map_up: Array) -> Claim | None:
        """None if the robot gives none."""
        if aids.up is not None:
            return cls(aids.up, False, aids, map_up)
        if aids.imu is None or aids.imu.mounting is None:
            return None
        forces = aids.imu.between(stamp - WINDOW / 4, stamp)[:, 4:]
        felt = aids.imu.mounting[:3, :3] @ forces.sum(axis=0)
        return cls(felt / np.linalg.norm(felt), True, aids, map_up) if felt.any() else None

    @property
    def leans(self) -> bool:
        """Whether it has the body far from level."""
        return lean(self.up, self.aids) > LEANING

    def suits(self, result: Result) -> bool:
        """Whether it agrees with a pose."""
        return bool(self._of(result) @ self.up > math.cos(TILT + STEEPEST_PULL * self.rough))

    def is_overturned_by(self, result: Result) -> bool:
        """Whether it has the body upright, and the pose has it upside down."""
        return not self.leans and lean(self._of(result), self.aids) > math.pi / 2

    def _of(self, result: Result) -> Array:
        return self.map_up @ result.T_target_source[:3, :3]


class UprightCheck:
    """For one body. Says when to ask for a second opinion, and what follows from it."""

    def __init__(self) -> None:
        self.trusted = self.imu_trusted = True
        """Whether the vertical is to be used, and the IMU's samples."""
        self.problem = ""
        self._confirmed, self._fitness = False, math.inf
        self._against = self._due = self._tried = 0
        self._pause = FIRST_PAUSE

    def restart(self) -> None:
        """For a new track. A vertical that has failed stays left out until it agrees again."""
        self._confirmed, self._fitness = False, math.inf
        self._due, self._tried, self._pause = 0, 0, FIRST_PAUSE

    def needs_retry(self, result: Result, claim: Claim) -> bool:
        """Take the verdict on a scan. Returns whether to try it without the IMU and vertical."""
        suits, fits = claim.suits(result), result.status != "rejected"
        # The tracker refuses the pose that it follows, if the vertical suddenly disagrees.
        vetoed = not fits and not suits and result.fitness > SAME_FIT * self._fitness
        self._fitness = result.fitness if result.accepted else math.inf
        if self.trusted and vetoed:
            self._judge(False, claim)
        elif result.accepted and not claim.rough:
            self._against = 0 if suits == self.trusted else self._against + 1
            if self._against >= CONVINCING:
                self._judge(suits, claim)
        if not self.trusted:
            return False
        if result.accepted and (self._confirmed or not claim.leans):
            if suits and not claim.rough:
                self._judge(True, claim)
            return False
        if fits and self._confirmed:
            return False
        self._due -= 1
        return self._due < 0

    def prefers(self, second: Result, first: Result, claim: Claim) -> bool:
        """Take the second opinion. Returns whether it has refuted the vertical, and so wins."""
        suits, fits = claim.suits(second), second.status != "rejected"
        self._tried += not fits or first.status != "rejected"
        if over := second.accepted or self._tried >= TRIAL:
            self._due, self._tried = CONFIRMED_PAUSE if self._confirmed else self._pause, 0
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
        if suits:
            if fits and (over or first.accepted) and not claim.rough:
                self._judge(True, claim)
            return False  # the search with the vertical is the better one, and will get there
        if not second.accepted:
            return False
        # A scan that is turned over fits some buildings. An upright robot and its IMU outvote it.
        if claim.is_overturned_by(second):
            self.problem = OVERTURNED.format(claim.aids.up_from)
            return False
        self._judge(False, claim)
        return True

    def _judge(self, right: bool, claim: Claim) -> None:
        self.trusted = self._confirmed = right
        self._against, self._tried, self._due = 0, 0, CONFIRMED_PAUSE
        source = Aids.up_from if claim.rough else claim.aids.up_from
        self.imu_trusted = right or source != Aids.up_from
        self.problem = "" if right else DISAGREES.format(source)


def lean(vertical: Array, aids: Aids) -> float:
    """The angle of the body's z axis to a vertical in the sensor's frame."""
    z = vertical[2] if aids.mounting is None else aids.mounting[2, :3] @ vertical
    return math.acos(np.clip(z, -1, 1))
