"""The map's frame: z is up, and the origin is on the floor below the first scan."""

from __future__ import annotations

import math

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.mapping.graph import Graph
from cga_registration.mapping.submaps import Submaps, merged, placed
from cga_registration.poses import levelling, moved
from cga_registration.registration.surfaces.vertical import GIVEN, find_vertical

SAMPLED, SURFELS = 60, 2000
"""Submaps that show the vertical, and surfels of each."""
WIDTHS = np.radians([6, 3, 1.5, 1, 1])
"""Of the weight that a plane gets as a wall or a floor, in each iteration."""
FLOOR_WEIGHT = 0.01
"""That of a floor beside a wall's. Ground may slope, so it counts only where walls are missing."""
GRAVITY_WEIGHT = 0.03
"""That of the IMU beside all planes. Its bias tilts it by tenths of a degree."""
LEVEL = math.cos(math.radians(15))
"""The least z of a floor's normal."""
FLOOR_SURFELS = 150
"""So many of the level surfels that are nearest to the start show its floor."""
WIDE = 0.5
"""A level with this share of the surfels of the widest is a floor, and not a table."""
BANDS = (0.3, 0.15, 0.08, 0.04, 0.03)
"""Metres around the floor's plane, within which surfels are fitted in each iteration."""
FLAT, LEAST_FLOOR = 0.8, 0.15
"""The last band of a flat floor holds these shares of the first one's surfels, and of all."""
ALL_BUT_LEVEL = math.radians(0.6)
"""A steeper floor is a slope."""


def map_frame(
    submaps: Submaps, graph: Graph, members: list[int], config: Config
) -> tuple[Array, bool]:
    """T_map_graph, and whether a floor was found. Without one, the first scan is at z = 0."""
    start = graph.poses[members[0]] @ submaps[members[0]].poses[0]
    T = levelling(_vertical(submaps, graph, members, start, config) @ start[:3, :3])
    T = T @ np.linalg.inv(start)
    if (floor := _floor(submaps, T @ graph.poses, members)) is None:
        return T, False
    T[2, 3] -= floor
    return _on_flat_floor(submaps, T @ graph.poses, members) @ T, True


def fitted_vertical(normals: Array, up: Array, gravity: bool) -> Array:
    """The direction near `up` that lies in the walls. `gravity` says that an IMU gave it."""
    prior = (GRAVITY_WEIGHT if gravity else 1e-6) * (np.eye(3) - np.outer(up, up))
    for width in WIDTHS:
        cosines = normals @ up
        walls = np.exp(-0.5 * (cosines / width) ** 2)
        floors = np.exp(-0.5 * (1 - cosines**2) / width**2) * (0.0 if gravity else FLOOR_WEIGHT)
        cost = (normals.T * (walls - floors)) @ normals + floors.sum() * np.eye(3)
        axis = np.linalg.eigh(cost / max(len(normals), 1) + prior)[1][:, 0]
        up = axis * np.sign(axis @ up)
    return up


def _vertical(
    submaps: Submaps, graph: Graph, members: list[int], start: Array, config: Config
) -> Array:
    turns, some = graph.poses[:, :3, :3], members[:: len(members) // SAMPLED + 1]
    ups = [turns[node] @ up for node in members if (up := submaps[node].up) is not None]
    if config.target_up != "auto":
        up = start[:3, :3] @ GIVEN[config.target_up]
    elif ups:
        up = np.sum(ups, axis=0) / np.linalg.norm(np.sum(ups, axis=0))
    else:
        back = np.linalg.inv(start) @ graph.poses
        voxel = float(np.median([submaps[node].voxel for node in some]))
        points = merged((placed(back[node], submaps.points(node)) for node in some), voxel)[0]
        surface = kernels.Surface(points, voxel, config.threads)
        up = start[:3, :3] @ find_vertical(surface, np.zeros(3))
    normals = [submaps.planes(node, SURFELS)[:, 3:6] @ turns[node].T for node in some]
    return fitted_vertical(
        np.concatenate(normals), up, gravity=bool(ups) and config.target_up == "auto"
    )


def _floor(submaps: Submaps, poses: Array, members: list[int]) -> float | None:
    """The height at the origin of the highest wide level below it, as the first submaps saw it."""
    first, voxel = members[:4], submaps[members[0]].voxel
    level = _level_surfels(submaps, poses, first, 1 << 20)
    level = level[level[:, 2] < 0]
    level = level[np.argsort(np.hypot(level[:, 0], level[:, 1]))[: len(first) * FLOOR_SURFELS]]
    if len(level) < FLOOR_SURFELS / 5:
        return None
    slope = np.median(level[:, 3:5] / level[:, 5:], axis=0)
    heights = level[:, 2] + level[:, :2] @ slope
    alike = np.abs(heights[:, None] - heights) < voxel / 4
    support = alike.sum(axis=1)
    highest = np.where(support >= WIDE * support.max(), heights, -np.inf).argmax()
    floor = float(np.median(heights[alike[highest]]))
    return floor if floor < 0 else None


def _on_flat_floor(submaps: Submaps, poses: Array, members: list[int]) -> Array:
    """Lays a floor that is one plane, and all but level, on z = 0. It shows the vertical more
    finely than walls do, and a 2D map is cut at a height above it."""
    points = _level_surfels(submaps, poses, members[:: len(members) // SAMPLED + 1], SURFELS)[:, :3]
    rows, plane = np.column_stack([points[:, :2], np.ones(len(points))]), np.zeros(3)
    for band in BANDS:
        near = np.abs(points[:, 2] - rows @ plane) < band
        plane = np.linalg.lstsq(rows[near], points[near, 2], rcond=None)[0] if near.any() else plane
    around = np.abs(points[:, 2] - rows @ plane) < BANDS[0]
    is_flat = near.sum() > max(FLAT * around.sum(), LEAST_FLOOR * len(points), FLOOR_SURFELS)
    if not (is_flat and math.hypot(*plane[:2]) < ALL_BUT_LEVEL):
        return np.eye(4)
    up = np.array([-plane[0], -plane[1], 1.0])
    T = levelling(up / np.linalg.norm(up))
    T[2, 3] = -plane[2]
    T[:2, 3] = -moved(T, (poses[members[0]] @ submaps[members[0]].poses[0])[:3, 3])[:2]
    return T


def _level_surfels(submaps: Submaps, poses: Array, nodes: list[int], most: int) -> Array:
    """(N, 6) points and normals."""
    found = []
    for node in nodes:
        planes = submaps.planes(node, most).astype(np.float64)
        points, normals = moved(poses[node], planes[:, :3]), planes[:, 3:6] @ poses[node, :3, :3].T
        found.append(np.hstack([points, normals])[np.abs(normals[:, 2]) > LEVEL])
    return np.concatenate(found)
