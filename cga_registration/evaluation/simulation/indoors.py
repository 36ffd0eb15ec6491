"""Generated rooms and corridors."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.evaluation.simulation.routes import Ways
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.solids import Site

WALL = 0.3
"""Thickness of walls, floors and ceilings, in metres."""
CORRIDOR_LENGTH = 300.0
"""Metres: from the middle, where the sensor stays, neither end is in range."""


def room(seed: int = 0) -> Scene:
    """A furnished room of 10 to 16 m by 8 to 12 m, with a free loop round its middle."""
    rng, site = np.random.default_rng(seed), Site()
    x, y, height = rng.uniform(5, 8), rng.uniform(4, 6), rng.uniform(2.6, 3.6)
    for wall, length in site.at(-x, -y).sides(2 * x, 2 * y):
        wall.box((-WALL, length + WALL), (-WALL, 0), (0, height))
        along = rng.uniform(0, 1)
        while along < length - 2.2:
            along += furnish(wall.at(along, 0), height, rng) + rng.uniform(0.1, 1.5)
    for _ in range(rng.integers(1, 4)):
        place = rng.uniform(-1, 1, 2) * [x - 3.8, y - 3.8]
        table(site.at(place[0], place[1], rng.uniform(0, math.pi)).at(-0.7, -0.4), 1.4, 0.8)
    site.post(rng.uniform(-1, 1) * (x - 3.5), rng.uniform(-1, 1) * (y - 3.5), 0.2, (0, height))
    for beam in rng.uniform(-x, x, 2):
        site.box((beam - 0.15, beam + 0.15), (-y, y), (height - 0.3, height))
    ways = Ways((2 - x, x - 2), (2 - y, y - 2), half_width=0.5, corner=3.0, height=1.0, speed=1.0)
    return _enclosed(site, x, y, height, ways, spacing=0.05)


def corridor(seed: int = 0, uniform: bool = True) -> Scene:
    """A corridor along x. A `uniform` one is bare, so nothing fixes a position along it."""
    rng, site = np.random.default_rng(seed), Site()
    x, y, height = CORRIDOR_LENGTH / 2, rng.uniform(1.5, 2.0), rng.uniform(2.5, 3.2)
    for wall, length in site.at(-x, -y).sides(2 * x, 2 * y)[::2]:
        wall.box((0, length), (-WALL, 0), (0, height))
        along = rng.uniform(0, 4)
        while not uniform and along < length - 2.2:
            along += furnish(wall.at(along, 0), height, rng) + rng.uniform(0.5, 5)
    ways = Ways((-20, 20), (-0.3, 0.3), half_width=0.2, corner=1.0, height=1.0, speed=1.0)
    return _enclosed(site, x, y, height, ways, spacing=0.1)


def _enclosed(site: Site, x: float, y: float, height: float, ways: Ways, spacing: float) -> Scene:
    for level in (-WALL, height):
        site.box((-x, x), (-y, y), (level, level + WALL))
    bounds = np.array([[-x, -y, 0], [x, y, height]])
    return Scene(site.solids(), ways, bounds, spacing)


def furnish(site: Site, ceiling: float, rng: np.random.Generator, fixed: bool = True) -> float:
    """Stand furniture, or with `fixed` a pier, at most 0.8 m from a wall. Returns its width."""
    width, depth = rng.uniform(0.5, 2.0), rng.uniform(0.35, 0.8)
    kind = rng.choice(["cabinet", "table", "sofa", "shelves", "plant"] + ["pier"] * fixed)
    if kind == "cabinet":
        site.box((0, width), (0, depth), (0, rng.uniform(0.7, 2.2)))
    elif kind == "table":
        table(site, width, depth)
    elif kind == "sofa":
        site.box((0, width), (0, 0.8), (0, 0.45))
        site.box((0, width), (0, 0.25), (0.45, 0.9))
    elif kind == "shelves":
        for level in np.arange(0.3, rng.uniform(1.2, 2.3), 0.45):
            site.box((0, width), (0, 0.35), (level, level + 0.04))
            start = rng.uniform(0, 0.6) * width
            site.box((start, start + 0.4 * width), (0, 0.28), (level + 0.04, level + 0.3))
    elif kind == "plant":
        site.post(width / 2, 0.4, 0.2, (0, 0.5))
        site.foliage(width / 2, 0.4, 0.38, (0.45, rng.uniform(1.2, 1.9)))
    else:
        site.box((0, width / 2), (0, depth / 1.5), (0, ceiling))
    return width


def table(site: Site, width: float, depth: float) -> None:
    """A top on four legs, with a corner at the site."""
    site.box((0, width), (0, depth), (0.7, 0.75))
    for x in (0.05, width - 0.05):
        for y in (0.05, depth - 0.05):
            site.post(x, y, 0.03, (0, 0.7))
