"""Follows a moving sensor on a model, and finds it again when it is lost."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import ONE_SCALE, Config
from cga_registration.errors import CloudError, ConfigError
from cga_registration.poses import inverse
from cga_registration.registration.inputs import (
    checked_config,
    checked_covariance,
    checked_pose,
    checked_up,
)
from cga_registration.registration.model import Model
from cga_registration.registration.paths import too_few_points
from cga_registration.registration.pipeline import is_searchable, locate
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.tracking.accumulator import Accumulator
from cga_registration.registration.tracking.belief import Belief
from cga_registration.registration.tracking.frame import Frame
from cga_registration.registration.tracking.hints import Hint
from cga_registration.registration.tracking.intake import Intake, Scan
from cga_registration.registration.tracking.part_follower import PartFollower
from cga_registration.registration.tracking.relocaliser import Relocaliser
from cga_registration.registration.verdict.causes import with_cause
from cga_registration.registration.verdict.reporting import refusal, result_of

HINT_LIFE = 5.0
"""Seconds of scans for which a hint is tried. The robot may have moved on after that."""


class Tracker:
    """Registers a stream of scans. Every pose is verified. One thread at a time may use it.

    `model` and `config` may be replaced between scans. A `config` of None follows the model's.
    """

    def __init__(self, model: Model, config: Config | None = None) -> None:
        self.model = model
        self._config = None if config is None else model._checked(config)
        self._target = model._target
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
        self._intake, self._relocaliser = Intake(), Relocaliser()
        self._accumulator, self._part = Accumulator(), PartFollower()
        self._hint: Hint | None = None
        self._hint_stamp: float | None = None
        self._lost = True

    def hint(
        self,
        T_target_source: ArrayLike,
        covariance: ArrayLike | None = None,
        *,
        planar: bool = False,
    ) -> None:
        """Start again from a rough 4x4 pose: the base's, if scans come with a mounting.

        It is verified like any other, and decides between places that fit alike, as far as its
        6x6 `covariance` tells them apart. If `planar`, height and tilt are found in the map.
        """
        hint = Hint(
            checked_pose(T_target_source, "the hint"), checked_covariance(covariance), planar
        )
        self.reset()
        self._hint = hint

    def update(
        self,
        source: ArrayLike,
        stamp: float,
        times: ArrayLike | None = None,
        *,
        odometry: ArrayLike | None = None,
        up: ArrayLike | None = None,
        mounting: ArrayLike | None = None,
    ) -> Result:
        """Locate the (N, 3) scan taken at `stamp` seconds. A stamp that runs backwards resets.

        `times` holds each point's seconds after `stamp`, for `Config.deskew`. `odometry` is the
        source's 4x4 pose, in metres, in any frame that drifts slowly. `up` is as in `register`.
        With `mounting`, the 4x4 T_base_source, scans of several sensors feed one track.
        """
        watch, config = Stopwatch(), self.model._checked(self._config)
        if config.estimate_scale:
            raise ConfigError(ONE_SCALE)
        if not isinstance(stamp, numbers.Real) or not math.isfinite(stamp):
            raise CloudError(f"stamp must be a finite number of seconds, not {stamp!r}")
        T_base = np.eye(4) if mounting is None else checked_pose(mounting, "mounting")
        base = None if odometry is None else checked_pose(odometry, "odometry") @ inverse(T_base)
        vertical, belief = checked_up(up), self._relocaliser.belief
        rewound = self._intake.rewinds(stamp, T_base)
        intake = Intake() if rewound else self._intake
        velocity = belief.course.velocity if belief and not rewound else None
        scan = intake.take(source, stamp, times, base, T_base, velocity, config)
        if rewound:
            self._restart(intake)
        if self._target is not self.model._target:
            self._target = self.model._target
            self._relocaliser.restart()
        cloud = scan.cloud
        if part := self._locate_part(scan, config, watch):
            return part
        if self._lost and config.accumulate > 1:
            cloud = self._accumulator.merged(cloud, scan.odometry, config)
        frame = intake.frame(scan, cloud, self._target, config, vertical)
        watch.lap("prepare")
        result = self._locate(frame, scan.seconds, watch)
        result = with_cause(self._merged(result, frame, scan.cloud), cloud, self._target, vertical)
        self._lost = not result.accepted
        if result.accepted:
            self._hint = None
            self._accumulator.clear()
        return replace(result, timings=watch.timings())

    def _restart(self, intake: Intake) -> None:
        """Reset, but keep a hint that no scan has used yet."""
        hint = self._hint if self._hint_stamp is None else None
        self.reset()
        self._hint, self._intake = hint, intake

    def _locate_part(self, scan: Scan, config: Config, watch: Stopwatch) -> Result | None:
        """None unless the target is a part in a camera's view."""
        moment, since = scan.moment, self._hint_stamp
        live = self._hint if since is None or moment.stamp - since <= HINT_LIFE else None
        hint = live.pose @ moment.mounting if live else None
        result = self._part.locate(scan.cloud, self._target, config, moment.stamp, hint, watch)
        if result is not None:
            self._hint_stamp = moment.stamp if since is None else since
            self._hint, self._lost = None if result.accepted else live, not result.accepted
        return result

    def _locate(self, frame: Frame, seconds: float, watch: Stopwatch) -> Result:
        relocaliser, hint = self._relocaliser, self._live_hint(frame)
        if reason := too_few_points(frame.pair):
            relocaliser.skip(frame.moment)
            return refusal(frame.pair, reason, watch)
        if relocaliser.belief:
            relocaliser.belief.advance(frame)
            watch.lap("refine")
        if not is_searchable(frame.pair, frame.config):
            return self._locate_at_once(frame, hint, watch)
        outcome = relocaliser.work(frame, seconds, hint)
        watch.lap("match")
        belief = relocaliser.belief
        if belief is None:
            return refusal(
                frame.pair, "Searching: the first search goes on over the next scans.", watch
            )
        if outcome and (belief.misses or not belief.complete):
            return _unaccepted(result_of(frame.pair, outcome, watch))
        return belief.result(frame, watch)

    def _locate_at_once(self, frame: Frame, hint: Hint | None, watch: Stopwatch) -> Result:
        """For the ways to a pose that cannot be cut into steps. Their targets are small."""
        belief, last = self._relocaliser.belief, None
        if belief:
            result, last = belief.result(frame, watch), belief.estimate.pose
            if result.accepted:
                return result
        initial: Array | None = hint.estimate(frame).pose if hint else None
        cloud = frame.pair.source.cloud
        result = locate(cloud, self._target, frame.config, watch, initial, last, frame.up)
        if result.accepted:
            self._relocaliser.belief = Belief.of(result, frame)
        return result

    def _live_hint(self, frame: Frame) -> Hint | None:
        """The hint, moved along by odometry, until it is too old."""
        moment = frame.moment
        if self._hint_stamp is None:
            self._hint_stamp = moment.stamp
        elif self._hint and moment.stamp - self._hint_stamp > HINT_LIFE:
            self._hint = None
        elif self._hint and moment.step:
            self._hint = replace(self._hint, pose=self._hint.pose @ moment.step.motion)
        return self._hint

    def _merged(self, result: Result, frame: Frame, scan: Cloud) -> Result:
        """Restate a result for merged scans as one for the newest."""
        scans, pose = self._accumulator, result.T_target_source
        if frame.pair.source.cloud is scan:
            return result
        count = scans.newest_count
        result = replace(result, source_points=count, dropped_points=scan.given - count)
        if not result.accepted:
            return result
        if scans.newest_lands(self._target, frame.config, frame.pair.level, pose):
            return replace(result, reason=f"{result.reason} It took {len(scans)} scans together.")
        reason = "Poor fit: the older of the merged scans land on the target, but not the newest."
        return replace(result, status="rejected", reason=reason)


def _unaccepted(result: Result) -> Result:
    """A search's own result, for a scan that the belief has not taken in."""
    reason = "Searching: this pose fits, but the track lies elsewhere. The next scans decide."
    return replace(result, status="ambiguous", reason=reason) if result.accepted else result
