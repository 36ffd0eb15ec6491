"""The beams of a single view show free space, which a right pose leaves free in the target."""

from __future__ import annotations

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array, Floats
from cga_registration.registration.surfaces.pyramid import Pyramid

FARTHEST_SENSOR = 4.0
"""A sensor stands within this many of a cloud's radii from its centre."""
MOST_HIDDEN = 0.13
"""A cloud that hides more than this share of itself from its origin was not seen from there."""


class Beams:
    """The beams from a cloud's origin to its surfels, if `probes` show it to be a single view."""

    def __init__(self, source: Pyramid, level: int, probes: Floats) -> None:
        self._surface = source.surface(level)
        self._threads = source.threads
        self.is_view = bool(
            np.abs(source.cloud.centre).max() < FARTHEST_SENSOR * source.cloud.radius
        )
        if self.is_view:
            self._sensor = (-source.origin).astype(np.float32)
            self.is_view = bool(self._self_blocked(probes).mean() < MOST_HIDDEN)

    def blocked(self, target: kernels.Surface, surfels: Floats, poses: Array) -> NDArray[np.bool_]:
        """(K, N): whether each beam crosses the target. One that grazes its own cloud may."""
        if not self.is_view:
            return np.zeros((len(poses), len(surfels)), bool)
        crossing = kernels.blocked(target, surfels, self._sensor, poses, self._threads)
        columns = np.flatnonzero(crossing.any(axis=0))
        crossing[:, columns] &= ~self._self_blocked(surfels.take(columns, axis=0))
        return crossing

    def _self_blocked(self, surfels: Floats) -> NDArray[np.bool_]:
        return kernels.blocked(
            self._surface, surfels, self._sensor, np.eye(4)[None], self._threads
        )[0]
