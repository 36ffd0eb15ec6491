"""The tracker of one body: what it is given, and what its poses say about those inputs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import Scan
from cga_registration.localisation.tracker import Tracker
from cga_registration.odometry.standalone import Odometry
from cga_registration.poses import about, inverse
from cga_registration.registration.result import Result
from cga_registration.streams.aids import Aids
from cga_registration.streams.checks.jumps import PoseJumpCheck
from cga_registration.streams.checks.to_and_fro import PoseCheck
from cga_registration.streams.checks.travel import TravelCheck
from cga_registration.streams.checks.upright import Claim, UprightCheck
from cga_registration.streams.robot import REWIND
from cga_registration.streams.vertical import WINDOW

FLIPS = (
    "The pose jumps to and fro, as when two LiDARs share one frame id or one has a wrong "
    "mounting; check their frames in TF"
)
JUMPED = "The pose has jumped; unless the robot was carried, check the frames of its LiDARs in TF"
TAINT = 30
"""Scans."""
_NUMBERS = itertools.count()


@dataclass(frozen=True, eq=False)
class Hint:
    """A rough pose in the target's frame."""

    pose: Array
    covariance: Array | None
    planar: bool
    """Only x, y and heading count, as in RViz's 2D Pose Estimate."""

    def of(self, T_hinted_other: Array) -> Hint:
        """The same hint, for a frame that is fixed to the hinted one."""
        arm = self.pose[:3, :3] @ T_hinted_other[:3, 3]
        covariance = None if self.covariance is None else about(self.covariance, arm)
        return Hint(self.pose @ T_hinted_other, covariance, self.planar)


@dataclass(frozen=True, eq=False)
class Observation:
    """A fix from outside, for `Tracker.observe`."""

    pose: Array
    covariance: Array
    stamp: float | None = None


class ImuFeed:
    """Hands each of the IMU's samples on once."""

    def __init__(self) -> None:
        self._until = -math.inf

    def give(self, taker: Tracker | Odometry, scan: Scan, aids: Aids) -> None:
        """Every sample since the last call, up to the scan's last point."""
        end = scan.stamp + (0.0 if scan.times is None else max(float(scan.times.max()), 0.0))
        if aids.imu is None or aids.imu.mounting is None:
            self._until = end
            return
        if not -math.inf < self._until < end + REWIND:
            self._until = scan.stamp - WINDOW
        if len(samples := aids.imu.between(self._until, end)):
            T_body_sensor = np.eye(4) if aids.mounting is None else aids.mounting
            taker.add_imu(samples, T_body_sensor @ aids.imu.mounting)
            self._until = samples[-1, 0]


class CheckedTracker:
    """A Tracker, and the checks that need its poses."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self.fresh, self.number = tracker, True, next(_NUMBERS)
        self.unaided: Tracker | None = None
        """Gives a second opinion, without the IMU and the vertical."""
        self.upright, self._travel = UprightCheck(), TravelCheck()
        self._flips, self._jumps, self._unsteady = PoseCheck(), PoseJumpCheck(), ""
        self._imu, self._taint = ImuFeed(), 0
        """Verified scans that it takes until the IMU's last samples no longer matter."""

    def update(
        self, scan: Scan, aids: Aids, hint: Hint | None, fixes: Iterable[Observation]
    ) -> Result:
        """The hint counts only while the track is `fresh`."""
        if self.fresh:
            _start(self.tracker, hint)
            self.fresh, self.unaided = False, None
            self.upright.restart()
            self._travel = TravelCheck()
            self._flips, self._jumps, self._unsteady = PoseCheck(), PoseJumpCheck(), ""
        trusted, self._unsteady = self.upright.trusted, ""
        for fix in fixes:
            self.tracker.observe(fix.pose, fix.covariance, fix.stamp)
        given = aids if trusted else replace(aids, up=None)
        if not self.upright.imu_trusted:
            given = replace(given, imu=None, imu_rejected=True)
        self._imu.give(self.tracker, scan, given)
        result = self._untainted(_update(self.tracker, scan, given), scan, given, hint)
        claim = Claim.of(aids, scan.stamp, self.tracker.model.vertical)
        if claim and self.upright.needs_retry(result, claim):
            result = self._second_opinion(result, scan, claim, hint)
        else:
            self.unaided = None
        if not result.accepted or result.dead_reckoned:  # the next pose may well be elsewhere
            self._jumps, self._travel = PoseJumpCheck(), TravelCheck()
        return self._checked(result, scan.stamp, aids) if result.accepted else result

    def problems(self) -> Iterator[str]:
        """What the poses have shown to be wrong with the inputs."""
        if self.upright.problem:
            yield self.upright.problem
        if self._travel.disagrees:
            yield (
                "The odometry tells of another motion than the scans; check the LiDAR's mounting "
                "in TF, and the odometry's units and stamps"
            )
        if self._unsteady:
            yield self._unsteady

    def _untainted(self, result: Result, scan: Scan, aids: Aids, hint: Hint | None) -> Result:
        """A wrong IMU spoils the local map, which would then carry the pose far off. Start anew."""
        if aids.imu is not None:
            self._taint = TAINT
        elif result.accepted and not result.dead_reckoned:
            self._taint = max(self._taint - 1, 0)
        elif self._taint and aids.imu_rejected:
            self._replace(Tracker(self.tracker.model, self.tracker.config))
            _start(self.tracker, hint)
            return _update(self.tracker, scan, aids)
        return result

    def _replace(self, tracker: Tracker) -> None:
        self.tracker, self.unaided, self.number, self._taint = tracker, None, next(_NUMBERS), 0

    def _second_opinion(self, first: Result, scan: Scan, claim: Claim, hint: Hint | None) -> Result:
        if self.unaided is None:
            self.unaided = Tracker(self.tracker.model, self.tracker.config)
            _start(self.unaided, hint)
        second = _update(self.unaided, scan, replace(claim.aids, up=None))
        if not self.upright.prefers(second, first, claim):
            return first
        self._replace(self.unaided)
        return second

    def _checked(self, result: Result, stamp: float, aids: Aids) -> Result:
        pose = _of_body(result.T_target_source, aids)
        if result.method == "part":  # it moves by itself, and may have equivalent poses
            return result
        odometry = None if aids.odometry is None else _of_body(aids.odometry, aids)
        flips = self._flips.flips(pose, stamp)
        jumped = not result.dead_reckoned and self._jumps.is_jump(stamp, pose, odometry)
        if odometry is None or jumped:
            self._travel = TravelCheck()
        elif not result.dead_reckoned:
            self._travel.add(stamp, pose, odometry, aids.reset)
        self._unsteady = FLIPS if flips else JUMPED if jumped else ""
        # Without odometry, the scans need not be those of one moving robot.
        if flips or (jumped and odometry is not None):
            reason = "Sudden jump: this pose fits, but contradicts those before it."
            return replace(result, status="rejected", reason=reason, error_bound=math.inf)
        return result


def _of_body(pose: Array, aids: Aids) -> Array:
    return pose if aids.mounting is None else pose @ inverse(aids.mounting)


def _start(tracker: Tracker, hint: Hint | None) -> None:
    if hint:
        tracker.hint(hint.pose, hint.covariance, planar=hint.planar)
    else:
        tracker.reset()


def _update(tracker: Tracker, scan: Scan, aids: Aids) -> Result:
    return tracker.update(
        scan.points,
        scan.stamp,
        scan.times,
        odometry=aids.odometry,
        up=aids.up,
        mounting=aids.mounting,
    )
