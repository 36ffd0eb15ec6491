"""The surfels of recent scans, in the odometry frame."""

from __future__ import annotations

import math

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.odometry.degeneracy import THIN
from cga_registration.odometry.scan import Scan
from cga_registration.odometry.scan_matching import INLIER, Reference
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.pyramid import Pyramid
from cga_registration.registration.surfaces.surfels import has_normal

COARSE = 4
"""The coarse level's voxels are this many of the fine level's, and ICP on it reaches as far."""
SURFELS, COARSE_SURFELS = 4000, 800
"""Of each scan."""
OTHER_SCALE = 2.5
"""The map starts afresh once the scans' voxels differ from its own by this factor."""
HORIZON = 4.0
"""Extents of travel after which a place that has not been seen again is dropped."""
MOST_BRICKS = 12_000
"""Bricks of 4x4x4 voxels, of 1.3 kB each. This bounds the memory."""
WELL_KNOWN = 0.85
"""Of scans that overlap the map by more, one in three is enough."""
TIDYING = 16
"""Scans between two rounds of dropping."""
EDGE_ON = 0.04
"""The sine of the least angle between a beam and its plane. One ring alone forms a flatter one."""
LEAST_POINTS, LEAST_EXTENT = 30, 2.0
"""A sample with fewer points, or an extent of fewer voxels, is that of a covered sensor."""


class LocalMap:
    """A fine and a coarse level that roll along with the robot."""

    def __init__(self, voxel: float = 0.0) -> None:
        self.voxel = voxel
        self.travel = 0.0
        """The length of the path through the scans so far."""
        self.clear()

    def clear(self) -> None:
        """Drop every surfel."""
        edge = self.voxel or 1.0
        self.fine, self.coarse = (Reference(kernels.LocalMap(edge * n)) for n in (1, COARSE))
        self.scans = 0
        self.newest: tuple[Cloud, Array] | None = None
        """The last scan and its pose, for a motion that is too large for either level."""

    def shows_nothing(self, scan: Scan) -> bool:
        """Whether a scan has too little in it to be matched."""
        return len(scan.sample) < LEAST_POINTS or scan.extent < LEAST_EXTENT * self.voxel

    def insert(self, scan: Pyramid, level: int, pose: Array, extent: float, overlap: float) -> None:
        """Add one level of a scan whose frame is at `pose`, and which has this `overlap`."""
        voxel, surface, T = scan.voxel(level), scan.surface(level), pose.copy()
        if self.newest:
            self.travel += math.dist(pose[:3, 3], self.newest[1][:3, 3])
        if not (self.scans and 1 / OTHER_SCALE < voxel / self.voxel < OTHER_SCALE):
            self.voxel = voxel
            self.clear()
        T[:3, 3] += pose[:3, :3] @ scan.origin
        known = overlap > WELL_KNOWN and self.scans % 3 and self.scans > TIDYING
        levels = (self.fine, SURFELS), (self.coarse, COARSE_SURFELS)
        for reference, count in () if known else levels:
            surfels = surface.surfels(count)
            if reference is self.fine:
                _borrow_planes(surfels, scan, level)
            surfels[:, 6] *= np.float32(min(voxel / reference.surfels.voxel, 1.0))
            reference.surfels.insert(surfels, T, self.travel)
        for reference, _ in () if self.scans % TIDYING else levels:
            reference.surfels.forget(self.travel - HORIZON * extent, MOST_BRICKS)
        self.scans, self.newest = self.scans + 1, (scan.cloud, pose)

    def points(self, travel: float) -> Array:
        """(N, 3): one for each voxel of the places that were in view over the last `travel`."""
        return self.fine.surfels.points(self.travel - travel)


def _borrow_planes(surfels: Floats, scan: Pyramid, level: int) -> None:
    """Give surfels that are too far apart for a plane that of coarser voxels. A dome sensor sees a
    floor only as such scattered points, and may have nothing else that holds its height."""
    rows = np.flatnonzero(~has_normal(surfels))
    bare, coarse = surfels.take(rows, axis=0), scan.surface(level + 2)
    correspondences = kernels.correspondences(coarse, bare, np.eye(4)[None], 1)[:, 0]
    depth, thickness, normals = (
        COARSE * correspondences[1],
        COARSE * correspondences[3],
        correspondences[4:].T,
    )
    beams = bare[:, :3] + scan.origin
    facing = np.square((beams * normals).sum(axis=1)) > EDGE_ON**2 * np.square(beams).sum(axis=1)
    planar = facing & (thickness < THIN) & (np.abs(depth) < INLIER)
    surfels[rows[planar], 3:6], surfels[rows[planar], 6] = normals[planar], thickness[planar]
