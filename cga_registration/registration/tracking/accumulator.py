"""Merges a lost tracker's latest scans, when one alone shows too little."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import inverse, moved
from cga_registration.registration.inputs import usable
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.freedom import free_motions
from cga_registration.registration.verdict.pair import Pair

LEAST_RELATIVE_FITNESS = 0.9
"""The newest scan must land as well as the older ones, or the pose may be theirs and not its."""


class Accumulator:
    """The latest scans, in the frame of the newest."""

    def __init__(self) -> None:
        self._scans: list[Array] = []

    def __len__(self) -> int:
        return len(self._scans)

    def clear(self) -> None:
        """Forget them all."""
        self._scans = []

    def merged(self, scan: Cloud, step: Array | None, config: Config) -> Cloud:
        """Add a scan, whose pose in the frame of the last is `step` if odometry knows it."""
        older = self._scans[max(len(self._scans) + 1 - config.accumulate, 0) :]
        if older:
            step = _step(scan, np.concatenate(older), config) if step is None else step
            older = [moved(inverse(step), points) for points in older]
        self._scans = [*older, scan.points[usable(scan.points)].astype(np.float64)]
        return Cloud(np.concatenate(self._scans), "source") if older else scan

    def newest_lands(self, target: Target, config: Config, level: int, pose: Array) -> bool:
        """Whether a pose of the merged scans is the newest one's too."""
        pairs = [Pair(Cloud(points, "source"), target, config, level) for points in self._scans]
        fits = [pair.weigh(pair.to_local(pose), beams=False).fitness for pair in pairs]
        return fits[-1] >= LEAST_RELATIVE_FITNESS * max(fits)

    @property
    def newest_count(self) -> int:
        """The points of the newest scan."""
        return len(self._scans[-1])


def _step(scan: Cloud, older: Array, config: Config) -> Array:
    """The scan's pose among the older points. If they do not tell it, the sensor is taken to be
    still, which `newest_lands` checks later."""
    pair = Pair(scan, Target(Cloud(older, "target"), config), config)
    pose = pair.settle(pair.approach(pair.draw_in(pair.to_local(np.eye(4))[None], 2)))[0][0]
    evidence = pair.weigh(pose, beams=False)
    verdict = judging.judge(evidence, free_motions(evidence, pose))
    return pair.to_world(pose) if verdict.status == "accepted" else np.eye(4)
