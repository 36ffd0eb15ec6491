"""What fills the land between streets. A plot spans x in [0, length] and y in [0, depth]."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.evaluation.simulation import fixtures
from cga_registration.evaluation.simulation.fixtures import Rng
from cga_registration.evaluation.simulation.solids import Site

PAVEMENT = 3.0
"""Width in metres."""
KERB = 0.12
"""Height in metres."""


def block(site: Site, length: float, depth: float, rng: Rng) -> None:
    """A raised block with its pavements, street furniture, parked vehicles and one land use."""
    site.box((0, length), (0, depth), (0, KERB))
    for side, extent in site.sides(length, depth):
        _kerbside(side, extent, rng)
    uses = [_downtown, _terraces, _suburb, _estate, _works, _park]
    use = uses[rng.choice(len(uses), p=[0.32, 0.16, 0.22, 0.1, 0.12, 0.08])]
    use(site.at(PAVEMENT, PAVEMENT), length - 2 * PAVEMENT, depth - 2 * PAVEMENT, rng)


def _kerbside(site: Site, length: float, rng: Rng) -> None:
    for x in np.arange(rng.uniform(3, 20), length - 2, 28.0):
        fixtures.lamp(site.at(x, 0.5), 7.5)
    if rng.random() < 0.4:
        size = rng.uniform(1.4, 2.6)
        for x in np.arange(rng.uniform(4, 10), length - 4, rng.uniform(9, 14)):
            if rng.random() < 0.85:
                fixtures.tree(site.at(x, 1.1), size, rng)
    for x in rng.uniform(1, length - 1, rng.integers(3)):
        fixtures.sign(site.at(x, 0.4), rng)
    taken = rng.choice([0.0, 0.25, 0.5, 0.8])
    for x in np.arange(9, length - 9, 6.2):
        if rng.random() < taken:
            fixtures.vehicle(
                site.at(x + rng.uniform(-0.3, 0.3), -1.15, rng.normal(np.pi, 0.02)), rng
            )


def _downtown(site: Site, length: float, depth: float, rng: Rng) -> None:
    """Buildings shoulder to shoulder, with a few setbacks and alleys."""
    storeys = rng.integers(2, 6)
    for side, extent in site.sides(length, depth):
        x = 0.0
        while x < extent - 16:
            width = min(rng.uniform(9, 26), extent - 6 - x)
            setback = rng.uniform(1, 5) if rng.random() < 0.35 else 0.0
            floors = max(1, int(storeys + rng.integers(-2, 3)))
            fixtures.building(side.at(x, setback), width, rng.uniform(9, 14), floors, rng)
            x += width + (rng.uniform(2, 6) if rng.random() < 0.25 else 0.0)


def _terraces(site: Site, length: float, depth: float, rng: Rng) -> None:
    """Two rows of one house, repeated exactly."""
    width, setback, design = rng.uniform(5.5, 8), rng.uniform(2, 4), rng.integers(1 << 32)
    for side, extent in site.sides(length, depth)[rng.integers(2) :: 2]:
        for x in np.arange(0, extent - width, width):
            same = np.random.default_rng(design)
            fixtures.house(side.at(x, setback), width, 9.0, same)
            fixtures.boundary(side.at(x, 0), width, same)
    _grove(site.at(14, 14), length - 28, depth - 28, 400.0, rng)


def _suburb(site: Site, length: float, depth: float, rng: Rng) -> None:
    """Detached houses in gardens."""
    for side, extent in site.sides(length, depth):
        x = 0.0
        while x < extent - 30:
            plot = rng.uniform(14, 22)
            place = side.at(x + rng.uniform(1, 3), rng.uniform(3, 8), rng.normal(0, 0.05))
            fixtures.house(place, plot - rng.uniform(5, 8), rng.uniform(7, 10), rng)
            fixtures.boundary(side.at(x, 0), plot, rng)
            if rng.random() < 0.5:
                fixtures.vehicle(side.at(x + plot - 1.3, rng.uniform(4, 8), np.pi / 2), rng)
            x += plot
    _grove(site, length, depth, 450.0, rng)


def _estate(site: Site, length: float, depth: float, rng: Rng) -> None:
    """Identical slabs of flats on a lawn, at an angle to the streets."""
    yaw, storeys, design = rng.uniform(0, math.pi), int(rng.integers(4, 10)), rng.integers(1 << 32)
    for x in _centres(length, 32.0):
        for y in _centres(depth, 32.0):
            place = site.at(x, y, yaw).at(-12, -5.5)
            fixtures.building(place, 24, 11, storeys, np.random.default_rng(design))
    _grove(site, length, depth, 500.0, rng)


def _works(site: Site, length: float, depth: float, rng: Rng) -> None:
    """A plain shed, tanks and a car park inside a boundary."""
    shed, front, height = rng.uniform(0.4, 0.6) * length, rng.uniform(3, 10), rng.uniform(5, 9)
    site.box((3, shed), (front, depth - rng.uniform(3, 10)), (0, height))
    for tank in range(rng.integers(3)):
        site.post(shed + 3.5, front + 3 + 6.5 * tank, rng.uniform(1.5, 2.8), (0, height + 2))
    for x in np.arange(shed + 11, length - 4, 11.0):
        for y in np.arange(4, depth - 4, 2.7):
            if rng.random() < 0.5:
                fixtures.vehicle(site.at(x, y, rng.normal(0, 0.03)), rng)
    for side, extent in site.sides(length, depth):
        fixtures.boundary(side, extent, rng)


def _park(site: Site, length: float, depth: float, rng: Rng) -> None:
    """Trees and a kiosk."""
    _grove(site, length, depth, 170.0, rng)
    place = site.at(
        rng.uniform(0.3, 0.7) * length, rng.uniform(0.3, 0.7) * depth, rng.uniform(0, 7)
    )
    fixtures.house(place, 6, 5, rng)


def _grove(site: Site, length: float, depth: float, area_per_tree: float, rng: Rng) -> None:
    for _ in range(int(max(length, 0) * max(depth, 0) / area_per_tree)):
        place = site.at(rng.uniform(0, length), rng.uniform(0, depth))
        fixtures.tree(place, rng.uniform(1.5, 3.2), rng)


def _centres(length: float, least: float) -> list[float]:
    """The centres of as many equal parts of `length` as are at least `least` long."""
    parts = max(1, int(length / least))
    return [(part + 0.5) * length / parts for part in range(parts)]
