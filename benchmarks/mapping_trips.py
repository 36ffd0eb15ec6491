"""The simulated recordings that are mapped, and what is measured of their maps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cga_registration_kernels as kernels
import numpy as np
from scipy.spatial import cKDTree

from benchmarks.places import is_right
from cga_registration import Model, Tracker
from cga_registration.arrays import Array
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import trajectory_error
from cga_registration.evaluation.simulation import Gait, Lidar, Scene, Trip, storeys
from cga_registration.evaluation.simulation.traffic import Traffic
from cga_registration.io.pointcloud2 import Scan
from cga_registration.mapping import Map, Reading, Source
from cga_registration.mapping.submaps import merged
from cga_registration.poses import inverse, moved
from cga_registration.streams.aids import Aids
from cga_registration.streams.imu import Inertial

INDOORS, OUTDOORS = Lidar(32, 512), Lidar(32, 1024, lowest=-22.5, highest=12.0)


@dataclass(frozen=True, eq=False)
class Case:
    """A trip to map, at 10 Hz."""

    trip: Trip
    traffic: Traffic | None = None

    def scene(self, k: int) -> Scene:
        """With the people or vehicles of scan `k`."""
        trip, pose = self.trip, self.trip.route.poses[k]
        if self.traffic:
            return self.traffic.at(k / 10, pose)
        return trip.scene.crowded(pose, trip.people, k)

    def firings(self, k: int) -> Array:
        """The true pose at each column."""
        return self.trip.trajectory(k / 10 + self.trip.lidar.firings)

    def source(self, imu: bool = True) -> Source:
        return Source("trip", self._readings(imu), len(self.trip))

    def _readings(self, imu: bool) -> Iterator[Reading]:
        trip = self.trip
        rows = np.pad(trip.samples, ((0, 0), (0, 4)), constant_values=np.nan)
        aids = Aids(imu=Inertial(rows, 1.0, 1.0, False, trip.imu.mounting) if imu else None)
        for k in range(len(trip)):
            sweep = self.scene(k).sweep(self.firings(k), trip.lidar, (trip.seed << 32) + k)
            points, times = sweep.points[sweep.returned], sweep.times[sweep.returned]
            yield Reading(Scan(points, times, k / 10, ""), aids)

    def truth(self, built: Map) -> Array:
        """The true poses of a map's scans."""
        return self.trip.route.poses[np.rint(built.route.stamps * 10).astype(int)]

    def error(self, built: Map) -> float:
        """RMS metres, after alignment."""
        return trajectory_error(built.route.poses[:, :3, 3], self.truth(built)[:, :3, 3], True)


def of_length(scene: Scene, metres: float, gait: Gait, lidar: Lidar, seed: int) -> Trip:
    """The length is that of the route, without the swings of the gait."""
    speed = gait.speed or scene.ways.speed
    places = scene.route(round(30 * metres / speed), speed, seed=seed).poses[:, :3, 3]
    scans = np.searchsorted(np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1)), metres)
    return Trip.through(scene, int(scans) + 15, gait, lidar, rest=1.0, seed=seed)


def walk(seed: int, metres: float = 500.0) -> Case:
    """In the hand, through the equal aisles of a warehouse."""
    return Case(of_length(simulation.warehouse(seed), metres, simulation.HANDHELD, INDOORS, seed))


def drive(seed: int, metres: float = 2000.0) -> Case:
    """Through a town."""
    return Case(of_length(simulation.city(seed), metres, simulation.WHEELED, OUTDOORS, seed))


def twins(seed: int) -> Case:
    """Round two equal storeys."""
    tour = storeys.tour(seed=seed)
    return Case(Trip(storeys.twin_storeys(seed), tour, int(10 * tour.end) - 2, INDOORS, seed=seed))


def crowd(seed: int) -> Case:
    """80 m through an office in which 40 people walk about."""
    scene = simulation.building(seed, storeys=1)
    trip = of_length(scene, 80.0, simulation.WHEELED, INDOORS, seed)
    return Case(trip, Traffic(scene, 40, len(trip) / 10, seed))


