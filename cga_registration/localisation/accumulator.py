"""Merges a lost tracker's latest scans, when one alone is too sparse even for the local map."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.view import View
from cga_registration.odometry.step import Step
from cga_registration.poses import inverse, moved
from cga_registration.registration.inputs import usable
from cga_registration.registration.result import Result
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.verdict.pair import Pair

LEAST_RELATIVE_FITNESS = 0.9
"""The newest scan must fit as well as the older ones, or the pose may be theirs and not its."""


class Accumulator:
    """The latest scans, in the odometry frame."""

    def __init__(self) -> None:
        self._scans: list[Array] = []

    def merged(self, step: Step, most: int) -> Cloud:
        """Add a scan. Returns the last `most` in its frame."""
        if most == 1:
            self._scans = []
            return step.cloud
        points = step.cloud.points[usable(step.cloud.points)].astype(np.float64)
        self._scans = [*self._scans, moved(step.pose, points)][-most:]
        if len(self._scans) == 1:
            return step.cloud
        return Cloud(moved(inverse(step.pose), np.concatenate(self._scans)), "source")

    def of_newest(self, result: Result, view: View) -> Result:
        """Restate a result for merged scans as one for the newest."""
        if len(self._scans) < 2:
            return result
        count = len(self._scans[-1])
        result = replace(result, source_points=count, dropped_points=view.step.cloud.given - count)
        if not result.accepted:
            return result
        fits = [self._fitness(points, result.T_target_source, view) for points in self._scans]
        if fits[-1] >= LEAST_RELATIVE_FITNESS * max(fits):
            return replace(result, reason=f"{result.reason} It took {len(fits)} scans together.")
        reason = "Poor fit: the older of the merged scans land on the target, but not the newest."
        return replace(result, status="rejected", reason=reason)

    @staticmethod
    def _fitness(points: Array, pose: Array, view: View) -> float:
        cloud = Cloud(moved(inverse(view.step.pose), points), "source")
        pair = Pair(cloud, view.target, view.config, view.pair.level)
        return pair.weigh(pair.to_local(pose), beams=False).fitness
