"""An IMU's messages, in SI units and with gravity, whatever its driver sends."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.streams import vertical
from cga_registration.streams.notes import Notes, OneSender
from cga_registration.streams.series import Series
from cga_registration.streams.vertical import FORCE, GRAVITY, ORIENTATION, RATE

DEGREE = math.pi / 180
FORCE_UNITS = {"m/s²": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
RATE_UNITS = {"rad/s": 1.0, "deg/s": DEGREE}
WEIGHT_RANGE = 0.7, 1.45
"""In g: what an accelerometer in the right unit feels for most of the time."""
FASTEST, FASTEST_USUALLY = 15.0, 4.0
"""Rad/s. No robot that carries a LiDAR turns faster for 2% of the time, or for half of it."""
LEAST_RATE_SPIKE, LEAST_FORCE_SPIKE = 3.0, 60.0
"""Rad/s and m/s² between a sample and its neighbours. The step of a foot gives less."""
MEMORY = 10.0
"""Seconds from which the units are learnt."""
OTHER_CLOCK = 1.0
"""Seconds between a stamp and its receipt that no transport explains."""

_LARGEST = 1e6
"""In any unit."""


@dataclass(frozen=True, eq=False)
class Inertial:
    """The samples around a scan. They are converted as they are asked for."""

    rows: Array
    """As sent: stamp, rate, force and orientation. A part that is absent is NaN."""
    rate_unit: float
    force_unit: float
    weightless: bool
    """The driver has taken gravity out. The orientation puts it back."""
    mounting: Array | None = None
    """The IMU's pose in the scan's frame."""
    own: Array | None = None
    """The robot's mean acceleration before the scan, by its odometry."""

    def up(self, stamp: float) -> tuple[Array | None, bool]:
        """As `vertical.vertical`, in the scan's frame."""
        rows = self.converted(stamp - vertical.WINDOW, stamp)
        up, contradicted = vertical.vertical(rows, stamp, self.own)
        if up is None or self.mounting is None:
            return None, contradicted
        return self.mounting[:3, :3] @ up, contradicted

    def between(self, start: float, end: float) -> Array:
        """(M, 7) as `Tracker.add_imu` takes them: those after `start`, up to the first at `end`."""
        samples = self.converted(start, end)[:, :7]
        return samples[np.isfinite(samples).all(axis=1)]

    def converted(self, start: float, end: float) -> Array:
        """The same rows with all their columns, in SI units and without spikes."""
        first = int(np.searchsorted(self.rows[:, 0], start, "right"))
        last, before = int(np.searchsorted(self.rows[:, 0], end)) + 1, min(first, 2)
        rows = self.rows[first - before : last].copy()
        rows[:, RATE] *= self.rate_unit
        rows[:, FORCE] *= self.force_unit
        if self.weightless:
            rows[:, FORCE] += GRAVITY * vertical.of_orientations(rows)
        sound = ~_spikes(rows[:, RATE], LEAST_RATE_SPIKE) & ~_spikes(
            rows[:, FORCE], LEAST_FORCE_SPIKE
        )
        return rows[before:][sound[before:]]

    @property
    def units(self) -> str:
        """In words."""
        rate = next(name for name, unit in RATE_UNITS.items() if unit == self.rate_unit)
        force = next(name for name, unit in FORCE_UNITS.items() if unit == self.force_unit)
        return f"{rate} and {force}" + ", without gravity" * self.weightless


