"""Tells floors from ceilings, which look alike to a normal without a sign."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from cga_registration.arrays import Array
from cga_registration.poses import levelling
from cga_registration.registration.surfaces.directions import SAME_WAY

NEIGHBOURS = 32
"""The level surfels that are nearest to a place, seen from above, show its floors and ceilings."""
THICKNESS = 0.75
"""Voxels. Level surfels that are this near in height belong to one surface."""
WIDE = 0.4
"""A surface with this share of the surfels of the widest one there is a floor or a ceiling."""
INDOORS = 1 / 3
"""A map is of an interior if this share of it has such a surface both below and above."""
BEAMS = 0.15
"""Beams, pipes and lamps hang within this share of a room's height from its ceiling."""


class Floors:
    """The wide surfaces of (N, 7) surfels that are level if `up` is the vertical."""

    def __init__(self, surfels: Array, up: Array, voxel: float) -> None:
        self._turn = levelling(up)[:3, :3].T / voxel
        self._points = surfels[:, :3] @ self._turn
        self._level = self._points[np.abs(surfels[:, 3:6] @ up) > SAME_WAY]
        self._exist = len(self._level) >= NEIGHBOURS
        self.share = len(self._level) / len(surfels)
        """Of the surfels, those that are level."""

    def standing(self) -> float:
        """From 1 if things lie nearer to such a surface below it, to -1 if to one above."""
        if not self._exist:
            return 0.0
        heights = self._heights(self._points)
        heights = heights[np.abs(heights).min(axis=1) > THICKNESS]
        over, under = (np.where(it > 0, it, np.inf).min(axis=1) for it in (heights, -heights))
        indoors, votes = np.isfinite(over + under), np.where(over < under, 1, -1)
        if len(votes) and indoors.mean() > INDOORS:  # the rest are at holes in floor or ceiling
            votes = votes[indoors & (np.minimum(over, under) > BEAMS * (over + under))]
        return float(votes.sum() / max(len(votes), len(self._points) / 10))

    def overhead(self, sensor: Array) -> float:
        """From 0 if a sensor is outside the map, or no nearer to the surface above it than to what
        is below, to 1 if it touches that surface."""
        sensor, (low, high) = sensor @ self._turn, np.percentile(self._points, [0, 100], axis=0)
        if not self._exist or (sensor < low).any() or (sensor > high).any():
            return 0.0
        heights = self._heights(sensor[None])[0]
        depth = sensor[2] - np.percentile(self._points[:, 2], 2)
        below = heights[heights > -THICKNESS / 2].min(initial=depth)
        above = (-heights[heights < 0]).min(initial=np.inf)
        return float(1 - above / below) if above < below else 0.0

    def _heights(self, points: Array) -> Array:
        """(P, NEIGHBOURS) heights of points over the wide surfaces round them, or infinity."""
        rows = cKDTree(self._level[:, :2]).query(points[:, :2], NEIGHBOURS)[1]
        heights = (points[:, 2:] - self._level[rows, 2]).astype(np.float32)
        support = (np.abs(heights[:, :, None] - heights[:, None]) < THICKNESS).sum(axis=2)
        return np.where(support >= WIDE * support.max(axis=1, keepdims=True), heights, np.inf)
