"""Adds up the beams of all stations, and judges each element by them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cga_registration.arrays import Array
from cga_registration.comparison.design import AXES, REACH, Beams, Design
from cga_registration.io.elements import Element

STATUSES = AS_MODELLED, DISPLACED, MISSING, UNSEEN = "as_modelled", "displaced", "missing", "unseen"

BIN = 0.002
EDGES = np.arange(-round(REACH / BIN), round(REACH / BIN) + 1) * BIN
WIDTH = 0.02
"""Metres to each side of an offset, within which returns are of one surface."""
LEAST_BEAMS = 30
"""An element that fewer beams reach is unseen."""
SEEN_THROUGH = 2
"""It is missing if so many times more beams passed through it than ended on one surface there."""
IN_PLACE = 0.3
"""A side is in place if it has this share of its fullest surface's returns there. What stands in
front of a wall must not displace it."""
MAIN_SIDE = 0.25
"""A side with a smaller share of the element's returns than this does not displace it."""


class Finding(NamedTuple):
    """What the survey says of one element."""

    element: Element
    status: str
    offset: float
    """Metres along `direction`, or NaN."""
    direction: Array
    centre: Array
    returns: int
    """Beams that ended on it."""
    passed: int
    """Beams that went through it."""


class BeamCounts:
    """For each element, the offsets of its returns and the beams that passed through it. Its memory
    does not grow with the stations."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._offsets = np.zeros((design.count * AXES, len(EDGES) - 1), np.int32)
        self._returns, self._passed, self._slanted = np.zeros((3, design.count), np.int64)

    def add(self, beams: Beams) -> None:
        """Count the beams of one scan."""
        design = self.design
        on, sides, offsets = design.offsets(beams)
        bins = np.clip((offsets - EDGES[0]) // BIN, 0, len(EDGES) - 2).astype(int)
        cells, counts = np.unique(sides * (len(EDGES) - 1) + bins, return_counts=True)
        self._offsets.ravel()[cells] += counts.astype(np.int32)
        ended = beams.face >= 0
        close = ended & ~on & (abs(np.nan_to_num(beams.deviation)) < WIDTH)
        for total, owners in (
            (self._returns, design.owners[beams.face[ended]]),
            (self._slanted, design.owners[beams.face[close]]),
            (self._passed, beams.passed),
        ):
            total += np.bincount(owners, minlength=design.count)

    def findings(self, tolerance: float) -> Iterator[Finding]:
        """One for each element of the model."""
        design = self.design
        low, high = np.full((design.count, 3), np.inf), np.full((design.count, 3), -np.inf)
        np.minimum.at(low, design.owners, design.triangles.min(axis=1))
        np.maximum.at(high, design.owners, design.triangles.max(axis=1))
        for number, item in enumerate(design.items):
            status, offset, axis = self._judged(number, tolerance)
            counts = int(self._returns[number]), int(self._passed[number])
            centre = (low[number] + high[number]) / 2
            yield Finding(item, status, offset, design.axes[number, axis], centre, *counts)

    def _judged(self, number: int, tolerance: float) -> tuple[str, float, int]:
        """The status, the offset, and the axis that it is along."""
        sides = [_surface(it, tolerance) for it in self._offsets[AXES * number :][:AXES]]
        support = sum(count for _, count in sides) + self._slanted[number]
        if self._passed[number] >= max(LEAST_BEAMS, SEEN_THROUGH * support):
            return MISSING, math.nan, 0
        least = max(LEAST_BEAMS, MAIN_SIDE * support)
        seen = [
            axis
            for axis, (_, count) in enumerate(sides)
            if count >= (least if axis else LEAST_BEAMS)
        ]
        if not seen:  # a door or a curved thing has no sides, but may be where it is drawn
            return AS_MODELLED if support >= LEAST_BEAMS else UNSEEN, math.nan, 0
        axis = max(seen, key=lambda axis: abs(sides[axis][0]))
        axis = axis if abs(sides[axis][0]) > tolerance else seen[0]
        return DISPLACED if abs(sides[axis][0]) > tolerance else AS_MODELLED, sides[axis][0], axis


def _surface(histogram: Array, tolerance: float) -> tuple[float, int]:
    """The offset of the surface that one side's returns form, and how many they are."""
    if not histogram.any():
        return 0.0, 0
    middles = EDGES[:-1] + BIN / 2
    windows = np.convolve(histogram, np.ones(2 * round(WIDTH / BIN) + 1), "same")
    peaks = (windows >= np.roll(windows, 1)) & (windows >= np.roll(windows, -1))
    in_place = windows * (peaks & (abs(middles) <= tolerance))
    best = in_place if in_place.max() >= max(IN_PLACE * windows.max(), 1) else windows
    offset = float(middles[best.argmax()])
    for _ in range(3):
        near = abs(middles - offset) <= WIDTH + BIN
        offset = float(np.average(middles[near], weights=histogram[near] + 1e-9))
    return offset, int(best.max())
