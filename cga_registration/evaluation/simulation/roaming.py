"""Poses and drives on ground that slopes or has storeys."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.floors import STEEPEST, STOREY_BAND, UP, Floors
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.routes import (
    SWAY,
    TURN_RATE,
    Ways,
    arrivals,
    level_poses,
    swaying,
)


@dataclass(frozen=True, eq=False)
class Roaming:
    """A robot that drives from one random spot to the next, and turns on the spot at each."""

    floors: Floors
    speed: float
    """Usual cruising speed in m/s."""
    level: float | None = None
    """The height of the storey on which poses lie and drives start. None is anywhere."""

    @property
    def height(self) -> float:
        """Of the sensor, in metres."""
        return self.floors.height

    def scatter(self, count: int, rng: np.random.Generator) -> Array:
        """(count, 4, 4) poses on the free ground, with any heading and a slight tilt."""
        places = self.floors.spots[rng.choice(self._choices(), count)]
        places[:, :2] += self.floors.cell * rng.uniform(-0.3, 0.3, (count, 2))
        yaws = rng.uniform(-np.pi, np.pi, count)
        return self._poses(places, yaws, rng.normal(0, SWAY, (count, 2)))

    def drive(self, stamps: Array, speed: float, rng: np.random.Generator) -> Array:
        """Poses at `stamps` along the ways between random spots, by ramps where there are any."""
        from scipy.interpolate import PchipInterpolator

        sway = swaying(stamps, rng)
        rows: list[Array] = []  # of time, x, y, z and yaw
        for path in self._legs(rng):
            steps = np.gradient(path, axis=0)
            yaws = np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))
            leg = np.column_stack([arrivals(path, speed, from_rest=True), path, yaws])
            if rows:
                last = rows[-1][-1]
                turn = (yaws[0] - last[4] + np.pi) % (2 * np.pi) - np.pi
                leg[:, 4] += last[4] + turn - yaws[0]
                leg[:, 0] += last[0] + 0.2 + 1.5 * abs(turn) / TURN_RATE  # eased in and out
            rows.append(leg)
            if leg[-1, 0] > stamps[-1]:
                break
        table = np.concatenate(rows)
        states = PchipInterpolator(table[:, 0], table[:, 1:])(stamps)
        return self._poses(states[:, :3], states[:, 3], sway)

    def _choices(self) -> NDArray[np.intp]:
        heights = self.floors.spots[:, 2]
        if self.level is None:
            return np.arange(len(heights))
        return np.flatnonzero(np.abs(heights - self.level) < STOREY_BAND)

    def _legs(self, rng: np.random.Generator) -> Iterator[Array]:
        """Smooth (N, 3) paths without end, each starting where the last one stopped."""
        from scipy.ndimage import gaussian_filter1d
        from scipy.sparse.csgraph import dijkstra

        here, fine, pad = int(rng.choice(self._choices())), 4, 32
        while True:
            costs, previous = dijkstra(self.floors.costs, indices=here, return_predecessors=True)
            reached = np.flatnonzero(previous >= 0)
            if not len(reached):
                raise ConfigError("the free ground is too small for a drive; lower the cell")
            way = [rng.choice(reached[costs[reached] >= np.median(costs[reached])])]
            while way[-1] != here:
                way.append(previous[way[-1]])
            here, corners = way[0], self.floors.spots[way[::-1]]
            along = np.arange(fine * (len(way) - 1) + 1) / fine
            path = np.column_stack([np.interp(along, np.arange(len(way)), v) for v in corners.T])
            # Mirrored through its ends, a path keeps them when it is smoothed.
            path = np.pad(path, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
            yield gaussian_filter1d(path, 1.5 * fine, axis=0)[pad:-pad]

    def _poses(self, places: Array, yaws: Array, tilts: Array) -> Array:
        poses = level_poses(places[:, :2], self.height, yaws, tilts)
        axle = self.floors.cell / 2
        above = places[:, 2] + min(4 * axle * STEEPEST, self.height)
        return _grounded(poses, self.floors.mesh, above, axle)


@dataclass(frozen=True, eq=False)
class Draped:
    """Lanes laid over hills."""

    lanes: Ways
    terrain: Mesh

    @property
    def speed(self) -> float:
        """Usual cruising speed in m/s."""
        return self.lanes.speed

    @property
    def height(self) -> float:
        """Of the sensor, in metres."""
        return self.lanes.height

    def scatter(self, count: int, rng: np.random.Generator) -> Array:
        """As `Ways.scatter`."""
        return self._lifted(self.lanes.scatter(count, rng))

    def drive(self, stamps: Array, speed: float, rng: np.random.Generator) -> Array:
        """As `Ways.drive`."""
        return self._lifted(self.lanes.drive(stamps, speed, rng))

    def _lifted(self, poses: Array) -> Array:
        above = np.full(len(poses), self.terrain.triangles[..., 2].max() + 1)
        return _grounded(poses, self.terrain, above, axle=1.0)


def _grounded(poses: Array, mesh: Mesh, above: Array, axle: float) -> Array:
    """Poses over z = 0, set on the ground below `above`. Wheels stand `axle` from the middle."""
    from scipy.spatial.transform import Rotation

    middles = np.column_stack([poses[:, :2, 3], above])
    wheels = middles + axle * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])[:, None]
    drops = mesh.cast(wheels, -UP, np.inf)[0]
    drops = np.minimum(drops, drops.min(axis=0) + 4 * axle * STEEPEST)  # a wheel over a crack
    east, north = (drops[1::2] - drops[::2]) / (2 * axle)
    half = 1 + np.sqrt(1 + east**2 + north**2)
    leans = Rotation.from_quat(np.column_stack([north, -east, 0 * east, half])).as_matrix()
    out = poses.copy()
    out[:, :3, :3] = leans @ poses[:, :3, :3]
    out[:, :3, 3] = middles - np.outer(drops.mean(axis=0), UP) + leans[..., 2] * poses[:, 2, 3:]
    return out
