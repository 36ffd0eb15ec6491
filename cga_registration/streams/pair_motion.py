"""How the sensors of a pair move between their stamps, and during their sweeps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.config import Config
from cga_registration.errors import CloudError
from cga_registration.poses import difference, inverse, rotation_of
from cga_registration.registration.model import register

SAME_TIME = 1e-4
"""Seconds. Within this, even a fast car moves by only 3 mm."""
MEMORY = 1.0
"""Seconds for which a pair says something about the next one."""
KNOTS = 3
"""Poses along a sweep."""
UNKNOWN_TWIST = np.array([10.0] * 3 + [1.0] * 3)
"""Standard deviations of a sensor's speed in m/s, and its rate in rad/s, if nothing shows them."""
STEADY_TWIST = np.array([0.5] * 3 + [0.2] * 3)
"""The most by which they change from one cloud to the next in a steady motion."""


@dataclass(frozen=True, eq=False)
class Cloud:
    """One sensor's points, and their stamp in seconds."""

    points: Points
    stamp: float
    times: Array | None = None
    """Each point's seconds after the stamp."""

    @cached_property
    def span(self) -> tuple[float, float]:
        """The least and the greatest of `times`, or zeros."""
        times = np.zeros(0) if self.times is None else self.times[np.isfinite(self.times)]
        return (float(times.min()), float(times.max())) if len(times) else (0.0, 0.0)

    @property
    def duration(self) -> float:
        """Of its sweep."""
        return self.span[1] - self.span[0]

    def deskewed(self, sweep: Array) -> Cloud:
        """With every point in the frame at the stamp. `sweep` is as in `Path`."""
        if self.times is None or self.duration <= SAME_TIME:
            return self
        return Cloud(kernels.deskew(self.points, self.times, sweep, *self.span), self.stamp)


@dataclass(frozen=True, eq=False)
class Path:
    """One frame's motion around a pair of clouds."""

    gap: Array
    """Its pose at the target's stamp, in its frame at the source's."""
    source_sweep: Array
    """(KNOTS, 4, 4) poses along the source's sweep, in its frame at the source's stamp."""
    target_sweep: Array
    """The same for the target."""

    @classmethod
    def of(
        cls, pose_at: Callable[[float], Array | None], source: Cloud, target: Cloud
    ) -> Path | None:
        """From the frame's pose at any stamp. None if that is not known at one of them."""
        moments = [
            [c.stamp, *(c.stamp + np.linspace(*c.span, KNOTS)).tolist()] for c in (source, target)
        ]
        known: dict[float, Array] = {}
        for moment in sorted({*moments[0], *moments[1]}, reverse=True):
            if (pose := pose_at(moment)) is None:
                return None
            known[moment] = pose
        ours, theirs = (np.array([known[moment] for moment in each]) for each in moments)
        back = inverse(ours[0])
        return cls(back @ theirs[0], back @ ours[1:], inverse(theirs[0]) @ theirs[1:])

    def carrying(self, T_moving_other: Array) -> Path:
        """The path of another frame that is fixed to this one."""
        back = inverse(T_moving_other)
        parts = self.gap, self.source_sweep, self.target_sweep
        return Path(*(back @ part @ T_moving_other for part in parts))


@dataclass(frozen=True, eq=False)
class Motions:
    """Each sensor's path by odometry, where it has that."""

    source: Path | None = None
    target: Path | None = None

    @classmethod
    def between(
        cls,
        odometry: Callable[[str, float], Array | None],
        frames: tuple[str, str],
        source: Cloud,
        target: Cloud,
    ) -> Motions:
        """`odometry(frame, stamp)` is the pose of one of the two `frames`, if it is known."""

        def path(frame: str) -> Path | None:
            return Path.of(lambda stamp: odometry(frame, stamp), source, target)

        seconds = max(abs(source.stamp - target.stamp), source.duration, target.duration)
        return cls(*map(path, frames)) if seconds > SAME_TIME else cls()


@dataclass(frozen=True, eq=False)
class Twist:
    """A velocity in m/s and rad/s, constant in a sensor's own frame."""

    mean: Array
    covariance: Array
    measured: bool = False

    @classmethod
    def unknown(cls, seen: Array | None = None) -> Twist:
        """None, with a covariance that covers any usual motion, and one that was `seen`."""
        covariance = np.diag(UNKNOWN_TWIST**2)
        return cls(np.zeros(6), covariance if seen is None else covariance + np.outer(seen, seen))

    def pose_after(self, seconds: float) -> Array:
        """Along an arc."""
        T, turn = np.eye(4), self.mean[3:] * seconds
        T[:3, :3], T[:3, 3] = rotation_of(turn), rotation_of(turn / 2) @ self.mean[:3] * seconds
        return T

    def path(self, source: Cloud, target: Cloud) -> Path | None:
        """Of a sensor that keeps this twist."""
        return Path.of(lambda stamp: self.pose_after(stamp - target.stamp), source, target)


class CloudOdometer:
    """Measures a sensor's twist by laying each of its clouds on the one before."""

    def __init__(self) -> None:
        self._last: Cloud | None = None
        self._seen: Array | None = None
        self._twist = Twist.unknown()

    def twist(self, cloud: Cloud, config: Config, deskew: bool) -> Twist:
        """A twist counts once two steps agree on it."""
        last, self._last = self._last, cloud
        if last and last.stamp == cloud.stamp:
            return self._twist
        before, self._seen = self._seen, None
        if last and 0 < cloud.stamp - last.stamp <= MEMORY:
            guess = None if before is None else replace(self._twist, mean=before)
            self._seen = _measured(last, cloud, config, guess, deskew)
        self._twist = Twist.unknown(self._seen)
        if before is not None and self._seen is not None:
            change = self._seen - before
            if (abs(change) <= STEADY_TWIST).all():
                spread = np.diag(change**2 + (STEADY_TWIST / 10) ** 2)
                self._twist = Twist(self._seen, spread, measured=True)
        return self._twist


def _measured(
    earlier: Cloud, later: Cloud, config: Config, guess: Twist | None, deskew: bool
) -> Array | None:
    seconds = later.stamp - earlier.stamp
    if deskew and guess and (path := guess.path(later, earlier)):
        earlier, later = earlier.deskewed(path.target_sweep), later.deskewed(path.source_sweep)
    initial = guess.pose_after(seconds) if guess else None
    try:
        result = register(later.points, earlier.points, config, initial)
    except CloudError:  # the pair that has this cloud says so
        return None
    shift, turn = difference(result.T_target_source, np.eye(4)).reshape(2, 3)
    return np.r_[rotation_of(-turn / 2) @ shift, turn] / seconds if result.accepted else None
