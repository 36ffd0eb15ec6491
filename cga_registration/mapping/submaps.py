"""Short stretches of a route, each merged into one rigid cloud."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats, Mask, Points
from cga_registration.mapping.spool import Spool, Stored
from cga_registration.registration.surfaces.surfels import has_normal

THIN = 0.2
"""Voxels. A thicker surfel is an edge, foliage or a crowd, and no plane."""
CACHED = 24
"""Submaps whose surfels are held in memory."""
GRID_ORIGIN = np.array([0.318, 0.577, 0.432])
"""Voxels. It keeps the faces of voxels off the floor."""


@dataclass(frozen=True)
class Link:
    """What odometry says of the way from the submap before."""

    T_before_submap: Array
    covariance: Array
    """6x6 over a shift and a turn, in the submap's own axes."""
    lost: bool
    """Whether a scan did not match those before it."""
    dead_reckoned: bool
    """Whether an IMU or wheels measured the motion meanwhile."""


@dataclass(frozen=True, eq=False)
class Submap:
    """Its frame is the sensor's at a scan half way along."""

    recording: int
    origin: Array
    """Its pose by odometry, or as it was saved."""
    stamps: Array
    poses: Array
    """(N, 4, 4) T_submap_scan."""
    weak: Mask
    """(N,): scans with a direction of motion that no sensor has measured."""
    extra: Mask
    """(N,): scans of other LiDARs than the main one."""
    middle: int
    """The row of the scan whose frame it has."""
    scans: dict[int, Stored]
    """The deskewed points of some rows."""
    cloud: Stored
    voxel: float
    extent: float
    """The radius of what a scan shows, in metres."""
    up: Array | None
    """Against gravity, if a sensor has shown it."""
    link: Link | None
    """None at the start of a recording."""

    def key_scans(self, most: int) -> list[int]:
        """Up to `most` rows of `scans`, evenly spread."""
        return evenly(list(self.scans), most)


class Submaps:
    """All submaps, in recorded order. Their points stay in the spool until they are needed."""

    def __init__(self, spool: Spool, threads: int) -> None:
        self.spool, self._threads = spool, threads
        self._submaps: list[Submap] = []
        self.surface = lru_cache(CACHED)(self._surface)

    def __len__(self) -> int:
        return len(self._submaps)

    def __getitem__(self, index: int) -> Submap:
        return self._submaps[index]

    def __iter__(self) -> Iterator[Submap]:
        return iter(self._submaps)

    def append(self, submap: Submap) -> None:
        """Add the next one."""
        self._submaps.append(submap)

    def points(self, index: int) -> Floats:
        """(N, 3) centroids of a submap's voxels."""
        return self.spool.get(self[index].cloud)

    def planes(self, index: int, most: int) -> Floats:
        """The planar ones of `most` surfels: rows of a point, a normal and a thickness."""
        surfels = self.surface(index).surfels(most)
        return surfels[has_normal(surfels) & (surfels[:, 6] < THIN)]

    def _surface(self, index: int) -> kernels.Surface:
        return kernels.Surface(self.points(index), self[index].voxel, self._threads)


def evenly(rows: list[int], most: int) -> list[int]:
    """Up to `most` of them, each from the middle of its share."""
    count = min(most, len(rows))
    return [rows[int((k + 0.5) * len(rows) / count)] for k in range(count)]


def placed(T: Array, points: Points) -> Floats:
    """`poses.moved` in single precision, which is several times faster."""
    return points @ T[:3, :3].T.astype(np.float32) + T[:3, 3].astype(np.float32)


def merged(clouds: Iterable[Points], voxel: float) -> tuple[Floats, Floats]:
    """The centroid of each occupied voxel, and how many points it has. One cloud is held at a
    time."""
    origin = GRID_ORIGIN * voxel
    centroids, counts = kernels.voxelise_blocks(clouds, origin, voxel, 20_000)[:2]
    centroids += origin.astype(np.float32)
    return centroids, counts
