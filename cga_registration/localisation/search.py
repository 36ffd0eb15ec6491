"""One global search, which proposes hypotheses. It can be spread over several updates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.localisation.estimate import BASIN, Estimate, Motion
from cga_registration.localisation.fixes import Fix
from cga_registration.localisation.measurement import height_covariance
from cga_registration.localisation.starts import MOST_STARTS, starts_within
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.localisation.view import View
from cga_registration.poses import about
from cga_registration.registration.paths import Query, by_regions_reversed
from cga_registration.registration.search.guesses import HINT_LEVELS, Known
from cga_registration.registration.search.proposal import Proposal
from cga_registration.registration.search.rechecks import MirrorTest, tilted_fit
from cga_registration.registration.search.schedule import search
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.verdict.covariance import measured_covariance
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.outcome import DISTINCT, Outcome
from cga_registration.registration.verdict.pair import MAP_SCALE_RATIO, Pair

HEIGHTS = np.array([-6.0, -4.5, -3.0, -1.5, 1.5, 3.0, 4.5, 6.0])
"""Voxels by which the best pose is also tried higher and lower. Where a map's floor was cut away,
coarse ICP lays the scan's floor on the tables."""


@dataclass(frozen=True)
class Candidates:
    """The distinct poses that a search has found, the best first."""

    poses: Array
    """(K, 4, 4), of the view that was searched."""
    significances: Array
    """Of the best over each."""
    shares: Array
    """Of the possible score."""
    outliers: Array
    misfit_gaps: Array
    """Both as in `Ranking`."""
    outcome: Outcome
    log_odds_mapped: float = math.inf
    """That the first is no mere look-alike of a place that the map lacks."""
    is_given: bool = False
    """Whether the first is a fix's own pose, which has been weighed apart."""

    def behind(self, pose: Array, share: float, ahead: float, others: Mask) -> Candidates:
        """Some of these behind a given pose, which is `ahead` of the best by a significance."""
        rows = np.append(0, np.flatnonzero(others))
        poses, significances, shares = (
            self.poses[rows],
            self.significances[rows] + ahead,
            self.shares[rows],
        )
        poses[0], significances[0], shares[0] = pose, 0.0, share
        outliers, misfit_gaps = self.outliers[rows], self.misfit_gaps[rows]
        return Candidates(
            poses, significances, shares, outliers, misfit_gaps, self.outcome, is_given=True
        )


