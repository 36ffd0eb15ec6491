"""Finds the motions that a scan does not constrain on the local map.

The Hessian cannot tell: in a bare tunnel, the noise of its normals claims centimetres along it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.odometry.scan_matching import INLIER, Match, Reference, ScanMatcher
from cga_registration.odometry.state import POSE
from cga_registration.poses import difference, displaced
from cga_registration.registration.verdict.degeneracy import unconstrained_motions

THIN = 0.3
"""Voxels. A thicker surfel constrains nothing. One fitted across rings is nearly so thick."""
PUSH = 0.8
"""Voxels by which a turn is tried."""
UNDONE = 0.3
"""A turn is constrained if ICP leaves less than this share of it."""


def degeneracy(matcher: ScanMatcher, match: Match, reference: Reference) -> Array:
    """(F, 6) shifts and turns of the body that too few inliers resist.

    Many gentle slopes can hold a turn, so each is also tried. They are not trusted with a shift,
    because the rings of two scans pull onto each other.
    """
    residuals, thickness = match.correspondences[6:]
    thin, inliers = np.isfinite(residuals) & (thickness < THIN), np.abs(residuals) < INLIER
    used, misses = (
        match.correspondences[:6].compress(thin & it, axis=1) for it in (inliers, ~inliers)
    )
    free = unconstrained_motions(used[:3], used[3:], 1.0, scan_to_scan=1.0, misses=misses)
    if len(free.twists) > 3:
        return free.twists
    turning = np.linalg.norm(free.twists[:, 3:], axis=1) > 0.5
    for row in np.flatnonzero(turning):
        push = free.twists[row] * (PUSH * reference.surfels.voxel / free.size)
        turning[row] = _is_undone(matcher, match, reference, push)
    return free.twists[~turning]


def _is_undone(matcher: ScanMatcher, match: Match, reference: Reference, push: Array) -> bool:
    state, voxel = match.state, reference.surfels.voxel
    wide = state.with_prior(POSE, 0.0, np.repeat([voxel, 10 * np.linalg.norm(push[3:])], 3))
    pushed = replace(wide, pose=displaced(state.pose, push))
    left = difference(replace(matcher, rigid=True).update(pushed, reference).state.pose, state.pose)
    return bool(np.linalg.norm(left[3:]) < UNDONE * np.linalg.norm(push[3:]))
