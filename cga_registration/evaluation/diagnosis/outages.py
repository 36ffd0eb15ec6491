"""Each stretch without a pose: when, where, how far, and why."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.diagnosis import causes
from cga_registration.evaluation.diagnosis.gaps import Gap
from cga_registration.evaluation.diagnosis.journal import pose_of
from cga_registration.evaluation.diagnosis.motion import Motion
from cga_registration.evaluation.diagnosis.placing import Placed

LASTING, LASTING_SHARE = 0.5, 0.25
"""A fault is an outage's main cause only if it lasts so many seconds, or this share of it."""
_OF_THE_MAP = (causes.CHANGED, causes.UNMAPPED, causes.NO_MATCH, causes.UNSTEADY)
_FAULTS = (causes.STALLED, causes.COVERED, causes.BAD_INPUT, *_OF_THE_MAP)
"""The others are what the tracker goes through after one of these, or at its start."""


@dataclass(frozen=True, eq=False)
class Outage:
    """One of them."""

    figures: dict[str, Any]
    """Its entry in summary.json."""
    shown: Placed | None
    """The scan that shows its cause best."""


def jumps(motion: Motion) -> Iterator[tuple[int, dict[str, Any]]]:
    """The row and the figures of each accepted pose that disagrees with dead reckoning."""
    records = motion.records
    for row, later in pairwise(np.flatnonzero(records["accepted"]).tolist()):
        last, here = records["pose"][[row, later], :, 3]
        if later == row + 1 and math.dist(last, here) < motion.reach(row, later):
            continue
        pose = pose_of(records["pose"][row])
        if pose is None or (ahead := motion.dead_reckoned(pose, row, later)) is None:
            continue
        if (metres := math.dist(ahead[:3, 3], here)) > motion.slack(row, later):
            time, places = float(records["time"][later]), {"from": _xyz(last), "to": _xyz(here)}
            yield later, {"time_s": time, "distance_m": round(metres, 2), **places}


class Explainer:
    """Sets the frames of a gap, and what was found about its samples, under one cause."""

    def __init__(self, motion: Motion, placed: list[Placed], jumped: set[int]) -> None:
        self._motion, self._records, self._jumped = motion, motion.records, jumped
        self._placed, self._rows = placed, [it.sample.row for it in placed]

    def outage(self, gap: Gap) -> Outage:
        """The gap with its cause."""
        first, after = (bisect_left(self._rows, row) for row in gap[:2])
        inside, records = self._placed[first:after], self._records
        intervals = list(self._intervals(gap, inside))
        seconds: dict[int, float] = {}
        for cause, length, _ in intervals:
            seconds[cause] = seconds.get(cause, 0.0) + length
        main_cause = self._main_cause(gap, seconds, inside)
        telling = [
            *dict.fromkeys(it for cause, _, it in intervals if it and cause == main_cause)
        ] or inside
        shown = telling[len(telling) // 2] if telling else None
        found_at = records["pose"][gap.after, :, 3] if gap.after < len(records) else None
        lost_at = self._lost_at(gap, inside, found_at)
        ends = max(gap.first - 1, 0), min(gap.after, len(records) - 1)
        driven = self._motion.driven(*ends)
        if (
            math.isnan(driven)
            and gap.first
            and found_at is not None
            and main_cause != causes.KIDNAPPED
        ):
            driven = math.dist(records["pose"][ends[0], :, 3], found_at)
        row = min(gap.first, len(records) - 1)
        figures = {
            "start_s": round(gap.start, 6),
            "stamp": round(float(records["stamp"][row] + gap.start - records["time"][row]), 6),
            "duration_s": gap.seconds,
            "distance_m": round(driven, 2) if math.isfinite(driven) else None,
            "scans": gap.after - gap.first,
            "cause": causes.NAMES[main_cause],
            "causes": {
                causes.NAMES[cause]: round(float(time), 3) for cause, time in seconds.items()
            },
            "reason": shown.sample.reason if shown else "",
            "position": _xyz(lost_at),
            "found_at": _xyz(found_at),
            "at_start": gap.first == 0,
        }
        if shown and shown.pose is None and gap.first:
            shown = Placed(shown.sample, pose_of(records["pose"][gap.first - 1]), "last")
        return Outage(figures, shown or (self._placed[first - 1] if first else None))

    def _intervals(
        self, gap: Gap, inside: list[Placed]
    ) -> Iterator[tuple[int, float, Placed | None]]:
        """The causes in order, each with its seconds and the sample that stands for it."""
        motion, rows = self._motion, [it.sample.row for it in inside]
        times = np.r_[motion.times[gap.first : gap.after], gap.end]
        if times[0] - gap.start > motion.period:
            yield causes.STALLED, times[0] - gap.start, None
        for row, length in enumerate(np.diff(times).tolist(), gap.first):
            placed = inside[max(bisect_left(rows, row + 1) - 1, 0)] if inside else None
            stalled = (
                motion.stalled[row + 1] if row + 1 < len(motion.times) else length - motion.period
            )
            stalled = float(stalled) * (stalled > 1e-3)
            yield self._cause(row, placed), length - stalled, placed
            if stalled:
                yield causes.STALLED, stalled, None

    def _cause(self, row: int, placed: Placed | None) -> int:
        stated = int(self._records["cause"][row])
        if self._motion.covered[row]:
            return causes.COVERED
        if stated in (causes.STALLED, causes.BAD_INPUT) or not placed or placed.cause is None:
            return stated
        if placed.cause == causes.SEARCHING:  # it fits, so the tracker's own words say the most
            return causes.SEARCHING if stated == causes.NO_MATCH else stated
        return placed.cause

    def _main_cause(self, gap: Gap, seconds: dict[int, float], inside: list[Placed]) -> int:
        """The first fault that lasted, since what follows it is its effect. Else the longest."""
        of_map = sum(seconds.get(cause, 0.0) for cause in _OF_THE_MAP)
        disagrees = seconds.get(causes.CHANGED, 0.0) + seconds.get(causes.UNMAPPED, 0.0)
        moved = seconds.get(causes.KIDNAPPED, 0.0)
        if moved > disagrees or (gap.after in self._jumped and disagrees < LASTING):
            return causes.KIDNAPPED
        for cause, length in seconds.items():
            length = of_map if cause in _OF_THE_MAP else length
            if cause in _FAULTS and length >= min(LASTING, LASTING_SHARE * gap.seconds):
                if cause not in _OF_THE_MAP:
                    return cause
                if disagrees < LASTING_SHARE * of_map or not disagrees:
                    return max(
                        (causes.NO_MATCH, causes.UNSTEADY), key=lambda it: seconds.get(it, 0)
                    )
                judged = [it for it in inside if it.cause in (causes.CHANGED, causes.UNMAPPED)]
                lacking = sum(it.unmapped - it.conflict for it in judged) > 0
                return causes.UNMAPPED if lacking else causes.CHANGED
        return max(seconds, key=seconds.__getitem__, default=causes.STALLED)

    def _lost_at(self, gap: Gap, inside: list[Placed], found_at: Array | None) -> Array | None:
        if gap.first:
            return np.asarray(self._records["pose"][gap.first - 1, :, 3])
        poses = (it.pose for it in inside if it.shows_the_map and it.pose is not None)
        return next((pose[:3, 3] for pose in poses), found_at)


def _xyz(position: Array | None) -> list[float] | None:
    return None if position is None else np.round(position, 2).tolist()
