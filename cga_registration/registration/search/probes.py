"""The few surfels of a levelled source that the correlative search tries at every place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.poses import levelling
from cga_registration.registration.verdict.pair import Pair

PROBES = 192
LEVEL = 0.9
"""A surfel is level if this much of its normal is vertical."""
LEAST_LEVEL_SHARE = 0.05
"""With fewer level surfels, the source may have seen no floor."""


@dataclass(frozen=True)
class Probes:
    """Surfels in a level frame whose origin, the pivot, is on the source."""

    surfels: Floats
    """(PROBES, 7). Any run of them is spread over the whole source."""
    frame: Array
    """4x4 from the source's local frame."""
    radius: float
    """Most of them lie this near the pivot, seen from above."""
    on_level: bool
    """Whether the pivot is on a level surface, so that only such places need be tried."""

    @classmethod
    def of(cls, pair: Pair, up: Array) -> Probes:
        """Prefer what is rare: small things, and walls that face another way than the rest."""
        frame, sample = levelling(up), pair.medium
        turn = frame[:3, :3].T.astype(np.float32)
        points, normals = sample.surfels[:, :3] @ turn, sample.surfels[:, 3:6] @ turn
        level = np.abs(normals[:, 2]) > LEVEL
        chances = sample.weights / (1 + (2 * sample.surfels[:, 6]) ** 4) * np.where(level, 0.5, 1)
        facing = normals.T * chances @ normals / chances.sum()
        rarity = (normals @ np.linalg.inv(facing + 0.3 * np.eye(3)) * normals).sum(axis=1)
        chances = chances * np.maximum(rarity, 0.5)

        on_level = bool(level.mean() > LEAST_LEVEL_SHARE)
        pivot = _pivot(points, points[level] if on_level else points, 2 * pair.voxel)
        ranges = np.linalg.norm(points - pivot, axis=1)
        radius = max(float(np.sort(ranges)[int(0.85 * len(ranges))]), pair.voxel)
        bounds = np.cumsum(chances * (ranges < 3 * radius))
        golden = (np.arange(PROBES) + 0.5) * 0.6180339887 % 1
        rows = np.searchsorted(bounds, golden * bounds[-1])
        frame[:3, 3] = -pivot
        surfels = np.hstack([points - pivot, normals, sample.surfels[:, 6:]])[rows]
        return cls(surfels, frame, radius, on_level)


def _pivot(points: Floats, choices: Floats, step: float) -> Floats:
    """Of the choices at the commonest height, the nearest to the middle of the points."""
    heights = np.sort(choices[:, 2])
    common = heights[(np.searchsorted(heights, heights + step) - np.arange(len(heights))).argmax()]
    sheet = choices[(choices[:, 2] >= common) & (choices[:, 2] <= common + step)]
    middle = np.sort(points[:, :2], axis=0)[len(points) // 2]
    return sheet[np.square(sheet[:, :2] - middle).sum(axis=1).argmin()]
