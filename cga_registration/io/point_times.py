"""Per-point times in the conventions of LiDAR drivers, as seconds from the cloud's stamp."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array

MAX_SWEEP = 2.0
"""Seconds. No sensor's point is farther from its cloud's stamp, so this tells the units apart."""

_NAMES = ("t", "time", "timestamp", "time_stamp", "offset_time", "time_offset", "timestamps")
_SPLIT_NAMES = (("time_sec", "time_nsec"), ("timestamp_sec", "timestamp_nsec"))
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)


def point_times(field: Callable[[str], NDArray[Any] | None], stamp: float) -> Array | None:
    """(N,) seconds from `stamp`, or None if no field holds times that can be tied to it.

    `field` returns the values of a named field, or None.
    """
    with np.errstate(all="ignore"):
        for name in _NAMES:
            values = field(name)
            if values is not None and (times := _from_stamp(values, stamp)) is not None:
                return times
        for whole, fraction in _SPLIT_NAMES:
            seconds, nanoseconds = field(whole), field(fraction)
            if seconds is not None and nanoseconds is not None:
                return _from_stamp(seconds + nanoseconds * 1e-9, stamp)
    return None


def _from_stamp(values: NDArray[Any], stamp: float) -> Array | None:
    times = values.astype(np.float64)
    low, high = times.min(), times.max()
    if not np.isfinite(high - low):
        times[~np.isfinite(times)] = 0.0
        low, high = times.min(), times.max()
    if low == high:
        return None
    if values.itemsize == 8:  # narrower types cannot hold a clock's reading
        known = times != 0  # rays with no return are left at 0
        first = times.min(where=known, initial=high)
        for unit in _UNITS:
            # Simulated clocks start at 0, where readings must also be unlike offsets.
            farthest = max(abs(first * unit - stamp), abs(high * unit - stamp))
            if farthest < min(MAX_SWEEP, high * unit / 2):
                return np.where(known, times * unit - stamp, 0.0)
    # Offsets: integers count nanoseconds, and floats the largest unit that fits a sweep.
    for unit in _UNITS if values.dtype.kind == "f" else _UNITS[-1:]:
        if max(-low, high) * unit <= MAX_SWEEP:
            # A narrow band far from 0 is the reading of some other clock.
            return times * unit if min(abs(low), abs(high)) <= high - low else None
    return None
