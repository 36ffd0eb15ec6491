"""Runs one global search at a time, spread over updates so that none of them stalls.

Work is counted, not timed, so results always repeat. The unit is an ordinary update.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.belief import Belief, Hypothesis
from cga_registration.localisation.comparison import Novelty
from cga_registration.localisation.decision import Decision
from cga_registration.localisation.estimate import Estimate, Motion
from cga_registration.localisation.search import Search
from cga_registration.localisation.view import View
from cga_registration.odometry.local_map import LocalMap
from cga_registration.poses import inverse, moved

LOST = 5.0
"""Work for each update while no pose is accepted."""
PER_SECOND, BRISK = 200.0, 0.2
"""More for each second between scans beyond this, since they leave time to spare."""
FIRST = 400.0
"""For the first update after a start, for which nothing waits yet."""
AMPLE_CREDIT = 20.0
"""With less, a search takes shorter steps."""
BACKGROUND = 0.05
"""For each update while all is well: a slow search for places that look like the tracked one."""
STEADY = 4
"""A failure of odometry ends a search only after this many matches, or none ends in a crowd."""
SURROUNDINGS = 2.0
"""The local map is searched for as far back as the robot has driven this many sizes of a view."""
LEAST_GAIN, MOST_VOXELS = 1.5, 20_000
"""It must have this many times the voxels of a view, and only the nearest are taken."""


@dataclass(frozen=True)
class Job:
    """A search, and what was believed when it began."""

    search: Search
    known: list[tuple[Hypothesis, Estimate]]
    share: float
    """Of the possible score, that the best of them had."""
    urgent: bool
    """Whether the robot was lost."""
    repeated: bool
    """Whether it is not the first since then."""


class Scheduler:
    """`first` is the work that the first update may do."""

    def __init__(self, first: float = FIRST) -> None:
        self._job: Job | None = None
        self._credit, self._advance, self._seconds = 0.0, first, 0.0
        self._searches = 0
        """Since the robot was lost."""
        self._matched = STEADY
        """Views in a row that odometry has matched."""
        self.tried = Novelty()
        """What the searches of a lost robot have been given."""

    def predict(self, motion: Motion, view: View, seconds: float) -> None:
        """Move on to a view. Where odometry has failed, a search may be of another place."""
        if not view.step.matched and (self._matched >= STEADY or seconds > 2 * BRISK):
            self._job, self.tried = None, Novelty()
        elif self._job:
            self._job.search.predict(motion)
        self._matched, self._seconds = self._matched + 1 if view.step.matched else 0, seconds

    def cancel(self) -> None:
        """Drop the search under way."""
        self._job = None

    def work(
        self, view: View, belief: Belief, decision: Decision | None, local_map: LocalMap, fault: str
    ) -> Job | None:
        """Do one update's share. Returns the search if it has ended. `fault` is the last one's."""
        urgent, first = decision is None or decision.wants_search, self._advance > 0
        # What an earlier update left over is gone, but a debt stays.
        if urgent:
            spare = PER_SECOND * max(self._seconds - BRISK, 0.0)
            spare += LOST * (min(view.config.accumulate, 4) - 1)  # sparse scans cost little
            self._credit = min(max(self._credit, -LOST), 0.0) + LOST + spare + self._advance
            # Weighing many hypotheses has cost this update too.
            self._credit -= min(view.pair.work / view.pair.ordinary_work - 1, LOST / 2)
        else:
            self._credit = min(self._credit, 0.0) + BACKGROUND
        self._advance = 0.0
        if self._job and self._job.urgent != urgent:
            self._job = None
        if self._job is None and self._credit > 0:
            self._searches = (
                self._searches + 1 if urgent and not (belief.is_tracking or fault) else 0
            )
            self._job = self._start(view, belief, decision, local_map, urgent, first or bool(fault))
        granted = self._credit
        while self._job and self._credit > 0:
            self._job.search.pair.hurried = self._credit < AMPLE_CREDIT
            if (work := self._job.search.advance()) is None:
                if self._credit < min(granted, LOST / 2):  # taking it in waits for the next update
                    break
                job, self._job = self._job, None
                return job
            self._credit -= work / view.pair.ordinary_work
        return None

    def _start(
        self,
        view: View,
        belief: Belief,
        decision: Decision | None,
        local_map: LocalMap,
        urgent: bool,
        diagnose: bool,
    ) -> Job:
        """Every other search of a lost robot is for the local map. That shows more than one view
        does, but has no beams, which show free space."""
        known, share = [(each, each.estimate) for each in belief.hypotheses], 0.0
        if decision:
            known[0] = known[0][0], decision.measurement.estimate
            share = decision.measurement.outcome.best.score.share
        wider = _surroundings(view, local_map) if self._searches % 2 == 0 < self._searches else None
        expected = [then for _, then in known[:1]]
        search = Search(view, expected, belief.fixes.live, wider, belief.proven, diagnose)
        return Job(search, known, share, urgent, self._searches > 1)


def _surroundings(view: View, local_map: LocalMap) -> Array | None:
    """(N, 3) points of the local map in the view's frame, if they show much more than it does."""
    pair = view.pair
    points = moved(inverse(view.step.pose), local_map.points(SURROUNDINGS * pair.size))
    if len(points) > MOST_VOXELS:
        points = points[np.argpartition(np.square(points).sum(axis=1), MOST_VOXELS)[:MOST_VOXELS]]
    return points if len(points) > LEAST_GAIN * pair.source.size(pair.level) else None
