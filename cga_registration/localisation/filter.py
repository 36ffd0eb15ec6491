"""The Bayesian filter over places: predict, spawn, update, prune and decide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.belief import Belief
from cga_registration.localisation.budget import BRISK, Budget
from cga_registration.localisation.comparison import Novelty, compare
from cga_registration.localisation.decision import Decision
from cga_registration.localisation.estimate import Estimate, Motion
from cga_registration.odometry.expectation import ExpectedFit
from cga_registration.localisation.fixes import WRONG_HINT, Fix
from cga_registration.localisation.lifts import Lifts
from cga_registration.localisation.measurement import AMPLE, measure
from cga_registration.localisation.search import Search
from cga_registration.localisation.spawning import spawn
from cga_registration.localisation.view import View
from cga_registration.localisation.weights import Hypothesis
from cga_registration.odometry.local_map import LocalMap
from cga_registration.poses import inverse, moved
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.hypotheses import Outcome

CONFLICT = -2.0
"""The lead over "not in the map" of a view that conflicts with the map."""
LEAST_DROP = 0.15
"""A view whose share of the evidence falls by this much of the usual one may be of a look-alike."""
STEADY = 4
"""A failure of odometry ends a search only after this many matches, or none would end in a crowd."""
SURROUNDINGS = 2.0
"""The local map is searched for as far back as the robot has driven this many sizes of a view."""
WORTH_SEARCHING = 1.5
"""It must have this many times the voxels of a view."""

Review = Callable[[View, Array], View | None]
"""From a view and its pose in the map, to the same scan if it is better deskewed otherwise."""


@dataclass(frozen=True)
class _Job:
    """A search under way, and what was believed when it began."""

    search: Search
    known: list[tuple[Hypothesis, Estimate]]
    share: float
    """Of the evidence, that the best of them had."""
    urgent: bool


class Filter:
    """Localises a stream of views in one map."""

    def __init__(self, budget: Budget) -> None:
        self.belief = Belief()
        self.searched: Outcome | None = None
        """What a search says of the last view, if one has begun and ended on it."""
        self.fault = ""
        """The reason, if the last search has shown that an input is at fault."""
        self.is_easy = False
        """Whether the last view was accepted with evidence to spare."""
        self.lifts = Lifts()
        self._budget, self._expected = budget, ExpectedFit(LEAST_DROP)
        self._compared, self._tried = Novelty(), Novelty()
        self._job: _Job | None = None
        self._searches = 0
        self._matched = STEADY
        """Views in a row that odometry has matched."""
        self._last: tuple[View, bool] | None = None
        """The last view, and whether it lay on the map."""

    def update(
        self, view: View, fixes: list[Fix], local_map: LocalMap, review: Review
    ) -> Decision | None:
        """One step. None if there is no hypothesis yet, or the view shows nothing."""
        seconds = self._predict(view)
        for fix in fixes:
            self._observe(fix, view)
        if view.step.blind:
            return None
        self._weigh(view)
        decision = self._decide(view)
        if self._spawn(view, decision, local_map, seconds):
            decision = self._decide(view)
        if decision and (revised := review(view, decision.measurement.estimate.pose)):
            self._revise(view, revised)
            decision = self._decide(revised)
        if decision:
            self._adopt(decision)
        return decision

    def agrees_with(self, fix: Fix, view: View) -> bool:
        """Whether there is a track, and odometry has led it to where a fix puts the next view."""
        if not (self._last and self.belief.is_tracking and view.step.matched):
            return False
        estimate = self.belief.hypotheses[0].estimate.predicted(
            view.motion_since(self._last[0].step.pose)
        )
        return len(fix.rows) > 0 and fix.log_likelihood(estimate, view) > WRONG_HINT / 2

    def _predict(self, view: View) -> float:
        """Move all that has a pose on to the view. Returns the seconds since the last."""
        last, self._last, self.searched, self.is_easy = self._last, (view, False), None, False
        if last is None:
            self.lifts.seen(view)
            return 0.0
        motion = self.lifts.with_ride(view.motion_since(last[0].step.pose), view, last[1])
        self.belief.predict(motion, view)
        seconds = abs(view.step.stamp - last[0].step.stamp)
        if not view.step.matched and (self._matched >= STEADY or seconds > 2 * BRISK):
            self._job, self._compared, self._tried = None, Novelty(), Novelty()
        elif self._job:
            self._job.search.predict(motion)
        self._matched = self._matched + 1 if view.step.matched else 0
        return seconds

    def _observe(self, fix: Fix, view: View) -> None:
        self.belief.fixes.add(fix)
        for each in self.belief.hypotheses:
            each.estimate = fix.supplied(each.estimate, view)
        if np.linalg.norm(fix.rows[:, :3] @ view.pair.vertical) > 0.5:
            self.lifts.seen(view)

    def _weigh(self, view: View) -> None:
        """Compare the hypotheses, if the view has something new, and prune them."""
        belief, pair, pose = self.belief, view.pair, view.step.pose
        contested = len(belief.hypotheses) > 1 or (belief.hypotheses and not belief.is_tracking)
        if contested and not self.lifts.enclosed and self._compared.has_moved(pair, pose):
            novelty = self._compared.count(pair, pose)
            poses = np.array([each.estimate.pose for each in belief.hypotheses])
            found = compare(pair, poses, 0 if belief.trusts(view) else None)
            for row, each in enumerate(belief.hypotheses):
                each.weight.add(found.leads[row], novelty)
                if found.impossible[row]:
                    each.weight.at_least(found.leads[row])
                if row:  # the first is refined with every surfel
                    each.estimate = each.estimate.at(found.poses[row])
            belief.elsewhere.add(0.0, novelty)
        belief.rank(view)

    def _decide(self, view: View) -> Decision | None:
        """Measure the likeliest hypothesis, and read the posterior. It changes nothing."""
        belief = self.belief
        if not belief.hypotheses:
            return None
        best = belief.hypotheses[0]
        blind_to = np.r_[view.pair.vertical, 0, 0, 0][None] if self.lifts.enclosed else None
        found = measure(view, best.estimate, belief.trusts(view), not belief.is_tracking, blind_to)
        surprise = self._expected.surprise(view.step.sensor, found.outcome.best.evidence.share)
        strength = found.strength if found.supports else CONFLICT
        if belief.is_tracking and (surprise > 1 or not found.supports) and found.off_the_map:
            surprise, strength = 0.0, max(strength, 0.0)
        posterior = belief.posterior(view, strength, surprise)
        return Decision(view, tuple(belief.hypotheses), found, posterior, surprise)

    def _spawn(
        self, view: View, decision: Decision | None, local_map: LocalMap, seconds: float
    ) -> bool:
        """Search for as long as the budget allows. Returns whether a search has ended."""
        urgent = decision is None or decision.wants_search
        self._budget.grant(urgent, seconds)
        if self._job and self._job.urgent != urgent:
            self._job = None
        if decision and self.lifts.enclosed:  # the cabin may be mapped at one stop only
            return False
        if self._job is None:
            if not self._budget.allows_more:
                return False
            self._job = self._start(view, decision, local_map, urgent)
        job = self._job
        if not self._budget.spend(job.search, view):
            return False
        self._job, searched, self.fault = None, job.search.view, job.search.fault
        if self.fault:
            self.belief.hypotheses, self._searches = [], 0
            return True
        novelty = self._tried.count(searched.pair, searched.step.pose) if urgent else 0.0
        outcome, shares = spawn(self.belief, job.search, job.known, view, novelty, urgent)
        if urgent and self.belief.hypotheses:  # no place fits better, so this is what to expect
            share = shares.get(self.belief.hypotheses[0], job.share)
            self._expected.add(searched.step.sensor, share, 1.0)
            if not job.known:
                self._compared.count(searched.pair, searched.step.pose)
        self.searched = outcome if job.search.pair is view.pair else None
        return True

    def _start(
        self, view: View, decision: Decision | None, local_map: LocalMap, urgent: bool
    ) -> _Job:
        """Every other search of a lost robot is for the local map. That shows more than one view
        does, but has no beams, which show free space."""
        known, pair = [(each, each.estimate) for each in self.belief.hypotheses], view.pair
        self._searches = self._searches + 1 if urgent and not self.belief.is_tracking else 0
        surroundings = None
        if self._searches and self._searches % 2 == 0:
            points = local_map.points(SURROUNDINGS * pair.size)
            if len(points) > WORTH_SEARCHING * pair.source.size(pair.level):
                surroundings = moved(inverse(view.step.pose), points)
        share = 0.0
        if decision:
            known[0] = known[0][0], decision.measurement.estimate
            share = decision.measurement.outcome.best.evidence.share
        expected, belief = [then for _, then in known[:1]], self.belief
        search = Search(view, expected, belief.fixes.live, surroundings, belief.is_tracking)
        return _Job(search, known, share, urgent)

    def _revise(self, view: View, revised: View) -> None:
        """Put the same scan, deskewed otherwise, in the place of a view."""
        relative = inverse(view.step.pose) @ revised.step.pose
        blur = np.diag(np.repeat([1.0, 1 / view.pair.size], 3) * view.pair.voxel / 2) ** 2
        for each in self.belief.hypotheses:
            each.estimate = each.estimate.predicted(Motion(relative, blur, np.zeros((6, 6))))
        self._job, self._last = None, (revised, False)

    def _adopt(self, decision: Decision) -> None:
        """Keep what a decision has found."""
        view, found, belief = decision.view, decision.measurement, self.belief
        best, *rivals = belief.hypotheses
        best.estimate, self._last = found.estimate, (view, found.supports)
        if found.supports:  # look-alikes constrain a view alike
            for each in rivals:
                each.estimate = found.estimate.at(each.estimate.pose)
        if decision.surprise < 1 and (found.supports or decision.posterior.is_sure):
            self._expected.add(view.step.sensor, found.outcome.best.evidence.share)
        if decision.accepted:
            belief.commit(view)
            self.is_easy = (
                not found.unconstrained
                and found.outcome.best.evidence.total > AMPLE
                and found.outcome.best.evidence.share > judging.MOSTLY
            )
        elif decision.posterior.not_in_map > 0 or not decision.is_measured:
            belief.doubt_track(view)
