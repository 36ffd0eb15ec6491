"""Follows a moving sensor on a model, and finds it again when it is lost."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import CloudError
from cga_registration.registration.inputs import (
    checked_cloud,
    checked_config,
    checked_pose,
    checked_times,
    usable,
)
from cga_registration.registration.model import Model
from cga_registration.registration.pipeline import locate, source_cloud
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.tracking.accumulator import Accumulator
from cga_registration.registration.tracking.follower import Follower
from cga_registration.registration.tracking.motion import Velocity

LONGEST_COAST = 2.0
"""Seconds without a verified pose, after which a prediction is only a guess among others."""
SHORTEST_STEP = 1e-3
"""Seconds. Scans closer in time than this say nothing about the velocity."""
HINT_LIFE = 5.0
"""Seconds of scans for which a hint is tried. The robot may have moved on after that."""


@dataclass(frozen=True)
class _Track:
    pose: Array
    stamp: float
    velocity: Velocity | None

    def predicted(self, stamp: float) -> Array:
        if self.velocity is None or stamp - self.stamp > LONGEST_COAST:
            return self.pose
        return self.pose @ self.velocity.over(stamp - self.stamp)


class Tracker:
    """Registers a stream of scans. Every pose is verified. One thread at a time may use it.

    `model` and `config` may be replaced between scans. A `config` of None follows the model's.
    """

    def __init__(self, model: Model, config: Config | None = None) -> None:
        self.model = model
        self._config = None if config is None else model._checked(config)
        self._follower = Follower()
        self._accumulator = Accumulator()
        self.reset()

    @property
    def config(self) -> Config:
        """The settings in use."""
        return self._config or self.model.config

    @config.setter
    def config(self, config: Config | None) -> None:
        self._config = None if config is None else checked_config(config, self.model.config)

    @property
    def lost(self) -> bool:
        """Whether the last scan got no accepted pose."""
        return self._lost

    def reset(self) -> None:
        """Forget the pose and any hint. The next scan is located from nothing."""
        self._track: _Track | None = None
        self._hint: Array | None = None
        self._hint_stamp: float | None = None
        self._stamp = -math.inf
        self._lost = True
        self._follower.forget()
        self._accumulator.clear()

    def hint(self, T_target_source: ArrayLike) -> None:
        """Start again from a rough 4x4 pose. It is verified like any other."""
        pose = checked_pose(T_target_source, "the hint")
        self.reset()
        self._hint = pose

    def update(self, source: ArrayLike, stamp: float, times: ArrayLike | None = None) -> Result:
        """Locate the (N, 3) scan taken at `stamp` seconds. A stamp that runs backwards resets.

        `times` holds each point's seconds after `stamp`, for `Config.deskew`.
        """
        watch = Stopwatch()
        config = self.model._checked(self._config)
        if not isinstance(stamp, numbers.Real) or not math.isfinite(stamp):
            raise CloudError(f"stamp must be a finite number of seconds, not {stamp!r}")
        track = self._track if stamp >= self._stamp else None
        cloud, delay = _scan(source, times, track.velocity if track else None, config)
        if stamp < self._stamp:
            self._restart()
        self._stamp = stamp
        result = self._follow(cloud, config, watch) or self._relocalise(cloud, config, watch)
        self._lost = not result.accepted
        if result.accepted:
            self._advance(result, delay)
        return replace(result, timings=watch.timings())

    def _restart(self) -> None:
        """Reset, but keep a hint that no scan has used yet."""
        hint = self._hint if self._hint_stamp is None else None
        self.reset()
        self._hint = hint

    def _follow(self, cloud: Cloud, config: Config, watch: Stopwatch) -> Result | None:
        if self._track is None or self._stamp - self._track.stamp > LONGEST_COAST:
            self._follower.forget()
            return None
        predicted = self._track.predicted(self._stamp)
        return self._follower.follow(cloud, self.model._target, config, predicted, watch)

    def _relocalise(self, cloud: Cloud, config: Config, watch: Stopwatch) -> Result:
        self._hint_stamp = self._stamp if self._hint_stamp is None else self._hint_stamp
        if self._stamp - self._hint_stamp > HINT_LIFE:
            self._hint = None
        last = self._track.predicted(self._stamp) if self._track else None
        target = self.model._target
        result = locate(cloud, target, config, watch, self._hint, last)
        if not result.accepted and config.accumulate > 1:
            result = self._accumulator.locate(cloud, target, config, watch, self._hint) or result
        if result.accepted:
            self._follower.forget()
        return result

    def _advance(self, result: Result, delay: float) -> None:
        """Move the track on. It is kept at mid-scan, where a wrong velocity does not bias it."""
        pose, stamp, old = result.T_target_source, self._stamp + delay, self._track
        if old and old.velocity:
            pose = pose @ old.velocity.over(delay)
        velocity = None
        if old and result.method == "tracking" and stamp - old.stamp <= LONGEST_COAST:
            seconds = stamp - old.stamp
            fresh = seconds > SHORTEST_STEP
            velocity = Velocity.between(old.pose, pose, seconds) if fresh else old.velocity
        self._track = _Track(pose, stamp, velocity)
        self._hint = None
        self._accumulator.clear()


def _scan(
    source: ArrayLike, times: ArrayLike | None, velocity: Velocity | None, config: Config
) -> tuple[Cloud, float]:
    """The scan, deskewed if it can be, and the mean time of its points after the stamp."""
    if times is None or not config.deskew:
        return source_cloud(source, config), 0.0
    points = checked_cloud(source, "source", config)
    seconds = checked_times(times, len(points))
    kept = usable(points, config.min_range, config.max_range) & np.isfinite(seconds)
    scan, seconds = points.compress(kept, axis=0), seconds[kept]
    if len(seconds) and np.abs(seconds).max() > LONGEST_COAST:
        raise CloudError(
            f"point times lie up to {np.abs(seconds).max():.3g} s from the stamp; deskew needs "
            "seconds relative to it"
        )
    cloud = Cloud(velocity.deskewed(scan, seconds) if velocity else scan, "source", len(points))
    return cloud, float(seconds.mean())
