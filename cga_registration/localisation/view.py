"""One scan, placed by odometry and sampled at the map's scale."""

from __future__ import annotations

import math
from dataclasses import dataclass

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.localisation.estimate import Motion
from cga_registration.odometry.step import Step
from cga_registration.poses import both_axes, inverse
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.pair import Pair

LEVEL_HYSTERESIS = 0.85
"""A sensor's scale may drift by this many levels before the voxel size follows."""
MOST_SENSORS = 16


@dataclass(frozen=True)
class View:
    """All that the filter knows of one scan."""

    step: Step
    pair: Pair
    target: Target
    config: Config
    up: Array | None
    """The direction against gravity in the source's frame."""

    def motion_since(self, pose: Array) -> Motion:
        """From the view that had this pose in the odometry frame."""
        step, turn = self.step, both_axes(self.step.pose[:3, :3])
        drift, unmeasured = (turn.T @ each @ turn for each in (step.drift, step.unmeasured))
        return Motion(inverse(pose) @ step.pose, drift, unmeasured)


class Sampler:
    """Keeps each sensor's voxel size steady, on one map."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._levels: dict[bytes, int] = {}

    def view(self, step: Step, cloud: Cloud, config: Config, up: Array | None) -> View:
        """`cloud` is the step's own, or holds it."""
        target, natural = self.target, self.target.natural_level(cloud)
        if len(self._levels) > MOST_SENSORS:
            self._levels.clear()
        if abs(natural - self._levels.get(step.sensor, math.inf)) > LEVEL_HYSTERESIS:
            self._levels[step.sensor] = round(natural)
        pair = Pair(cloud, target, config, target.usable_level(self._levels[step.sensor]))
        return View(step, pair, target, config, step.up if up is None else up)