def throng(seed: int) -> Case:
    """The same, with 12 people round the sensor who are placed anew for each scan."""
    return Case(replace(crowd(seed).trip, people=12))


def traffic(seed: int) -> Case:
    """300 m along a street in which 6 vehicles drive."""
    scene = simulation.street(seed)
    trip = of_length(scene, 300.0, simulation.WHEELED, OUTDOORS, seed)
    return Case(trip, Traffic(scene, 6, len(trip) / 10, seed, vehicles=True))


def cleaning(case: Case, built: Map) -> tuple[float, float, float]:
    """The shares of the returns from moving things that are removed, and of the walls and of all
    fixed surfaces that are kept. A point shares the fate of the nearest voxel."""
    exact, moving, fixed = replace(case.trip.lidar, noise=0.0, dropout=0.0), [], []
    for stamp, pose in zip(built.route.stamps[5::10], built.route.poses[5::10], strict=True):
        k = round(stamp * 10)
        scene, poses = case.scene(k), case.firings(k)
        bare = case.trip.scene.sweep(poses, exact)
        to_map, hidden = pose @ inverse(poses[0]) @ poses, np.zeros_like(bare.returned)
        if scene.people:
            alone = replace(scene, solids=scene.people, people=None).sweep(poses, exact)
            nearer = np.square(alone.points).sum(axis=2) < np.square(bare.points).sum(axis=2)
            hidden = alone.returned & (nearer | ~bare.returned)
            moving.append(_by_column(to_map, alone.points)[hidden])
        fixed.append(_by_column(to_map, bare.points)[bare.returned & ~hidden])
    voxel = built.resolution
    surfels = kernels.Surface(merged(fixed, voxel)[0], voxel, 0).surfels(200_000)
    walls = surfels[:, 3:6].any(axis=1) & (np.abs(surfels[:, 5]) < 0.1) & (surfels[:, 6] < 0.1)
    tree = cKDTree(np.vstack([built.points, built.removed]))
    gone, lost = (
        tree.query(points)[1] >= len(built.points) for points in (np.vstack(moving), surfels[:, :3])
    )
    return gone.mean(), 1 - lost[walls].mean(), 1 - lost.mean()


def _by_column(poses: Array, points: Array) -> Array:
    return np.einsum("cij,bcj->bci", poses[:, :3, :3], points) + poses[:, :3, 3]


def second_drives(case: Case, built: Map, second: Trip, hint: bool) -> tuple[list[int], list[int]]:
    """In the map, and in the simulator's exact one if some scan had no pose. The truth is brought
    to the map's frame by the best rigid fit of the first trip."""
    poses = built.route.poses, case.truth(built)
    ours, true = (each[:, :3, 3] for each in poses)
    spread = (ours - ours.mean(axis=0)).T @ (true - true.mean(axis=0))
    left, _, right = np.linalg.svd(
        spread + np.einsum("nij,nkj->ik", *(T[:, :3, :3] for T in poses))
    )
    T_map_world = np.eye(4)
    T_map_world[:3, :3] = left @ right
    T_map_world[:3, 3] = ours.mean(axis=0) - moved(T_map_world, true.mean(axis=0))
    found = _tracked(built.points, T_map_world, second, hint)
    if found[0] == len(second):
        return found, []
    return found, _tracked(case.trip.scene.map(), np.eye(4), second, hint)


def _tracked(points: Array, T_map_world: Array, trip: Trip, hint: bool) -> list[int]:
    """How many scans are posed rightly and wrongly, and the number of the first."""
    tracker, right, wrong = Tracker(Model(points)), [], 0
    if hint:
        tracker.hint(T_map_world @ trip.route.poses[0])
    for k, scan in enumerate(trip):
        tracker.add_imu(scan.imu, trip.imu.mounting)
        result = tracker.update(scan.points, scan.stamp, scan.times)
        if result.accepted and is_right(result.T_target_source, T_map_world @ scan.pose):
            right.append(k)
        else:
            wrong += result.accepted
    return [len(right), wrong, min(right, default=len(trip))]
