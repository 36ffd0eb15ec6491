"""What goes to the tracker with a scan."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from cga_registration.arrays import Array
from cga_registration.streams.imu import Inertial

CONTRADICTED = (
    "The IMU's orientation contradicts its accelerations, and is left out; make the driver follow "
    "REP 145, or set orientation_covariance[0] to -1"
)


@dataclass(frozen=True, eq=False)
class Aids:
    """What the tracker is given with one scan. Each is None where it is not known, or not sound."""

    odometry: Array | None = None
    """The sensor's pose in the odometry's frame."""
    up: Array | None = None
    """The direction against gravity in the sensor's frame."""
    mounting: Array | None = None
    """The sensor's pose in `body`. None if they are the same."""
    body: str = ""
    """The frame to track: scans with the same body belong to one Tracker."""
    reset: float = -math.inf
    """When the odometry last jumped, if that was recent."""
    imu: Inertial | None = None
    imu_rejected: bool = False
    """The scans have contradicted the IMU, so its earlier samples may have been wrong too."""
    up_from: str = "the IMU"
    """The input that gave `up`, for messages."""
    level: tuple[str, Array] | None = None
    """The name of `level_frame` and its vertical, which stands in for the IMU's."""
    sensor: str = ""
    """The sensor's frame, if the cloud comes in another."""
    T_sensor_cloud: Array | None = None
    problems: tuple[str, ...] = ()
    """Which inputs were left out and what to do about it, as sentences without a full stop."""

    def with_imu(self, imu: Inertial | None, stamp: float) -> Aids:
        """With these samples in place of any others, and the vertical that follows from them."""
        up, contradicted = imu.up(stamp) if imu else (None, False)
        problems = [text for text in self.problems if text != CONTRADICTED]
        problems += [CONTRADICTED] * contradicted
        aids = replace(self, imu=imu, up=up, up_from=Aids.up_from, problems=tuple(problems))
        if up is None and self.level:
            return replace(aids, up=self.level[1], up_from=f"level_frame {self.level[0]}")
        return aids
