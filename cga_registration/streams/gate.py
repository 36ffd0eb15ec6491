"""The way in for scans: each is checked, put in its sensor's frame and compared with the IMU."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import CloudError
from cga_registration.io.pointcloud2 import Scan
from cga_registration.poses import moved
from cga_registration.registration.inputs import usable
from cga_registration.streams.aids import Aids
from cga_registration.streams.checks.gyroscope import GyroscopeCheck, ScanSample
from cga_registration.streams.checks.repeats import RepeatCheck
from cga_registration.streams.checks.stamps import SENSORS, is_stray
from cga_registration.streams.checks.to_and_fro import ViewCheck

SAMPLE = 6000
"""Points of a scan that the checks look at."""


class UntrustedScanError(CloudError):
    """A scan is well formed, but the robot's other inputs or its earlier scans contradict it."""

    @property
    def sentence(self) -> str:
        """The cause, in the form of `Aids.problems`."""
        text = str(self)
        return text[0].upper() + text[1:]


@dataclass
class _Sensor:
    repeats: RepeatCheck = field(default_factory=RepeatCheck)
    views: ViewCheck = field(default_factory=ViewCheck)
    stamps: tuple[float, float] | None = None
    """The last scan's own, and that of its receipt."""
    last_sample: ScanSample | None = None


class Gate:
    """Takes each scan with what `Robot.at` says about it, in order. Not thread-safe."""

    def __init__(self) -> None:
        self.gyroscope = GyroscopeCheck()
        self._sensors: dict[str, _Sensor] = {}

    def admit(
        self, scan: Scan, aids: Aids, received: float = 0.0, topic: str = ""
    ) -> tuple[Scan, Aids]:
        """The scan in its sensor's frame, and the aids that agree with it.

        `received` is when it came, on the robot's clock, if known. Raises UntrustedScanError.
        """
        name = scan.frame_id
        sensor = self._sensors[name] = (
            self._sensors.pop(name) if name in self._sensors else _Sensor()
        )
        if len(self._sensors) > SENSORS:
            del self._sensors[next(iter(self._sensors))]
        last, sensor.stamps = sensor.stamps, (scan.stamp, received)
        if last and is_stray(scan.stamp, received, last):
            raise UntrustedScanError(
                f"a scan of {name!r} is stamped far from the clock that the last was on; check "
                "the driver's time source, or set stamp_on_receipt"
            )
        sample = kernels.sample_points(scan.points, SAMPLE)
        if len(sample) and sensor.repeats.is_stale(sample, aids):
            raise UntrustedScanError(
                f"the cloud of {name!r} is a repeat of an earlier one, as when a LiDAR hangs; "
                "restart its driver"
            )
        if aids.sensor:
            scan = replace(scan, points=_as_seen(scan, aids), frame_id=aids.sensor)
            sample = kernels.sample_points(scan.points, SAMPLE)
        if sensor.views.flips(sample, scan.stamp, topic):
            raise UntrustedScanError(
                f"the clouds of {name!r} take turns between different views, as when two LiDARs "
                "share one frame id; give each its own, and publish its mounting"
            )
        return scan, self._with_checked_imu(sensor, sample, scan, aids)

    def _with_checked_imu(self, sensor: _Sensor, sample: Array, scan: Scan, aids: Aids) -> Aids:
        if aids.imu is None:
            return aids
        middle = 0.0 if scan.times is None else float(scan.times.min() + scan.times.max()) / 2
        before, sensor.last_sample = sensor.last_sample, ScanSample(sample, scan.stamp + middle)
        if before is not None:
            self.gyroscope.compare(before, sensor.last_sample, aids.imu)
        if (imu := self.gyroscope.corrected(aids.imu)) is not None:
            return aids if imu.rate_unit == aids.imu.rate_unit else aids.with_imu(imu, scan.stamp)
        aids = replace(aids, imu_rejected=True).with_imu(None, scan.stamp)
        problem = (
            f"The IMU's gyroscope disagrees with the turns of {scan.frame_id}'s scans, in rad/s "
            "and in deg/s, so it is left out; check its stamps, and its axes in TF"
        )
        return replace(aids, problems=(*aids.problems, problem)) if self.gyroscope.failed else aids


def _as_seen(scan: Scan, aids: Aids) -> Points:
    if aids.T_sensor_cloud is None:
        cause = aids.problems[0] if aids.problems else "TF does not join them at the scan's stamp"
        raise UntrustedScanError(
            f"the cloud comes in {scan.frame_id!r}, and cannot be moved to the sensor's frame "
            f"{aids.sensor!r}: {cause}"
        )
    points = np.where(usable(scan.points)[:, None], scan.points, np.nan)  # (0, 0, 0) is no return
    return moved(aids.T_sensor_cloud, points)
