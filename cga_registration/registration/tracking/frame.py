"""One scan, with all that the tracker knows about it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import CloudError
from cga_registration.registration.inputs import checked_cloud, checked_times, usable
from cga_registration.registration.pipeline import source_cloud
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.tracking.motion import Velocity
from cga_registration.registration.tracking.odometer import Step
from cga_registration.registration.verdict.pair import Pair

LONGEST_SCAN = 2.0
"""Seconds. Point times farther from the stamp are in some other unit, or on some other clock."""


@dataclass(frozen=True)
class Moment:
    """When and how a scan was taken."""

    stamp: float
    step: Step | None
    mounting: Array
    """T_base_source."""
    extent: float
    """The size of recent scans."""


@dataclass(frozen=True)
class Frame:
    """A scan at the model's scale."""

    pair: Pair
    moment: Moment
    config: Config
    up: Array | None
    middle: tuple[float, Array]
    """The mean time of its points after the stamp, and the sensor's assumed motion until then."""


def sensor_of(mounting: Array) -> bytes:
    """Tells a robot's LiDARs apart."""
    return (mounting.round(1) + 0.0).tobytes()


def scan_cloud(
    source: ArrayLike, times: ArrayLike | None, velocity: Velocity | None, config: Config
) -> tuple[Cloud, tuple[float, Array]]:
    """The scan, deskewed if it can be, and its `Frame.middle`."""
    if times is None or not config.deskew:
        return source_cloud(source, config), (0.0, np.eye(4))
    points = checked_cloud(source, "source", config)
    seconds = checked_times(times, len(points))
    kept = usable(points, config.min_range, config.max_range) & np.isfinite(seconds)
    scan, seconds = points.compress(kept, axis=0), seconds[kept]
    if len(seconds) and np.abs(seconds).max() > LONGEST_SCAN:
        raise CloudError(
            f"point times lie up to {np.abs(seconds).max():.3g} s from the stamp; deskew needs "
            "seconds relative to it"
        )
    cloud = Cloud(velocity.deskewed(scan, seconds) if velocity else scan, "source", len(points))
    delay = float(seconds.mean())
    return cloud, (delay, velocity.over(delay) if velocity else np.eye(4))
