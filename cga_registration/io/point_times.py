"""Per-point times in the conventions of LiDAR drivers, as seconds from the cloud's stamp."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array

MAX_SWEEP = 2.0
"""Seconds. No sensor's point is farther from its cloud's stamp, so this tells the units apart."""
SLOWEST_TURN, SHORTEST_SECTOR = 0.25, 1e-3
"""Seconds. A sector of a spinning LiDAR lies within one turn of its stamp, and takes some time."""
CORRUPT = 0.02
"""Share of the times, at each end of their range, that may be corrupt."""

_PROBES = 2000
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


def from_receipt(times: Array | None) -> Array | None:
    """The times of a cloud that is stamped anew on arrival, which is just after its last point."""
    return None if times is None else times - times.max()


def _from_stamp(values: NDArray[Any], stamp: float) -> Array | None:
    times = values.astype(np.float64)
    probes = times[:: len(times) // _PROBES | 1]
    probes = np.sort(probes[np.isfinite(probes) & (probes != 0)])  # no return is often left at 0
    if not len(probes):
        return None
    cut = int(CORRUPT * len(probes))
    low, high = probes[cut], probes[-1 - cut]
    if low == high and times.all():
        return None
    if values.itemsize == 8:  # narrower types cannot hold a clock's reading
        for unit in _UNITS:
            # Simulated clocks start at 0, where readings must also be unlike offsets.
            first, last = low * unit - stamp, high * unit - stamp
            if max(abs(first), abs(last)) < min(MAX_SWEEP, high * unit / 2):
                return _mended(np.where(times != 0, times * unit - stamp, 0.0), first, last)
    # Offsets: integers count nanoseconds, and floats the largest unit that fits a sweep.
    for unit in _UNITS if values.dtype.kind == "f" else _UNITS[-1:]:
        first, last = low * unit, high * unit
        nearest, farthest = sorted((abs(first), abs(last)))
        if farthest <= MAX_SWEEP:
            # Any other narrow band far from 0 is the reading of some other clock.
            whole = nearest <= last - first or low == high
            sector = farthest <= SLOWEST_TURN and last - first >= SHORTEST_SECTOR
            return _mended(times * unit, first, last) if whole or sector else None
    return None


def _mended(times: Array, first: float, last: float) -> Array:
    """Times far outside those of most points are corrupt, and take their neighbours'."""
    slack = (last - first) / 2 + SHORTEST_SECTOR
    sound = (times >= max(first - slack, -MAX_SWEEP)) & (times <= min(last + slack, MAX_SWEEP))
    sound |= times == 0
    if not sound.all():
        places = np.flatnonzero(sound)
        times[~sound] = times[places[np.searchsorted(places[:-1], np.flatnonzero(~sound))]]
    return times
