"""Open ground with rows of near copies: a plantation, and a field of solar panels."""

from __future__ import annotations

import numpy as np

from cga_registration.evaluation.simulation.scene import Scene, roamed
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.setting import Setting

HEADLAND = 8.0
"""Metres of bare ground around the rows."""


def plantation(seed: int = 0, growth: int = 0, rows: int = 9, trees: int = 24) -> Scene:
    """Rows of trees along x, each of its own size. `growth` is a second seed, for the twigs."""
    Setting("rows", 1, "", (2, 50)).checked(rows)
    Setting("trees", 1, "", (2, 200)).checked(trees)
    rng, season = np.random.default_rng(seed), np.random.default_rng([seed, 1, growth])
    along, across = rng.uniform(1.8, 2.4), rng.uniform(3.4, 4.2)
    site = Site(-along * (trees - 1) / 2, -across * (rows - 1) / 2)
    for row, number in np.ndindex(rows, trees):
        tree = site.at(*rng.normal([number * along, row * across], 0.06))
        radius, top, dead = rng.uniform(0.5, 0.75), rng.uniform(2.3, 3.2), rng.random() < 0.04
        if not dead:
            tree.post(0, 0, 0.07, (0, 1.2))
            tree.foliage(0, 0, radius, (0.7, top))
            for x, y, z in season.uniform([-radius, -radius, 0.9], [radius, radius, top], (3, 3)):
                tree.foliage(x, y, 0.2, (z - 0.2, z + 0.2))
    return _on_open_ground(site, across, top=4.0, height=0.8)


def solar_field(seed: int = 0, rows: int = 8, tables: int = 7) -> Scene:
    """Rows of identical tilted tables along x. Only a few cabinets stand among them."""
    Setting("rows", 1, "", (2, 50)).checked(rows)
    Setting("tables", 1, "", (1, 50)).checked(tables)
    rng = np.random.default_rng(seed)
    length, pitch, rise = rng.uniform(7, 10), rng.uniform(6, 7.5), rng.uniform(1.1, 1.7)
    site = Site(-(length + 0.6) * tables / 2, -pitch * (rows - 1) / 2)
    for row, number in np.ndindex(rows, tables):
        table = site.at(number * (length + 0.6), row * pitch)
        table.at(0, -1.5, np.pi / 2).raised(0.7).ramp((0, 3), (-length, 0), rise, 0.06)
        for x in np.linspace(0.5, length - 0.5, 4):
            table.post(x, 0, 0.06, (0, 0.65 + rise / 2))
        if rng.random() < 0.1:
            table.box((1, 2), (0.4, 1), (0, 1.5))
    return _on_open_ground(site, pitch, top=3.0, height=1.1)


def _on_open_ground(site: Site, pitch: float, top: float, height: float) -> Scene:
    """The rows are centred on the origin, and `site` is the start of the first."""
    x, y = HEADLAND - site.x, HEADLAND - site.y
    Site(built=site.built).box((-x, x), (-y, y), (-1, 0))
    bounds = np.array([[site.x - 2, site.y - 2, 0], [2 - site.x, 2 - site.y, top]])
    starts = np.array([[0, site.y + pitch / 2, 0]])
    return roamed(site, bounds, starts, cell=0.35, height=height, speed=1.2)
