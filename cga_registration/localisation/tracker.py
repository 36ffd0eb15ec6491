"""Follows a moving sensor on a model, and finds it again when it is lost."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import ONE_SCALE, Config
from cga_registration.errors import ConfigError
from cga_registration.localisation import reasons
from cga_registration.localisation.accumulator import Accumulator
from cga_registration.localisation.filter import Filter
from cga_registration.localisation.fixes import HINT_LIFE, MOST_FIXES, Fix, Given
from cga_registration.localisation.objects import ObjectFollower
from cga_registration.localisation.scheduler import FIRST, Scheduler
from cga_registration.localisation.view import Sampler, View
from cga_registration.odometry.estimator import Estimator
from cga_registration.odometry.prediction import Predictor
from cga_registration.odometry.scan import Scan, checked_stamp
from cga_registration.odometry.scan_matching import Reference
from cga_registration.poses import inverse
from cga_registration.registration.inputs import checked_config, checked_up
from cga_registration.registration.model import Model
from cga_registration.registration.paths import too_few_points
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.verdict.bound import with_bound
from cga_registration.registration.verdict.causes import with_cause


class Tracker:
    """Localises a stream of scans in a model. One thread at a time may use it.

    `model` and `config` may be replaced between scans. A `config` of None follows the model's.
    """

    def __init__(self, model: Model, config: Config | None = None) -> None:
        self.model = model
        self._config = None if config is None else model._checked(config)
        self._odometry, self._sampler = Estimator(), Sampler(model._target)
        self._predictor: Predictor | None = None
        self._base: Array | None = None
        """The base's pose at the last scan, if that was accepted."""
        self._hinted: float | None = None
        """The stamp of the first object that the waiting hint was tried on."""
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
        return self._base is None

    @property
    def predictor(self) -> Predictor | None:
        """A copy of the estimate, which any thread may use. None before the first scan."""
        return self._predictor

    def reset(self) -> None:
        """Forget the pose, and any hint or fix. The next scan is located from nothing."""
        self._given: list[Given] = []
        """Hints and fixes that wait for a scan."""
        self._forget(FIRST)

    def add_imu(self, samples: ArrayLike, mounting: ArrayLike | None = None) -> None:
        """Take (M, 7) rows: the time on the stamps' clock, rad/s, and specific force in m/s².

        They are in the IMU's own frame, and `mounting` is the 4x4 T_base_imu. The base is the
        source if scans come with no mounting. Give those up to a scan's last point before it.
        """
        self._odometry.imu.add(samples, mounting)

    def hint(
        self,
        T_target_source: ArrayLike,
        covariance: ArrayLike | None = None,
        *,
        planar: bool = False,
    ) -> None:
        """Start again from a rough 4x4 pose: the base's, if scans come with a mounting.

        It is verified like any other, and decides between places that fit alike, as far as its
        6x6 `covariance` tells them apart. If `planar`, height and tilt are found in the map. A
        track that agrees with it goes on.
        """
        self._given = [Given.checked(T_target_source, covariance, True, planar)]
        self._objects, self._hinted = ObjectFollower(), None

    def observe(
        self, pose: ArrayLike, covariance: ArrayLike | None, stamp: float | None = None
    ) -> None:
        """Weigh a 4x4 pose of the base in the map, from GNSS, a lift or a marker, by its 6x6
        `covariance`. A direction that it does not know has an infinite variance.

        It restarts nothing, and may be wrong. With no `stamp`, it is of the next scan's time.
        """
        given = Given.checked(pose, covariance, is_hint=False)
        given = replace(given, stamp=None if stamp is None else checked_stamp(stamp))
        kept = [it for it in self._given if it.is_hint or not np.array_equal(it.known, given.known)]
        self._given = [*kept, given][-MOST_FIXES:]

    def predict(self, stamp: float) -> Array | None:
        """The base's 4x4 pose in the map at a time after the last scan. None while lost."""
        if self._predictor is None or self._base is None:
            return self._base
        return self._predictor.at(stamp, self._odometry.imu.samples.rows).pose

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
        """Locate the (N, 3) scan at `stamp` seconds. A stamp over a second before the last resets.

        `times` holds each point's seconds after `stamp`. `odometry` is the source's 4x4 pose, in
        metres, in any frame that drifts slowly. `up` is as in `register`. With `mounting`, the
        4x4 T_base_source, scans of several sensors feed one track.
        """
        watch, config = Stopwatch(), self.model._checked(self._config)
        if config.estimate_scale:
            raise ConfigError(ONE_SCALE)
        vertical, scan = (
            checked_up(up),
            Scan.checked(source, stamp, times, odometry, mounting, config),
        )
        if self._odometry.rewinds(scan.stamp):
            self._odometry.restart()
            self._forget(FIRST)
        if self._sampler.target is not self.model._target:  # a hypothesis belongs to its map
            self._sampler = Sampler(self.model._target)
            self._forget(math.inf)
        result = self._follow_object(scan, config, vertical, watch)
        result = result or self._localise(scan, config, vertical, watch)
        self._base = result.T_target_source @ inverse(scan.mounting) if result.accepted else None
        return replace(result, timings=watch.timings())

    def _forget(self, first_search: float) -> None:
        """Drop all that is known of the place. Odometry goes on."""
        self._filter, self._accumulator = Filter(Scheduler(first_search)), Accumulator()
        self._objects = ObjectFollower()
        self._hinted = self._base = None
        self._predictor = self._predictor and replace(self._predictor, located=None)

    def _follow_object(
        self, scan: Scan, config: Config, up: Array | None, watch: Stopwatch
    ) -> Result | None:
        if self._filter.belief.is_tracking and config.method not in ("cga", "vga"):
            return None
        hint = next((it.pose @ scan.mounting for it in self._given if it.is_hint), None)
        target = self._sampler.target
        result = self._objects.locate(scan.cloud, target, config, scan.stamp, hint, up, watch)
        if result is not None:
            self._hinted, self._predictor = (
                scan.stamp if self._hinted is None else self._hinted,
                None,
            )
            if result.accepted or scan.stamp - self._hinted >= HINT_LIFE:
                self._given = []
        return result

    def _localise(self, scan: Scan, config: Config, up: Array | None, watch: Stopwatch) -> Result:
        odometry = self._odometry
        watch.lap("prepare")
        step = odometry.track(scan, config)
        watch.lap("odometry")
        cloud = self._accumulator.merged(step, config.accumulate if self.lost else 1)
        last = self._filter.decision
        easy = bool(last and last.is_easy and step.matched and not self._given)
        view = self._sampler.view(step, cloud, config, up, easy)
        blind = bool(too_few_points(view.pair)) or (step.blind and cloud is step.cloud)
        view = replace(view, step=replace(step, blind=blind))
        if not blind:
            odometry.insert(view.pair.source, view.pair.level)
        watch.lap("prepare")
        fixes = self._fixes(view)
        self._filter.update(view, fixes, odometry.local_map, partial(self._review, up))
        watch.lap("refine")
        if (decision := self._filter.decision) is None:
            result = reasons.undecided(view, self._filter.fault, watch)
        else:
            view, in_lift = decision.view, self._filter.lifts.enclosed
            result = reasons.reported(decision, self._filter.searched, in_lift, watch)
        result = self._accumulator.of_newest(result, view)
        result = with_bound(with_cause(result, cloud, view.target, up), config)
        located = (view.step.pose, result.T_target_source, result.covariance)
        predictor = odometry.predictor
        self._predictor = predictor and replace(
            predictor, located=located if result.accepted else None
        )
        return result

    def _fixes(self, view: View) -> list[Fix]:
        """Those that have waited for this view. A hint that the track disagrees with ends it."""
        predictor = self._odometry.predictor if self._given else None
        fixes, self._given = [Fix.at(given, view, predictor) for given in self._given], []
        if fixes and fixes[0].given.is_hint:
            if self._filter.agrees_with(fixes[0], view):
                return fixes[1:]
            self._forget(FIRST)
        return fixes

    def _review(self, up: Array | None, view: View, pose: Array) -> View | None:
        """Let odometry test its deskewing against the map."""
        pair, step = view.pair, view.step
        T_map_odometry = pose @ inverse(step.pose)
        T_map_odometry[:3, 3] -= pair.target.origin
        reference = Reference(pair.target.surface(pair.level), T_map_odometry)
        revised = self._odometry.review(reference, view.config)
        if revised is None or pair.source.cloud is not step.cloud:
            return None
        revised = replace(step, cloud=revised.cloud, pose=revised.pose, skew=revised.skew)
        view = self._sampler.view(revised, revised.cloud, view.config, up, easy=False)
        if not self._odometry.local_map.scans:
            self._odometry.insert(view.pair.source, view.pair.level)
        return view
