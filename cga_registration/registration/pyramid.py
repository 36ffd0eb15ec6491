"""One cloud at voxel sizes that double from rung to rung, each built when first needed."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.errors import CloudError
from cga_registration.registration.cloud import Cloud
from cga_registration.registration.ground import main_normals, without_sheets
from cga_registration.registration.regions import RegionIndex, Regions, describe

Part = TypeVar("Part")


class Pyramid:
    """Rung r has voxels of `unit * 2**r`. Coordinates are float32, relative to `origin`.

    Rungs up to `base` are made from the raw points and the others from the rung below, so a rung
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
        self._parts["voxels", base] = points, weights
        self.count: int = admitted - unreachable
        """Raw points that are in use."""

    def voxel(self, rung: int) -> float:
        """The edge of a rung's voxels."""
        return float(self.unit * 2.0**rung)

    def points(self, rung: int) -> Floats:
        """(N, 3) centroids of the occupied voxels."""
        return self._voxels(rung)[0]

    def surface(self, rung: int) -> kernels.Surface:
        """The centroids with their tangent planes."""
        return self._part(
            "surface",
            rung,
            lambda: kernels.Surface(self.points(rung), self.voxel(rung), self.threads),
        )

    def index(self, rung: int) -> RegionIndex:
        """This rung's regions, ready to be searched."""
        return self._part("index", rung, lambda: RegionIndex(self.regions(rung)))

    def regions(self, rung: int) -> Regions:
        """The regions around this rung's centroids, made of those of the rung below."""
        return describe(self.points(rung - 1), self.points(rung), self.voxel(rung), self.threads)

    def groundless_index(self, rung: int, fine: int) -> RegionIndex:
        """The same as `index`, without the ground as the surface of rung `fine` shows it."""
        return self._part(
            f"groundless {fine}",
            rung,
            lambda: RegionIndex(self.groundless_regions(rung, fine, self.up(fine))),
        )

    def up(self, rung: int) -> Floats:
        """The direction that most of the surface faces, with either sign."""
        return self._part("up", rung, lambda: main_normals(self.surface(rung), 1)[0])

    def groundless_regions(self, rung: int, fine: int, up: Floats) -> Regions:
        """The same as `regions`, without the sheets that face `up`."""
        points = without_sheets(self.surface(fine), up, self.threads)
        weights = np.ones(len(points), np.float32)
        body, keypoints = (
            kernels.voxelise(points, (0.0, 0.0, 0.0), self.voxel(r), weights)[0]
            for r in (rung - 1, rung)
        )
        return describe(body, keypoints, self.voxel(rung), self.threads)

    def _voxels(self, rung: int) -> tuple[Floats, Floats]:
        def build() -> tuple[Floats, Floats]:
            if rung < self.base:
                # Growing the table would double its memory, and no rung needs these weights.
                expected = 9 * len(self.points(rung + 1)) // 2
                return self._from_raw(rung, expected)[0], np.empty(0, np.float32)
            points, weights = self._voxels(rung - 1)
            return kernels.voxelise(points, (0.0, 0.0, 0.0), self.voxel(rung), weights)[:2]

        return self._part("voxels", rung, build)

    def _from_raw(self, rung: int, expected: int) -> tuple[Floats, Floats, int, int]:
        return kernels.voxelise(self.cloud.points, self.origin, self.voxel(rung), None, expected)

    def _part(self, kind: str, rung: int, build: Callable[[], Part]) -> Part:
        if (kind, rung) not in self._parts:
            with self._lock:
                if (kind, rung) not in self._parts:
                    self._parts[kind, rung] = build()
        return self._parts[kind, rung]
