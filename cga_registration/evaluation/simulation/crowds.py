"""People who stand round a sensor, and are in no map."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.simulation.floors import UP
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.evaluation.simulation.solids import Site, Solids

DISTANCES = (0.8, 5.0)
"""Metres from the sensor between which people stand."""
ELBOW_ROOM = 0.55
"""Least metres between two people. Half of it is kept from a wall behind them."""
TRIES = 30
"""Spots tried for each person."""


def crowd(
    world: Solids | Mesh, sensor: Array, height: float, people: int, seed: int
) -> Mesh | None:
    """As many of `people` as fit in sight of a sensor at (3,), `height` above the ground."""
    rng, site = np.random.default_rng([seed, 2]), Site()
    angles = rng.uniform(0, 2 * np.pi, TRIES * people)
    distances = rng.uniform(*DISTANCES, len(angles))
    headings = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    spots = sensor + distances[:, None] * headings
    free = world.cast(sensor, headings, 2 * DISTANCES[1])[0] > distances + ELBOW_ROOM / 2
    drops = world.cast(spots, -UP, 3 * height)[0]
    free &= np.abs(drops - height) < 0.15 * (1 + distances)  # on the ground, which may slope
    spots[:, 2] -= drops
    taken: list[Array] = []
    for spot in spots[free]:
        if len(taken) < people and all(np.linalg.norm(spot - at) > ELBOW_ROOM for at in taken):
            taken.append(spot)
            add_person(site.at(spot[0], spot[1], rng.uniform(0, np.pi)).raised(spot[2]), rng)
    return Mesh.from_solids(site.solids()) if taken else None


def add_person(site: Site, rng: np.random.Generator) -> None:
    tall, stride = rng.uniform(1.55, 1.95), rng.uniform(0, 0.12)
    for side in (-1, 1):
        site.post(side * stride, side * 0.1, 0.085, (0, 0.5 * tall))
        site.post(-side * stride, side * 0.23, 0.045, (0.45 * tall, 0.82 * tall))
    site.box((-0.12, 0.12), (-0.19, 0.19), (0.48 * tall, 0.85 * tall))
    site.post(0, 0, 0.095, (0.85 * tall, tall))
