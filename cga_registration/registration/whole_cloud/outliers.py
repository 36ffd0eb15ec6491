"""Removes far, isolated points, which would dominate a cloud's fourth moments."""

from __future__ import annotations

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.registration.inputs import usable
from cga_registration.registration.surfaces.cloud import Cloud

FAR = 2.5
"""A cloud has outliers only if a sampled point lies this many of its radii from its centre."""
SPARSE = 0.25
"""A cell is part of the body if it holds this share of the points that a typical point's does."""
REACH = 1.5
"""Cells. Points farther than this from the body are outliers."""
BLOCK = 1 << 16


def without_outliers(cloud: Cloud, threads: int) -> Cloud:
    """The same cloud if it has none."""
    if np.abs(cloud.sample - cloud.centre).max() <= FAR * cloud.radius:
        return cloud
    cells, counts, *_ = kernels.voxelise(cloud.points, cloud.centre, cloud.scale)
    ordered = np.sort(counts)
    typical = ordered[np.searchsorted(np.cumsum(ordered, dtype=np.float64), counts.sum() / 2)]
    body = cells[counts >= min(max(SPARSE * typical, 2), typical)]
    surface = kernels.Surface(body, REACH / 2 * cloud.scale, threads)  # it looks two voxels far
    kept = usable(cloud.points)
    for start in range(0, len(kept), BLOCK):
        surfels = np.zeros((len(kept[start : start + BLOCK]), 7), np.float32)
        with np.errstate(over="ignore"):
            surfels[:, :3] = cloud.points[start : start + BLOCK] - cloud.centre
        distances = kernels.correspondences(surface, surfels, np.eye(4)[None], threads)[0, 0]
        kept[start : start + BLOCK] &= np.isfinite(distances)
    if np.count_nonzero(kept) < len(cloud.sample) // 2 + 3:
        return cloud
    return Cloud(cloud.points.compress(kept, axis=0), cloud.name)
