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


def map_frame(
    submaps: Submaps, graph: Graph, members: list[int], config: Config
) -> tuple[Array, bool]:
    """T_map_graph, and whether a floor was found. Without one, the first scan is at z = 0."""
    start = graph.poses[members[0]] @ submaps[members[0]].poses[0]
    T = levelling(_vertical(submaps, graph, members, start, config) @ start[:3, :3])
    T = T @ np.linalg.inv(start)
    floor = _floor(submaps, T @ graph.poses, members)
    T[2, 3] -= floor or 0.0
    return T, floor is not None


def plumbed(normals: Array, up: Array, gravity: bool) -> Array:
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
    return plumbed(np.concatenate(normals), up, gravity=bool(ups) and config.target_up == "auto")


def _floor(submaps: Submaps, poses: Array, members: list[int]) -> float | None:
    """The height at the origin of the highest wide level below it, as the first submaps saw it."""
    found, voxel = [], submaps[members[0]].voxel
    for node in members[:4]:
        planes = submaps.planes(node, 1 << 20).astype(np.float64)
        points, normals = moved(poses[node], planes[:, :3]), planes[:, 3:6] @ poses[node, :3, :3].T
        below = (np.abs(normals[:, 2]) > LEVEL) & (points[:, 2] < 0)
        found.append(np.hstack([points, normals])[below])
    level = np.concatenate(found)
    level = level[np.argsort(np.hypot(level[:, 0], level[:, 1]))[: len(found) * FLOOR_SURFELS]]
    if len(level) < FLOOR_SURFELS / 5:
        return None
    slope = np.median(level[:, 3:5] / level[:, 5:], axis=0)
    heights = level[:, 2] + level[:, :2] @ slope
    alike = np.abs(heights[:, None] - heights) < voxel / 4
    support = alike.sum(axis=1)
    highest = np.where(support >= WIDE * support.max(), heights, -np.inf).argmax()
    return float(np.median(heights[alike[highest]]))
