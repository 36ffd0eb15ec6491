"""Drives in which one thing goes wrong, at a known time and place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.halls import BAY, RACK, SHELF, SHELVES, warehouse
from cga_registration.evaluation.simulation.lidar import Lidar
from cga_registration.evaluation.simulation.odometry import drifting_odometry
from cga_registration.evaluation.simulation.recording import new_bag
from cga_registration.evaluation.simulation.routes import Route
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.io import save_cloud
from cga_registration.io.trajectories import write_trajectory
from cga_registration.poses import inverse

KINDS = ("covered_sensor", "map_changed", "unmapped", "stalled_driver", "kidnapped", "none")
RATE = 5.0
"""Scans a second."""
LIDAR = Lidar(32, 256, max_range=40.0)
SHORT_RANGE = 8.0
AISLES, BAYS = 4, 6
START = 1_700_000_000
TRIES = 100
"""Routes, of which the first that suits the incident is driven."""


@dataclass(frozen=True, eq=False)
class Incident:
    """What was planted."""

    kind: str
    time: float
    """Seconds since the first scan, at which it starts or the robot is in the middle of it."""
    low: Array
    high: Array
    """The x and y between which it lies. They are equal for one that has no extent."""


def small_warehouse(seed: int, stock: int = 0) -> Scene:
    """The one that is restocked."""
    return warehouse(seed, stock, AISLES, BAYS)


def stage(
    kind: str,
    scene: Scene,
    seed: int,
    folder: Path,
    scans: int = 80,
    wheels: bool = True,
    severe: bool = False,
) -> Incident:
    """Write `bag`, with a hint at its start, `map.npy` and `truth.tum`.

    For map_changed, `scene` must be `small_warehouse(seed)`. If `severe`, the sensor sees less
    far, a hole is wider than it sees, and the map shows a restocked aisle with nothing in it.
    """
    rng, points = np.random.default_rng([seed, 5]), scene.map(seed=seed)
    at = int(scans * rng.uniform(0.45, 0.6))
    size = max(scene.ways.speed / 1.5, 1)
    radius, lidar = rng.uniform(4, 6) * size, LIDAR
    if severe:
        radius, lidar = radius + 3 * size, replace(LIDAR, max_range=SHORT_RANGE * size)
    route = _route(kind, scene, seed, scans, at)
    poses, here = route.poses.copy(), route.poses[at, :2, 3]
    incident = Incident(kind, float(route.stamps[at]), here, here)
    if kind == "unmapped":
        radius = min(radius, abs(poses[0, :2, 3] - here).max() - 2)  # it starts on the map
        incident = replace(incident, low=here - radius, high=here + radius)
        points = points[~_inside(points, incident)]
    elif kind == "map_changed":
        pitch = np.ptp(scene.bounds[:, 0]) / AISLES
        west = scene.bounds[0, 0] + (here[0] - scene.bounds[0, 0]) // pitch * pitch
        ends = np.array([[west, -BAYS * BAY / 2], [west + pitch, BAYS * BAY / 2]])
        incident = replace(incident, low=ends[0], high=ends[1])
        earlier = small_warehouse(seed, stock=1).map(seed=seed)
        if severe:
            earlier = earlier[(earlier[:, 2] < 0.05) | (earlier[:, 2] > SHELF * SHELVES)]
        points = np.vstack(
            [points[~_inside(points, incident)], earlier[_inside(earlier, incident)]]
        )
    odometry = drifting_odometry(route, seed=seed)
    if kind == "kidnapped":
        onward = _elsewhere(scene, seed, scans - at, here)
        poses[at:], moved = onward.poses, drifting_odometry(onward, seed=seed)
        odometry[at:] = odometry[at] @ inverse(moved[0]) @ moved
    lasting = range(at, at + int(RATE * rng.uniform(1.5, 3)))
    clouds: list[Points | None] = [scene.scan(T, lidar, k) for k, T in enumerate(poses)]
    style = int(rng.integers(2))
    for k in lasting if kind in ("covered_sensor", "stalled_driver") else ():
        frozen = clouds[at - 1] if style else None
        clouds[k] = _covered(clouds[k], style, rng) if kind == "covered_sensor" else frozen
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder / "bag", Route(route.stamps, poses), clouds, odometry if wheels else None)
    save_cloud(folder / "map.npy", points)
    write_trajectory(folder / "truth.tum", poses, START + route.stamps)
    return incident


def _route(kind: str, scene: Scene, seed: int, scans: int, at: int) -> Route:
    routes = (scene.route(scans, rate=RATE, seed=seed * TRIES + k, storey=0) for k in range(TRIES))
    if kind == "unmapped":
        return max(islice(routes, 8), key=lambda it: np.ptp(it.poses[[0, at], :2, 3], axis=0).max())
    for route in routes:
        start, here = route.poses[[0, at], :2, 3]
        in_aisle = abs(here[1]) < BAYS * BAY / 2 - 2 * RACK and abs(start[0] - here[0]) > 3
        if kind != "map_changed" or in_aisle:
            return route
    raise ConfigError(f"no route of {scans} scans leads into an aisle")


def _elsewhere(scene: Scene, seed: int, scans: int, here: Array) -> Route:
    for attempt in range(TRIES):
        route = scene.route(scans, rate=RATE, seed=(seed + 1) * TRIES + attempt, storey=0)
        if np.linalg.norm(route.poses[0, :2, 3] - here) > 6:
            return route
    raise ConfigError("the scene is too small for a kidnapping")


def _inside(points: Array, incident: Incident) -> np.ndarray:
    return np.asarray(((points[:, :2] > incident.low) & (points[:, :2] < incident.high)).all(1))


def _covered(points: Points | None, style: int, rng: np.random.Generator) -> Points:
    """Mud leaves a few returns. A sheet returns every beam, from close by."""
    assert points is not None
    if style:
        return points[rng.random(len(points)) < 0.002]
    ranges = rng.normal(0.3, 0.02, (len(points), 1))
    return points / np.linalg.norm(points, axis=1, keepdims=True) * ranges


def _write(path: Path, route: Route, clouds: list[Points | None], odometry: Array | None) -> None:
    with new_bag(path) as bag:
        for k, seconds in enumerate(route.stamps):
            stamp = START * 10**9 + round(seconds * 1e9)
            if k == 0:
                fixed = bag.transforms(bag.header(stamp, "base_link"), {"lidar": np.eye(4)})
                bag.write("/tf_static", stamp, fixed, latched=True)
                hint = bag.estimate(bag.header(stamp, "map"), route.poses[0], np.zeros((6, 6)))
                bag.write("/initialpose", stamp, hint)
            if odometry is not None:
                links = bag.transforms(bag.header(stamp, "odom"), {"base_link": odometry[k]})
                bag.write("/tf", stamp, links)
            if (cloud := clouds[k]) is not None:
                bag.write("/points", stamp, bag.cloud(bag.header(stamp, "lidar"), cloud))
