"""Takes the ground out of a cloud, whichever way up the cloud is.

A map has ground everywhere, and a scan only where its beams fell. That difference swamps the
moments of a region. Without the ground, a sparse or narrow scan resembles its map again.
"""

from __future__ import annotations

from collections.abc import Iterator

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Floats
from cga_registration.registration.surfaces.directions import SAME_WAY

THICKEST_SHEET = 0.3
"""Voxels. Thicker surfels are edges or clutter, whichever way they face."""
SHEET_VOXELS = 3.0
"""Sheets are smoothed over this many voxels, and so reach under walls and cars."""
SHEET_DEPTH = 0.5
"""Voxels. Points this near a sheet go with it."""
BLOCK = 1 << 15
"""Surfels handled at once, to bound the memory for a large map."""


def without_sheets(surface: kernels.Surface, up: Floats, threads: int) -> Floats:
    """(N, 3) points of the surface that lie on no wide sheet facing `up`: ground, floors, roofs."""
    voxel, origin = SHEET_VOXELS * surface.voxel, (0.0, 0.0, 0.0)
    seeds = []
    for surfels in _blocks(surface):
        facing = np.abs(np.einsum("ij,j->i", surfels[:, 3:6], up)) > SAME_WAY
        seeds.append(surfels[facing & (surfels[:, 6] < THICKEST_SHEET), :3])
    centroids = kernels.voxelise(np.concatenate(seeds), origin, voxel)[0]
    sheets = kernels.Surface(centroids, voxel, threads)
    kept = []
    for surfels in _blocks(surface):
        surfels[:, 3:6] = up
        distance, height = kernels.correspondences(sheets, surfels, np.eye(4)[None], threads)[:2, 0]
        kept.append(surfels[np.isinf(distance) | (np.abs(height) * SHEET_VOXELS > SHEET_DEPTH), :3])
    return np.concatenate(kept)


def _blocks(surface: kernels.Surface) -> Iterator[Floats]:
    return (surface.surfels(BLOCK, start, start + BLOCK) for start in range(0, len(surface), BLOCK))
