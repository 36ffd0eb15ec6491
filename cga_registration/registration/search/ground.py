"""Takes the ground out of a cloud, whichever way up the cloud is.

A map has ground everywhere, and a scan only where its beams fell. That difference swamps the
moments of a region. Without the ground, a sparse or narrow scan resembles its map again.
"""

from __future__ import annotations

from collections.abc import Iterator

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Floats

SAME_WAY = 0.95
"""Normals with this cosine face the same way, which allows slopes of 18°."""
NARROWER = (0.99, 0.998)
"""Cosines of the cones that then pin the direction down."""
THICKEST_SHEET = 0.3
"""Voxels. Thicker patches are edges or clutter, whichever way they face."""
SHEET_VOXELS = 3.0
"""Sheets are smoothed over this many voxels, and so reach under walls and cars."""
SHEET_DEPTH = 0.5
"""Voxels. Points this near a sheet go with it."""
BLOCK = 1 << 15
"""Patches handled at once, to bound the memory for a large map."""


def main_normals(surface: kernels.Surface, most: int) -> list[Floats]:
    """From 1 to `most` directions that many patches face, the commonest first."""
    normals = surface.patches(1000)[:, 3:6]
    found: list[Floats] = []
    while len(found) < most and len(normals):
        cosines = np.einsum("ik,jk->ij", normals[:: len(normals) // 64 + 1], normals)
        row = cosines[np.count_nonzero(np.abs(cosines) > SAME_WAY, axis=1).argmax()]
        found.append(_mode(normals, row))
        normals = normals[np.abs(row) < 0.7]
    return found


def _mode(normals: Floats, cosines: Floats) -> Floats:
    """The mean normal within ever narrower cones, which sheds kerbs and the feet of walls."""
    mean = np.zeros(3, np.float32)
    for least in (SAME_WAY, *NARROWER):
        total = (np.sign(cosines) * (np.abs(cosines) > least)) @ normals
        if total.any():
            mean = total / np.linalg.norm(total)
        cosines = normals @ mean
    return mean


def without_sheets(surface: kernels.Surface, up: Floats, threads: int) -> Floats:
    """(N, 3) points of the surface that lie on no wide sheet facing `up`: ground, floors, roofs."""
    voxel, origin = SHEET_VOXELS * surface.voxel, (0.0, 0.0, 0.0)
    seeds = []
    for patches in _blocks(surface):
        facing = np.abs(np.einsum("ij,j->i", patches[:, 3:6], up)) > SAME_WAY
        seeds.append(patches[facing & (patches[:, 6] < THICKEST_SHEET), :3])
    centroids = kernels.voxelise(np.concatenate(seeds), origin, voxel)[0]
    sheets = kernels.Surface(centroids, voxel, threads)
    kept = []
    for patches in _blocks(surface):
        patches[:, 3:6] = up
        distance, height = kernels.contacts(sheets, patches, np.eye(4)[None], threads)[:2, 0]
        kept.append(patches[np.isinf(distance) | (np.abs(height) * SHEET_VOXELS > SHEET_DEPTH), :3])
    return np.concatenate(kept)


def _blocks(surface: kernels.Surface) -> Iterator[Floats]:
    return (surface.patches(BLOCK, start, start + BLOCK) for start in range(0, len(surface), BLOCK))
