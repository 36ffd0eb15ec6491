"""A rough pose that a user gives, as an estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import Z, turns_about
from cga_registration.registration.tracking.estimate import BASIN, MOST_STARTS, Estimate
from cga_registration.registration.tracking.frame import Frame
from cga_registration.registration.tracking.gauge import Gauge
from cga_registration.registration.verdict.pair import Pair

ANY_HEIGHT = 1e4
"""Voxels."""
ANY_SLOPE = 0.15
"""Radians: a standard deviation of the tilt of the ground."""


@dataclass(frozen=True)
class Hint:
    """A pose of the base. If `planar`, only its x, y and heading mean anything."""

    pose: Array
    covariance: Array | None
    planar: bool

    @property
    def is_bare(self) -> bool:
        """Whether it is a plain pose, which favours the nearest of those that fit."""
        return self.covariance is None and not self.planar

    def estimate(self, frame: Frame) -> Estimate:
        """The sensor's pose at a frame, as far as the hint tells it."""
        pose, mounting = self.pose, frame.moment.mounting
        noise = np.zeros((6, 6)) if self.covariance is None else self.covariance.copy()
        if self.planar:
            pose = turns_about(np.zeros(3), Z[None], np.arctan2(pose[1:2, 0], pose[:1, 0]))[0]
            pose[:3, 3] = *self.pose[:2, 3], frame.pair.target.origin[2]
            noise[2:5], noise[:, 2:5] = 0, 0
            noise[2:5, 2:5] = np.diag([ANY_HEIGHT * frame.pair.voxel, ANY_SLOPE, ANY_SLOPE]) ** 2
        estimate = Estimate(pose, noise).moved(mounting)
        if self.covariance is None:
            return estimate.blurred(Gauge(frame.pair, estimate.pose), BASIN)
        return estimate


def at_every_height(pair: Pair, pose: Array) -> Array:
    """Copies of a local pose, at each height that the target has around it."""
    points, eye = pair.target.points(pair.level + 2), pose[:3] @ [*-pair.source.origin, 1]
    heights = points[(np.abs(points[:, :2] - eye[:2]) < pair.size).all(axis=1), 2]
    if not len(heights):
        return np.empty((0, 4, 4))
    low, high = float(heights.min()), float(heights.max()) + BASIN * pair.voxel
    count = min(math.ceil((high - low) / (BASIN * pair.voxel)) + 1, MOST_STARTS)
    poses = np.tile(pose, (count, 1, 1))
    poses[:, 2, 3] += np.linspace(low, high, count) - eye[2]
    return poses
