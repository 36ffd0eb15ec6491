"""Where each scan of a recording was taken, by odometry or by its saved pose."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.config import Config
from cga_registration.errors import CloudError
from cga_registration.mapping.lifts import Lift
from cga_registration.mapping.sources import Reading, Source
from cga_registration.odometry.drift import MATCHING_DRIFT
from cga_registration.odometry.imu import REWIND
from cga_registration.odometry.standalone import Odometry
from cga_registration.poses import both_axes
from cga_registration.registration.pipeline import source_cloud
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.streams.checked_tracker import ImuFeed
from cga_registration.streams.tracks import input_warnings

SAVED_DRIFT = 2 * MATCHING_DRIFT
"""Another program's poses come with no covariance, and are trusted half as far as our own."""
FIRST_SCANS = 3
"""Scans of the main LiDAR before any other's is used. While the velocity is unknown, a scan that
shares little with them can converge anywhere, and all later ones of its LiDAR follow it."""
PROBLEMS = 20
"""Kinds of problem that are counted."""


@dataclass(frozen=True, eq=False)
class Located:
    """A scan in a frame that drifts slowly."""

    stamp: float
    pose: Array
    points: Points | None
    """Deskewed. None if they are not fit for a map."""
    voxel: float
    """One that suits the scan."""
    extent: float
    drift: Array = field(default_factory=lambda: np.zeros((6, 6)))
    """What the pose's covariance has gained since the last scan, in that frame's axes."""
    up: Array | None = None
    """In the sensor's frame."""
    weak: bool = False
    """Whether no sensor has measured some direction of its motion."""
    lost: bool = False
    """Whether it does not match the scans before it."""
    first: bool = False
    """Whether the frame starts anew."""
    extra: bool = False
    """As in `Reading`."""


def locate(source: Source, config: Config) -> Iterator[Located]:
    """The scans that show something. What is wrong with the others joins the source's warnings."""
    follower, saved, problems = _Follower(config), _Saved(config), Counter[str]()
    count = 0
    for reading in source.readings:
        if reading.extra and count < FIRST_SCANS:
            continue
        count += 1
        try:
            _check_has_height(reading.scan.points)
            with input_warnings() as told:
                found = (follower if reading.pose is None else saved).update(reading)
        except CloudError as error:
            cause = re.sub(r"has \d+ usable.*", "has too few valid points", str(error))
            found, told = None, [f"Left out, since {cause}"]
        if found:
            yield replace(found, extra=reading.extra)
        elif not told:
            told = ["The sensor was covered, or saw too little"]
        problems.update(text for text in told if text in problems or len(problems) < PROBLEMS)
    source.warnings.extend(f"{text}, for {n} of the scans." for text, n in problems.items())
    source.warnings.extend(follower.lift.warnings())


class _Follower:
    def __init__(self, config: Config) -> None:
        self._odometry, self._imu, self.lift = Odometry(config), ImuFeed(), Lift()
        self._stamp = math.inf
        self._drift, self._first, self._weak = np.zeros((6, 6)), True, False

    def update(self, reading: Reading) -> Located | None:
        scan, aids, odometry = reading.scan, reading.aids, self._odometry
        self._imu.give(odometry, scan, aids)
        result = odometry.update(
            scan.points, scan.stamp, scan.times, odometry=aids.odometry, mounting=aids.mounting
        )
        step, pose = odometry.step, result.T_target_source
        assert step is not None
        if scan.stamp < self._stamp - REWIND:
            self._drift, self._first, self._weak = np.zeros((6, 6)), True, False
        self._stamp, turn = scan.stamp, both_axes(pose[:3, :3] @ step.pose[:3, :3].T)
        self._drift = self._drift + turn @ step.drift @ turn.T
        self._weak |= bool(step.unmeasured.any())
        pose, ride = self.lift.update(step, pose)
        self._drift += ride
        if step.blind:
            return None
        first = self._first
        # The twist is not known yet, so the first scan of a moving sensor is skewed.
        unfit = (first and scan.times is not None) or self.lift.is_moving
        found = Located(
            scan.stamp,
            pose,
            None if unfit else step.cloud.points,
            result.voxel_size,
            _extent(step.cloud),
            up=aids.up if step.up is None else step.up,
            first=first,
        )
        if not first:
            found = replace(found, drift=self._drift, weak=self._weak, lost=not step.matched)
        self._drift, self._first, self._weak = np.zeros((6, 6)), False, False
        return found


class _Saved:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._last: Array | None = None

    def update(self, reading: Reading) -> Located:
        assert reading.pose is not None
        cloud, pose = source_cloud(reading.scan.points, self._config), reading.pose
        target, extent = Target(cloud, self._config), _extent(cloud)
        voxel, last, self._last = target.pyramid.voxel(target.usable_level(0)), self._last, pose
        way = 0.0 if last is None else math.dist(pose[:3, 3], last[:3, 3]) + voxel
        drift = np.diag(np.repeat([1.0, extent**-2], 3)) * (SAVED_DRIFT**2 * voxel * way)
        stamp = reading.scan.stamp
        up, first = reading.aids.up, last is None
        return Located(stamp, pose, cloud.points, voxel, extent, drift, up, first=first)


def _check_has_height(points: Points) -> None:
    sample = kernels.sample_points(points, 200)
    if len(sample) > 100 and not np.ptp(sample[:, 2]) > 0:
        raise CloudError("it is a flat 2D scan, and a map needs a 3D LiDAR")


def _extent(cloud: Cloud) -> float:
    """The radius of a ball that holds most of a cloud, roughly."""
    return max(1.5 * cloud.radius, cloud.scale)
