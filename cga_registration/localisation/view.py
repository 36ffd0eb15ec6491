"""One scan, placed by odometry and sampled at the map's scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.localisation.estimate import Motion
from cga_registration.odometry.step import Step
from cga_registration.poses import both_axes, inverse
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.outcome import DISTINCT
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.score import Score

LEVEL_HYSTERESIS = 0.85
"""A sensor's scale may drift by this many levels before the voxel size follows."""
MOST_SENSORS = 16
CUT_OFF = 0.01
"""Share of a view that lies well beyond the bounds of a map that was cut."""


@dataclass(frozen=True)
class View:
    """All that the filter knows of one scan."""

    step: Step
    pair: Pair
    target: Target
    config: Config
    up: Array | None
    """The direction against gravity in the source's frame."""

    def weigh(self, pose: Array, beams: bool, trusted: bool) -> Score:
        """The score of a local pose. For one that is `trusted`, what lies beyond the map's
        bounds costs nothing: the map may have been cut there. Any other pose could hide its
        conflicts that way."""
        pair = self.pair
        seen = pair.observe(pose[None], pair.sample, beams)
        if not trusted:
            return seen.weigh(pair.noise(seen))[0]
        rows = np.flatnonzero(np.isinf(seen.correspondences[0, 0]) | seen.blocked[0])
        rows = rows[pair.beyond_bounds(pose[None], pair.sample.surfels[rows])[0] > 0]
        seen.in_free_space[0, rows] = seen.blocked[0, rows] = False
        (score,) = seen.weigh(pair.noise(seen))
        score.gains[rows] = score.gains[rows].clip(0)
        return replace(score, total=float(score.gains.sum()))

    def is_cut_off(self, pose: Array) -> bool:
        """Whether the view, at a pose in the map, shows that the place goes on beyond the map."""
        pair, sample = self.pair, self.pair.sample
        beyond = pair.beyond_bounds(pair.to_local(pose)[None], sample.surfels)[0] > DISTINCT
        return bool(sample.weights @ beyond > CUT_OFF * sample.weights.sum())

    def motion_since(self, pose: Array) -> Motion:
        """From the view that had this pose in the odometry frame."""
        step, turn = self.step, both_axes(self.step.pose[:3, :3])
        drift, unmeasured = (turn.T @ each @ turn for each in (step.drift, step.unmeasured))
        return Motion(inverse(pose) @ step.pose, drift, unmeasured, self.pair.vertical)


class Sampler:
    """Keeps each sensor's voxel size steady, on one map."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._levels: dict[bytes, int] = {}

    def view(self, step: Step, cloud: Cloud, config: Config, up: Array | None, easy: bool) -> View:
        """`cloud` is the step's own, or holds it. After an `easy` view, half the surfels do."""
        target, natural = self.target, self.target.natural_level(cloud)
        if len(self._levels) > MOST_SENSORS:
            self._levels.clear()
        if abs(natural - self._levels.get(step.sensor, math.inf)) > LEVEL_HYSTERESIS:
            self._levels[step.sensor] = round(natural)
        fewer = _halved(config) if easy else config
        pair = Pair(cloud, target, fewer, target.usable_level(self._levels[step.sensor]))
        return View(step, pair, target, config, step.up if up is None else up)


@lru_cache(maxsize=4)
def _halved(config: Config) -> Config:
    return replace(config, max_points=max(config.max_points // 2, min(config.max_points, 1000)))
