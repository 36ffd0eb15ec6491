"""Whether a map is closed by walls, or the place goes on where the map ends."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from cga_registration.arrays import Array
from cga_registration.poses import levelling
from cga_registration.registration.surfaces.pyramid import Pyramid

MOST_SURFELS, MOST_CELLS = 150_000, 4_000_000
"""A larger map is looked at on coarser voxels."""
WALL, THIN = 0.5, 0.35
"""The greatest vertical component of a wall's normal, and its greatest thickness in voxels. The
cut edge of a slab faces sideways too, but is thicker."""


def frontier_share(pyramid: Pyramid, level: int, vertical: Array) -> float:
    """The share of the map's outline, seen from above, that no wall stands on."""
    while pyramid.size(level) > MOST_SURFELS:
        level += 1
    surface = pyramid.surface(level)
    surfels, turn = surface.surfels(len(surface)), levelling(vertical)[:3, :3]
    plan = surfels[:, :3] @ turn[:2].T / surface.voxel
    cells = (plan - plan.min(axis=0)).astype(np.int64)
    if np.prod(cells.max(axis=0) + 1.0) > MOST_CELLS:  # no building is so wide and so empty
        return 1.0
    mapped, walls = np.zeros((2, *(cells.max(axis=0) + 5)), bool)
    normals, block = surfels[:, 3:6], np.ones((3, 3), bool)
    mapped[tuple(cells.T + 2)] = True
    upright = normals.any(axis=1) & (np.abs(normals @ vertical) < WALL)
    walls[tuple(cells[upright & (surfels[:, 6] < THIN)].T + 2)] = True
    inside = ndimage.binary_fill_holes(ndimage.binary_closing(mapped, block))
    outline = inside & ~ndimage.binary_erosion(inside)
    return float(np.mean(~ndimage.binary_dilation(walls, block)[outline]))
