"""How much a step adds to the error of the odometry frame.

The filter takes the local map for exact. But each scan is added to that map at its estimated pose,
so the pose's error becomes the map's, and no later scan can show it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.odometry.association import CLEAR_VIEW
from cga_registration.odometry.correction import Correction
from cga_registration.odometry.state import DRIFT, IDENTITY, POSE, TWIST, State

MATCHING_DRIFT = 0.02
"""Where scans constrain the motion, its error is this share of √(voxel × distance moved)."""
MISLED = 2.0
"""Voxels by which things that move can mislead a scan, as its overlap falls to nothing."""
FADING = 0.9
"""Drift loses its correlation with the state by this factor, on each scan with no degeneracy."""


def released(state: State, degeneracy: Array, extent: float) -> tuple[State, Array]:
    """Move the pose's error along (F, 6) twists into the drift. Returns what that has gained."""
    jacobian = IDENTITY.copy()
    if not len(degeneracy):
        jacobian[DRIFT] *= FADING
        return state.transformed(jacobian), np.zeros((6, 6))
    along = _projection(degeneracy, extent)
    jacobian[POSE, POSE] -= along
    jacobian[DRIFT, POSE] = along
    after = state.transformed(jacobian)
    variances, axes = np.linalg.eigh((after.covariance - state.covariance)[DRIFT, DRIFT])
    return after, axes * variances.clip(0) @ axes.T


def of_matching(found: Correction, motion: Array, voxel: float, extent: float) -> Array:
    """The covariance that a shift and a turn gain although a scan constrains them."""
    shift, turn = np.square(motion).reshape(2, 3).sum(axis=1)
    variance = MATCHING_DRIFT**2 * voxel * math.sqrt(shift + turn * extent**2)
    if found.match and not found.wheeled:
        variance += (MISLED * voxel * max(1 - found.match.overlap / CLEAR_VIEW, 0.0)) ** 2
    spread = np.diag(np.repeat([variance, variance / extent**2], 3))
    return spread + np.outer(found.dispute, found.dispute)


def unmeasured_twist_kept(state: State, prior: State, degeneracy: Array, extent: float) -> State:
    """With the prior's twist along (F, 6) twists. Those wobble from scan to scan, which the filter
    would take for knowledge, and so let an unmeasured velocity run away."""
    if not len(degeneracy):
        return state
    values = state.values.copy()
    values[TWIST] += _projection(degeneracy, extent) @ (prior.values - values)[TWIST]
    return replace(state, values=values)


def _projection(twists: Array, extent: float) -> Array:
    """6x6 onto them, where a turn counts by how far it moves a scan."""
    duals = twists * np.repeat([1.0, extent**2], 3)
    return twists.T @ np.linalg.solve(duals @ twists.T, duals)
