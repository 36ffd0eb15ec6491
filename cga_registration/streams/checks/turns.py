"""How a sensor has turned between two scans, by a coarse ICP that needs no map."""

from __future__ import annotations

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import rotations_of, turns_of
from cga_registration.registration.surfaces.cloud import Cloud

LEAST_INLIERS = 0.5
"""The share of a scan that must meet the other."""
BETTER = 1.1
"""The ratio of inliers by which another start overrules the claimed turn."""
SURFELS, LEAST_SURFELS = 600, 100
"""Surfels of a scan that are used."""


def turn_between(before: Array, now: Array, claimed: Array) -> Array | None:
    """The rotation vector, or None if the samples do not match.

    ICP starts from the `claimed` one, from none and from its opposite. What is free stays claimed.
    """
    if min(len(before), len(now)) < LEAST_SURFELS:
        return None
    voxel = Cloud(before, "source").scale / 1.5
    coarse, fine, source = (
        kernels.Surface(kernels.voxelise(points, np.zeros(3), edge)[0], edge, 1)
        for points, edge in ((before, 2.5 * voxel), (before, voxel), (now, voxel))
    )
    surfels = source.surfels(SURFELS)
    if len(surfels) < LEAST_SURFELS:
        return None
    poses = np.tile(np.eye(4), (3, 1, 1))
    poses[:, :3, :3] = rotations_of(np.outer([1, 0, -1], claimed))
    poses = kernels.refine(coarse, surfels[::2], poses, 8, 0.5, 0.03, 1)[0]
    poses = kernels.refine(fine, surfels, poses, 12, 0.4, 0.01, 1)[0]
    distances, residuals = kernels.correspondences(fine, surfels, poses, 1)[:2]
    inliers = ((distances < 1.5) & (np.abs(residuals) < 0.25)).mean(axis=1)
    best = int(np.argmax(inliers * [BETTER, 1, 1]))
    return turns_of(poses[best, None, :3, :3])[0] if inliers[best] >= LEAST_INLIERS else None
