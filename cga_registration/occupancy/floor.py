"""The height of one storey's floor over the whole map, slopes included."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from cga_registration.arrays import Array, Points

CELL = 0.5
"""Edge of a column of the map: it holds floor points even where a LiDAR's rings are sparse."""
MOST_CELLS = 4_000_000
"""A wider map gets wider columns."""
THICKNESS = 0.25
"""Points of a column that are closer than this in height are one body. A thicker one is a wall."""
SLOPE = 0.3
"""Steepest rise between neighbouring columns. It passes ramps, and stops at stairs and tables."""
REACH = 3.0
"""How far round and below a sensor its floor is looked for, and the widest gap that is crossed."""
SUPPORT = 0.5
"""A level with this share of the columns of the best one is a floor, not furniture."""

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Floor:
    """Heights on a raster whose first axis is x."""

    corner: Array
    cell: float
    heights: Array
    seen: NDArray[np.bool_]
    """Where the map has bare floor. Elsewhere the height is that of the nearest such place."""

    def cells(self, points: Points) -> tuple[Indices, Indices]:
        """The raster's indices under (N, 2 or 3) points, or under one."""
        places = np.clip((points[..., :2] - self.corner) / self.cell, 0, np.r_[self.seen.shape] - 1)
        return places[..., 0].astype(np.intp), places[..., 1].astype(np.intp)

    def above(self, points: Points) -> Array:
        """How high points lie over the floor."""
        return points[..., 2] - self.heights[self.cells(points)]


class Ledges:
    """Every thin, level body in each column of a map: floors, but also ceilings and tables."""

    def __init__(self, points: Points) -> None:
        points = np.asarray(points, np.float64)
        low, high = points.min(axis=0), points.max(axis=0)
        cell = CELL
        while np.prod((high - low)[:2] / cell + 3) > MOST_CELLS:
            cell *= 2
        self._cell, self._corner, self._bottom = cell, low[:2] - cell, low[2]
        self._shape = tuple(((high - low)[:2] / cell).astype(int) + 4)  # with an empty border
        self._pitch = high[2] - low[2] + 2 * (THICKNESS + SLOPE * cell)
        places = ((points[:, :2] - self._corner) / cell).astype(np.intp)
        columns = np.ravel_multi_index(tuple(places.T), self._shape)
        keys = self._key(columns, points[:, 2])
        order = np.argsort(keys)
        keys = keys[order]
        tops = np.flatnonzero(np.diff(keys, append=np.inf) > THICKNESS)
        bottoms = np.r_[0, tops[:-1] + 1]
        thin = keys[tops] - keys[bottoms] <= THICKNESS
        kept = tops[thin] if thin.any() else bottoms  # else the walls' feet
        self._counts = (tops - bottoms + 1)[thin if thin.any() else slice(None)]
        self._keys, self._columns = keys[kept], columns[order[kept]]
        self._heights = points[order[kept], 2]

    def floor(self, sensor: Array | None = None) -> Floor:
        """The floor under a sensor's position. Without one, the lowest large floor."""
        seed = self._seed(sensor)
        heights = np.full(self._shape, np.nan)
        seen = np.zeros(self._shape, bool)
        heights.flat[self._columns[seed]], seen.flat[self._columns[seed]] = (
            self._heights[seed],
            True,
        )
        self._spread(heights.ravel(), seen.ravel(), self._columns[seed : seed + 1])
        nearest = ndimage.distance_transform_edt(~seen, return_distances=False, return_indices=True)
        return Floor(self._corner, self._cell, heights[tuple(nearest)], seen)

    def _key(self, columns: Indices, heights: Array) -> Array:
        """Sorts by column, and then by height."""
        return columns * self._pitch + (heights - self._bottom)

    def _seed(self, sensor: Array | None) -> int:
        """A ledge that is surely floor."""
        if sensor is not None:
            places = np.column_stack(np.unravel_index(self._columns, self._shape)) + 0.5
            away = np.linalg.norm(self._corner + places * self._cell - sensor[:2], axis=1)
            below, around = sensor[2] - self._heights, away <= max(REACH, 2 * self._cell)
            near = np.flatnonzero(around & (below > -THICKNESS) & (below < REACH))
            if len(near):  # a lower level is the ceiling of the storey below
                ledges = self._level(near, np.ones(len(self._heights)), highest=True)
                return int(ledges[away[ledges].argmin()])
        # A recorded map is densest, and truest, where its sensor went.
        ledges = self._level(np.arange(len(self._heights)), self._counts, highest=False)
        return int(ledges[self._counts[ledges].argmax()])

    def _level(self, ledges: Indices, weights: NDArray[Any], highest: bool) -> Indices:
        """Those of `ledges` on the highest or the lowest level that has enough of their weight."""
        ledges = ledges[np.argsort(self._heights[ledges])]
        heights, total = self._heights[ledges], np.r_[0, np.cumsum(weights[ledges])]
        first, end = (np.searchsorted(heights, heights + s * THICKNESS / 2) for s in (-1, 1))
        support = total[end] - total[first]
        chosen = np.flatnonzero(support >= SUPPORT * support.max())[-1 if highest else 0]
        return ledges[first[chosen] : end[chosen]]

    def _spread(self, heights: Array, seen: NDArray[np.bool_], front: Indices) -> None:
        """Walk outwards over bare floor, and across a gap only when that has run out."""
        width = self._shape[1]
        steps = np.array([1, -1, width, -width])
        inner = np.pad(np.ones(np.r_[self._shape] - 2, bool), 1).ravel()
        gaps = np.zeros(len(heights), np.int16)
        put_off: list[Indices] = []
        while len(front):
            reached, origin = np.unique((front[:, None] + steps).ravel(), return_index=True)
            fresh = np.isnan(heights[reached]) & inner[reached]
            reached, origin = reached[fresh], front[origin[fresh] // len(steps)]
            heights[reached], found = self._nearest(reached, heights[origin])
            seen[reached], gaps[reached] = found, np.where(found, 0, gaps[origin] + 1)
            put_off.append(reached[~found & (gaps[reached] * self._cell <= REACH)])
            front = reached[found]
            if not len(front):
                front, put_off = np.concatenate(put_off), []

    def _nearest(self, columns: Indices, heights: Array) -> tuple[Array, NDArray[np.bool_]]:
        """The ledge of each column that continues a floor at this height, and whether one does."""
        keys = self._key(columns, heights)
        after = np.searchsorted(self._keys, keys)
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(self._keys) - 1)
        best = np.where(keys - self._keys[before] < self._keys[after] - keys, before, after)
        found = abs(self._keys[best] - keys) <= SLOPE * self._cell
        return np.where(found, self._heights[best], heights), found
