"""With no model: each scan's pose in the frame of the scan before it, by odometry."""

from __future__ import annotations

from dataclasses import replace

from cga_registration import Config, Odometry, Result
from cga_registration.arrays import Array
from cga_registration.evaluation.replay.scans import Scan
from cga_registration.io import pointcloud2
from cga_registration.poses import inverse
from cga_registration.streams.aids import Aids
from cga_registration.streams.checked_tracker import ImuFeed
from cga_registration.streams.tracks import input_warnings


class Steps:
    """LiDAR-inertial odometry, with whatever the bag has."""

    def __init__(self, config: Config) -> None:
        self._odometry, self._imu = Odometry(config), ImuFeed()
        self._last: tuple[int, Array] | None = None
        self.problems: list[str] = []
        """What was wrong with the inputs of the last step."""

    def step(self, earlier: tuple[Scan, Aids], later: tuple[Scan, Aids]) -> Result:
        """`T_target_source` is the step. The covariance is that of all the drift so far."""
        if self._last is None or self._last[0] != earlier[0].index:
            self._odometry.reset()
            with input_warnings():
                self._last = earlier[0].index, self._update(*earlier).T_target_source
        with input_warnings() as self.problems:
            result, before = self._update(*later), self._last[1]
        self._last = later[0].index, result.T_target_source
        return replace(result, T_target_source=inverse(before) @ result.T_target_source)

    def _update(self, scan: Scan, aids: Aids) -> Result:
        cloud = pointcloud2.Scan(scan.points, scan.times, scan.stamp, scan.frame_id)
        self._imu.give(self._odometry, cloud, aids)
        return self._odometry.update(
            scan.points, scan.stamp, scan.times, odometry=aids.odometry, mounting=aids.mounting
        )
