"""The Bayesian filter over places: predict, weigh, spawn, prune and decide."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.belief import Belief
from cga_registration.localisation.comparison import Novelty, compare
from cga_registration.localisation.decision import Decision
from cga_registration.localisation.estimate import Motion
from cga_registration.localisation.fixes import WRONG_HINT, Fix
from cga_registration.localisation.lifts import Lifts
from cga_registration.localisation.measurement import Measurement, measure
from cga_registration.localisation.scheduler import Job, Scheduler
from cga_registration.localisation.spawning import spawn
from cga_registration.localisation.view import View
from cga_registration.odometry.expectation import ExpectedFit
from cga_registration.odometry.local_map import LocalMap
from cga_registration.poses import inverse
from cga_registration.registration.verdict.inversion import may_be_inverted
from cga_registration.registration.verdict.outcome import Outcome

CONFLICT = -2.0
"""The `Measurement.strength` of a view that conflicts with the map."""
SUDDEN = 2.0
"""The surprise beyond which a fit has not merely faded at the rim of the map."""
LEAST_DROP = 0.15
"""A view whose score falls by this share of the usual one may be of a look-alike."""

Review = Callable[[View, Array], View | None]
"""From a view and its pose in the map, to the same scan if it is better deskewed otherwise."""


class Filter:
    """Localises a stream of views in one map."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.belief, self.lifts = Belief(), Lifts()
        self.decision: Decision | None = None
        """On the last view. None if there was no hypothesis, or the view showed nothing."""
        self.searched: Outcome | None = None
        """What a search says of the last view, if one has begun and ended on it."""
        self.fault = ""
        """The reason, if the last search has shown that an input is at fault."""
        self._scheduler, self._expected = scheduler, ExpectedFit(LEAST_DROP)
        self._compared = Novelty()
        self._last: View | None = None

    def update(self, view: View, fixes: list[Fix], local_map: LocalMap, review: Review) -> None:
        """One step of the filter."""
        self._predict(view)
        for fix in fixes:
            self._observe(fix, view)
        if view.step.blind:
            return
        self._weigh(view)
        decision = self._decide(view)
        if decision and self.belief.is_tracking and decision.shows_a_jump:
            self.belief.end_track(view)
            decision = self._decide(view)
        in_cabin = decision and self.lifts.enclosed  # which may be mapped at one stop only
        if not in_cabin and (
            job := self._scheduler.work(view, self.belief, decision, local_map, self.fault)
        ):
            self._spawn(job, view)
            decision = self._decide(view)
        if decision and (revised := review(view, decision.measurement.estimate.pose)):
            self._revise(view, revised)
            decision = self._decide(revised)
        if decision:
            self._adopt(decision)

    def agrees_with(self, fix: Fix, view: View) -> bool:
        """Whether there is a track, and odometry has led it to where a fix puts the next view."""
        if not (self._last and self.belief.is_tracking and view.step.matched and len(fix.rows)):
            return False
        motion = view.motion_since(self._last.step.pose)
        estimate = self.belief.hypotheses[0].estimate.predicted(motion)
        return fix.log_likelihood(estimate, view) > WRONG_HINT / 2

    def _predict(self, view: View) -> None:
        """Move all that has a pose on to the view."""
        last, supported = self._last, bool(self.decision and self.decision.measurement.supports)
        self._last, self.decision, self.searched = view, None, None
        if last is None:
            self.lifts.seen(view)
            return
        motion = self.lifts.with_ride(view.motion_since(last.step.pose), view, supported)
        self.belief.predict(motion, view)
        self._scheduler.predict(motion, view, abs(view.step.stamp - last.step.stamp))

    def _observe(self, fix: Fix, view: View) -> None:
        self.belief.fixes.add(fix)
        for each in self.belief.hypotheses:
            each.estimate = fix.supplied(each.estimate, view)
        if np.linalg.norm(fix.rows[:, :3] @ view.pair.vertical) > 0.5:
            self.lifts.seen(view)

    def _weigh(self, view: View) -> None:
        """Compare the hypotheses, if the view has something new, and prune them."""
        belief, pair, pose = self.belief, view.pair, view.step.pose
        if not view.step.matched:  # the odometry frame no longer tells what has been seen
            self._compared = Novelty()
        contested = len(belief.hypotheses) > int(belief.is_tracking)
        unweighed = any(each not in belief.history for each in belief.hypotheses)
        due = contested and (unweighed or self._compared.has_moved(pair, pose, belief.is_tracking))
        if due and not self.lifts.enclosed:
            belief.elsewhere.log_likelihood /= 1 + self._compared.count(pair, pose)
            estimates = [each.estimate for each in belief.hypotheses]
            found = compare(pair, estimates, 0 if belief.trusts(view) else None)
            for each, refined in zip(belief.hypotheses[1:], found.poses[1:], strict=True):
                each.estimate = each.estimate.at(refined)  # the first gets every surfel later
            if found.fits:
                outliers = dict(zip(belief.hypotheses, found.outliers, strict=True))
                belief.weigh(pair, pose, outliers, view)
                rows = np.flatnonzero(found.impossible)
                belief.rule_out({belief.hypotheses[row]: found.significances[row] for row in rows})
        belief.rank(view)

    def _decide(self, view: View) -> Decision | None:
        """Measure the likeliest hypothesis, and read the posterior. It changes nothing."""
        belief = self.belief
        if not belief.hypotheses:
            return None
        predicted = belief.hypotheses[0].estimate
        blind_to = np.r_[view.pair.vertical, 0, 0, 0][None] if self.lifts.enclosed else None
        found = measure(view, predicted, belief.trusts(view), not belief.is_tracking, blind_to)
        surprise = self._expected.surprise(view.step.sensor, found.outcome.best.score.share)
        strength = found.strength if found.supports else CONFLICT
        unexpected = surprise > 1 or not found.supports
        if unexpected and belief.is_tracking and self._has_left_the_map(found):
            surprise, strength = 0.0, max(strength, 0.0)
        posterior = belief.posterior(view, strength, surprise)
        unproven = posterior.is_sure and belief.rests_on_views(view)
        if unproven and found.outcome.verdict.status == "rejected":
            # Few conflicts say nothing of a pose that lays little of the view on the map.
            posterior = replace(posterior, look_alike=0.0)
        elif unproven and view.up is None and may_be_inverted(view.pair, found.outcome.best.pose):
            posterior = replace(posterior, look_alike=0.0, inverted=True)
        return Decision(view, tuple(belief.hypotheses), found, posterior, surprise)

    def _has_left_the_map(self, found: Measurement) -> bool:
        """Whether a hole in the map explains a poor fit. What the local map already had was in
        view a moment ago, so only the rest can have brought the fit down."""
        step = found.view.step
        share = max(found.outcome.best.score.share, 0.0)  # below that, ICP has merely strayed
        gradual = self._expected.surprise(step.sensor, share + 1 - step.overlap) < SUDDEN
        return step.steady and gradual and found.off_the_map

    def _spawn(self, job: Job, view: View) -> None:
        """Take in what a search has found."""
        belief, searched, self.fault = self.belief, job.search.view, job.search.fault
        if self.fault:
            belief.hypotheses = []
            return
        pair, pose = searched.pair, searched.step.pose
        novelty = self._scheduler.tried.count(pair, pose) if job.urgent else 0.0
        outcome, shares = spawn(belief, job, view, novelty)
        if job.urgent and belief.hypotheses:  # no place fits better, so this is what to expect
            self._expected.add(searched.step.sensor, shares.get(belief.hypotheses[0], job.share), 1)
            if not job.known:
                self._compared.count(pair, pose)
        self.searched = outcome if job.search.pair is view.pair else None

    def _revise(self, view: View, revised: View) -> None:
        """Put the same scan, deskewed otherwise, in the place of a view."""
        relative = inverse(view.step.pose) @ revised.step.pose
        blur = np.diag(np.repeat([1.0, 1 / view.pair.size], 3) * view.pair.voxel / 2) ** 2
        for each in self.belief.hypotheses:
            each.estimate = each.estimate.predicted(Motion(relative, blur, np.zeros((6, 6))))
        self._last = revised
        self._scheduler.cancel()

    def _adopt(self, decision: Decision) -> None:
        """Keep what a decision has found."""
        view, found, belief = decision.view, decision.measurement, self.belief
        best, *rivals = belief.hypotheses
        best.estimate, self.decision = found.estimate, decision
        if found.supports:  # look-alikes constrain a view alike
            for each in rivals:
                each.estimate = found.estimate.at(each.estimate.pose)
        if decision.surprise < 1 and (found.supports or decision.posterior.is_sure):
            self._expected.add(view.step.sensor, found.outcome.best.score.share)
        begins = not belief.is_tracking and found.supports and decision.posterior.is_sure
        if decision.accepted or (begins and decision.is_placed):
            belief.commit(view)
        elif decision.posterior.not_in_map > 0 or not decision.is_measured:
            belief.note_conflict(view)
