"""Generated outdoor scenes: a street, a town and bare ground."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError
from cga_registration.evaluation.simulation.blocks import block
from cga_registration.evaluation.simulation.fixtures import Rng
from cga_registration.evaluation.simulation.routes import Ways
from cga_registration.evaluation.simulation.scene import Scene
from cga_registration.evaluation.simulation.solids import Site

SKY = 100.0
"""Metres: higher than anything built."""
BLOCK = 80.0
"""Mean distance between streets, in metres."""


def city(seed: int = 0, size: float = 500.0) -> Scene:
    """A square town on an uneven grid of streets, with shops, houses, flats, works and parks."""
    if not 200 <= size <= 5000:
        raise ConfigError(f"size must be between 200 and 5000 m, not {size!r}")
    rng = np.random.default_rng(seed)
    xs, ys = _streets(size, rng), _streets(size, rng)
    ways = _roads(tuple(xs[1:-1]), tuple(ys[1:-1]), half_width=2.0)
    return _on_ground(_blocks(xs, ys, rng), size / 2, size / 2, ways, spacing=0.3)


def street(seed: int = 0) -> Scene:
    """A street of 200 m along x, with two side streets. Drives go up and down it."""
    rng = np.random.default_rng(seed)
    site = _blocks(_streets(200.0, rng), np.array([-50.0, 0.0, 50.0]), rng)
    ways = _roads((-70.0, 70.0), (-2.0, 2.0), half_width=0.5, corner=7.0)
    return _on_ground(site, 100.0, 50.0, ways, spacing=0.2)


def ground() -> Scene:
    """Level ground, 300 m square, with nothing on it."""
    ways = _roads((-30.0, 0.0, 30.0), (-30.0, 0.0, 30.0), half_width=15.0)
    return _on_ground(Site(), 150.0, 150.0, ways, spacing=0.5)


def _streets(size: float, rng: Rng) -> Array:
    """The centre lines of parallel streets, the scene's two edges among them."""
    gaps = rng.uniform(0.75, 1.3, max(3, round(size / BLOCK)))
    return (np.concatenate([[0.0], np.cumsum(gaps)]) / gaps.sum() - 0.5) * size


def _blocks(xs: Array, ys: Array, rng: Rng) -> Site:
    site = Site()
    half_x, half_y = (rng.choice([5.0, 6.0, 8.0], len(lines)) for lines in (xs, ys))
    for west, east in zip((xs + half_x)[:-1], (xs - half_x)[1:], strict=True):
        for south, north in zip((ys + half_y)[:-1], (ys - half_y)[1:], strict=True):
            block(site.at(west, south), east - west, north - south, rng)
    return site


def _roads(
    xs: tuple[float, ...], ys: tuple[float, ...], half_width: float, corner: float = 24.0
) -> Ways:
    return Ways(xs, ys, half_width, corner, height=1.8, speed=8.0)


def _on_ground(site: Site, x: float, y: float, ways: Ways, spacing: float) -> Scene:
    site.box((-x, x), (-y, y), (-1, 0))
    return Scene(site.solids(), ways, np.array([[-x, -y, 0], [x, y, SKY]]), spacing)
