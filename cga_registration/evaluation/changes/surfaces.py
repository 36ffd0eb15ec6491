"""One scan against a map: which returns fit, which conflict, and which the map knows nothing of."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from cga_registration.arrays import Array, Points
from cga_registration.evaluation.changes.cells import Keys, cell_keys, one_per_cell
from cga_registration.poses import Z, levelling, moved
from cga_registration.registration.inputs import usable

MOST_POINTS = 1_500_000
"""Of the map. A larger one is thinned further."""
FINEST = 0.08
"""Metres between the points of the map that are kept."""
LEAST_TOLERANCE = 0.15
"""Metres from the nearest map point, within which a return always fits."""
POINTING_ERROR = 0.01
"""Radians. The tolerance grows with the range by this."""
REACH = 30.0
"""Metres from the sensor, within which returns are judged."""
CLOSE = 15.0
"""The same for map surfaces that beams pass through."""
COLUMN = 0.5
HEADROOM = 2.5
"""A return at most so far above something mapped, in a column so wide, is in mapped space."""
SURFEL = 0.3
"""Metres between the map points that stand for its surfaces."""
HIT_RADIUS = 0.08
"""Metres from such a point, within which a beam meets its surface."""
NEIGHBOURS = 12
"""Map points that give a normal."""
FLAT = 0.3
"""Most thickness of a plane, as a share of its width."""


@dataclass(frozen=True, eq=False)
class View:
    """A scan in the map's frame."""

    points: Array
    """(N, 3), all finite."""
    origin: Array
    """Where the beams started."""

    @classmethod
    def of(cls, points: Array, pose: Array) -> View:
        """From points in the sensor's frame."""
        return cls(moved(pose, points), pose[:3, 3])

    @cached_property
    def ranges(self) -> Array:
        """(N,) lengths of the beams."""
        return np.maximum(np.linalg.norm(self.points - self.origin, axis=1), 1e-9)

    @cached_property
    def judged(self) -> Keys:
        """The returns within reach, thinned evenly, or else the near ground would outweigh all."""
        near = np.flatnonzero(self.ranges < REACH)
        return near[one_per_cell(self.points[near], SURFEL / 2)]

    @cached_property
    def _directions(self) -> cKDTree:
        return cKDTree((self.points - self.origin) / self.ranges[:, None], balanced_tree=False)

    def passes(self, places: Array, normals: Array | None, depth: float) -> NDArray[np.bool_]:
        """Whether a beam went through each of (M, 3) surfels, and on for `depth` behind its plane.

        Without `normals` they face the sensor.
        """
        passed = np.zeros(len(places), bool)
        arms = places - self.origin
        ranges = np.maximum(np.linalg.norm(arms, axis=1), 1e-9)
        near = np.flatnonzero(ranges < CLOSE)
        if not len(near) or not len(self.points):
            return passed
        towards = arms[near] / ranges[near, None]
        gaps, beams = self._directions.query(towards, distance_upper_bound=HIT_RADIUS)
        met = gaps * ranges[near] < HIT_RADIUS
        near, beams, towards = near[met], beams[met], towards[met]
        along, facing = self._directions.data[beams], towards if normals is None else normals[near]
        cosines = np.einsum("ij,ij->i", along, facing)
        with np.errstate(all="ignore"):
            crossing = np.einsum("ij,ij->i", arms[near], facing) / cosines
            aside = np.linalg.norm(crossing[:, None] * along - arms[near], axis=1)
            behind = (self.ranges[beams] - crossing) * abs(cosines)
        passed[near] = (aside < HIT_RADIUS) & (behind > depth + POINTING_ERROR * ranges[near])
        return passed


class Compared(NamedTuple):
    """One scan against the map. Points are (N, 3)."""

    inliers: Array
    new: Array
    """Returns from the map's free space."""
    unmapped: Array
    gone: Array
    """Surfels that beams went through, and none met."""
    met: Keys
    passed: Keys
    """The numbers of the surfels that have inliers, and of those in `gone`."""


