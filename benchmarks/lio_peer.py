"""The peer for rough motion: rko-lio, whose deskewed scans small_gicp aligns to the map."""

from __future__ import annotations

import numpy as np
import small_gicp
from rko_lio.config import LIOConfig
from rko_lio.lio import LIO

from cga_registration.arrays import Array
from cga_registration.evaluation.simulation.trip import Scan
from cga_registration.poses import inverse

ODOMETRY_VOXEL, MAP_VOXEL = 0.5, 0.2


class LioPeer:
    """Starts from a known pose. It gives no verdict, and its pose is that at a scan's end."""

    def __init__(self, points: Array, threads: int) -> None:
        self._threads = threads
        self._target, self._tree = small_gicp.preprocess_points(
            points, MAP_VOXEL, num_threads=threads
        )

    def start(self, pose: Array, T_source_imu: Array) -> None:
        config = LIOConfig(voxel_size=ODOMETRY_VOXEL, min_range=0.3, max_num_threads=self._threads)
        self._lio, self._correction, self._imu = LIO(config), pose, T_source_imu

    def update(self, scan: Scan) -> Array:
        for row in scan.imu:
            self._lio.add_imu_measurement(row[4:], row[1:4], _nanoseconds(row[0]), self._imu)
        times = _nanoseconds(scan.stamp + scan.times.astype(np.float64))
        deskewed, odometry = self._lio.register_scan(scan.points, times), self._lio.pose()
        source, _ = small_gicp.preprocess_points(deskewed, MAP_VOXEL, num_threads=self._threads)
        guess = self._correction @ odometry
        left, _, right = np.linalg.svd(guess[:3, :3])  # or rounding errors would feed back
        guess[:3, :3] = left @ right
        result = small_gicp.align(
            self._target, source, self._tree, guess, num_threads=self._threads
        )
        self._correction = result.T_target_source @ inverse(odometry)
        return np.array(result.T_target_source)


def _nanoseconds(seconds: Array) -> Array:
    return np.rint((seconds + 1.0) * 1e9).astype(np.int64)  # it takes a time of zero for none
