"""One search for one frame, and the belief that it leads to."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.registration.search.guesses import Known
from cga_registration.registration.search.proposal import Proposal
from cga_registration.registration.search.schedule import search
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.tracking.belief import LEAST_SHARE, Belief
from cga_registration.registration.tracking.course import Course
from cga_registration.registration.tracking.estimate import BASIN, Estimate, starts_within
from cga_registration.registration.tracking.follower import fuse
from cga_registration.registration.tracking.frame import Frame, sensor_of
from cga_registration.registration.tracking.gauge import Gauge
from cga_registration.registration.tracking.hints import Hint, at_every_height
from cga_registration.registration.tracking.rivals import (
    MOST_OVERRULED,
    MOST_RIVALS,
    OVERRULED,
    Rivals,
)
from cga_registration.registration.tracking.usual_fit import UsualFit
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.covariance import pose_covariance
from cga_registration.registration.verdict.hypotheses import (
    DISTINCT,
    SAFE_LEAD,
    TIE,
    Hypotheses,
    Outcome,
)
from cga_registration.registration.verdict.others import Other, counted_leads


class Inquiry:
    """Searches the whole target. Where `belief` or a `hint` expects the pose is favoured among
    places that fit alike, and gives way to one that fits better."""

    def __init__(self, frame: Frame, belief: Belief | None, hint: Hint | None) -> None:
        self.frame, self._hint, pair = frame, hint, frame.pair
        self._before = copy.copy(belief) if belief and belief.complete else None
        self._course = copy.copy(belief.course) if self._before and belief else None
        self._expected = self._before.estimate if self._before else None
        self.off_the_map = bool(
            belief and belief.misses and belief.complete and belief.has_left_the_map(frame)
        )
        self._method = "tracking"
        if hint and not self._before:
            self._expected, self._method = hint.estimate(frame), "hint"
        bare = None
        if hint and hint.is_bare and self._method == "hint" and self._expected:
            bare = pair.to_local(self._expected.pose)
        self._found = Hypotheses(pair, bare, frame.up)
        self.outcome: Outcome | None = None
        """What the scan alone says, once the search has ended."""

    def steps(self) -> Iterator[None]:
        """Search, pausing after each small piece of work."""
        yield from search(self._found, self._guesses, Stopwatch())
        if self._expected is not None:
            for proposal in self._neighbours(self._expected):
                count = len(proposal.poses)
                self._found.enter(proposal.poses, [self._method] * count, proposal.levels)
                yield
        self.outcome = self._found.conclude()

    @property
    def is_promising(self) -> bool:
        """Whether some pose found so far explains most of the scan."""
        return bool(self._found.ranked) and self._found.ranked[0].evidence.share > judging.MOSTLY

    def _guesses(self, found: Hypotheses) -> Iterator[Proposal]:
        if self._expected is not None:
            pose = found.pair.to_local(self._expected.pose)
            if self._method == "hint" and self._hint and self._hint.planar:
                yield Proposal(at_every_height(found.pair, pose), "hint", 2)
            elif found.hint is None:
                yield from (Proposal(pose[None], self._method, levels) for levels in (0, 2))
        yield from Known([("identity", np.eye(4))])(found)

    def _neighbours(self, expected: Estimate) -> Iterator[Proposal]:
        """Starts around the best expected pose: among many look-alikes, a sweep lists only some."""
        pair = self.frame.pair
        poses = pair.to_world(np.array([each.pose for each in self._found.ranked]))
        for pose in poses[self._is_expected(poses)][:1]:
            gauge = Gauge(pair, pose)
            lengths, axes = expected.reach(gauge)
            if starts := starts_within(lengths.clip(max=3 * BASIN) * (lengths > lengths[2]), axes):
                yield Proposal(pair.to_local(gauge.poses(starts[0])), self._method, starts[1])

    def _is_expected(self, poses: Array) -> Mask:
        if self._expected is None:
            return np.zeros(len(poses), bool)
        gauge = Gauge(self.frame.pair, self._expected.pose)
        return self._expected.admits(gauge, gauge.of_poses(poses), BASIN)

    def standings(self, row: int = 0) -> tuple[Array, Array]:
        """The poses that were found, the best first, and the lead of one of them over each."""
        assert self.outcome is not None
        best = self.outcome.best
        every = [Other.of(best.evidence, best.pose, best.evidence), *self.outcome.others]
        behind = [replace(each, lead=each.lead - every[row].lead) for each in every]
        leads = counted_leads(self.frame.pair, every[row].pose, behind, self._found.vertical)
        return self.frame.pair.to_world(np.array([each.pose for each in every])), leads

    def refutes(self) -> bool:
        """Whether the scan fits some other place decisively better than the expected one."""
        assert self.outcome is not None
        poses, leads = self.standings()
        strong = judging.strength(self.outcome.best.evidence) >= 1
        return strong and not (leads[self._is_expected(poses)] < 1).any()

    def agrees(self, belief: Belief) -> bool:
        """Whether a belief at this frame is where it was expected, and sure of it."""
        return belief.checked and bool(self._is_expected(belief.estimate.pose[None])[0])

    def belief(self) -> Belief:
        """What to believe at this frame."""
        assert self.outcome is not None
        poses, leads = self.standings()
        expected = self._is_expected(poses)
        row = int(expected.argmax())
        held = self._at_a_hole() if expected[row] and leads[row] > leads.min() else None
        if held is not None:
            poses[row], leads[row] = held, leads.min()
        elif self._found.hint is not None and self.outcome.verdict.status == "accepted":
            expected, row = np.arange(len(poses)) == 0, 0  # the search has chosen the nearest
        if held is not None or (expected[row] and leads[row] < TIE):
            outcome = self._found.outcome_at(self.frame.pair.to_local(poses[row])) if row else None
            own = self.standings(row)[1] if held is None else leads - leads[row]
            if favoured := self._favoured(outcome or self.outcome, poses, own, expected):
                return favoured
        course, continued = Course(self.frame.moment), poses[expected & (leads < 1)]
        if self._before and self._course and len(continued) == 1:  # it tells the motion at least
            course = self._course
            course.correct(self._before.estimate.pose, continued[0])
        return self._unaided(self.outcome, poses, leads, course)

    def _at_a_hole(self) -> Array | None:
        """The pose that was known in full, refined, if it is behind only for what the map lacks."""
        assert self.outcome is not None
        known = self._before.confirmed if self._before else self._hint and not self._hint.planar
        if not known or self._expected is None:
            return None
        pair = self.frame.pair
        own = self._found.outcome_at(pair.approach(pair.to_local(self._expected.pose)[None])[0])
        better = max(self.outcome.best.evidence.total, self._found.ranked[0].evidence.total)
        held = own.verdict.status == "accepted" and own.best.evidence.is_at_a_hole(better)
        return pair.to_world(own.best.pose) if held else None

    def _unaided(self, outcome: Outcome, poses: Array, leads: Array, course: Course) -> Belief:
        frame, rivals = self.frame, Rivals()
        kept = np.flatnonzero(leads < 1)[1:]
        rivals.add(poses[0], poses[kept], leads[kept])
        if not len(kept):  # those that came near are watched, in case the evidence turns
            near = np.flatnonzero(leads < SAFE_LEAD)[1 : MOST_OVERRULED + 1]
            rivals.add(poses[0], poses[near], leads[near], OVERRULED)
        held = outcome.verdict.status != "rejected" and not len(outcome.freedom.twists)
        estimate = Estimate(poses[0], pose_covariance(frame.pair, outcome))
        belief = Belief(estimate, course, UsualFit(), rivals, False, not len(kept))
        belief.provisional = bool(len(kept))
        belief.complete = held and len(kept) <= MOST_RIVALS
        return self._seeded(belief, outcome)

    def _favoured(
        self, outcome: Outcome, poses: Array, leads: Array, expected: Mask
    ) -> Belief | None:
        """The belief in the expected pose, unless the scan speaks against having expected it."""
        frame, before, estimate = self.frame, self._before, self._expected
        assert estimate is not None
        evidence, row = outcome.best.evidence, int(expected.argmax())
        sound = judging.judge(evidence, outcome.freedom).status != "rejected"
        if before:
            usual = before.usual.is_usual(sensor_of(frame.moment.mounting), evidence.share)
            # Odometry and a search of the whole map do not agree by chance, even after a while.
            exact = sound and frame.moment.step and before.fix and before.fix.exact
            confirmed = exact or (before.confirmed and evidence.share > LEAST_SHARE)
            if before.rivals.least_lead < 1 or not (confirmed or (usual and sound)):
                return None
        elif not sound:
            return None
        gauge = Gauge(frame.pair, poses[row])
        free, offsets = gauge.of_twists(outcome.freedom.twists), gauge.of_poses(poses)
        apart = np.linalg.norm(offsets - offsets @ free.T @ free, axis=1) > DISTINCT
        if before and frame.moment.step:  # as in following, odometry has a head start
            local = frame.pair.to_local(np.array([estimate.pose, *poses]))
            gaps = frame.pair.apart(local[:1], local[1:])[0]
            leads = leads - (SAFE_LEAD - 1) * (gaps < gaps[row] - BASIN)
        if before and before.provisional:  # so any place that it has not beaten may be the one
            beaten = frame.pair.to_local(before.rivals.every_pose(estimate.pose))
            gaps = frame.pair.apart(frame.pair.to_local(poses), beaten)
            expected = expected | ((leads < 1) & (gaps > BASIN).all(axis=1))
        open_rows = np.flatnonzero(apart & expected & (leads < 1))
        overruled = np.flatnonzero(apart & ~expected & (leads < SAFE_LEAD))[:MOST_OVERRULED]
        rivals = Rivals()
        rivals.add(poses[row], poses[open_rows], leads[open_rows])
        rivals.add(poses[row], poses[overruled], leads[overruled], OVERRULED)
        course = self._course or Course(frame.moment)
        usual_fit = copy.deepcopy(before.usual) if before else UsualFit()
        usual_fit.add(sensor_of(frame.moment.mounting), evidence.share)  # it is the usual one now
        complete, checked = len(open_rows) <= MOST_RIVALS, not len(open_rows)
        belief = Belief(estimate, course, usual_fit, rivals, complete, checked)
        belief.provisional = bool(before and before.provisional and not checked)
        return self._seeded(
            belief, replace(outcome, best=replace(outcome.best, method=self._method))
        )

    def _seeded(self, belief: Belief, outcome: Outcome) -> Belief:
        belief.absorb(self.frame, fuse(self.frame, outcome, belief.estimate))
        if len(belief.rivals):
            belief.rivals.mark_seen(self.frame.pair, belief.estimate.pose)
        return belief

    def shadow(self, belief: Belief) -> None:
        """Give a belief that has gone on meanwhile the look-alikes found, to keep an eye on."""
        if self._expected is None or belief.rivals.least_lead < 1:
            return
        poses, leads = self.standings()
        expected = self._is_expected(poses)
        leads = leads - leads[expected].min(initial=1.0)
        rows = np.flatnonzero(~expected & (leads < SAFE_LEAD))[:MOST_OVERRULED]
        if self.outcome and judging.strength(self.outcome.best.evidence) >= 1:
            # The head start holds until later scans bear this one out.
            belief.rivals = Rivals()
            belief.rivals.add(self._expected.pose, poses[rows], leads[rows].clip(-TIE), OVERRULED)
