"""The uncertainty of a refined pose."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.contest import Outcome
from cga_registration.registration.pair import Pair
from cga_registration.registration.poses import about

INFLATION = 10.0
"""Neighbouring patches share points and errors, so they tell less than their number suggests.
This factor on the variance comes from simulated scans with exact poses."""
FLOOR = 0.1
"""Errors that no number of points averages out, such as a sensor's calibration: this share of
the residual, as a shift, and as the turn that moves the cloud's points as far."""


def pose_covariance(pair: Pair, outcome: Outcome) -> Array:
    """6x6 over the position of the source's origin and turns about the target's axes."""
    size = float(np.sqrt(np.trace(pair.spread))) or pair.voxel
    wide = unknown(size)
    units = np.array([pair.voxel] * 3 + [1.0] * 3)
    information = outcome.information / np.outer(units, units) / INFLATION
    covariance = np.linalg.inv(information + np.diag(1 / np.diag(wide)))
    residual = min(outcome.best.fit.rmse, 1.0) * pair.voxel
    covariance += (FLOOR * residual / size) ** 2 * wide
    twists = outcome.freedom.twists
    covariance += twists.T @ twists
    status = outcome.verdict.status
    if status == "rejected" or (status == "ambiguous" and not len(twists)):
        covariance += wide
    return about(covariance, -outcome.best.pose[:3, :3] @ pair.source.origin)


def unknown(size: float) -> Array:
    """The covariance of a pose that could be anywhere within a cloud of this size."""
    return np.diag([size**2] * 3 + [1.0] * 3)


def reversed_covariance(covariance: Array, T: Array) -> Array:
    """The covariance of the inverse of `T`."""
    back = np.kron(np.eye(2), T[:3, :3].T)
    return about(back @ covariance @ back.T, -T[:3, 3] @ T[:3, :3])
