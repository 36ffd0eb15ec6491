"""Odometry by itself, with no map."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import ONE_SCALE, Config
from cga_registration.errors import ConfigError
from cga_registration.odometry.estimator import Estimator
from cga_registration.odometry.prediction import Predictor
from cga_registration.odometry.scan import Scan
from cga_registration.odometry.step import Step
from cga_registration.poses import about, both_axes, inverse
from cga_registration.registration.inputs import checked_config
from cga_registration.registration.result import Result, Status
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.bound import with_bound


class Odometry:
    """Gives each scan's pose in the frame of the first. One thread at a time may use it."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = checked_config(config, Config())
        self._estimator = Estimator()
        self.reset()

    def reset(self) -> None:
        """Make the next scan the first."""
        self._estimator.restart()
        self._first: Step | None = None
        self._last: Step | None = None
        self._origin, self._covariance = np.eye(4), np.zeros((6, 6))

    def add_imu(self, samples: ArrayLike, mounting: ArrayLike | None = None) -> None:
        """As `Tracker.add_imu`."""
        self._estimator.imu.add(samples, mounting)

    @property
    def predictor(self) -> Predictor | None:
        """As `Tracker.predictor`. Its predictions have no `pose`."""
        return self._estimator.predictor

    @property
    def step(self) -> Step | None:
        """What is known of the last scan, with its deskewed points. Its frame is the filter's."""
        return self._last

    def update(
        self,
        source: ArrayLike,
        stamp: float,
        times: ArrayLike | None = None,
        *,
        odometry: ArrayLike | None = None,
        mounting: ArrayLike | None = None,
    ) -> Result:
        """As `Tracker.update`. The covariance is that of all the drift since the first scan."""
        watch, config = Stopwatch(), checked_config(self.config, Config())
        if config.estimate_scale:
            raise ConfigError(ONE_SCALE)
        scan = Scan.checked(source, stamp, times, odometry, mounting, config)
        if self._estimator.rewinds(scan.stamp):
            self.reset()
        watch.lap("prepare")
        step = self._estimator.track(scan, config)
        watch.lap("odometry")
        own = Target(step.cloud, config)
        self._estimator.insert(own.pyramid, own.usable_level(0))
        watch.lap("prepare")
        status, reason = _verdict(step, first=self._last is None)
        self._advance(step, scan)
        turn, count = both_axes(self._origin[:3, :3]), own.pyramid.count
        result = Result(
            T_target_source=self._origin @ step.pose,
            status=status,
            reason=reason,
            fitness=step.overlap,
            rmse=step.rmse,
            margin=float(status == "accepted"),
            covariance=turn @ (self._covariance + step.skew) @ turn.T + _TINY,
            method="odometry",
            timings=watch.timings(),
            voxel_size=self._estimator.local_map.voxel,
            source_points=count,
            dropped_points=scan.cloud.given - count,
            dead_reckoned=True,
        )
        return with_bound(result, self.config)

    def _advance(self, step: Step, scan: Scan) -> None:
        last, self._last = self._last, step
        if last is None:
            self._first = step if scan.times is not None else None
            self._origin = inverse(step.pose)
            return
        self._covariance = about(self._covariance, (step.pose - last.pose)[:3, 3]) + step.drift
        if self._first and (predictor := self.predictor):  # only now is its own motion known
            base = predictor.at(self._first.stamp).odometry
            self._origin, self._first = inverse(base @ self._first.mounting), None


def _verdict(step: Step, first: bool) -> tuple[Status, str]:
    if first:
        return "accepted", "Carried by odometry: this scan's frame is that of all later poses."
    if step.blind:
        return "rejected", "Too few points: the scan shows too little. The sensor may be covered."
    if not step.matched:
        return "rejected", "Poor fit: the scan does not match those before it. It is predicted."
    matches = f"{step.overlap:.0%} of the scan lies on the scans before it"
    if step.unmeasured.any():
        remedy = "Give wheel odometry or an IMU, or move to where more structure is in view."
        return "ambiguous", f"Unconstrained: {matches}, but it can slide there. {remedy}"
    return "accepted", f"Carried by odometry: {matches}."


_TINY: Array = 1e-12 * np.eye(6)