class Search:
    """Searches the whole map for a view, or for the local map around it."""

    def __init__(
        self,
        view: View,
        expected: Sequence[Estimate],
        fixes: Sequence[Fix],
        surroundings: Array | None = None,
        proven: bool = False,
        diagnose: bool = False,
    ) -> None:
        """The `expected` poses and the `fixes` are tried first, since among many look-alikes a
        search lists only some. `surroundings` are (N, 3) points in the view's frame.
        Unless the clouds are `proven`, a pose must also beat the mirror image. To `diagnose` is
        to look for such a cause, or for a wrong vertical, even if no pose fits."""
        self.fixes, self._proven, self._diagnose = list(fixes), proven, diagnose
        self.fault = ""
        """The reason, if a second look has shown that an input is at fault."""
        self.view, self.pair = view, view.pair
        if surroundings is not None:
            self.pair = Pair(
                Cloud(surroundings, "source"), view.target, view.config, view.pair.level
            )
            self.pair.in_map, self.pair.coverage = view.pair.in_map, view.pair.coverage
        self._expected = [(each, "tracking", False) for each in expected]
        for fix in fixes:
            if len(fix.rows) >= 5:  # at most the height is open
                self._expected.append((fix.estimate(view), "hint", len(fix.rows) == 5))
        self._found = Hypotheses(self.pair, None, view.up)
        self._motions: list[Motion] = []
        self._steps = self._run()

    def advance(self) -> float | None:
        """Do one small piece. Returns its work, in look-ups of one surfel, or None at the end."""
        before = self.pair.work
        return self.pair.work - before if next(self._steps, False) is None else None

    def predict(self, motion: Motion) -> None:
        """Note how the robot has moved on meanwhile."""
        self._motions.append(motion)

    def candidates(self) -> Candidates:
        """What it has found, once it has ended."""
        outcome, (field, ranking) = self._found.conclude(), self._found.ranking()
        rows = np.argsort(ranking.significances, kind="stable")
        poses = self.pair.to_world(np.array([field[row].pose for row in rows]))
        shares = np.array([field[row].score.share for row in rows])
        significances = ranking.significances[rows] - ranking.significances.min()
        outliers, misfit_gaps = ranking.outliers[rows], ranking.misfit_gaps[rows]
        odds = ranking.likelihood.log_odds_mapped(rows[0], misfit_gaps[0], self.pair.frontier)
        return Candidates(poses, significances, shares, outliers, misfit_gaps, outcome, odds)

    def estimate(self, pose: Array) -> Estimate:
        """Around a candidate. It is as wide as the view along any direction that is free."""
        pair, outcome = self.pair, self._found.conclude()
        if pair.gap(pair.to_local(pose), outcome.best.pose) > DISTINCT:
            outcome = self._found.outcome_at(pair.to_local(pose))
        twists, arm = outcome.degeneracy.twists, -outcome.best.pose[:3, :3] @ pair.source.origin
        free = about(twists.T @ twists, arm) if len(twists) else np.zeros((6, 6))
        measured = measured_covariance(pair, outcome) + height_covariance(pair, outcome)
        return Estimate(pair.to_world(outcome.best.pose), measured + free, free)

    def brought_forward(self, estimates: list[Estimate]) -> list[Estimate]:
        """From the view that was searched to the latest. Look-alikes share the first's drift."""
        if not self._motions or not estimates:
            return estimates
        first = last = estimates[0]
        relative, rise = np.eye(4), np.zeros((4, 4))
        for motion in self._motions:
            last, relative = last.predicted(motion), relative @ motion.relative
            rise[:3, 3] += motion.rise[:3]
        return [last.at(each.pose @ relative + rise) for each in [first, *estimates[1:]]]

    def _run(self) -> Iterator[None]:
        yield from search(self._found, self._guesses, Stopwatch())
        for estimate, method, _ in self._expected:
            for proposal in self._neighbours(estimate, method):
                self._found.enter(proposal.poses, [method] * len(proposal.poses), proposal.levels)
                yield
        best = self._found.ranked[0]
        if self.view.is_cut_off(self.pair.to_world(best.pose)):
            poses = np.tile(best.pose, (len(HEIGHTS), 1, 1))
            poses[:, :3, 3] += np.outer(HEIGHTS * self.pair.voxel, self.pair.vertical)
            self._found.enter(poses, [best.method] * len(poses), 0, 2)
            yield
        outcome = self._found.conclude()
        yield
        wanted = self._diagnose or outcome.verdict.status != "rejected"
        if wanted and not self._proven and self.pair is self.view.pair:
            yield from self._second_looks(outcome)

    def _second_looks(self, outcome: Outcome) -> Iterator[None]:
        pair, up, rejected = self.pair, self.view.up, outcome.verdict.status == "rejected"
        if rejected and up is not None:
            self.fault = tilted_fit(pair, outcome, up, pair.vertical)
            yield
        if not self.fault and (rejected or outcome.best.method != "hint"):
            test = MirrorTest(pair, outcome.best.score, self.view.config, up)
            yield from test.steps(thorough=not rejected)
            self.fault = test.reason

    def _guesses(self, found: Hypotheses) -> Iterator[Proposal]:
        pair, view = self.pair, self.view
        for estimate, method, any_height in self._expected:
            pose = pair.to_local(estimate.pose)
            if any_height:
                yield Proposal(_at_every_height(pair, pose), method, 2)
            else:
                widest = HINT_LEVELS if method == "hint" else 2
                yield from (Proposal(pose[None], method, levels) for levels in (0, widest))
        yield from Known([("identity", np.eye(4))])(found)
        cloud = pair.source.cloud
        if (
            cloud.scale > MAP_SCALE_RATIO * view.target.cloud.scale
        ):  # a small map is found in the view
            query = Query(cloud, view.target, view.config, [], None, Stopwatch(), view.up)
            yield Proposal(
                pair.to_local(by_regions_reversed(query).T_target_source)[None], "regional", 0
            )

    def _neighbours(self, expected: Estimate, method: str) -> Iterator[Proposal]:
        """Starts along the three widest directions, around the best pose that agrees."""
        pair = self.pair
        poses = pair.to_world(np.array([each.pose for each in self._found.ranked]))
        space = TangentSpace(pair, expected.pose)
        widened = replace(expected, covariance=expected.covariance + _any_height(pair))
        for pose in poses[widened.admits(space, space.of_poses(poses), BASIN)][:1]:
            space = TangentSpace(pair, pose)
            lengths, axes = expected.reach(space)
            starts = starts_within(lengths.clip(max=3 * BASIN) * (lengths > lengths[2]), axes)
            if starts and len(starts[0]) > 1:
                yield Proposal(pair.to_local(space.poses(starts[0])), method, starts[1])


def _any_height(pair: Pair) -> Array:
    up = np.concatenate([pair.vertical, np.zeros(3)]) * pair.target.cloud.radius
    return np.outer(up, up)


def _at_every_height(pair: Pair, pose: Array) -> Array:
    """Copies of a local pose, at each height that the target has around it."""
    up, eye = pair.vertical, pose[:3] @ [*-pair.source.origin, 1]
    arms = pair.target.points(pair.level + 2) - eye
    heights = arms @ up
    heights = heights[np.square(arms).sum(axis=1) - heights**2 < 2 * pair.size**2]
    if not len(heights):
        return np.empty((0, 4, 4))
    low, high = float(heights.min()), float(heights.max()) + BASIN * pair.voxel
    count = min(int((high - low) / (BASIN * pair.voxel)) + 2, MOST_STARTS)
    poses = np.tile(pose, (count, 1, 1))
    poses[:, :3, 3] += np.outer(np.linspace(low, high, count), up)
    return poses
