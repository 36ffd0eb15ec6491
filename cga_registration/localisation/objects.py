"""Follows a thing that moves by itself: a part in a camera's view, or a whole object. Neither the
sensor's odometry nor a map's look-alikes say anything about it, so each cloud is registered alone.
"""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import inverse, moved
from cga_registration.registration.parts.locating import PartSearch
from cga_registration.registration.pipeline import locate
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target, is_noisy
from cga_registration.registration.verdict.bound import with_bound
from cga_registration.registration.verdict.pair import MAP_SCALE_RATIO
from cga_registration.registration.whole_cloud.same_surface import SAME_SPECTRUM, WholeClouds

LONGEST_GAP = 1.0
"""Seconds unseen, after which a part's last pose no longer decides between copies or turns."""
LONGEST_STEP = 0.5
"""Diameters between two frames. What is found farther away may be a copy."""
SMALL_TARGET = 8.0
"""A target that is this many times smaller than the source is a thing in its view, not a place."""
FARTHEST_SENSOR = 20.0
"""A cloud this many of its radii from its origin is in no sensor's frame."""


class ObjectFollower:
    """Remembers the last accepted pose on one target."""

    def __init__(self) -> None:
        self._pose: Array | None = None
        self._stamp = 0.0

    def locate(
        self,
        cloud: Cloud,
        target: Target,
        config: Config,
        stamp: float,
        hint: Array | None,
        up: Array | None,
        watch: Stopwatch,
    ) -> Result | None:
        """None if the cloud is a view of a place."""
        result = self._part(cloud, target, config, stamp, hint, watch)
        result = result and with_bound(result, config)
        if result is None and _is_whole(cloud, target, config):
            result = locate(cloud, target, config, watch, hint, self._pose, up)
            if result.status == "ambiguous" and hint is None and self._pose is not None:
                result = locate(cloud, target, config, watch, self._pose, None, up)
        if result is not None and result.accepted:
            self._pose, self._stamp = result.T_target_source, stamp
        return result

    def _part(
        self,
        cloud: Cloud,
        target: Target,
        config: Config,
        stamp: float,
        hint: Array | None,
        watch: Stopwatch,
    ) -> Result | None:
        """None unless the target is a part and the cloud a camera's view."""
        search = None if config.method in ("cga", "vga") else PartSearch.of(cloud, target, config)
        in_scene = cloud.scale > MAP_SCALE_RATIO * target.cloud.scale
        if search is None or not (in_scene or search.part.is_solid):
            return None
        last, result = self._pose, None
        if last is not None and stamp - self._stamp <= LONGEST_GAP:
            result = search.follow(last, watch)
            before, now = (
                moved(inverse(T), search.part.origin) for T in (last, result.T_target_source)
            )
            if np.linalg.norm(now - before) > LONGEST_STEP * search.part.diameter:
                result = None
        if result is None or result.status == "rejected":
            result = search.locate(watch, hint, last)
        if result.status == "rejected" and last is None and not in_scene:
            return None  # a small cloud may only seem to be a view
        return result


def _is_whole(cloud: Cloud, target: Target, config: Config) -> bool:
    """Whether whole clouds are asked for or are the best way, or the source holds the target."""
    if config.method in ("cga", "vga") or cloud.radius > SMALL_TARGET * target.cloud.radius:
        return True
    if np.abs(cloud.centre).max() > FARTHEST_SENSOR * cloud.radius:
        return True
    if config.method == "regional" or target.cloud.scale > MAP_SCALE_RATIO * cloud.scale:
        return False
    return is_noisy(target.pyramid) or WholeClouds(cloud, target.cloud, config).gap < SAME_SPECTRUM
