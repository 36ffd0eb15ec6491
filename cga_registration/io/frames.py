"""Tells from their points whether clouds are in one frame, or each in its sensor's."""

from __future__ import annotations

import math

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Points

SAMPLE, LEAST_POINTS = 40_000, 300
CELL = math.radians(1.5)
"""Of the directions in which ranges from the origin are compared."""
LAYER = 1.3
"""A point that is this many times farther than the nearest in its direction is hidden."""
MOST_HIDDEN = 0.25
"""A scan has fewer hidden points, seen from its sensor. They are at edges, and on far ground."""
ALIKE = 2.0
"""The factor within which the ranges of one sensor's scans agree."""
SHARED_VIEW = 0.4
"""The share of their directions that they have in common, at least."""
NEAR = 0.04
"""Of a cloud's radius: points of two clouds that are so near show one surface."""
APART = 0.5
"""Two scans from one place in one frame share more of their upright surfaces."""


def sample_of(points: Points) -> Array:
    """Enough of a cloud for the tests below."""
    return np.asarray(kernels.sample_points(points, SAMPLE), np.float64)


def is_seen_from_origin(sample: Array) -> bool:
    """Whether a cloud is a single layer around its origin, as a scan in its sensor's frame is."""
    if len(sample) < LEAST_POINTS:
        return False
    ranges = np.linalg.norm(sample, axis=1)
    near, far = np.percentile(ranges, [5, 95])
    cells = np.unique(_directions(sample), return_inverse=True)[1]
    nearest = np.full(cells.max() + 1, np.inf)
    np.minimum.at(nearest, cells, ranges)
    return bool(far > LAYER * near and np.mean(ranges > LAYER * nearest[cells]) < MOST_HIDDEN)


def agreement(first: Array, second: Array) -> float:
    """The share of the first sample that lies on the second. Level surfaces are left out, since a
    sensor sees the ground at one height wherever it is. NaN if little remains."""
    from scipy.spatial import cKDTree

    if min(len(first), len(second)) < LEAST_POINTS:
        return math.nan
    centre = np.median(first, axis=0)
    near = NEAR * float(np.percentile(np.linalg.norm(first - centre, axis=1), 75))
    if not near > 0:
        return math.nan
    surfels = kernels.Surface(kernels.voxelise(first, centre, near)[0], near, 1).surfels(2000)
    upright = surfels[surfels[:, 3:6].any(axis=1) & (np.abs(surfels[:, 5]) < 0.7), :3] + centre
    if len(upright) < LEAST_POINTS / 10:
        return math.nan
    return float(np.mean(cKDTree(second).query(upright, distance_upper_bound=near)[0] < near))


def are_piled(first: Array, second: Array) -> bool:
    """Whether two samples are scans from the origin that show different things in one place."""
    if not (is_seen_from_origin(first) and is_seen_from_origin(second)):
        return False
    ranges = [np.percentile(np.linalg.norm(it, axis=1), [5, 50]) for it in (first, second)]
    if (np.maximum(*ranges) > ALIKE * np.minimum(*ranges)).any():
        return False
    views = [np.unique(_directions(sample)) for sample in (first, second)]
    if len(np.intersect1d(views[0], views[1])) < SHARED_VIEW * max(map(len, views)):
        return False  # they may be parts of one scan
    return agreement(first, second) < APART and agreement(second, first) < APART


def have_been_placed(samples: list[Array]) -> bool:
    """Whether samples lie side by side, where scans in their sensor's frame would lie in a pile."""
    samples = [sample for sample in samples if len(sample) >= LEAST_POINTS]
    if 3 * sum(not is_seen_from_origin(sample) for sample in samples) <= len(samples):
        return False
    centres = np.array([np.median(sample, axis=0) for sample in samples])
    radii = [
        np.median(np.linalg.norm(it - centre, axis=1))
        for it, centre in zip(samples, centres, strict=True)
    ]
    return bool(np.linalg.norm(np.ptp(centres, axis=0)) > 1.5 * np.median(radii))


def _directions(sample: Array) -> Array:
    """A number for the cell in which the origin sees each point."""
    x, y, z = sample.T
    return np.floor(np.arctan2(y, x) / CELL) * 1000 + np.floor(np.arctan2(z, np.hypot(x, y)) / CELL)