class MapSurfaces:
    """A map's points, with the surfels that they form."""

    def __init__(self, points: Points, vertical: Array = Z) -> None:
        """There must be at least NEIGHBOURS points in different places."""
        self.points = thinned(points)
        self._tree = cKDTree(self.points, balanced_tree=False)
        some = self.points[:: len(self.points) // 2000 + 1]
        radius = float(np.median(self._tree.query(some, [NEIGHBOURS])[0]))
        self.tolerance = max(LEAST_TOLERANCE, 0.7 * radius)
        """Metres. On a sampled surface, few places are so far from every point."""
        self._levelling = levelling(vertical)
        self._columns = np.unique(cell_keys(moved(self._levelling, self.points), COLUMN))
        keys = cell_keys(self.points, max(SURFEL, self.tolerance))
        _, first, self._surfel_of = np.unique(keys, return_index=True, return_inverse=True)
        self.surfels = self.points[first]
        self._normals = np.full((len(first), 3), np.nan)

    def compare(self, view: View) -> Compared:
        """Sort the scan's returns, and find the surfels that it met and went through."""
        points = view.points[view.judged]
        gaps, nearest = self._tree.query(points, distance_upper_bound=self.tolerance + 2 * COLUMN)
        tolerance = self.tolerance + POINTING_ERROR * view.ranges[view.judged]
        fits = gaps <= tolerance
        new = self._above_map(points) & ~fits
        # A return that continues a mapped plane has found a gap in the map, and no new thing.
        beside = np.flatnonzero(new & np.isfinite(gaps))
        normals = self._normals_of(self._surfel_of[nearest[beside]])
        heights = np.einsum("ij,ij->i", points[beside] - self.points[nearest[beside]], normals)
        new[beside[normals.any(axis=1) & (abs(heights) < tolerance[beside] / 2)]] = False
        met = np.unique(self._surfel_of[nearest[fits]])
        passed = np.setdiff1d(self._seen_through(view), met)
        returns = points[fits], points[new], points[~fits & ~new]
        return Compared(*returns, self.surfels[passed], met, passed)

    def deviations(self, view: View, reach: float) -> tuple[Array, Array]:
        """How far each return is in front of the map's nearest plane, and that plane's normal.

        It is NaN beyond `reach`. Where the map is not flat, it is taken along the beam, and the
        normal is NaN.
        """
        gaps, nearest = self._tree.query(view.points, distance_upper_bound=reach + self.tolerance)
        near, normals = np.flatnonzero(np.isfinite(gaps)), np.zeros(view.points.shape)
        back = (view.origin - view.points[near]) / view.ranges[near, None]
        found = self._normals_of(self._surfel_of[nearest[near]])
        sides = np.sign(np.einsum("ij,ij->i", found, back))[:, None]
        normals[near] = np.where(sides == 0, back, sides * found)
        values = np.full(len(gaps), np.nan)
        values[near] = np.einsum(
            "ij,ij->i", view.points[near] - self.points[nearest[near]], normals[near]
        )
        normals[near[sides[:, 0] == 0]] = np.nan
        return np.where(abs(values) < reach, values, np.nan), normals

    def fit(self, view: View) -> float:
        """The share of inliers."""
        some = view.judged[:: len(view.judged) // 1000 + 1]
        tolerance = self.tolerance + POINTING_ERROR * view.ranges[some]
        bound = tolerance.max(initial=0.0)
        gaps = self._tree.query(view.points[some], distance_upper_bound=bound)[0]
        return float((gaps <= tolerance).mean()) if len(some) else 0.0

    def _seen_through(self, view: View) -> Keys:
        """The flat surfels that beams went through."""
        near = np.flatnonzero(abs(self.surfels[:, 0] - view.origin[0]) < CLOSE)
        near = near[view.passes(self.surfels[near], None, self.tolerance)]
        return near[view.passes(self.surfels[near], self._normals_of(near), self.tolerance)]

    def _above_map(self, points: Array) -> NDArray[np.bool_]:
        keys = cell_keys(moved(self._levelling, points), COLUMN)
        below = np.searchsorted(self._columns, keys, "right") - 1
        return (below >= 0) & (keys - self._columns[below] <= HEADROOM / COLUMN)

    def _normals_of(self, surfels: Keys) -> Array:
        """Zero where the map is not flat. Only those that scans come near are ever computed."""
        new = np.unique(surfels[np.isnan(self._normals[surfels, 0])])
        if len(new):
            around = self.points[self._tree.query(self.surfels[new], NEIGHBOURS)[1]]
            around -= around.mean(axis=1, keepdims=True)
            variances, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around)
            thin = variances[:, 0] < FLAT**2 * variances[:, 1]
            wide = variances[:, 1] > FLAT**2 * variances[:, 2]
            self._normals[new] = axes[:, :, 0] * (thin & wide)[:, None]
        return self._normals[surfels]


def thinned(points: Points) -> Array:
    """The usable points, at most one to a cell, and at most MOST_POINTS."""
    points, size = points[:: len(points) // (4 * MOST_POINTS) + 1], FINEST
    kept = np.asarray(points[usable(points)], float)
    while len(kept := kept[one_per_cell(kept, size)]) > MOST_POINTS:
        size *= 1.5
    return kept
