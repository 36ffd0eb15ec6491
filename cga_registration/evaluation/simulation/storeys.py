"""Two equal storeys that a ramp joins, and a tour of both."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.simulation.indoors import WALL, furnish
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.routes import (
    Route,
    Ways,
    arrivals,
    level_poses,
    swaying,
)
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.evaluation.simulation.trajectory import Trajectory

RISE = 3.0
"""Metres from one floor to the next."""
HALF_LENGTH, HALF_DEPTH = 12.0, 6.0
"""Of the hall on each storey, in metres."""
LANE = 4.0
"""Metres: the width of the ramp, which runs along the hall's +y side, and of its landings."""
SENSOR_HEIGHT = 1.0


def twin_storeys(seed: int = 0) -> Scene:
    """Halls with the same core and the same furniture, one above the other."""
    x, y, site = HALF_LENGTH, HALF_DEPTH, Site()
    run, strip, top = (LANE - x, x - LANE), (y, y + LANE), 2 * RISE - WALL
    for wall, extent in site.at(-x, -y).sides(2 * x, 2 * y + LANE):
        wall.box((-WALL, extent + WALL), (-WALL, 0), (-WALL, top + WALL))
    site.box(run, (y - WALL, y), (0, top))
    site.ramp(run, strip, RISE, WALL)
    site.box((-x, x), (-y, strip[1]), (top, top + WALL))
    for level in (0.0, RISE):
        storey, rng = site.raised(level), np.random.default_rng(seed)
        storey.box((-x, x), (-y, y), (-WALL, 0))
        for landing in ((-x, run[0]), (run[1], x)):
            storey.box(landing, strip, (-WALL, 0))
        storey.box((-rng.uniform(3, 7), rng.uniform(3, 7)), (-1, 1), (0, RISE - WALL))
        walls = [(storey.at(-x, -y), 2 * x), (storey.at(run[1], y - WALL, np.pi), 2 * run[1])]
        for wall, extent in walls:
            along = rng.uniform(0, 1)
            while along < extent - 2:
                along += furnish(wall.at(along, 0), RISE - WALL, rng) + rng.uniform(0.3, 2)
    ways = Ways((-10.0, 10.0), (-3.2, 3.2), 0.5, 3.0, SENSOR_HEIGHT, 1.5)
    bounds = np.array([[-x, -y, 0], [x, strip[1], top]])
    return Scene(Mesh.from_solids(site.solids()), ways, bounds, 0.1)


def tour(speed: float = 1.5, seed: int = 0) -> Trajectory:
    """Round the lower hall, up the ramp, and the same way round the upper one."""
    from scipy.ndimage import gaussian_filter1d

    ramp, foot = HALF_DEPTH + LANE / 2, HALF_LENGTH - LANE
    lap = np.array([[10, 3.2, 0], [10, -3.2, 0], [-10, -3.2, 0], [-10, 3.2, 0], [8, 3.2, 0]])
    climb = [(-10, ramp, 0), (-foot, ramp, 0), (foot, ramp, RISE), (10, ramp, RISE)]
    corners = np.vstack([(-8, 3.2, 0), lap[:-1], climb, np.add(lap, (0, 0, RISE))])
    distances = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    along = np.arange(0, distances[-1], 0.05)
    path: Array = np.column_stack([np.interp(along, distances, values) for values in corners.T])
    path = gaussian_filter1d(path, 15, axis=0, mode="nearest")[45:-45]
    stamps, steps = arrivals(path, speed), np.gradient(path, axis=0)
    sway = swaying(stamps, np.random.default_rng(seed))
    poses = level_poses(path[:, :2], SENSOR_HEIGHT, np.arctan2(steps[:, 1], steps[:, 0]), sway)
    poses[:, 2, 3] += path[:, 2]
    return Trajectory(Route(stamps[::4], poses[::4]))
