"""Compares the vertical that a robot gives with that of its poses in the map.

A wrong vertical rules out the true pose, so that there is nothing to compare it with. Therefore
a search without it gives a second opinion, when the search with it fails.
"""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.result import Result
from cga_registration.streams.robot import Aids
from cga_registration.streams.vertical import STEEPEST_PULL, WINDOW

TILT = math.radians(10.0)
"""Between two verticals that disagree. The search bears less."""
LEANING = math.radians(30.0)
"""A body that leans farther may as well have an IMU with wrong axes."""
CONVINCING = 20
"""Accepted poses in a row that change the verdict on the vertical."""
TRIAL = 10
"""Scans that a second search may take, for as long as it finds nothing."""
FIRST_PAUSE, LONGEST_PAUSE = 10, 160
"""Scans between second searches. It doubles, and is longest once the vertical has been right."""

DISAGREES = (
    "The vertical of {} disagrees with the scans' pose in the map, so that input is left out; "
    "check its axes against the cloud's in TF, and that the map is level"
)


class UprightCheck:
    """For one body. Says when to ask for a second opinion, and what follows from it."""

    def __init__(self) -> None:
        self.trusted = True
        """Whether the IMU and the vertical are to be used."""
        self.problem = ""
        self._confirmed = False
        self._against = self._due = self._tried = 0
        self._pause = FIRST_PAUSE

    def doubts(self, result: Result, aids: Aids, stamp: float, up: Array) -> bool:
        """Take the verdict on a scan. Returns whether to try it without the IMU and the vertical.

        `up` is the map's vertical.
        """
        if aids.up is None and aids.imu is None:
            return False
        given = _given(aids, stamp)
        agrees = given is not None and _agrees(result, given, up)
        if result.accepted and given is not None and (self._confirmed or not self.trusted):
            self._against = 0 if agrees == self.trusted else self._against + 1
            if self._against >= CONVINCING:
                self._judge(agrees, aids)
        if not self.trusted:
            return False
        leans = given is not None and lean(given[0], aids) > LEANING
        if result.status != "rejected" and (
            self._confirmed or given is None or (agrees and not leans)
        ):
            if agrees or self._confirmed:
                self._judge(True, aids, self._against)
            return False
        self._due -= 1
        return self._due < 0

    def prefers(self, second: Result, first: Result, aids: Aids, stamp: float, up: Array) -> bool:
        """Take the second opinion. Returns whether it is to replace the first."""
        given = _given(aids, stamp)
        agrees = given is None or _agrees(second, given, up)
        self._tried += second.status == "rejected" or first.status != "rejected"
        if second.accepted and not agrees:
            assert given is not None
            found = lean(second.T_target_source[:3, :3].T @ up, aids)
            # A scan turned over fits some buildings. An upright robot and its IMU outvote that.
            if lean(given[0], aids) > LEANING or found < math.pi / 2:
                self._judge(False, aids)
                return True
            self.problem = (
                f"The only pose that fits is upside down to the vertical of {aids.up_from}; if the "
                "LiDAR is mounted so, say that in TF"
            )
        elif second.accepted or (agrees and first.accepted and second.status != "rejected"):
            if given is not None:
                self._judge(True, aids)
            return not first.accepted
        if second.accepted or self._tried >= TRIAL:
            self._due, self._tried = self._pause, 0
            self._pause = min(2 * self._pause, LONGEST_PAUSE)
        return False

    def _judge(self, right: bool, aids: Aids, against: int = 0) -> None:
        self.trusted = self._confirmed = right
        self._against, self._tried, self._due = against, 0, LONGEST_PAUSE
        self.problem = "" if right else DISAGREES.format(aids.up_from)


def _given(aids: Aids, stamp: float) -> tuple[Array, float] | None:
    """The vertical in the sensor's frame and its error: `up`, or else what the IMU feels."""
    if aids.up is not None:
        return aids.up, TILT
    if aids.imu is None or aids.imu.mounting is None:
        return None
    forces = aids.imu.between(stamp - WINDOW / 4, stamp)[:, 4:]
    felt = aids.imu.mounting[:3, :3] @ forces.sum(axis=0)
    return (felt / np.linalg.norm(felt), TILT + STEEPEST_PULL) if felt.any() else None


def _agrees(result: Result, given: tuple[Array, float], up: Array) -> bool:
    return bool(up @ result.T_target_source[:3, :3] @ given[0] > math.cos(given[1]))


def lean(vertical: Array, aids: Aids) -> float:
    """The angle of the body's z axis to a vertical in the sensor's frame."""
    z = vertical[2] if aids.mounting is None else aids.mounting[2, :3] @ vertical
    return math.acos(np.clip(z, -1, 1))
