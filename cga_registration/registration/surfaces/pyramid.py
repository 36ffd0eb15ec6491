"""One cloud at voxel sizes that double from level to level, each built when first needed."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.errors import CloudError
from cga_registration.registration.surfaces.cloud import Cloud

Part = TypeVar("Part")


class Pyramid:
    """Level r has voxels of `unit * 2**r`. Coordinates are float32, relative to `origin`.

    Levels up to `base` are made from the raw points and the others from the level below, so a level
    holds the same numbers whichever was asked for first. Threads may share a pyramid.
    """

    def __init__(self, cloud: Cloud, unit: float, base: int, threads: int) -> None:
        self.cloud = cloud
        self.unit = unit
        self.base = base
        self.threads = threads
        # Odd offsets keep voxel faces off the planes of a CAD model or a gridded map. They differ
        # between the clouds, so that an exact copy gains nothing over a symmetric rival.
        offset = (0.318, 0.577, 0.732) if cloud.name == "target" else (0.693, 0.162, 0.414)
        self.origin: Array = cloud.centre - np.multiply(offset, self.voxel(base))
        self._parts: dict[tuple[str, int], Any] = {}
        self._lock = threading.RLock()
        points, weights, admitted, unreachable = self._from_raw(base, 10_000)
        if 2 * unreachable > admitted:
            raise CloudError(
                f"the {cloud.name} cloud spans over a million voxels of {self.voxel(base):.3g}; "
                "check the units of both clouds, and voxel_size if it is set"
            )
        self.part("voxels", base, lambda: (points, weights))
        self.count: int = admitted - unreachable
        """Raw points that are in use."""

    def voxel(self, level: int) -> float:
        """The edge of a level's voxels."""
        return float(self.unit * 2.0**level)

    def points(self, level: int) -> Floats:
        """(N, 3) centroids of the occupied voxels."""
        return self._voxels(level)[0]

    def size(self, level: int) -> int:
        """How many voxels a level has. A saved pyramid knows without reading them."""
        return len(self.points(level))

    def surface(self, level: int) -> kernels.Surface:
        """The centroids with their tangent planes."""
        return self.part(
            "surface",
            level,
            lambda: kernels.Surface(self.points(level), self.voxel(level), self.threads),
        )

    def _voxels(self, level: int) -> tuple[Floats, Floats]:
        def build() -> tuple[Floats, Floats]:
            if level < self.base:
                # Growing the table would double its memory, and no level needs these weights.
                expected = 9 * self.size(level + 1) // 2
                return self._from_raw(level, expected)[0], np.empty(0, np.float32)
            points, weights = self._voxels(level - 1)
            return kernels.voxelise(points, (0.0, 0.0, 0.0), self.voxel(level), weights)[:2]

        return self.part("voxels", level, build)

    def _from_raw(self, level: int, expected: int) -> tuple[Floats, Floats, int, int]:
        return kernels.voxelise(self.cloud.points, self.origin, self.voxel(level), None, expected)

    def part(self, kind: str, level: int, build: Callable[[], Part]) -> Part:
        """What `build` returns, built once. Searches keep their indexes here."""
        if (kind, level) not in self._parts:
            with self._lock:
                if (kind, level) not in self._parts:
                    self._parts[kind, level] = build()
        return self._parts[kind, level]

    def parts(self) -> dict[tuple[str, int], Any]:
        """All that has been built, by kind and level."""
        with self._lock:
            return dict(self._parts)
