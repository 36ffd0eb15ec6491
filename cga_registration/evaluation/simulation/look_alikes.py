"""A row of identical rooms, and the way out of one."""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import CubicSpline

from cga_registration.evaluation.simulation.indoors import WALL, furnish
from cga_registration.evaluation.simulation.routes import (
    Route,
    Ways,
    arrivals,
    level_poses,
    swaying,
)
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.solids import Site

ROOMS = 4
WIDTH, DEPTH, HEIGHT = 6.0, 5.0, 2.8
"""Of a room, in metres. Its door is in the wall on y = 0."""
DOOR = (4.0, 5.2)
CORRIDOR, OVERHANG = 2.6, 5.0
"""Metres: its width, and how far it runs past the rooms, so that none sees an end of it."""
WAY_OUT = ((1.8, 2.8), (3.6, 2.6), (4.6, 1.2), (4.6, -0.4), (3.4, -1.7), (1.0, -1.8), (-2.5, -1.8))
SENSOR_HEIGHT, SPEED, RATE = 0.7, 1.5, 10.0


def identical_rooms(seed: int) -> Scene:
    """Only the corridor, whose furniture stands between the doors, tells the rooms apart."""
    site, rng = Site(), np.random.default_rng([seed, 1])
    west, east = -OVERHANG, ROOMS * WIDTH + OVERHANG
    for number in range(ROOMS):
        room = site.at(number * WIDTH, 0)
        _room(room, np.random.default_rng(seed))
        furnish(room.at(rng.uniform(2.1, 2.9), -WALL, math.pi), HEIGHT, rng)
    for x in ((west, 0), (east - OVERHANG, east)):
        site.box(x, (-WALL, DEPTH + WALL), (0, HEIGHT))
    for x in ((west - WALL, west), (east, east + WALL)):
        site.box(x, (-CORRIDOR, 0), (0, HEIGHT))
    site.box((west, east), (-CORRIDOR - WALL, -CORRIDOR), (0, HEIGHT))
    for level in (-WALL, HEIGHT):
        site.box((west, east), (-CORRIDOR, DEPTH), (level, level + WALL))
    lanes = Ways((west + 1, east - 1), (-1.9, -1.7), 0.1, 1.0, SENSOR_HEIGHT, SPEED)
    return Scene(site.solids(), lanes, np.array([[west, -CORRIDOR, 0], [east, DEPTH, HEIGHT]]), 0.1)


def way_out(room: int, seed: int) -> Route:
    """From rest in a room, through its door and along the corridor."""
    corners = np.add(WAY_OUT, (room * WIDTH, 0))
    path = CubicSpline(np.linspace(0, 1, len(corners)), corners)(np.linspace(0, 1, 300))
    times = arrivals(path, SPEED, from_rest=True)
    motion, stamps = CubicSpline(times, path), np.arange(times[1], times[-2], 1 / RATE)
    east, north = motion(stamps, 1).T
    sway = swaying(stamps, np.random.default_rng(seed))
    poses = level_poses(motion(stamps), SENSOR_HEIGHT, np.arctan2(north, east), sway)
    return Route(stamps - stamps[0], poses)


def _room(site: Site, rng: np.random.Generator) -> None:
    site.box((0, DOOR[0]), (-WALL, 0), (0, HEIGHT))
    site.box((DOOR[1], WIDTH), (-WALL, 0), (0, HEIGHT))
    site.box(DOOR, (-WALL, 0), (2.1, HEIGHT))
    for wall, length in site.at(WALL, 0).sides(WIDTH - 2 * WALL, DEPTH)[1:]:
        wall.box((-WALL, length + WALL), (-WALL, 0), (0, HEIGHT))
        along = 1.5 if length == DEPTH else 0.5
        while along < length - 2.0:
            along += furnish(wall.at(along, 0), HEIGHT, rng) + rng.uniform(0.1, 0.6)
