"""A scan that has passed its checks, with the times of its points."""

from __future__ import annotations

import math
import numbers
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array, Floats
from cga_registration.config import Config
from cga_registration.errors import CloudError, InputWarning
from cga_registration.poses import inverse
from cga_registration.registration.inputs import checked_cloud, checked_pose, checked_times, usable
from cga_registration.registration.surfaces.cloud import Cloud

LONGEST_SCAN = 2.0
"""Seconds. Point times farther from the stamp are in some other unit, or on some other clock."""
SAMPLE = 800
"""Points that are matched against the local map."""


@dataclass(frozen=True)
class Scan:
    """Points in the source's frame, as they were measured."""

    cloud: Cloud
    stamp: float
    times: Floats | None
    """Each point's seconds after the stamp, or NaN."""
    first: float
    last: float
    """The span of those times and of the stamp."""
    mounting: Array
    """T_base_source."""
    odometry: Array | None
    """The base's pose at the stamp, by its wheels or any other external odometry."""
    most_points: int = SAMPLE
    """Of its `sample`."""

    @classmethod
    def checked(
        cls,
        source: ArrayLike,
        stamp: float,
        times: ArrayLike | None,
        odometry: ArrayLike | None,
        mounting: ArrayLike | None,
        config: Config,
    ) -> Scan:
        """From the arguments of `Tracker.update`."""
        stamp = checked_stamp(stamp)
        T_base = np.eye(4) if mounting is None else checked_pose(mounting, "mounting")
        base = None if odometry is None else checked_pose(odometry, "odometry") @ inverse(T_base)
        points = checked_cloud(source, "source", config)
        given, seconds = len(points), _plausible(times, len(points), config)
        if config.min_range or config.max_range:
            kept = usable(points, config.min_range, config.max_range)
            points = points.compress(kept, axis=0)
            seconds = None if seconds is None else seconds[kept]
        scan = cls(Cloud(points, "source", given), stamp, None, 0.0, 0.0, T_base, base)
        if seconds is None:
            return scan
        first, last = float(np.fmin.reduce(seconds)), float(np.fmax.reduce(seconds))
        if not last > first:
            return scan
        return replace(scan, times=seconds, first=min(first, 0.0), last=max(last, 0.0))

    def rigid(self) -> Scan:
        """The same points, as if all had been measured at the stamp."""
        return self if self.times is None else replace(self, times=None, first=0.0, last=0.0)

    @property
    def sensor(self) -> bytes:
        """Tells a robot's LiDARs apart."""
        return (self.mounting.round(1) + 0.0).tobytes()

    @property
    def middle(self) -> float:
        """The time half way through the scan."""
        return self.stamp + (self.first + self.last) / 2

    @property
    def half(self) -> float:
        """Half of the seconds that it took."""
        return (self.last - self.first) / 2

    @cached_property
    def sample(self) -> Floats:
        """(N, 4) points with their times, spread evenly over the surfaces."""
        spacing = self.cloud.scale / 2 * math.sqrt(SAMPLE / self.most_points)
        return kernels.timed_sample(self.cloud.points, self.times, spacing, self.most_points)

    @cached_property
    def extent(self) -> float:
        """The size of what it shows: the radius around its centre that holds most of the sample."""
        squares = np.square(self.sample[:, :3] - self.cloud.centre).sum(axis=1)
        most = 2 * len(squares) // 3
        return math.sqrt(np.partition(squares, most)[most]) if most else self.cloud.scale

    def deskewed(self, poses: Array) -> Cloud:
        """With each point moved by the pose at its time. (K, 4, 4) `poses` span the scan evenly."""
        if self.times is None:
            return self.cloud
        points = kernels.deskew(self.cloud.points, self.times, poses, self.first, self.last)
        return self.cloud.deskewed(points)


def checked_stamp(stamp: object) -> float:
    """Return a finite number of seconds."""
    if not isinstance(stamp, numbers.Real) or not math.isfinite(stamp):
        raise CloudError(f"stamp must be a finite number of seconds, not {stamp!r}")
    return float(stamp)


def _plausible(times: ArrayLike | None, count: int, config: Config) -> Floats | None:
    """The times, with NaN for a few that are corrupt. None if they are not to be used."""
    if times is None or config.compensation == "off":
        return None
    try:
        with np.errstate(over="ignore"):
            seconds = checked_times(times, count).astype(np.float32, copy=False)
    except CloudError as error:
        if config.compensation == "on":
            raise
        warnings.warn(f"The scan is not deskewed: {error}.", InputWarning, stacklevel=4)
        return None
    sound = np.abs(seconds) <= LONGEST_SCAN
    if sound.all():
        return seconds
    if np.count_nonzero(sound) > np.count_nonzero(~np.isnan(seconds)) / 2:
        return np.where(sound, seconds, np.float32(np.nan))
    cause = f"most point times are not seconds within {LONGEST_SCAN:g} s of the stamp"
    warnings.warn(f"The scan is not deskewed: {cause}.", InputWarning, stacklevel=4)
    return None
