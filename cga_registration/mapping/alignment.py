"""Fine ICP between two submaps, on their planes alone."""

from __future__ import annotations

from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.mapping.submaps import THIN, Submaps
from cga_registration.poses import both_axes, displaced
from cga_registration.registration.verdict.degeneracy import unconstrained_motions

SURFELS = 6000
"""Of the source."""
PARALLEL = 0.95
"""The least cosine between the normals of one plane in both submaps."""
SCALES = (1.0, 0.5, 0.25, 0.12, 0.06, 0.06)
"""Voxels: of the robust weights in each iteration."""
INLIER = 0.3
"""Voxels."""
LEAST_INLIERS, LEAST_OVERLAP = 100, 0.15
"""Their count, and their share of the source's planes."""
LEAST_AGREEMENT = 0.7
"""Of the planes that have a parallel one nearby, this share must lie on it."""
INDEPENDENT = 200
"""Residuals share their errors, so that all are worth only this many."""
LEAST_NOISE = 0.03
"""Voxels. No residual is trusted beyond this."""


@dataclass(frozen=True)
class Alignment:
    """A pose that lays one submap on another."""

    T_target_source: Array
    covariance: Array
    """Over a shift and a turn, in the source's axes. It is wide along degenerate motions."""
    free: int
    """How many motions the planes leave unconstrained."""


def align(submaps: Submaps, target: int, source: int, guess: Array) -> Alignment | None:
    """From a guess that is good to about a voxel. None if the two do not fit there."""
    surface, planes = submaps.surface(target), submaps.planes(source, SURFELS)
    if len(planes) < LEAST_INLIERS:
        return None
    T, extent, voxel = guess, submaps[source].extent, surface.voxel
    units = np.repeat([1.0, 1 / extent], 3)
    for scale in SCALES:
        arms, normals, residuals, variances = _correspondences(surface, planes, T)
        near = np.abs(residuals) < max(INLIER, 2 * scale)
        if np.count_nonzero(near) < LEAST_INLIERS:
            return None
        inlier_planes = arms.compress(near, 1), normals.compress(near, 1)
        free = unconstrained_motions(*inlier_planes, cosines=1.0, scan_to_scan=0.0).twists
        jacobian = np.vstack([normals, np.cross(arms, normals, axis=0)]) * units[:, None]
        spread = variances + scale**2
        weights = spread / (spread + residuals**2) ** 2
        # Only the motions that the planes constrain take part.
        constrained = np.linalg.svd(free / units)[2][len(free) :] if len(free) else np.eye(6)
        rows = constrained @ jacobian
        information = (rows * weights) @ rows.T + 1e-6 * np.eye(len(constrained))
        step = np.linalg.solve(information, -rows @ (weights * residuals)) @ constrained
        T = displaced(T, step * units * voxel)
    inliers = np.count_nonzero(near)
    if inliers < max(LEAST_OVERLAP * len(planes), LEAST_AGREEMENT * len(near)) or not len(
        constrained
    ):
        return None
    variance = weights @ residuals**2 / weights.sum() + LEAST_NOISE**2
    scaled = information / weights.sum() * min(inliers, INDEPENDENT) / (variance * voxel**2)
    covariance = (
        constrained.T @ np.linalg.inv(scaled) @ constrained * np.outer(units, units) + free.T @ free
    )
    back = both_axes(T[:3, :3].T)
    return Alignment(T, back @ covariance @ back.T, len(free))


def _correspondences(
    surface: kernels.Surface, planes: Floats, T: Array
) -> tuple[Floats, Floats, Floats, Floats]:
    """Of the planes that meet a parallel one: (3, N) arms from the source's origin, (3, N) normals,
    and the residuals and their variances in voxels."""
    sample = np.pad(planes[:, :3], ((0, 0), (0, 1)))
    matches = kernels.match(surface, sample, T[None], 0.0, 0.0, T[:3, 3], 1.0)[1]
    arms, normals, residuals, thickness = matches[:3], matches[3:6], matches[6], matches[7]
    cosines = np.einsum("in,in->n", T[:3, :3].astype(np.float32) @ planes[:, 3:6].T, normals)
    # The two faces of a wall or a floor are near and parallel, but seen from opposite sides.
    height = np.einsum("in,in->n", arms, normals)
    same_side = height * (height + T[:3, 3] @ normals) > 0
    kept = (np.abs(cosines) > PARALLEL) & (thickness < THIN) & same_side
    variances = thickness**2 + planes[:, 6] ** 2
    return arms.compress(kept, 1), normals.compress(kept, 1), residuals[kept], variances[kept]
