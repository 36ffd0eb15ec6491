"""Generated buildings: storeys of furnished rooms on both sides of a corridor."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.evaluation.simulation.fixtures import Rng
from cga_registration.evaluation.simulation.indoors import WALL, furnish, table
from cga_registration.evaluation.simulation.scene import Scene, roamed
from cga_registration.evaluation.simulation.solids import Site
from cga_registration.setting import Setting

PARTITION = 0.12
"""Thickness of inner walls, in metres."""
DOOR, LINTEL = 1.2, 2.1
"""Width and height of a doorway, in metres."""
REPEATS = ("all", "walls", "nothing")


def building(
    seed: int = 0,
    storeys: int = 2,
    repeat: str = "walls",
    length: float = 36.0,
    furniture: int = 0,
) -> Scene:
    """A building of `length` m along x. No stairs join its storeys, so a drive stays on one.

    The storeys `repeat` "all" (exact twins), their "walls" (furnished differently) or "nothing".
    `furniture` is a second seed, which refurnishes the same walls.
    """
    Setting("storeys", 1, "", (1, 100)).checked(storeys)
    Setting("repeat", "", "", choices=REPEATS).checked(repeat)
    Setting("length", 0.0, "", (8, 300)).checked(length)
    rng, site = np.random.default_rng(seed), Site()
    x, height = length / 2, rng.uniform(2.6, 3.2)
    half, (south, north) = rng.uniform(1.15, 1.5), rng.uniform(4.5, 7.5, 2)
    levels = (height + WALL) * np.arange(storeys)
    low, high = np.array([[-x, -half - south, 0], [x, half + north, levels[-1] + height]])
    for wall, extent in site.at(low[0], low[1]).sides(length, high[1] - low[1]):
        wall.box((-WALL, extent + WALL), (-WALL, 0), (-WALL, high[2] + WALL))
    for level in (*levels, high[2] + WALL):
        site.box((-x, x), (low[1], high[1]), (level - WALL, level))
    for k, level in enumerate(levels):
        plan = np.random.default_rng([seed, 1, k * (repeat == "nothing")])
        things = np.random.default_rng([seed, 2, k * (repeat != "all"), furniture])
        storey = site.raised(level)
        _wing(storey.at(-x, half), length, north, height, plan, things, cluttered=True)
        _wing(storey.at(x, -half, math.pi), length, south, height, plan, things, cluttered=False)
    starts = np.outer(levels, [0, 0, 1]) - [0, half / 2, 0]
    return roamed(site, np.array([low, high]), starts, cell=0.2, height=0.7, speed=1.0)


def _wing(
    site: Site, length: float, depth: float, height: float, plan: Rng, things: Rng, cluttered: bool
) -> None:
    """A row of rooms with the corridor on its -y side, which is `cluttered` or left free."""
    widths = plan.uniform(3.6, 7.5, max(2, round(length / 5.5)))
    widths *= length / widths.sum()
    for start, width in zip(np.cumsum(widths) - widths, widths, strict=True):
        room = site.at(start, 0)
        kind = plan.choice(["open door", "shut door", "lobby"], p=[0.75, 0.1, 0.15])
        door, through = plan.uniform(0.3, max(0.3, width - DOOR - 0.3)), plan.random() < 0.3
        if kind == "lobby":
            room.box((0, width), (0, 0.3), (height - 0.4, height))
        else:
            _wall(room, width, height, door, shut=kind == "shut door")
            if cluttered and door > 2.3 and things.random() < 0.6:
                furnish(room.at(door - 0.2, 0, math.pi), height, things, fixed=False)
        if start:
            _wall(room.at(0, depth, -math.pi / 2), depth, height, depth - 2 if through else None)
        pier = plan.uniform(0.2, 0.5)
        room.box((0, pier), (depth - pier, depth), (0, height))
        _fill(room.at(PARTITION, 0), width - PARTITION, depth, height, things)


def _wall(site: Site, length: float, height: float, door: float | None, shut: bool = False) -> None:
    """A partition along x, with a doorway from x = `door`."""
    if door is None:
        site.box((0, length), (0, PARTITION), (0, height))
        return
    site.box((0, door), (0, PARTITION), (0, height))
    site.box((door + DOOR, length), (0, PARTITION), (0, height))
    site.box((door, door + DOOR), (0, PARTITION), (LINTEL, height))
    if shut:
        site.box((door, door + DOOR), (PARTITION - 0.04, PARTITION), (0, LINTEL))


def _fill(room: Site, width: float, depth: float, height: float, rng: Rng) -> None:
    """Furniture along three walls and perhaps in the middle, clear of the doors at the front."""
    back = depth - 2.1
    for wall, extent in room.at(0, depth - back).sides(width, back)[1:]:
        along = rng.uniform(0, 0.6)
        while along < extent - 2.0:
            along += furnish(wall.at(along, 0), height, rng, fixed=False) + rng.uniform(0.1, 1.2)
    if width > 4.5 and rng.random() < 0.7:
        place = room.at(
            rng.uniform(2.2, width - 2.2), rng.uniform(2.5, depth - 1.8), rng.uniform(0, 7)
        )
        table(place.at(-0.7, -0.4), 1.4, 0.8)
        for y in (-0.85, 0.45)[: rng.integers(3)]:
            place.box((-0.2, 0.2), (y, y + 0.4), (0, rng.uniform(0.45, 0.95)))
