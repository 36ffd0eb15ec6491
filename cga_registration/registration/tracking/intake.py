"""Makes frames of a stream of scans: checked, deskewed, and at a steady scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import inverse
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.tracking.frame import Frame, Moment, scan_cloud, sensor_of
from cga_registration.registration.tracking.motion import Velocity
from cga_registration.registration.tracking.odometer import Odometer
from cga_registration.registration.verdict.pair import Pair

LEVEL_HYSTERESIS = 0.85
"""A sensor's scale may drift by this many levels before the voxel size follows."""
OUT_OF_ORDER = 0.5
"""Seconds by which a scan may be older than another sensor's last."""
EXTENT_MEMORY = 0.98
"""The extent shrinks by no more than this on each scan: a wall close by does not slow a robot."""


@dataclass(frozen=True)
class Scan:
    """A scan that has passed its checks."""

    cloud: Cloud
    moment: Moment
    middle: tuple[float, Array]
    seconds: float
    """Since the last."""
    odometry: Array | None
    """Its pose in the frame of the last, by odometry."""


class Intake:
    """Remembers the last scan's time, odometry and scale."""

    def __init__(self) -> None:
        self._odometer = Odometer()
        self._last: Moment | None = None
        self._extent = 0.0
        self._levels: dict[bytes, int] = {}
        self._target: Target | None = None

    def rewinds(self, stamp: float, mounting: Array) -> bool:
        """Whether time has run backwards, as when a bag loops."""
        if self._last is None:
            return False
        same = sensor_of(mounting) == sensor_of(self._last.mounting)
        return stamp < self._last.stamp - (0.0 if same else OUT_OF_ORDER)

    def take(
        self,
        source: ArrayLike,
        stamp: float,
        times: ArrayLike | None,
        odometry: Array | None,
        mounting: Array,
        velocity: Velocity | None,
        config: Config,
    ) -> Scan:
        """`odometry` and `velocity` are the base's. A scan that is refused changes nothing."""
        odometer, last = replace(self._odometer), self._last
        step = odometer.step(odometry, stamp, self._extent)
        velocity = (step and step.velocity) or velocity
        cloud, middle = scan_cloud(source, times, velocity and velocity.at(mounting), config)
        self._odometer, self._last = odometer, Moment(stamp, step, mounting, self._extent)
        own = inverse(last.mounting) @ step.motion @ mounting if last and step else None
        return Scan(cloud, self._last, middle, max(stamp - last.stamp, 0.0) if last else 0.0, own)

    def frame(
        self, scan: Scan, cloud: Cloud, target: Target, config: Config, up: Array | None
    ) -> Frame:
        """Bring `cloud`, which is the scan's or holds it, to the target's scale."""
        if target is not self._target or len(self._levels) > 16:
            self._target, self._levels = target, {}
        sensor, natural = sensor_of(scan.moment.mounting), target.natural_level(cloud)
        if abs(natural - self._levels.get(sensor, math.inf)) > LEVEL_HYSTERESIS:
            self._levels[sensor] = round(natural)
        pair = Pair(cloud, target, config, target.usable_level(self._levels[sensor]))
        self._extent = max(pair.size, EXTENT_MEMORY * self._extent)
        return Frame(pair, replace(scan.moment, extent=self._extent), config, up, scan.middle)