class Imu:
    """Collects sensor_msgs/Imu messages, of rclpy or rosbags."""

    def __init__(self, history: float = math.inf) -> None:
        self.samples, self._history = Series(np.empty((0, 11))), history
        self._sender, self._others, self._broken = OneSender(), Notes(), Notes()
        self._delay = math.inf

    @property
    def frame(self) -> str:
        """Empty if the messages name none."""
        return self._sender.name

    def add(self, message: Any, received: float | None = None) -> None:
        """With the time at which it was `received`, a stamp on another clock is moved to that."""
        stamp, frame = stamp_seconds(message.header.stamp), message.header.frame_id.lstrip("/")
        if received is not None and abs(received - stamp) > OTHER_CLOCK:
            stamp = self._on_our_clock(stamp, received)
        before = self.frame
        if not self._sender.admits(frame, stamp):
            self._others.add(frame, stamp)
            return
        if frame != before:
            self.samples.clear()
        a, w, q = message.linear_acceleration, message.angular_velocity, message.orientation
        rate = _given((w.x, w.y, w.z), message.angular_velocity_covariance)
        force = _given((a.x, a.y, a.z), message.linear_acceleration_covariance)
        turn = _given((q.x, q.y, q.z, q.w), message.orientation_covariance)
        if not all(abs(value) < _LARGEST for value in (*(rate or ()), *(force or ()))):
            self._broken.add("", stamp)
            return
        # Drivers without an orientation often leave the identity, which no filter gives exactly.
        if turn and not (any(turn[:3]) or message.orientation_covariance[0] > 0):
            turn = None
        if turn and not 0.5 < math.hypot(*turn) < 2:
            turn = None
        absent = (math.nan,) * 4
        force = force if force and any(force) else None
        row = stamp, *(rate or absent[:3]), *(force or absent[:3]), *(turn or absent)
        self.samples.add(row, self._history)

    def at(self, stamp: float, reach: float) -> Inertial | None:
        """The samples up to `reach` seconds after `stamp`, in the units that those before it show.

        None if there are none before it, or if they show no gravity and no way to restore it.
        """
        rows = self.samples.between(stamp - MEMORY, stamp + reach).copy()
        past = rows[: max(int(np.searchsorted(rows[:, 0], stamp, "right")), 1)]
        if not len(rows) or (forces := _force_unit(past)) is None:
            return None
        rates = np.linalg.norm(np.nan_to_num(past[:, RATE]), axis=1)
        often = np.count_nonzero(rates > FASTEST) > max(0.02 * len(past), 2)
        fast = often or np.median(rates) > FASTEST_USUALLY
        inertial = Inertial(rows, DEGREE if fast else 1.0, *forces)
        if not fast and vertical.denies_turn(inertial.converted(stamp - vertical.WINDOW, stamp)):
            return replace(inertial, rate_unit=DEGREE)
        return inertial

    def problems(self, topic: str, stamp: float) -> Iterator[str]:
        """What is wrong with single messages around `stamp`."""
        for other in self._others.near(stamp):
            yield (
                f"{topic} carries the IMU {other} besides {self.frame}, and only the latter is "
                "used; give each a topic of its own"
            )
        if self._broken.near(stamp):
            yield f"IMU messages on {topic} are not finite, and are left out; check the driver"

    def _on_our_clock(self, stamp: float, received: float) -> float:
        """The quickest message shows the clocks' offset. It may creep, as the clocks drift."""
        delay = received - stamp
        if abs(delay - self._delay) > OTHER_CLOCK or not stamp:
            self._delay = delay
        self._delay = min(delay, self._delay + 1e-3 * (delay - self._delay))
        return stamp + self._delay


def _given(values: tuple[float, ...], covariance: Array) -> tuple[float, ...] | None:
    return None if covariance[0] == -1 else values


def _force_unit(rows: Array) -> tuple[float, bool] | None:
    """The unit, and whether gravity is lacking."""
    oriented = bool(np.isfinite(rows[-1, ORIENTATION]).all())
    rows = rows[np.isfinite(rows[:, FORCE]).all(axis=1)]
    if not len(rows):
        return (1.0, False) if oriented else None
    means = vertical.block_means(rows[:, FORCE], rows[-1, 0] - rows[0, 0])
    weight = float(np.median(np.linalg.norm(means, axis=1))) / GRAVITY
    units = [u for u in FORCE_UNITS.values() if WEIGHT_RANGE[0] < weight * u < WEIGHT_RANGE[1]]
    if oriented and weight < WEIGHT_RANGE[0]:
        # About 1 is gravity in g, unless it is at right angles to the vertical.
        recent = rows[-20:]
        along = np.nan_to_num(vertical.of_orientations(recent) * recent[:, FORCE]).sum(axis=1)
        if not units or abs(np.median(along)) < 1 / 3:
            return 1.0, True
    return (units[0], False) if units else None


def _spikes(values: Array, least: float) -> NDArray[np.bool_]:
    """Marks the rows that are far from the median of themselves and their two nearest."""
    if len(values) < 3:
        return np.zeros(len(values), bool)
    values = np.nan_to_num(values)
    a, b, c = values[:-2], values[1:-1], values[2:]
    medians = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    medians = np.concatenate([medians[:1], medians, medians[-1:]])
    return np.abs(values - medians).max(axis=1) > least
