"""Refines a predicted pose, and notices when the result is unlike the scans before it."""

from __future__ import annotations

from collections import deque

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.evidence import Evidence
from cga_registration.registration.verdict.freedom import free_motions
from cga_registration.registration.verdict.hypotheses import Hypothesis, Outcome
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.reporting import result_of

LARGEST_CORRECTION = 4.0
"""Voxels. A pose that ends farther from its prediction may have jumped to a look-alike."""
LARGEST_DROP = 0.25
"""No search for rivals is made while tracking. The recent fit stands in for them: a pose that it
leads by more than this may be a look-alike, and is left to the global search."""
LEVEL_HYSTERESIS = 0.85
"""The scans' scale may drift by this many levels before the voxel size follows."""


class Follower:
    """The local step of tracking."""

    def __init__(self) -> None:
        self._recent: deque[Evidence] = deque(maxlen=5)
        self._target: Target | None = None
        self._wanted_level = 0

    def forget(self) -> None:
        """Drop what is known about recent scans."""
        self._recent.clear()
        self._target = None

    def follow(
        self, source: Cloud, target: Target, config: Config, predicted: Array, watch: Stopwatch
    ) -> Result | None:
        """An accepted result near `predicted`, or None if only a global search can tell."""
        natural = target.natural_level(source)
        if target is not self._target or abs(natural - self._wanted_level) > LEVEL_HYSTERESIS:
            self._target, self._wanted_level = target, round(natural)
        pair = Pair(source, target, config, target.usable_level(self._wanted_level))
        watch.lap("prepare")
        start = pair.to_local(predicted)[None]
        (pose,), (equations,) = pair.settle(pair.approach(pair.draw_in(start)))
        best = Hypothesis(pose, "tracking", pair.weigh(pose, beams=False))
        freedom = free_motions(best.evidence, best.pose)
        judged = judging.judge(best.evidence, freedom)
        watch.lap("refine")
        if judged.status != "accepted" or self._has_dropped(best.evidence):
            return None
        if pair.gap(start[0], best.pose) > LARGEST_CORRECTION:
            return None
        self._recent.append(best.evidence)
        return result_of(pair, Outcome(best, equations, freedom, judged), watch)

    def _has_dropped(self, fit: Evidence) -> bool:
        leads = [1 - fit.share / recent.share for recent in self._recent]
        return bool(leads) and float(np.median(leads)) > LARGEST_DROP
