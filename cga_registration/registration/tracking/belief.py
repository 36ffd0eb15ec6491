"""Where the robot is thought to be, what else is possible, and the verdict on each scan."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.tracking.course import Course
from cga_registration.registration.tracking.estimate import Estimate
from cga_registration.registration.tracking.follower import Fix, follow
from cga_registration.registration.tracking.frame import Frame, Moment, sensor_of
from cga_registration.registration.tracking.gauge import Gauge
from cga_registration.registration.tracking.rivals import Rivals
from cga_registration.registration.tracking.usual_fit import UsualFit
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.covariance import pose_covariance, unknown
from cga_registration.registration.verdict.judging import Verdict
from cga_registration.registration.verdict.offsets import offset
from cga_registration.registration.verdict.reporting import result_of

PATIENCE = 3
"""After this many scans in a row that disagree, agreement with odometry may be chance."""
LEAST_SHARE = 0.15
"""Of the possible evidence. A scan with less is off the map, whatever odometry says."""


@dataclass
class Belief:
    """One followed estimate, and its rivals."""

    estimate: Estimate
    course: Course
    usual: UsualFit
    rivals: Rivals
    complete: bool
    """Whether a search has ruled out every place but these."""
    checked: bool = False
    """Whether a search has had this pose as its winner, which merely outlasting is not."""
    provisional: bool = False
    """Whether it has never been checked, and so has no head start over a new look-alike."""
    misses: int = 0
    """Scans in a row that have disagreed."""
    confirmed: bool = False
    """Whether the last scan lay just where odometry had put it."""
    away: bool = False
    """Whether it has crossed the rim of a hole in the map since a scan last stood by itself."""
    fix: Fix | None = None

    @classmethod
    def of(cls, result: Result, frame: Frame) -> Belief:
        """The belief in an accepted result."""
        estimate, course = Estimate(result.T_target_source, result.covariance), Course(frame.moment)
        course.fix(frame, exact=True)
        return cls(estimate, course, UsualFit(), Rivals(), complete=True, checked=True)

    @property
    def wants_search(self) -> bool:
        """Whether following alone can no longer give an accepted pose."""
        if not self.complete or self.misses or (self.fix and self.fix.unresolved):
            return True
        return not self.checked and self.rivals.least_lead >= 1

    def has_left_the_map(self, frame: Frame) -> bool:
        """Whether odometry has led the robot to where the map ends, as against a kidnapping: what
        is amiss is mostly unmapped, and the rest agreed at the rim or no ground is near."""
        if not (self.checked and self.fix and frame.moment.step):
            return False
        if self.course.slipping and not self.away:
            return False
        if np.trace(self.estimate.covariance[:3, :3]) > frame.config.max_drift**2:
            return False
        pair = frame.pair
        pose = pair.to_local(self.estimate.pose)
        evidence = pair.weigh(pose)
        if not evidence.is_at_a_hole(float(pair.sample.weights.sum())):
            return False
        self.away |= self.fix.exact and evidence.total > 0
        return self.away or not pair.is_mapped_around_origin(pose)

    def coast(self, moment: Moment) -> None:
        """Move on without a scan."""
        self.estimate = self.course.advance(self.estimate, moment)

    def advance(self, frame: Frame) -> None:
        """Move on to a scan, and take it in if it agrees."""
        self.coast(frame.moment)
        predicted = self.course.widened(self.estimate, frame)
        if self.complete and self.rivals.is_due(frame.pair, predicted.pose):
            leader = self.rivals.weigh(frame.pair, predicted.pose)
            self.checked &= leader is predicted.pose and self.rivals.least_lead >= 1
            predicted = predicted.at(leader)
        self.estimate, fix = predicted, follow(frame, predicted, self.complete)
        evidence, step = fix.outcome.best.evidence, frame.moment.step
        self.fix = fix
        self.confirmed = bool(step and fix.exact and not fix.unresolved and self.misses < PATIENCE)
        sound = fix.near and fix.outcome.verdict.status != "rejected"
        usual = self.usual.is_usual(sensor_of(frame.moment.mounting), evidence.share)
        exact = step and fix.exact and self.misses < PATIENCE and evidence.share > LEAST_SHARE
        if usual and (sound or exact):
            self.course.slipping |= bool(step and not fix.exact and not fix.carried)
            self.absorb(frame, fix)
        else:
            self.misses += 1
        if fix.unresolved and not self.checked:  # the rivals are as uncertain, and may have slid
            self.complete = False

    def absorb(self, frame: Frame, fix: Fix) -> None:
        """Take in a scan that agrees."""
        self.course.correct(self.estimate.pose, fix.estimate.pose)
        self.estimate, self.fix, self.misses = fix.estimate, fix, 0
        self.away &= fix.outcome.verdict.status != "accepted"
        self.usual.add(sensor_of(frame.moment.mounting), fix.outcome.best.evidence.share)
        if not fix.carried:
            self.course.fix(frame, fix.exact)

    def result(self, frame: Frame, watch: Stopwatch) -> Result:
        """Report the last scan."""
        assert self.fix is not None
        outcome, estimate = self.fix.outcome, self.estimate
        verdict = self._verdict(frame, self.fix)
        if self.misses or not self.complete:
            return result_of(frame.pair, replace(outcome, verdict=verdict), watch)
        covariance, rivals = estimate.covariance, self.rivals.poses(estimate.pose)
        if rivals or not self.checked:
            covariance = covariance + unknown(frame.pair.size)
        elif verdict.status != "accepted":
            covariance = covariance + pose_covariance(frame.pair, outcome)
        result = result_of(frame.pair, replace(outcome, verdict=verdict), watch, covariance)
        return replace(result, T_target_source=estimate.pose, rivals=rivals)

    def _verdict(self, frame: Frame, fix: Fix) -> Verdict:
        alone, margin = fix.outcome.verdict, judging.margin_of(self.rivals.least_lead)
        landed = f"{fix.outcome.best.evidence.fitness:.0%} of the source lands on the target"
        if self.misses or not self.complete:
            if alone.status != "accepted":
                return alone
            cause = "unlike the scans before it" if self.complete else "but it may do so elsewhere"
            return Verdict("ambiguous", f"Searching: {landed}, {cause}. {_GOES_ON}", 0.0)
        if rivals := self.rivals.poses(self.estimate.pose):
            poses = frame.pair.to_local(np.array([self.estimate.pose, rivals[0]]))
            return judging.rivalled(margin, offset(frame.pair, *poses))
        if not self.checked:
            reason = f"Searching: {landed}, and its known rivals are ruled out. {_GOES_ON}"
            return Verdict("ambiguous", reason, margin)
        if fix.carried:
            return self._carried(frame, fix, landed, margin)
        return Verdict("accepted", f"Verified: {landed}, and no other pose comes close.", margin)

    def _carried(self, frame: Frame, fix: Fix, landed: str, margin: float) -> Verdict:
        """The verdict on a pose that the scan does not fix in every direction."""
        free = "" if fix.unresolved else fix.outcome.freedom.description
        free = f"the source can {free}" if free else "poses nearby fit as well"
        reach = self.estimate.reach(Gauge(frame.pair, self.estimate.pose))[0][-1]
        drift, limit = reach / 3 * frame.pair.voxel, frame.config.max_drift
        if frame.moment.step is None:
            remedy = "Give odometry, or move to where more structure is in view."
        elif self.course.slipping:
            remedy = "Odometry has slipped, so it is not used until a scan fixes the pose."
        elif drift > limit or math.isnan(drift):
            remedy = f"Odometry may have drifted by {drift:.2g}, more than max_drift ({limit:g})."
        else:
            reason = f"Carried by odometry: {landed}, but {free}. The drift is about {drift:.2g}."
            return Verdict("accepted", reason, margin)
        return Verdict("ambiguous", f"Unconstrained: {free} in the target frame. {remedy}", margin)


_GOES_ON = "The search goes on over the next scans."
