"""What a LiDAR and its IMU measure along a trajectory, with no bag."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array, Points
from cga_registration.evaluation.simulation.gaits import WHEELED, Gait, travel
from cga_registration.evaluation.simulation.imu import Imu
from cga_registration.evaluation.simulation.lidar import Lidar, Sweep
from cga_registration.evaluation.simulation.routes import Route
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.trajectory import Trajectory
from cga_registration.setting import Setting

_LIDAR, _IMU = Lidar(), Imu()


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep as a tracker gets it, and the truth."""

    stamp: float
    """Seconds, at the start of the sweep."""
    points: Points
    """(N, 3) returns, each in the sensor's frame at its own time."""
    times: NDArray[np.float32]
    """(N,) seconds after the stamp."""
    imu: Array
    """(M, 7): the samples that follow those of the last scan, until they cover this sweep."""
    pose: Array
    """The true T_world_sensor at the stamp."""


@dataclass(frozen=True, eq=False)
class Trip:
    """A sequence of `Scan`s from time 0. Each is cast when asked for, and is the same each time."""

    scene: Scene
    trajectory: Trajectory
    scans: int
    lidar: Lidar = _LIDAR
    imu: Imu = _IMU
    seed: int = 0
    people: int = 0
    """Round the sensor, placed anew for each scan."""

    @classmethod
    def through(
        cls,
        scene: Scene,
        scans: int,
        gait: Gait = WHEELED,
        lidar: Lidar = _LIDAR,
        imu: Imu = _IMU,
        *,
        speed: float | None = None,
        rest: float = 0.0,
        seed: int = 0,
        storey: int | None = None,
    ) -> Trip:
        """On a random route. The sensor stands for `rest` seconds, or with 0 is under way."""
        seconds = Setting("scans", 0, "", (1, 1e7)).checked(scans) * lidar.period
        rest = Setting("rest", 0.0, "", (0, 1e6)).checked(rest)
        path = travel(scene, gait, seconds, speed=speed, rest=rest, seed=seed, storey=storey)
        return cls(scene, path, scans, lidar, imu, seed)

    @property
    def route(self) -> Route:
        """The true poses at each stamp, and at the end of the last sweep."""
        return self._route

    @property
    def samples(self) -> Array:
        """(M, 7): all that the IMU measures."""
        return self._samples

    @cached_property
    def _route(self) -> Route:
        stamps = np.arange(self.scans + 1) / (1 / self.lidar.period)
        return Route(stamps, self.trajectory(stamps))

    @cached_property
    def _samples(self) -> Array:
        return self.imu.measure(self.trajectory, self.route.stamps[-1], self.seed)

    def sweep(self, k: int, skew: bool = True) -> Sweep:
        """Scan `k`, organised. Without `skew`, it is as if a driver had deskewed it exactly."""
        pose, seed = self.route.poses[k], (self.seed << 32) + k
        poses = self.trajectory(self.route.stamps[k] + self.lidar.firings) if skew else pose
        return self.scene.crowded(pose, self.people, seed).sweep(poses, self.lidar, seed)

    def scan(self, k: int, skew: bool = True) -> Scan:
        """The returns of `sweep`, with the IMU's samples and the truth."""
        k = range(self.scans)[k]
        sweep, ends = self.sweep(k, skew), self.route.stamps[k : k + 2] - 1e-9
        first, last = np.searchsorted(self.samples[:, 0], ends) + 1
        points, times = sweep.points[sweep.returned], sweep.times[sweep.returned]
        imu = self.samples[first if k else 0 : last]
        return Scan(float(self.route.stamps[k]), points, times, imu, self.route.poses[k])

    def __len__(self) -> int:
        return self.scans

    def __iter__(self) -> Iterator[Scan]:
        return map(self.scan, range(self.scans))
