"""The beams of a single view show free space, which a right pose leaves free in the target."""

from __future__ import annotations

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array, Floats
from cga_registration.registration.surfaces.pyramid import Pyramid

FARTHEST_EYE = 4.0
"""A sensor stands within this many of a cloud's radii from its centre."""
MOST_HIDDEN = 0.13
"""A cloud that hides more than this share of itself from its origin was not seen from there."""


class Beams:
    """The beams from a cloud's origin to its patches, if `probes` show it to be a single view."""

    def __init__(self, source: Pyramid, level: int, probes: Floats) -> None:
        self._surface = source.surface(level)
        self._threads = source.threads
        self.is_view = bool(np.abs(source.cloud.centre).max() < FARTHEST_EYE * source.cloud.radius)
        if self.is_view:
            self._eye = (-source.origin).astype(np.float32)
            self.is_view = bool(self._self_blocked(probes).mean() < MOST_HIDDEN)

    def blocked(self, target: kernels.Surface, patches: Floats, poses: Array) -> NDArray[np.bool_]:
        """(K, N): whether each beam crosses the target. One that grazes its own cloud may."""
        if not self.is_view:
            return np.zeros((len(poses), len(patches)), bool)
        crossing = kernels.blocked(target, patches, self._eye, poses, self._threads)
        columns = np.flatnonzero(crossing.any(axis=0))
        crossing[:, columns] &= ~self._self_blocked(patches.take(columns, axis=0))
        return crossing

    def _self_blocked(self, patches: Floats) -> NDArray[np.bool_]:
        return kernels.blocked(self._surface, patches, self._eye, np.eye(4)[None], self._threads)[0]
