"""Finds where a scan lies on the local map, from however rough a prediction."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.odometry.degeneracy import degeneracy
from cga_registration.odometry.expectation import ExpectedFit
from cga_registration.odometry.local_map import COARSE, LocalMap
from cga_registration.odometry.scan_matching import FIRST_SCALE, LAST_SCALE, Match, ScanMatcher
from cga_registration.odometry.state import ATTITUDE, MOTION, POSITION, State
from cga_registration.poses import inverse
from cga_registration.registration.result import Status
from cga_registration.registration.search.guesses import Known
from cga_registration.registration.search.schedule import search
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.pair import Pair

REACH = 2.0
"""Voxels of a level from which ICP converges."""
ALIKE, BY_WHEELS = 0.9, 0.75
"""Shares of the usual overlap that need no second try: from any start, and from that of wheels."""
STEADY = 0.75
"""One below which the scan may be of another place, though it counts as matched."""
FAILURE = 0.38
"""A scan whose overlap falls by this share of the usual one is of another place."""
CLEAR_VIEW = 0.65
"""A scan that overlaps the local map by less, as in a crowd, may have followed things that move."""
FIRST_OVERLAP, LEAST_OVERLAP = 0.7, 0.45
"""The usual overlap before it is known, and that of a sparse scan with one other."""
MOST_WORK = 40.0
"""Of a global search, in ordinary updates. Two scans that overlap well take a quarter of this."""
HURRIED, HURRIED_WORK = 0.25, 2.0
"""Scans that come within this many seconds leave time for only this much."""
VERTICAL, DENSE_SAMPLE = 0.7, 4000
"""A scan whose free motions lie mostly along the body's z axis is matched again, with this many
points. A dome sensor in a room sees few level surfaces, and a small sample misses them."""
GATE = 40.0
"""The χ² of a correction, in twelve dimensions, beyond which the motion model was wrong."""


class Association:
    """Matches scans against the local map, and knows how well they usually overlap it."""

    def __init__(self, local_map: LocalMap) -> None:
        self._map = local_map
        self.rigid = False
        """Whether the map is one scan of an unknown twist. The next must then be as distorted."""
        self._expected = ExpectedFit(FAILURE)
        self._stamp = -math.inf
        self.steady = False
        """Whether the last scan overlapped about as usual. A jump can pass for a crowd."""

    def match(self, matcher: ScanMatcher, prior: State, starts: list[State]) -> Match | None:
        """The update of `prior`, or None if the scan is not of the place that the map shows."""
        matcher, scan = replace(matcher, rigid=self.rigid), matcher.scan
        expected, sensor = self._expected, scan.sensor
        hurried = abs(scan.stamp - self._stamp) < HURRIED
        usual = expected.level(sensor)
        # Floor and ceiling overlap at any heading, so with time to spare only fine ICP is trusted.
        levels = (2 * COARSE if usual else COARSE) if hurried else 2
        if _reach(starts[0], scan.extent) > levels * REACH * self._map.voxel:
            match = self._from_afar(matcher, prior, starts[0], hurried)
        else:
            match = self._from_near(matcher, prior, starts, usual or FIRST_OVERLAP)
            if expected.surprise(sensor, match.overlap) > 1:
                expected.add(sensor, match.overlap, 0.0)
                match = None
        self.steady = match is not None and match.overlap >= STEADY * (usual or 0.0)
        if match:
            expected.add(sensor, match.overlap)
        else:  # the map starts afresh, and another sensor's scan may share little with this one
            expected.keep_only(sensor)
        self._stamp = scan.stamp
        return match

    def _from_near(
        self, matcher: ScanMatcher, prior: State, starts: list[State], usual: float
    ) -> Match:
        """Ways are tried from the cheapest on, until one overlaps about as well as usual."""
        matches = []
        for start in starts:
            voxels = _reach(start, matcher.scan.extent) / self._map.voxel
            by_wheels = start is starts[0] and start is not prior
            for coarse in (False, True)[int(voxels > 2 * REACH) :]:
                matches.append(self._refined(matcher, prior, start, coarse, voxels))
                if matches[-1].overlap >= (BY_WHEELS if by_wheels else ALIKE) * usual:
                    return matches[-1]
        best = matches[0]
        for match in matches[1:]:
            best = _better(best, match)
        if _reach(prior, matcher.scan.extent) > REACH * self._map.voxel:
            return best
        # So sure a prior holds the scan in place, though it may come from an IMU that is wrong.
        lengths = REACH * self._map.voxel * np.repeat([1.0, 1 / matcher.scan.extent], 3)
        loose = prior.widened(
            MOTION, np.diag(np.r_[lengths, lengths / (matcher.scan.half or 1.0)] ** 2)
        )
        return _better(best, self._refined(matcher, loose, loose, True, 2 * REACH))

    def _from_afar(
        self, matcher: ScanMatcher, prior: State, start: State, hurried: bool
    ) -> Match | None:
        """ICP from beyond its reach settles anywhere, most gladly with ring on ring. So unless
        nearly all overlaps, the scan is registered to the last one with no guess."""
        match = self._refined(matcher, prior, start, True, COARSE * REACH)
        if match.overlap >= ALIKE:
            return match
        assert self._map.newest is not None
        (last, pose), scan, config = self._map.newest, matcher.scan, Config()
        guess = inverse(pose) @ matcher.poses(start)[1]
        target = Target(Cloud(last.points, "target"), config)
        decides = _reach(start, scan.extent) < scan.extent  # between poses that fit alike
        poses, at_stamp = matcher.poses(start)
        cloud = scan.deskewed(inverse(at_stamp) @ poses)
        pair, work = Pair(cloud, target, config), HURRIED_WORK if hurried else MOST_WORK
        pair.hurried = hurried
        status, found = _registered(pair, guess, decides, work)
        if status != "accepted":  # in a corridor, say
            fits = status == "ambiguous" or match.overlap >= LEAST_OVERLAP
            return match if decides and fits else None
        start = replace(prior, pose=pose @ found @ inverse(at_stamp) @ start.pose)
        return self._refined(matcher, prior, start, False, REACH)

    def _refined(
        self, matcher: ScanMatcher, prior: State, start: State, coarse: bool, voxels: float
    ) -> Match:
        """From a start that may be so many voxels off, through the coarse level or not."""
        fine, scale = self._map.fine, min(max(voxels / 3, 2 * LAST_SCALE), FIRST_SCALE)
        if coarse:
            start = matcher.update(prior, self._map.coarse, start, scale=2 * LAST_SCALE).state
        match = matcher.update(prior, fine, start, scale=scale)
        twists = degeneracy(matcher, match, fine)
        if np.linalg.norm(twists[:, :3] @ match.state.pose[:3, 2]) > VERTICAL * np.linalg.norm(
            twists[:, :3]
        ):
            matcher = replace(matcher, scan=replace(matcher.scan, most_points=DENSE_SAMPLE))
            match = matcher.update(prior, fine, match.state, scale=2 * LAST_SCALE)
            twists = degeneracy(matcher, match, fine)
        if len(twists):
            match = matcher.update(prior, fine, match.state, twists, LAST_SCALE)
        if match.surprise > GATE:  # the prior must not hold the scan back, nor the biases pay
            error = match.state.minus(prior)[MOTION].reshape(4, 3)
            prior = prior.widened(MOTION, np.diag(np.repeat(4 * np.square(error).sum(axis=1), 3)))
            match = matcher.update(prior, fine, match.state, twists)
        return match


def _better(nearer: Match, farther: Match) -> Match:
    """A wider try can always gain a little, on things that have moved."""
    clear = farther.overlap >= min(CLEAR_VIEW, 2 * nearer.overlap)
    return farther if clear and ALIKE * farther.overlap > nearer.overlap else nearer


def _registered(pair: Pair, guess: Array, decides: bool, work: float) -> tuple[Status, Array]:
    """The verdict and the pose of a global search, which gives up on scans that share little."""
    found = Hypotheses(pair, pair.to_local(guess) if decides else None)
    for _ in search(found, Known([("tracking", guess)]), Stopwatch()):
        if pair.work > work * pair.ordinary_work:
            return "rejected", guess
    outcome = found.conclude()
    return outcome.verdict.status, pair.to_world(outcome.best.pose)


def _reach(state: State, extent: float) -> float:
    """Three standard deviations of how far the pose's error moves a scan."""
    variances = np.abs(np.diagonal(state.covariance))
    return 3 * math.sqrt(variances[POSITION].max() + variances[ATTITUDE].max() * extent**2)
