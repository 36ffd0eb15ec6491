"""Generated roads: through a tunnel, and over hills."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cga_registration.evaluation.simulation import fixtures
from cga_registration.evaluation.simulation.fixtures import Rng
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.roaming import Draped
from cga_registration.evaluation.simulation.routes import Ways
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.setting import Setting

APPROACH = 60.0
"""Metres of open road at each end of a tunnel. Drives turn half way along it."""
VERGE = 26.0
"""Metres of land on each side of a road's centre line."""

Heights = Callable[[Any, Any], Any]
"""Maps x and y to the height of the ground."""


def tunnel(seed: int = 0, length: float = 400.0) -> Scene:
    """A bare tunnel along x, centred on 0, with houses at both ends. Drives start outside it.

    Where both ends are out of the sensor's range, nothing fixes a position along it.
    """
    Setting("length", 0.0, "", (10, 5000)).checked(length)
    rng, site = np.random.default_rng(seed), Site()
    x, half, crown, top = length / 2, rng.uniform(4, 5), rng.uniform(5, 6.5), 12.0
    site.box((-x - APPROACH, x + APPROACH), (-VERGE, VERGE), (-1, 0))
    site.box((-x, x), (-half, half), (crown, top + 1))
    for side in (site, site.at(0, 0, math.pi)):
        side.box((-x, x), (half, VERGE + 1), (0, top + 1))
        side.roof((-x, x), (half - 2, half + 2), crown, 2)  # half sunk in the rock: a haunch
        for verge in (side.at(x, 0), side.at(x + APPROACH, 0, math.pi)):
            _houses(verge, APPROACH, lambda *_: 0.0, rng)
            _roadside(verge, APPROACH, rng)
    high = np.array([x + APPROACH, VERGE, top])
    bounds = np.array([high * [-1, -1, 0], high])
    return Scene(Mesh.from_solids(site.solids()), _lanes(x + APPROACH / 2), bounds, 0.2)


def hilly_street(seed: int = 0, length: float = 200.0, slope: float = 0.12) -> Scene:
    """A street along x that rises and falls by up to `slope`, and leans by a third of that."""
    Setting("length", 0.0, "", (50, 5000)).checked(length)
    Setting("slope", 0.0, "", (0, 0.3)).checked(slope)
    rng, x = np.random.default_rng(seed), length / 2
    waves, phases = 2 * np.pi / rng.uniform([170, 60, 90], [260, 90, 150]), rng.uniform(0, 7, 3)

    def heights(east: Any, north: Any) -> Any:
        long, short, lean = (np.sin(w * east + p) for w, p in zip(waves, phases, strict=True))
        return slope * (0.65 * long / waves[0] + 0.3 * short / waves[1] + lean * north / 3)

    level, sloping = Site(), Site()
    for origin in ((-x, 0.0, 0.0), (x, 0.0, math.pi)):
        _houses(level.at(*origin), length, heights, rng)
        _roadside(sloping.at(*origin), length, rng)
    small, terrain = Mesh.from_solids(sloping.solids()), _terrain(x, heights)
    corners = small.triangles.copy()
    corners[..., 2] += heights(corners[..., 0], corners[..., 1])
    mesh = terrain + Mesh.from_solids(level.solids()) + replace(small, triangles=corners)
    z = mesh.triangles[..., 2]
    bounds = np.array([[-x, -VERGE, z.min()], [x, VERGE, z.max()]])
    return Scene(mesh, Draped(_lanes(x - 15), terrain), bounds, 0.2)


def _lanes(reach: float) -> Ways:
    return Ways((-reach, reach), (-1.8, 1.8), half_width=0.5, corner=7.0, height=1.8, speed=8.0)


def _terrain(reach: float, heights: Heights) -> Mesh:
    xs, ys = (np.linspace(-half, half, round(half) + 1) for half in (reach, VERGE))
    x, y = np.meshgrid(xs, ys, indexing="ij")
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    vertices, faces = (
        np.stack([x, y, heights(x, y)], axis=-1),
        np.stack([a, b, c, a, c, d], axis=-1),
    )
    return Mesh.from_faces(vertices.reshape(-1, 3), faces.reshape(-1, 3), closed=True)


def _houses(site: Site, length: float, heights: Heights, rng: Rng) -> None:
    """Level houses on plinths, on the +y side of a road along x."""
    x = rng.uniform(2, 6)
    while x < length - 14:
        width, depth = rng.uniform(7, 13), rng.uniform(7, 10)
        plot = site.at(x, rng.uniform(10, 14), rng.normal(0, 0.08))
        ground = [heights(corner.x, corner.y) for corner, _ in plot.sides(width, depth)]
        plot.box((0, width), (0, depth), (min(ground) - 0.5, np.mean(ground)))
        fixtures.house(plot.raised(np.mean(ground)), width, depth, rng)
        x += width + rng.uniform(2, 9)


def _roadside(site: Site, length: float, rng: Rng) -> None:
    """Lamps, trees and parked cars on the +y side of a road along x."""
    for x in np.arange(rng.uniform(3, 15), length - 2, 25.0):
        fixtures.lamp(site.at(x, 6.5), 7.0)
    for x in np.arange(5, length - 4, 6.5):
        if rng.random() < 0.3:
            fixtures.vehicle(site.at(x, 5.0, rng.normal(0, 0.03)), rng)
        if rng.random() < 0.3:
            fixtures.tree(site.at(x, rng.uniform(7, 8.5)), rng.uniform(1.3, 2.2), rng)
