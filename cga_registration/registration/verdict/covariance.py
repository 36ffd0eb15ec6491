"""The uncertainty of a refined pose."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import about
from cga_registration.registration.verdict.outcome import Outcome
from cga_registration.registration.verdict.pair import Pair

INFLATION = 6.0
"""Some errors are common to the whole cloud, and show neither in the residuals nor between its
parts. This factor on the variance comes from simulated scans with exact poses."""
FLOOR = 0.1
"""Errors that no number of points averages out, such as a sensor's calibration: this share of
the residual, as a shift, and as the turn that moves the cloud's points as far."""
ROUNDING = 0.04
"""Voxels. Centroids cut the corners of a surface, each cloud's in its own way."""
SLIDING_SHARE = 0.75
"""A degenerate pose with this share of inliers is right in its constrained directions. Two scans
may overlap less."""


def measured_covariance(pair: Pair, outcome: Outcome) -> Array:
    """6x6 over the position of the source's origin and turns about the target's axes, if the pose
    is right and not degenerate."""
    wide, units = unknown(pair.size), np.array([pair.voxel] * 3 + [1.0] * 4)
    equations = outcome.equations / np.outer(units[:6], units)
    covariance = _measured(equations, prior=INFLATION * np.diag(1 / np.diag(wide)))
    residual = min(outcome.best.score.rmse, 1.0) * pair.voxel
    covariance += (FLOOR * residual / pair.size) ** 2 * wide
    covariance[:3, :3] += (ROUNDING * pair.voxel) ** 2 * np.eye(3)
    return about(covariance, -outcome.best.pose[:3, :3] @ pair.source.origin)


def pose_covariance(pair: Pair, outcome: Outcome) -> Array:
    """The same, widened along the degenerate motions, or everywhere if the pose may be wrong."""
    twists, status = outcome.degeneracy.twists, outcome.verdict.status
    widening = twists.T @ twists
    fitness = outcome.best.score.fitness
    only_slides = len(twists) and fitness >= SLIDING_SHARE * (2 + pair.coverage) / 3
    if status == "rejected" or (status == "ambiguous" and not only_slides):
        widening += unknown(pair.size)
    arm = -outcome.best.pose[:3, :3] @ pair.source.origin
    return measured_covariance(pair, outcome) + about(widening, arm)


def _measured(equations: Array, prior: Array) -> Array:
    """The noise of the surfels, plus the jackknife: how far leaving out a part moves the pose.

    Neighbouring surfels share their errors, most of all along the rings of a sparse scanner.
    """
    whole = equations.sum(axis=0)
    systems = np.concatenate([whole[None], whole - equations])
    inverses = np.linalg.inv(systems[..., :6] + prior)
    steps = (inverses @ systems[..., 6:])[..., 0]
    moves = steps[1:] - steps[0]
    return INFLATION * (inverses[0] + moves.T @ moves)


def unknown(size: float) -> Array:
    """The covariance of a pose that could be anywhere within a cloud of this size."""
    return np.diag([size**2] * 3 + [1.0] * 3)


def reversed_covariance(covariance: Array, T: Array) -> Array:
    """The covariance of the inverse of `T`."""
    back = np.kron(np.eye(2), T[:3, :3].T)
    return about(back @ covariance @ back.T, -T[:3, 3] @ T[:3, :3])
