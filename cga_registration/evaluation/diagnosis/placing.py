"""Where each kept scan was taken, even with no accepted pose, and what the map says there."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.changes import MapSurfaces, View
from cga_registration.evaluation.diagnosis import causes
from cga_registration.evaluation.diagnosis.journal import Journal, Sample, pose_of
from cga_registration.evaluation.diagnosis.motion import Motion
from cga_registration.poses import difference, inverse, rotations_of

USUAL_FIT = 0.95
"""The share of inliers that is expected where no verified scan tells."""
WORSE = 0.1
"""A scan with this much less than the usual share of inliers disagrees with the map."""
LEAST_FIT = 0.4
"""With fewer inliers, and conflicts for the rest, it is another place and no changed one."""
LEAST_GUESSED_FIT = 0.8
"""The same at the best pose of a search that failed: ground and walls fit in many places."""
SUDDEN = 0.15
"""The fall in the share of inliers, from one sample to the next, with which a kidnapping starts.
A robot comes to a changed place bit by bit."""
BLIND = 0.5
"""Seconds with no measure of the motion, after which dead reckoning does not place a scan."""
TURNED = math.radians(45)
"""A heading that is so far from dead reckoning is another pose."""


@dataclass(frozen=True, eq=False)
class Placed:
    """A sample with the best guess at the main LiDAR's pose."""

    sample: Sample
    pose: Array | None
    by: str = ""
    """map, reference, odometry, or search for a pose that is only the best one found."""
    cause: int | None = None
    """What the map shows to be wrong, if anything. SEARCHING if the scan fits it well."""
    conflict: float = 0.0
    unmapped: float = 0.0
    """Shares of its returns."""

    @property
    def shows_the_map(self) -> bool:
        """Whether the pose is good enough to tell where the map is wrong."""
        return self.cause in (causes.SEARCHING, causes.CHANGED, causes.UNMAPPED) or self.by == "map"


