"""The patches of a source that poses are tested with, and what each is worth."""

from __future__ import annotations

from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np
from scipy.spatial import cKDTree

from cga_registration.arrays import Floats, Mask
from cga_registration.registration.surfaces.patches import has_normal

SHARED_FATE = 7.0
"""Patches of one plane land or miss together. Beyond this many, the plane's worth grows only with
the root of their number: some wrong pose always fits a floor and two walls."""
MOST_REPRESENTED = 4.0
"""A sampled patch stands for at most this many. A thinner sample is less evidence."""
BESIDE = 8.0
"""Voxels: as far as a patch in the open can be from the surface that it stands over."""


@dataclass(frozen=True)
class Sample:
    """Patches, each weighted by the number of independent observations that it stands for."""

    patches: Floats
    """(N, 7): point, normal and thickness."""
    weights: Floats
    voxel: float

    @classmethod
    def of(cls, surface: kernels.Surface, most: int, threads: int) -> Sample:
        """Take up to `most` patches, spread evenly."""
        patches = surface.patches(most)
        represented = min(len(surface) / max(len(patches), 1), MOST_REPRESENTED)
        coplanar = kernels.plane_shares(patches, surface.voxel, threads) * len(patches)
        weights = represented / np.sqrt(1 + coplanar * (represented / SHARED_FATE))
        return cls(patches, weights, surface.voxel)

    def thinned(self, most: int) -> Sample:
        """`most` of them, of the same total weight. The weightier are likelier to stay."""
        if len(self.weights) <= most:
            return self
        chances = np.sqrt(self.weights) * np.where(has_normal(self.patches), 1, 0.2)
        bounds = np.cumsum(chances)
        rows = np.searchsorted(bounds, np.linspace(0, bounds[-1], most, endpoint=False))
        weights = self.weights[rows] / chances[rows] * (bounds[-1] / most)
        return Sample(self.patches.take(rows, axis=0), weights.astype(np.float32), self.voxel)

    def is_beside(self, some: Mask, others: Mask) -> Mask:
        """For each of `some` patches, whether one of the `others` is near."""
        points, reach = self.patches[:, :3], BESIDE * self.voxel
        return cKDTree(points[others]).query(points[some], distance_upper_bound=reach)[0] < reach
