"""What stands on a floor, as the cells of a nav_msgs/OccupancyGrid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import cKDTree

from cga_registration.arrays import Array, Points
from cga_registration.occupancy.floor import Floor

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
MOST_CELLS = 32_000_000
"""A byte each. A wider map gets coarser cells, so that DDS and a planner can still carry it."""
LONGEST_SIDE = 32_767
"""Cells. Nav2 refuses a map with a longer side."""
CHUNK = 1_000_000
"""Points handled at once, which bounds the memory."""
CRACK = 0.3
"""Gaps up to this wide lie between a wall's points, and no robot is to be sent through them."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows along y, of cells along x."""

    origin: Array
    """The corner of the first cell, at the usual height of the floor. x and y are whole cells."""
    resolution: float
    """As the message's float32 holds it, so that the origin is on whole cells for Nav2 too."""
    cells: NDArray[np.int8]


def cut(points: Points, floor: Floor, resolution: float, low: float, high: float) -> Grid:
    """Occupied where a point lies `low` to `high` over the floor; else free where it is mapped."""
    corner, shape, resolution = _raster(floor, resolution)
    occupied, ground = np.zeros(shape, bool), np.zeros(shape, bool)
    for start in range(0, len(points), CHUNK):
        chunk = points[start : start + CHUNK]
        above = floor.above(chunk)
        places = ((chunk[:, :2] - corner) / resolution).clip(0, shape - 1).astype(np.intp)
        occupied[tuple(places[(above >= low) & (above <= high)].T)] = True
        ground[tuple(places[abs(above) < low].T)] = True
    x, y = (
        ((start + (np.arange(count) + 0.5) * resolution) / floor.cell).astype(int)
        for start, count in zip(corner - floor.corner, shape, strict=True)
    )
    bare = floor.seen.take(x, axis=0, mode="clip").take(y, axis=1, mode="clip")
    cells, crack = np.full(shape, UNKNOWN, np.int8), round(CRACK / resolution, 4)
    cells[_closed(bare | ground | occupied, round(2 * floor.cell / resolution, 4))] = FREE
    cells[_joined(_closed(occupied, crack), crack)] = OCCUPIED
    origin = np.r_[corner, np.median(floor.heights[floor.seen])]
    return Grid(origin, resolution, np.ascontiguousarray(cells.T))


def _raster(floor: Floor, resolution: float) -> tuple[Array, NDArray[np.intp], float]:
    """The corner, the shape and the resolution of a grid that covers the floor."""
    resolution = float(np.float32(resolution))
    end = floor.corner + np.array(floor.seen.shape) * floor.cell
    while True:
        corner = np.floor(floor.corner / resolution) * resolution
        shape = np.ceil((end - corner) / resolution)
        if shape.prod() <= MOST_CELLS and shape.max() <= LONGEST_SIDE:
            return corner, shape.astype(np.intp), resolution
        resolution *= 2


def _joined(marks: NDArray[np.bool_], gap: float) -> NDArray[np.bool_]:
    """With a line from each loose end to the marks within `gap` cells.

    Closing fills only between marks of one row or column, which leaves an oblique wall open.
    """
    around = ndimage.correlate(marks.view(np.uint8), np.ones((3, 3), np.uint8), mode="constant")
    ends, edges = (np.argwhere(marks & (around <= most)) for most in (4, 8))
    if not len(ends):
        return marks
    joined, tree, batch = marks.copy(), cKDTree(edges), max(1, int(CHUNK / (gap + 2) ** 2))
    for part in np.split(ends, range(batch, len(ends), batch)):
        pairs = cKDTree(part).sparse_distance_matrix(tree, gap + 1, output_type="ndarray")
        first, second = part[pairs["i"]], edges[pairs["j"]]
        for share in np.linspace(0, 1, int(gap) + 3)[1:-1]:
            joined[tuple(np.rint(first + share * (second - first)).astype(np.intp).T)] = True
    return joined


def _closed(marks: NDArray[np.bool_], gap: float) -> NDArray[np.bool_]:
    """With gaps of up to `gap` cells filled."""
    size = 2 * int(gap / 2 + 1e-6) + 1
    grown = ndimage.maximum_filter(marks, size)
    return ndimage.minimum_filter(grown, size, mode="constant") | marks
