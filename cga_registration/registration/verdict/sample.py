"""The surfels of a source that poses are tested with, and what each is worth."""

from __future__ import annotations

from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np
from scipy.spatial import cKDTree

from cga_registration.arrays import Floats, Mask
from cga_registration.registration.surfaces.surfels import has_normal

CORRELATED = 7.0
"""Surfels of one plane are inliers or outliers together. Beyond this many, the plane's weight grows
only with the root of their number: some wrong pose always fits a floor and two walls."""
MOST_REPRESENTED = 4.0
"""A sampled surfel stands for at most this many. A thinner sample gives a lower score."""
BESIDE = 8.0
"""Voxels: as far as a surfel in free space can be from the surface below it."""


@dataclass(frozen=True)
class Sample:
    """Surfels, each weighted by the number of independent observations that it stands for."""

    surfels: Floats
    """(N, 7): point, normal and thickness."""
    weights: Floats
    voxel: float

    @classmethod
    def of(cls, surface: kernels.Surface, most: int, threads: int) -> Sample:
        """Take up to `most` surfels, spread evenly."""
        surfels = surface.surfels(most)
        represented = min(len(surface) / max(len(surfels), 1), MOST_REPRESENTED)
        coplanar = kernels.plane_shares(surfels, surface.voxel, threads) * len(surfels)
        weights = represented / np.sqrt(1 + coplanar * (represented / CORRELATED))
        return cls(surfels, weights, surface.voxel)

    def thinned(self, most: int) -> Sample:
        """`most` of them, of the same total weight. Those of higher weight are likelier to stay."""
        if len(self.weights) <= most:
            return self
        chances = np.sqrt(self.weights) * np.where(has_normal(self.surfels), 1, 0.2)
        bounds = np.cumsum(chances)
        rows = np.searchsorted(bounds, np.linspace(0, bounds[-1], most, endpoint=False))
        weights = self.weights[rows] / chances[rows] * (bounds[-1] / most)
        return Sample(self.surfels.take(rows, axis=0), weights.astype(np.float32), self.voxel)

    def is_beside(self, some: Mask, others: Mask) -> Mask:
        """For each of `some` surfels, whether one of the `others` is near."""
        points, reach = self.surfels[:, :3], BESIDE * self.voxel
        return cKDTree(points[others]).query(points[some], distance_upper_bound=reach)[0] < reach
