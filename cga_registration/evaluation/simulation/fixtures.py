"""The things that stand in a town. Each is built with the street on its -y side."""

from __future__ import annotations

import numpy as np

from cga_registration.evaluation.simulation.solids import Site

Rng = np.random.Generator


def tree(site: Site, size: float, rng: Rng) -> None:
    """A trunk, and a lumpy crown of radius about `size`."""
    radius, trunk = size * rng.uniform(0.75, 1.25), rng.uniform(2.6, 3.6)
    site.post(0, 0, 0.08 + 0.05 * radius, (0, trunk + radius))
    site.foliage(0, 0, radius, (trunk, trunk + radius * rng.uniform(1.7, 2.6)))
    x, y = rng.normal(0, radius / 2.5, 2)
    site.foliage(x, y, 0.7 * radius, (trunk + 0.3 * radius, trunk + 1.6 * radius))


def lamp(site: Site, height: float) -> None:
    """A pole with an arm over the road."""
    site.post(0, 0, 0.09, (0, height))
    site.box((-0.1, 0.1), (-1.6, 0), (height - 0.15, height))


def sign(site: Site, rng: Rng) -> None:
    """A plate on a thin pole."""
    top = rng.uniform(2.4, 3.2)
    site.post(0, 0, 0.04, (0, top))
    site.box((-0.02, 0.02), (-0.35, 0.35), (top - 0.7, top))


def vehicle(site: Site, rng: Rng) -> None:
    """A car or, one time in six, a van, centred on the site and at most 5.6 m along x."""
    van = rng.random() < 1 / 6
    x, y = (
        (rng.uniform(2.4, 2.8), 0.98) if van else (rng.uniform(1.9, 2.4), rng.uniform(0.83, 0.93))
    )
    waist = rng.uniform(0.85, 1.1)
    site.box((-x, x), (-y, y), (0.25, waist))
    if van:
        site.box((-x, x - 1), (-y, y), (waist, rng.uniform(1.9, 2.7)))
    else:
        back = rng.uniform(0.5, 0.95) * x
        site.box((-back, 0.4 * x), (0.1 - y, y - 0.1), (waist, waist + 0.55))
    for axle in (-0.62 * x, 0.62 * x):
        site.box((axle - 0.3, axle + 0.3), (-y, y), (0, 0.25))


def house(site: Site, width: float, depth: float, rng: Rng) -> None:
    """One or two storeys under a pitched roof, perhaps with a porch or a bay."""
    eaves, rise = rng.choice([3.2, 5.8, 6.2]), rng.uniform(1.8, 3.0)
    site.box((0, width), (0, depth), (0, eaves))
    if rng.random() < 0.6:
        site.roof((0, width), (0, depth), eaves, rise)
    else:
        site.at(width, 0, np.pi / 2).roof((0, depth), (0, width), eaves, rise)
    if rng.random() < 0.7:
        start = rng.uniform(0, width - 2.5)
        site.box((start, start + 2.5), (-rng.uniform(0.6, 1.5), 0), (0, 2.7))
    chimney = rng.uniform(0.5, width - 1.2)
    site.box((chimney, chimney + 0.7), (depth / 2, depth / 2 + 0.6), (eaves, eaves + rise + 0.8))


def building(site: Site, width: float, depth: float, storeys: int, rng: Rng) -> None:
    """A flat-roofed building with a plain front, piers, balconies, a canopy or a bay."""
    height = 3.1 * storeys + rng.uniform(0.3, 1.2)
    site.box((0, width), (0, depth), (0, height))
    front = rng.choice(["plain", "piers", "balconies", "canopy", "bay"])
    if front == "piers":
        for x in np.linspace(0, width - 0.6, max(2, int(width / rng.uniform(3, 6)))):
            site.box((x, x + 0.6), (-0.35, 0), (0, height))
    elif front == "balconies":
        for x in np.arange(rng.uniform(0.5, 3), width - 3.5, rng.uniform(6, 9)):
            for floor in 3.1 * np.arange(1, min(storeys, 5)):
                site.box((x, x + 3), (-1.1, 0), (floor, floor + 1.1))
    elif front == "canopy":
        site.box((0.15 * width, 0.85 * width), (-rng.uniform(1, 2), 0), (3.0, 3.3))
    elif front == "bay":
        start = rng.uniform(0.1, 0.55) * width
        site.box((start, start + 0.3 * width), (-rng.uniform(0.5, 1.2), 0), (0, height))


def boundary(site: Site, length: float, rng: Rng) -> None:
    """A wall, a row of bushes or nothing, along x, with a gap for a gate."""
    kind, height = rng.choice(["wall", "bushes", "open"]), rng.uniform(0.7, 2.0)
    gate = rng.uniform(0.3, length - 3.3)
    for start, end in ((0, gate), (gate + 3, length)):
        if kind == "wall":
            site.box((start, end), (0, 0.25), (0, height))
        elif kind == "bushes":
            for x in np.arange(start + 0.6, end, 1.3):
                site.foliage(x, 0.6, 0.85, (-0.3, height * rng.uniform(0.9, 1.3)))
