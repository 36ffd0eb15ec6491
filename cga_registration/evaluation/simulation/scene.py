"""A generated place: scan it, map it and drive through it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array, Points
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.crowds import crowd
from cga_registration.evaluation.simulation.floors import Floors
from cga_registration.evaluation.simulation.lidar import Lidar, Sweep, measure
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.roaming import Draped, Roaming
from cga_registration.evaluation.simulation.routes import Route, Ways
from cga_registration.evaluation.simulation.solids import Site, Solids
from cga_registration.evaluation.simulation.surfaces import sample_surfaces
from cga_registration.poses import moved
from cga_registration.setting import Setting

_LIDAR = Lidar()


@dataclass(frozen=True, eq=False)
class Scene:
    """Lengths are in metres, and z is up. A seed fixes every result."""

    solids: Solids | Mesh
    ways: Ways | Roaming | Draped
    bounds: Array
    """(2, 3) lowest and highest corner of what can be seen."""
    spacing: float
    """A map spacing that suits the scene."""
    levels: tuple[float, ...] = (0.0,)
    """The height of each storey's floor."""
    people: Mesh | None = None
    """In scans, but in no map."""

    @classmethod
    def from_mesh(
        cls,
        vertices: ArrayLike,
        faces: ArrayLike,
        *,
        starts: ArrayLike | None = None,
        height: float = 0.7,
        cell: float = 0.25,
        speed: float = 1.0,
        spacing: float = 0.1,
    ) -> Scene:
        """A scene of (V, 3) vertices and (T, 3) faces, for a sensor `height` above the ground.

        The robot keeps a `cell` from obstacles. It roams the ground that is joined to `starts`,
        (S, 3) with a point on the floor of each storey, or else the widest ground.
        """
        mesh = Mesh.from_faces(vertices, faces)
        bounds = np.array([mesh.triangles.min(axis=(0, 1)), mesh.triangles.max(axis=(0, 1))])
        points = None if starts is None else np.array(starts, float)
        if points is not None and not (
            points.shape[1:] == (3,) and points.size and np.isfinite(points).all()
        ):
            raise ConfigError(f"starts must be finite and of shape (S, 3), not {starts!r}")
        floors = Floors(mesh, bounds, _positive("cell", cell), _positive("height", height), points)
        levels = (bounds[0, 2],) if points is None else tuple(points[:, 2].tolist())
        ways = Roaming(floors, _positive("speed", speed))
        return cls(mesh, ways, bounds, _positive("spacing", spacing), levels)

    def crowded(self, T_world_sensor: Array, people: int = 12, seed: int = 0) -> Scene:
        """The scene with `people` standing within 5 m of a sensor, or as many as fit."""
        Setting("people", 0, "", (0, 1000)).checked(people)
        sensor = np.asarray(T_world_sensor, float)[:3, 3]
        found = crowd(self.solids, sensor, self.ways.height, people, seed) if people else None
        return replace(self, people=found)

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
        """An organised scan. With `T_end`, the sensor moves there during `lidar.period`.

        For any other motion, give (columns, 4, 4) poses: one for each of `lidar.firings`.
        """
        world = [self.solids] if self.people is None else [self.solids, self.people]
        return measure(world, lidar, np.asarray(T_world_sensor, float), T_end, seed)

    def map(self, spacing: float | None = None, seed: int = 0) -> Array:
        """(N, 3) exact points about `spacing` apart on the open surfaces within `bounds`."""
        spacing = _positive("spacing", self.spacing if spacing is None else spacing)
        if isinstance(self.solids, Mesh):
            return self.solids.sample(self.bounds, spacing, seed)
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

        parts, empty = [np.empty((0, 3))], replace(self, people=None)
        for pose in poses:
            scan = empty.scan(pose, lidar, int(rng.integers(1 << 62)))
            parts.append(thinned(moved(pose, scan)))
            if sum(len(part) for part in parts) > 3 * len(parts[0]):
                parts = [thinned(np.concatenate(parts))]
        return thinned(np.concatenate(parts))

    def route(
        self,
        count: int,
        speed: float | None = None,
        rate: float = 10.0,
        seed: int = 0,
        storey: int | None = None,
    ) -> Route:
        """`count` poses at `rate` Hz along a smooth drive at up to `speed` m/s.

        It starts on `storey`, or else on any.
        """
        speed = _positive("speed", self.ways.speed if speed is None else speed)
        stamps = np.arange(_positive("count", count)) / _positive("rate", rate)
        return Route(
            stamps, self._ways_on(storey).drive(stamps, speed, np.random.default_rng(seed))
        )

    def random_poses(self, count: int, seed: int = 0, storey: int | None = None) -> Array:
        """(count, 4, 4) sensor poses on the free ground, with any heading and a slight tilt.

        They lie on one `storey`, counted from 0, or else on all.
        """
        return self._ways_on(storey).scatter(count, np.random.default_rng(seed))

    def _ways_on(self, storey: int | None) -> Ways | Roaming | Draped:
        if storey is None:
            return self.ways
        Setting("storey", 0, "", (0, len(self.levels) - 1)).checked(storey)
        if isinstance(self.ways, Roaming) and len(self.levels) > 1:
            return replace(self.ways, level=self.levels[storey])
        return self.ways


def roamed(
    site: Site, bounds: Array, starts: Array, cell: float, height: float, speed: float
) -> Scene:
    """The interior built on a site, with one of (S, 3) `starts` on each storey."""
    mesh = Mesh.from_solids(site.solids())
    ways = Roaming(Floors(mesh, bounds, cell, height, starts), speed)
    return Scene(mesh, ways, bounds, 0.1, tuple(starts[:, 2].tolist()))


def _positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise ConfigError(f"{name} must be positive, not {value!r}")
    return value
