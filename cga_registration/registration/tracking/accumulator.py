"""Merges a lost tracker's latest scans, when one alone shows too little."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import inverse, moved
from cga_registration.registration.inputs import usable
from cga_registration.registration.pipeline import locate
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.pair import Pair

LEAST_RELATIVE_FITNESS = 0.95
"""The newest scan must land as well as each older one, or the pose may be theirs and not its."""


class Accumulator:
    """The latest scans, in the frame of the newest."""

    def __init__(self) -> None:
        self._scans: list[Array] = []

    def clear(self) -> None:
        """Forget them all."""
        self._scans = []

    def locate(
        self, scan: Cloud, target: Target, config: Config, watch: Stopwatch, hint: Array | None
    ) -> Result | None:
        """Add a scan. Returns the result for the merged scans, if that is accepted."""
        config = replace(config, method="regional")
        self._add(scan, config, watch)
        if len(self._scans) < 2:
            return None
        merged = Cloud(np.concatenate(self._scans), "source")
        result = locate(merged, target, config, watch, hint)
        if not result.accepted:
            return None
        level = target.usable_level(round(target.natural_level(merged)))
        pairs = [Pair(Cloud(points, "source"), target, config, level) for points in self._scans]
        fits = [pair.weigh(pair.to_local(result.T_target_source), beams=False) for pair in pairs]
        if fits[-1].fitness < LEAST_RELATIVE_FITNESS * max(fit.fitness for fit in fits):
            return None
        count = len(self._scans[-1])
        reason = f"{result.reason} It took {len(self._scans)} scans together."
        return replace(
            result, reason=reason, source_points=count, dropped_points=scan.given - count
        )

    def _add(self, scan: Cloud, config: Config, watch: Stopwatch) -> None:
        older = self._scans[max(len(self._scans) + 1 - config.accumulate, 0) :]
        if older:
            past = Target(Cloud(np.concatenate(older), "target"), config)
            step = locate(scan, past, config, watch, np.eye(4))
            if step.accepted:  # otherwise the sensor is taken to be still, which is checked later
                older = [moved(inverse(step.T_target_source), points) for points in older]
        self._scans = [*older, scan.points[usable(scan.points)].astype(np.float64)]
