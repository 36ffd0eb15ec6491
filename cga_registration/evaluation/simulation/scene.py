"""A generated place: scan it, map it and drive through it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.lidar import Lidar, Sweep, measure
from cga_registration.evaluation.simulation.routes import Route, Ways
from cga_registration.evaluation.simulation.solids import Solids
from cga_registration.evaluation.simulation.surfaces import sample_surfaces
from cga_registration.poses import moved

_LIDAR = Lidar()


@dataclass(frozen=True, eq=False)
class Scene:
    """Lengths are in metres, z is up and the ground is at z = 0. A seed fixes every result."""

    solids: Solids
    ways: Ways
    bounds: Array
    """(2, 3) lowest and highest corner of what can be seen."""
    spacing: float
    """A map spacing that suits the scene."""

    def scan(self, T_world_sensor: Array, lidar: Lidar = _LIDAR, seed: int = 0) -> Points:
        """The (N, 3) float32 returns of a sensor at rest, in its own frame."""
        sweep = self.sweep(T_world_sensor, lidar, seed)
        return sweep.points.reshape(-1, 3).compress(sweep.returned.ravel(), axis=0)

    def sweep(
        self,
        T_world_sensor: Array,
        lidar: Lidar = _LIDAR,
        seed: int = 0,
        T_end: Array | None = None,
    ) -> Sweep:
        """An organised scan. With `T_end`, the sensor moves there during `lidar.period`."""
        return measure(self.solids, lidar, np.asarray(T_world_sensor, float), T_end, seed)

    def map(self, spacing: float | None = None, seed: int = 0) -> Array:
        """(N, 3) exact points about `spacing` apart on every open surface but flat roofs."""
        spacing = _positive("spacing", self.spacing if spacing is None else spacing)
        return sample_surfaces(self.solids, self.bounds, spacing, seed)

    def fused_map(
        self,
        poses: Iterable[Array],
        lidar: Lidar = _LIDAR,
        spacing: float | None = None,
        seed: int = 0,
    ) -> Array:
        """(N, 3) points of scans from `poses`, one per voxel: a map with noise and shadows."""
        spacing = _positive("spacing", self.spacing if spacing is None else spacing)
        rng = np.random.default_rng([seed, 1])  # apart from the noise of any query scan
        corner = self.bounds[0] - lidar.max_range - rng.random(3) * spacing
        shape = np.ceil((self.bounds[1] + lidar.max_range - corner) / spacing).astype(np.int64)

        def thinned(points: Array) -> Array:
            keys = np.ravel_multi_index(tuple(((points - corner) / spacing).astype(int).T), shape)
            return points[np.unique(keys, return_index=True)[1]]

        parts = [np.empty((0, 3))]
        for pose in poses:
            scan = self.scan(pose, lidar, int(rng.integers(1 << 62)))
            parts.append(thinned(moved(pose, scan)))
            if sum(len(part) for part in parts) > 3 * len(parts[0]):
                parts = [thinned(np.concatenate(parts))]
        return thinned(np.concatenate(parts))

    def route(
        self, count: int, speed: float | None = None, rate: float = 10.0, seed: int = 0
    ) -> Route:
        """`count` poses at `rate` Hz along a smooth drive at up to `speed` m/s."""
        speed = _positive("speed", self.ways.speed if speed is None else speed)
        stamps = np.arange(_positive("count", count)) / _positive("rate", rate)
        return Route(stamps, self.ways.drive(stamps, speed, np.random.default_rng(seed)))

    def random_poses(self, count: int, seed: int = 0) -> Array:
        """(count, 4, 4) sensor poses on the free ground, with any heading and a slight tilt."""
        return self.ways.scatter(count, np.random.default_rng(seed))


def _positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise ConfigError(f"{name} must be positive, not {value!r}")
    return value
