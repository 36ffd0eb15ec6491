"""Which places a scan has seen through."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Floats

FINEST_CELL = math.radians(0.25)
WIDEST_GAP = math.radians(6)
"""Between the beams above and below a place."""


class RangeImage:
    """For each direction, the nearest return among the beams that surround it.

    Some beam around a point of a surface ends no farther than that point, at however flat an angle
    it is seen. So no normals are needed to spare floors and walls.
    """

    def __init__(self, points: Floats) -> None:
        ranges, azimuths, elevations = _spherical(points)
        self._lowest, span = float(elevations.min()), float(np.ptp(elevations))
        degrees = np.count_nonzero(np.bincount((azimuths * (180 / math.pi)).astype(int)))
        spacing = max(math.sqrt(math.radians(degrees) * span / len(points)), FINEST_CELL)
        self._row, self._columns = spacing / 2, max(int(math.tau / spacing), 4)
        for _ in range(3):  # a scanner's columns may be farther apart than its rings
            filled = np.count_nonzero(np.bincount(self._column(azimuths)))
            if filled > 0.9 * self._columns * degrees / 360:
                break
            self._columns = max(int(self._columns * 0.7), 4)
        self._rows = int(span / self._row) + 3  # the first and the last stay empty
        image = np.full(self._rows * self._columns, np.inf, np.float32)
        np.minimum.at(image, self._cells(azimuths, elevations), ranges)
        self._clear, self._gap = self._surrounded(image.reshape(self._rows, self._columns))

    def look(self, points: Floats) -> tuple[Floats, Floats]:
        """How far behind each of (N, 3) points the beams around it end, and how far apart they pass
        it, in metres. The first is negative if the point is hidden or out of view."""
        ranges, azimuths, elevations = _spherical(points)
        cells = self._cells(azimuths, elevations)
        return self._clear.take(cells) - ranges, self._gap.take(cells) * ranges

    def _column(self, azimuths: Floats) -> np.ndarray:
        columns = (azimuths * np.float32(self._columns / math.tau)).astype(np.int32)
        return np.minimum(columns, self._columns - 1)

    def _cells(self, azimuths: Floats, elevations: Floats) -> np.ndarray:
        rows = ((elevations - self._lowest) / np.float32(self._row) + 1).clip(0, self._rows - 1)
        return rows.astype(np.int32) * self._columns + self._column(azimuths)

    def _surrounded(self, image: Floats) -> tuple[Floats, Floats]:
        filled, last = np.isfinite(image), self._rows - 1
        rows = np.arange(self._rows, dtype=np.int32)[:, None]
        below = np.maximum.accumulate(np.where(filled, rows, 0))[:-2]
        above = np.minimum.accumulate(np.where(filled, rows, last)[::-1])[::-1][2:]
        image[[0, last]] = 0.0
        columns, clear, gap = np.arange(self._columns), np.zeros_like(image), np.ones_like(image)
        ends = (image.take(side * self._columns + columns) for side in (below, above))
        gap[1:-1] = (above - below) * np.float32(self._row)
        clear[1:-1] = np.minimum(np.minimum(*ends), image[1:-1])
        clear[gap > max(WIDEST_GAP, 8 * self._row)] = 0.0
        clear = np.minimum(clear, np.minimum(np.roll(clear, 1, 1), np.roll(clear, -1, 1)))
        return clear.ravel(), gap.ravel()


def _spherical(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Ranges, azimuths from 0 to 2π, and elevations."""
    x, y, z = np.ascontiguousarray(points.T)
    flat = x * x + y * y
    azimuths = np.arctan2(y, x) + np.float32(math.pi)
    return np.sqrt(flat + z * z), azimuths, np.arctan2(z, np.sqrt(flat))
