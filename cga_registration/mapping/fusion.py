"""Merges the scans into one cloud, and removes what has moved."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from cga_registration.arrays import Array, Floats, Mask, Points
from cga_registration.mapping.progress import Progress
from cga_registration.mapping.range_image import RangeImage
from cga_registration.mapping.route import Route
from cga_registration.mapping.submaps import Submaps, merged, placed
from cga_registration.poses import inverse

RESOLUTIONS = (0.05, 0.1, 0.2)
"""Metres. The default is the one nearest to half of the submaps' voxel."""
KEY_SCANS = 8
"""Scans of each submap whose beams are traced through the map."""
REACH = 200
"""Voxels from a scan within which they are traced. Beyond, its beams are too far apart."""
MARGIN = 1.0
"""Voxels by which the beams must end behind a voxel's centroid."""
LEAST_MARGIN = 0.08
"""Metres: more than the noise of a range."""


class Squares:
    """Finds the points near a place, without going through all of a large map."""

    def __init__(self, points: Points, edge: float) -> None:
        self._edge = edge
        x, y = np.floor(points[:, :2] / edge).astype(np.int32).T
        self._order = np.lexsort((y, x))
        x, y = x[self._order], y[self._order]
        starts = np.flatnonzero(np.r_[True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])])
        ends = np.r_[starts[1:], len(x)]
        self._runs = {(x[a], y[a]): slice(a, b) for a, b in zip(starts, ends, strict=True)}

    def __iter__(self) -> Iterator[tuple[Array, np.ndarray]]:
        """The least corner of each square, and its rows."""
        for key, run in self._runs.items():
            yield np.multiply(key, self._edge), self._order[run]

    def around(self, centre: Array, radius: float) -> np.ndarray:
        """The rows of all squares within a radius, as seen from above."""
        corners = centre[:2] + np.array([[-radius], [radius]])
        low, high = np.floor(corners / self._edge).astype(int)
        keys = itertools.product(range(low[0], high[0] + 1), range(low[1], high[1] + 1))
        runs = [self._order[self._runs[key]] for key in keys if key in self._runs]
        return np.concatenate([np.empty(0, int), *runs])


def default_resolution(submaps: Submaps) -> float:
    """One that suits the scans: fine indoors, coarse along roads."""
    wanted = np.median([submap.voxel for submap in submaps]) / 2
    return RESOLUTIONS[int(np.abs(np.log(np.divide(RESOLUTIONS, wanted))).argmin())]


def fuse(submaps: Submaps, route: Route, voxel: float, progress: Progress) -> tuple[Floats, Floats]:
    """The centroid of each occupied voxel, and how many scans have a point in it."""

    def scans() -> Iterator[Floats]:
        for node in progress(route.rows, "Merging"):
            poses = route.poses[route.rows[node]]
            for row, stored in submaps[node].scans.items():
                yield merged([placed(poses[row], submaps.spool.get(stored))], voxel)[0]

    return merged(scans(), voxel)


def has_moved(
    submaps: Submaps, route: Route, points: Floats, hits: Floats, voxel: float, progress: Progress
) -> Mask:
    """Marks the voxels that more scans have seen through than have hit."""
    misses, reach = np.zeros(len(points), np.float32), REACH * voxel
    squares, margin = Squares(points, reach / 4), max(MARGIN * voxel, LEAST_MARGIN)
    for node in progress(route.rows, "Removing what moved"):
        submap, poses = submaps[node], route.poses[route.rows[node]]
        centre, key_scans = poses[submap.middle, :3, 3], submap.key_scans(KEY_SCANS)
        rows = squares.around(centre, reach)
        rows = rows[misses[rows] <= hits[rows]]
        rows = rows[np.square(points[rows] - centre.astype(np.float32)).sum(axis=1) < reach**2]
        near = points[rows]
        for row in key_scans:
            image = RangeImage(submaps.spool.get(submap.scans[row]))
            behind, gaps = image.look(placed(inverse(poses[row]), near))
            through = np.flatnonzero(behind > margin)
            # Beams that are farther apart than a voxel would not always have hit it.
            chance = np.minimum(voxel / gaps[through], 1.0)
            misses[rows[through]] += chance * (len(submap.scans) / len(key_scans))
    return misses > hits
