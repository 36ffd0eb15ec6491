"""Follows a part through a camera's frames. The part moves by itself, so neither the camera's
odometry nor its vertical says anything about it."""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import inverse, moved
from cga_registration.registration.parts.locating import PartSearch
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.pair import LOPSIDED

LONGEST_GAP = 1.0
"""Seconds unseen, after which the last pose no longer decides between copies or turns."""
LONGEST_STEP = 0.5
"""Diameters between two frames. What is found farther away may be a copy."""


class PartFollower:
    """Remembers the last accepted pose."""

    def __init__(self) -> None:
        self._pose: Array | None = None
        self._stamp = 0.0
        self._target: Target | None = None

    def locate(
        self,
        cloud: Cloud,
        target: Target,
        config: Config,
        stamp: float,
        hint: Array | None,
        watch: Stopwatch,
    ) -> Result | None:
        """None unless the target is a part and the cloud a camera's view."""
        search = PartSearch.of(cloud, target, config)
        in_scene = cloud.scale > LOPSIDED * target.cloud.scale
        if search is None or not (in_scene or search.part.is_solid):
            return None
        last = self._pose if target is self._target else None
        result = None
        if last is not None and stamp - self._stamp <= LONGEST_GAP:
            result = search.follow(last, watch)
            before, now = (
                moved(inverse(T), search.part.origin) for T in (last, result.T_target_source)
            )
            if np.linalg.norm(now - before) > LONGEST_STEP * search.part.diameter:
                result = None
        if result is None or result.status == "rejected":
            result = search.locate(watch, hint, last)
        if result.accepted:
            self._pose, self._stamp, self._target = result.T_target_source, stamp, target
        elif result.status == "rejected" and last is None and not in_scene:
            return None  # a small cloud may only seem to be a view
        return result
