"""Large repetitive interiors: a multi-storey car park and a warehouse."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.evaluation.simulation import fixtures
from cga_registration.evaluation.simulation.fixtures import Rng
from cga_registration.evaluation.simulation.indoors import WALL
from cga_registration.evaluation.simulation.scene import Scene, roamed
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.setting import Setting

DECK = 3.2
"""Metres from one deck of a car park to the next."""
LANE, STALL = 6.0, 5.4
"""Metres: the width of a lane or a ramp, and the depth of a parking space."""
BAY, RACK, SHELF = 2.9, 1.1, 1.7
"""Metres: the length and depth of a rack's bay, and the height from one shelf to the next."""
SHELVES = 3


def car_park(seed: int = 0, storeys: int = 3, aisles: int = 2, cars: int = 0) -> Scene:
    """Identical open-sided decks, joined by ramps. `cars` is a second seed, for who parks where."""
    Setting("storeys", 1, "", (1, 30)).checked(storeys)
    Setting("aisles", 1, "", (1, 10)).checked(aisles)
    rng, parked = np.random.default_rng(seed), np.random.default_rng([seed, 1, cars])
    stalls, module = 3 * int(rng.integers(3, 6)), LANE + 2 * STALL
    core, column, pitch = rng.uniform([2.5, 0.2, 2.4], [5, 0.35, 2.9])
    length, width = stalls * pitch + 2 * LANE, aisles * module
    site, top = Site(-length / 2, -width / 2), storeys * DECK - WALL
    run, strip = (LANE, length - LANE), (width, width + LANE)
    site.box((-WALL, 2), (-WALL, core), (0, top))  # the lift
    site.box(run, (width, width + WALL), (0, top))
    site.box((0, length), (strip[1], strip[1] + WALL), (0, top))
    for k in range(storeys + 1):
        deck, slab = site.raised(k * DECK), (-WALL, 0)
        deck.box((0, length), (0, width), slab)
        for x in [(0, length)] if k in (0, storeys) else [(0, LANE), (run[1], length)]:
            deck.box(x, strip, slab)
        if k < storeys - 1:
            deck.ramp(run, strip, DECK, WALL)
        elif k == storeys - 1:
            deck.box((LANE - WALL, LANE), strip, (0, 1.1))
        if k < storeys:
            for side, extent in deck.sides(length, strip[1]):
                side.box((0, extent), (-WALL, 0), (-WALL, 1.1))
            for y in module * np.arange(aisles):
                _aisle(deck.at(LANE, y), stalls, pitch, column, parked)
    bounds = np.array([[site.x, site.y, 0], [-site.x, site.y + strip[1], top]])
    starts = np.outer(DECK * np.arange(storeys), [0, 0, 1]) + np.array([0, site.y + module / 2, 0])
    return roamed(site, bounds, starts, cell=0.5, height=1.2, speed=2.5)


def _aisle(site: Site, stalls: int, pitch: float, column: float, rng: Rng) -> None:
    """A lane along x between two rows of spaces, with columns and a beam at every third."""
    module, ceiling, full = LANE + 2 * STALL, DECK - WALL, rng.uniform(0.3, 0.8)
    for x in pitch * np.arange(0, stalls + 1, 3):
        site.box((x - 0.2, x + 0.2), (0, module), (ceiling - 0.4, ceiling))
        for y in (STALL - 1, module - STALL + 1):
            site.box((x - 0.2, x + 0.2), (y - column, y + column), (0, ceiling))
    for x in pitch * (np.arange(stalls) + 0.5):
        for y in (STALL / 2, module - STALL / 2):
            if rng.random() < full:
                yaw = rng.choice([-1, 1]) * math.pi / 2 + rng.normal(0, 0.03)
                fixtures.vehicle(site.at(x, y + rng.uniform(-0.2, 0.2), yaw), rng)


def warehouse(seed: int = 0, stock: int = 0, aisles: int = 7, bays: int = 10) -> Scene:
    """Aisles of identical racks along y. `stock` is a second seed, for what stands on them.

    Apart from the stock, only an office and the loading doors tell one end from the other.
    """
    Setting("aisles", 1, "", (1, 50)).checked(aisles)
    Setting("bays", 1, "", (1, 50)).checked(bays)
    rng, goods = np.random.default_rng(seed), np.random.default_rng([seed, 1, stock])
    aisle, apron, height = rng.uniform(2.8, 3.6), rng.uniform(6, 8), rng.uniform(6.5, 8)
    pitch = aisle + 2 * RACK + 0.2
    length, depth = aisles * pitch, bays * BAY + 2 * apron
    site = Site(-length / 2, -depth / 2)
    for wall, extent in site.sides(length, depth):
        wall.box((-WALL, extent + WALL), (-WALL, 0), (0, height))
    for level in (-WALL, height):
        site.box((0, length), (0, depth), (level, level + WALL))
    for y in np.arange(apron, depth, 2 * BAY):
        site.box((0, length), (y - 0.1, y + 0.1), (height - 0.6, height))
    site.box((0, rng.uniform(0.2, 0.4) * length), (depth - 3, depth), (0, 3))
    for x in np.arange(rng.uniform(0.3, 0.6) * length, length - 3.2, 4.5):
        for post in (x, x + 3):
            site.box((post, post + 0.2), (0, 0.4), (0, 3.5))
        site.box((x, x + 3.2), (0, 0.6), (3.5, 4.1))
    for x in pitch * np.arange(aisles):
        for face in (x + 0.1 + RACK, x + pitch - 0.1):
            _rack(site.at(face, apron, math.pi / 2), bays, goods)
        if goods.random() < 0.5:
            _load(
                site.at(x + goods.uniform(1, 4), goods.uniform(1.5, 3), goods.uniform(0, 7)), goods
            )
    bounds = np.array([[site.x, site.y, 0], [-site.x, -site.y, height]])
    starts = np.array([[site.x + pitch / 2, 0, 0]])
    return roamed(site, bounds, starts, cell=0.3, height=0.6, speed=1.5)


def _rack(site: Site, bays: int, rng: Rng) -> None:
    """A rack along x, with two pallet places to each bay and shelf."""
    for y in (0, RACK - 0.08):
        for x in BAY * np.arange(bays + 1):
            site.box((x - 0.05, x + 0.05), (y, y + 0.08), (0, SHELF * SHELVES))
        for z in SHELF * np.arange(1, SHELVES):
            site.box((0, bays * BAY), (y + 0.01, y + 0.07), (z - 0.13, z))
    for z in SHELF * np.arange(SHELVES):
        for x in BAY / 2 * (np.arange(2 * bays) + 0.5):
            if rng.random() < 0.7:
                _load(site.at(x + rng.uniform(-0.06, 0.06), RACK / 2).raised(z), rng)


def _load(site: Site, rng: Rng) -> None:
    """A pallet with cartons or a drum."""
    site.box((-0.6, 0.6), (-0.52, 0.52), (0, 0.14))
    if rng.random() < 0.12:
        site.post(rng.uniform(-0.2, 0.2), 0, 0.35, (0.14, 1.05))
    else:
        x, y = rng.uniform(0.35, 0.58), rng.uniform(0.35, 0.5)
        site.box((-x, x), (-y, y), (0.14, rng.uniform(0.5, 1.45)))
