"""The patches of a source that poses are tested with, and what each is worth."""

from __future__ import annotations

from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Floats
from cga_registration.registration.surfaces.patches import has_normal

SHARED_FATE = 7.0
"""Patches of one plane land or miss together. Beyond this many, the plane's worth grows only with
the root of their number: some wrong pose always fits a floor and two walls."""
MOST_REPRESENTED = 4.0
"""A sampled patch stands for at most this many. A thinner sample is less evidence."""


@dataclass(frozen=True)
class Sample:
    """Patches, each weighted by the number of independent observations that it stands for."""

    patches: Floats
    """(N, 7): point, normal and thickness."""
    weights: Floats

    @classmethod
    def of(cls, surface: kernels.Surface, most: int, threads: int) -> Sample:
        """Take up to `most` patches, spread evenly."""
        patches = surface.patches(most)
        represented = min(len(surface) / max(len(patches), 1), MOST_REPRESENTED)
        coplanar = kernels.plane_shares(patches, surface.voxel, threads) * len(patches)
        return cls(patches, represented / np.sqrt(1 + coplanar * (represented / SHARED_FATE)))

    def thinned(self, most: int) -> Sample:
        """`most` of them, of the same total weight. The weightier are likelier to stay."""
        if len(self.weights) <= most:
            return self
        chances = np.sqrt(self.weights) * np.where(has_normal(self.patches), 1, 0.2)
        bounds = np.cumsum(chances)
        rows = np.searchsorted(bounds, np.linspace(0, bounds[-1], most, endpoint=False))
        weights = self.weights[rows] / chances[rows] * (bounds[-1] / most)
        return Sample(self.patches.take(rows, axis=0), weights.astype(np.float32))
