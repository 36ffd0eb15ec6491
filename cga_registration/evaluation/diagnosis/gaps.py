"""The stretches of a drive without a pose, from the times of its frames alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array

STALL_PERIODS, LEAST_STALL = 4, 0.5
"""No scan for so many of the usual periods, and at least so many seconds, is a stall."""
TAIL = 2.0
"""Seconds by which a recording may outlast its last scan, as nodes shut down one by one."""


class Gap(NamedTuple):
    """Frames `first` to `after`, without the latter, have no pose. There may be none."""

    first: int
    after: int
    start: float
    """When a pose was due."""
    end: float

    @property
    def seconds(self) -> float:
        """Its length."""
        return round(self.end - self.start, 6)


def usual_period(times: Array) -> float:
    """Seconds between the scans of one sensor. 0 if that is not known."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def stall_after(period: float) -> float:
    """Seconds without a scan."""
    return max(STALL_PERIODS * period, LEAST_STALL)


def find_gaps(
    times: Array, posed: NDArray[np.bool_], period: float, several: bool, end: float = 0.0
) -> list[Gap]:
    """With `several` LiDARs, one that fails is no gap while another gives poses.

    `end` is the time at which the recording ends, if all of it was replayed.
    """
    if not len(times):
        return []
    last = float(times[-1] + period)
    last = end if end - times[-1] > max(stall_after(period), TAIL) else last
    poses = np.flatnonzero(posed)
    before, after = np.r_[-1, poses], np.r_[poses, len(times)]
    moments = np.r_[times, last]
    waited = moments[after] - np.r_[times[0] - period, times[poses]]
    refused = (after - before > 1) & ((waited > 1.5 * period) | (before < 0) | (not several))
    gaps = []
    for k in np.flatnonzero(refused | (waited > stall_after(period))):
        first = int(before[k] + 1)
        due = times[0] if first == 0 else times[first - 1] + period
        start = due if several else min(due, moments[first])
        gaps.append(Gap(first, int(after[k]), float(start), float(moments[after[k]])))
    return gaps


def gap_figures(gaps: list[Gap], times: Array, posed: NDArray[np.bool_]) -> dict[str, Any]:
    """For summary.json. The wait for the first pose is no outage, unless none ever comes."""
    if not posed.any():
        longest = gaps[0].seconds if gaps else None
        return {
            "first_pose_s": None,
            "longest_outage_s": longest,
            "availability": 0.0 if gaps else None,
        }
    first = float(times[posed.argmax()])
    lost = [gap.seconds for gap in gaps if gap.first]
    span = max(times[-1], gaps[-1].end if gaps else 0.0) - first
    return {
        "first_pose_s": round(first - float(times[0]), 6),
        "longest_outage_s": max(lost, default=0.0),
        "availability": max(1 - sum(lost) / float(span), 0.0) if span > 0 else 1.0,
    }