class Placer:
    """Dead reckons into a gap from the verified poses at its ends, and tests that on the map."""

    def __init__(
        self, journal: Journal, motion: Motion, map_: MapSurfaces, trust_truth: bool
    ) -> None:
        self._journal, self._motion, self._map = journal, motion, map_
        self._records, self._trust_truth = motion.records, trust_truth
        self._verified = np.flatnonzero(self._records["verified"])
        sure = [it for it in journal.samples if self._records["verified"][it.row]]
        fits = [self._fit(it, self._pose(it.row)) for it in sure[:: len(sure) // 30 + 1]]
        self._usual = float(np.percentile(fits, 75)) if fits else USUAL_FIT

    def place(self) -> list[Placed]:
        """Every sample, in order."""
        placed: list[Placed] = []
        rows, verified = self._records["verified"], self._verified

        def span(sample: Sample) -> int:
            return -1 if rows[sample.row] else int(np.searchsorted(verified, sample.row))

        for number, samples in groupby(self._journal.samples, span):
            if number < 0:
                placed += (Placed(it, self._pose(it.row), "map") for it in samples)
            else:
                placed += self._span([*samples], number, placed[-1] if placed else None)
        return placed

    def view(self, sample: Sample, pose: Array) -> View:
        """The scan in the map. It is deskewed if that fits better: a driver may have done so."""
        points, times = self._journal.scan(sample)
        pose = pose @ sample.T_main_source
        view = View.of(points, pose)
        if not times.any() or (moving := self._motion.velocity(sample.row)) is None:
            return view
        step = inverse(sample.T_main_source) @ moving[0] @ sample.T_main_source
        twists = np.outer(times / moving[1], difference(step, np.eye(4)))
        turned = np.einsum("nij,nj->ni", rotations_of(twists[:, 3:]), points)
        return max(view, View.of(turned + twists[:, :3], pose), key=self._map.fit)

    def _pose(self, row: int, field: str = "pose") -> Array | None:
        return pose_of(self._records[field][row])

    def _fit(self, sample: Sample, pose: Array | None) -> float:
        return -1.0 if pose is None else self._map.fit(self.view(sample, pose))

    def _span(self, samples: list[Sample], number: int, last: Placed | None) -> Iterator[Placed]:
        """The samples between two verified frames, of which the later one has this number."""
        ends = [
            (int(self._verified[k]), self._pose(self._verified[k]))
            if 0 <= k < len(self._verified)
            else None
            for k in (number - 1, number)
        ]
        before, after, by = ends[0], ends[1], "odometry"
        if before is None and after is None:
            fitness = np.nan_to_num(self._records["fitness"][[it.row for it in samples]])
            row = samples[int(fitness.argmax())].row
            after, by = (row, self._pose(row)), "search"
        fit, sudden = self._fit(last.sample, last.pose) if last else 0.0, False
        for sample in samples:
            fit, earlier = self._fit(sample, self._reckoned(before, sample.row)), fit
            sudden |= fit < earlier - SUDDEN
            placed = self._placed(sample, before, after, by, sudden)
            own = self._pose(sample.row)
            if before and placed.shows_the_map and _same(own, placed.pose, 1e-9):
                before = sample.row, own  # refined on the map, so the drift starts anew
            yield placed

    def _placed(
        self, sample: Sample, before: _Anchor, after: _Anchor, by: str, sudden: bool
    ) -> Placed:
        """`sudden`: the scans have stopped fitting at once, or the motion went unseen."""
        row, motion = sample.row, self._motion
        ahead, back = (self._reckoned(anchor, row) for anchor in (before, after))
        own, truth = self._pose(row), self._pose(row, "truth") if self._trust_truth else None
        if motion.covered[row] or not sample.place[1] or np.isnan(self._records["returns"][row]):
            return _first_known(sample, (truth, "reference"), (ahead, by), (back, by))
        fit_own, fit_ahead, fit_back = (self._fit(sample, it) for it in (own, ahead, back))
        if (
            before
            and sudden
            and self._is_elsewhere(before, row, (own, fit_own), (back, fit_back), fit_ahead)
        ):
            there = (back, by) if fit_back > fit_own else (own, "search")
            return Placed(sample, *there, causes.KIDNAPPED)
        options = [(fit_ahead, ahead, by), (fit_back, back, by)]
        if _same(own, ahead) or _same(own, back):
            options.insert(0, (fit_own, own, by))
        elif ahead is None and back is None and (by == "search" or fit_own > self._usual - WORSE):
            options.append((fit_own, own, "search"))
        # With no verified pose, nothing has shown that the reference is in the map's frame.
        if (fit := self._fit(sample, truth)) >= (fit_own / 2 if by == "search" else 0):
            agreeing = [(fit, truth), *(it[:2] for it in options if _same(it[1], truth))]
            options = [(*it, "reference") for it in agreeing]
        fit, pose, by = max(options, key=lambda option: option[0])
        if pose is None:
            return Placed(sample, own, "search")
        return self._judged(Placed(sample, pose, by), fit)

    def _reckoned(self, anchor: _Anchor, row: int) -> Array | None:
        if anchor is None or anchor[1] is None or self._motion.unseen(anchor[0], row) > BLIND:
            return None
        return self._motion.dead_reckoned(anchor[1], anchor[0], row)

    def _is_elsewhere(
        self,
        before: tuple[int, Array | None],
        row: int,
        own: _Tried,
        back: _Tried,
        fit_ahead: float,
    ) -> bool:
        """Whether the scan fits as usual at a place that the robot cannot have driven to."""
        (start, last), (pose, fit) = before, max(own, back, key=lambda tried: tried[1])
        if last is None or pose is None or fit < max(self._usual - WORSE / 2, fit_ahead + WORSE):
            return False
        ahead = self._motion.dead_reckoned(last, start, row)
        blind = ahead is None or self._motion.unseen(start, row) > BLIND
        return _apart(
            pose, last if ahead is None else ahead, self._motion.slack(start, row), not blind
        )

    def _judged(self, placed: Placed, fit: float) -> Placed:
        if fit > self._usual - WORSE:
            return replace(placed, cause=causes.SEARCHING)
        assert placed.pose is not None
        view = self.view(placed.sample, placed.pose)
        compared, count = self._map.compare(view), max(len(view.judged), 1)
        conflict = (len(compared.new) + len(compared.gone)) / count
        unmapped = len(compared.unmapped) / count
        cause = causes.UNMAPPED if unmapped > conflict else causes.CHANGED
        suspect = placed.by == "odometry" and conflict > unmapped / 2 and fit < LEAST_FIT
        guessed = (
            placed.by == "search" and self._records["cause"][placed.sample.row] != causes.LOOK_ALIKE
        )
        if suspect or (guessed and fit < LEAST_GUESSED_FIT):
            cause = causes.NO_MATCH
        return replace(placed, cause=cause, conflict=conflict, unmapped=unmapped)


_Anchor = tuple[int, Array | None] | None
"""A frame's row, and its pose."""
_Tried = tuple[Array | None, float]
"""A pose, and the share of inliers there."""


def _first_known(sample: Sample, *poses: tuple[Array | None, str]) -> Placed:
    return next((Placed(sample, *it) for it in poses if it[0] is not None), Placed(sample, None))


def _apart(first: Array, second: Array, metres: float, by_heading: bool = True) -> bool:
    offset = difference(first, second)
    turned = by_heading and np.linalg.norm(offset[3:]) > TURNED
    return bool(np.linalg.norm(offset[:3]) > metres or turned)


def _same(first: Array | None, second: Array | None, metres: float = 1.0) -> bool:
    return first is not None and second is not None and not _apart(first, second, metres)
