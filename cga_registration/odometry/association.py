"""Finds where a scan lies on the local map, from however rough a prediction."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.odometry.local_map import COARSE, LocalMap
from cga_registration.odometry.scan import Scan
from cga_registration.odometry.scan_matching import FIRST_SCALE, LAST_SCALE, Match, ScanMatcher
from cga_registration.odometry.state import ATTITUDE, MOTION, POSITION, State
from cga_registration.poses import inverse
from cga_registration.registration.paths import Query, by_regions
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target

REACH = 2.0
"""Voxels of a level from which it draws a pose in."""
ALIKE, FAILURE = 0.9, 0.55
"""Shares of the usual overlap: one that needs no second try, and one that is another place's."""
FIRST_OVERLAP, MEMORY = 0.7, 3.0
"""The usual overlap before it is known, and the scans over which it is averaged."""
MOST_SENSORS = 16
GATE = 40.0
"""The χ² of a correction, in twelve dimensions, beyond which the motion model was wrong."""


class Association:
    """Matches scans against the local map, and knows how well they usually overlap it."""

    def __init__(self, local_map: LocalMap) -> None:
        self._map = local_map
        self.rigid = False
        """Whether the map is one scan of an unknown twist. The next must then be as distorted."""
        self._usual: dict[bytes, float] = {}

    def match(self, matcher: ScanMatcher, prior: State, starts: list[State]) -> Match:
        """The update of `prior` that overlaps most. The ways to it are tried from the cheapest
        on, until one is as good as usual. A prediction beyond reach must do better than that."""
        matcher, matches = replace(matcher, rigid=self.rigid), []
        usual = self._usual.get(matcher.scan.sensor, FIRST_OVERLAP)
        for start in starts:
            voxels = _reach(start, matcher.scan.extent) / self._map.voxel
            for coarse in (False, True)[int(voxels > 2 * REACH) :]:
                matches.append(self._refined(matcher, prior, start, coarse, voxels))
                if matches[-1].overlap >= ALIKE * (usual if voxels < COARSE * REACH else 1.0):
                    return matches[-1]
        wide = _reach(prior, matcher.scan.extent) > COARSE * REACH * self._map.voxel
        if wide and (pose := self._registered(matcher, prior)) is not None:
            matches.append(self._refined(matcher, prior, replace(prior, pose=pose), False, REACH))
            self._usual.pop(matcher.scan.sensor, None)  # it is verified, however little overlaps
        best = max(matches, key=lambda match: match.overlap)
        by_wheels = starts[0] is not prior  # a few points that have moved must not overrule them
        return matches[0] if by_wheels and matches[0].overlap >= ALIKE * best.overlap else best

    def holds(self, match: Match, scan: Scan) -> bool:
        """Whether the scan is of the place that the map shows. A sensor's first is taken to be."""
        usual = self._usual.get(scan.sensor)
        if usual is not None and match.overlap < FAILURE * usual:
            self._usual = {scan.sensor: FIRST_OVERLAP}
            return False
        if len(self._usual) > MOST_SENSORS:
            self._usual.clear()
        usual = match.overlap if usual is None else usual
        self._usual[scan.sensor] = usual + (match.overlap - usual) / MEMORY
        return True

    def _refined(
        self, matcher: ScanMatcher, prior: State, start: State, coarse: bool, voxels: float
    ) -> Match:
        """From a start that may be so many voxels off, through the coarse level or not."""
        fine, scale = self._map.fine, min(max(voxels / 3, 2 * LAST_SCALE), FIRST_SCALE)
        if coarse:
            start = matcher.update(prior, self._map.coarse, start, scale=2 * LAST_SCALE).state
        match = matcher.update(prior, fine, start, scale=scale)
        twists = match.degeneracy if len(match.degeneracy) else None
        if twists is not None:
            match = matcher.update(prior, fine, match.state, twists, LAST_SCALE)
        if match.surprise > GATE:  # the prior must not hold the scan back, nor the biases pay
            error = match.state.minus(prior)[MOTION].reshape(4, 3)
            prior = prior.widened(MOTION, np.diag(np.repeat(4 * np.square(error).sum(axis=1), 3)))
            match = matcher.update(prior, fine, match.state, twists)
        return match

    def _registered(self, matcher: ScanMatcher, prior: State) -> Array | None:
        """The body's pose by a global registration to the last scan, if that is accepted."""
        assert self._map.newest is not None
        (last, pose), config = self._map.newest, Config()
        guess = inverse(pose) @ prior.pose @ matcher.extrinsics
        target = Target(Cloud(last.points, "target"), config)
        query = Query(matcher.scan.cloud, target, config, [], guess, Stopwatch())
        result = by_regions(query, query.pair())
        return (
            pose @ result.T_target_source @ inverse(matcher.extrinsics) if result.accepted else None
        )


def _reach(state: State, extent: float) -> float:
    """Three standard deviations of how far the pose's error moves a scan."""
    variances = np.diagonal(state.covariance)
    return 3 * math.sqrt(variances[POSITION].max() + variances[ATTITUDE].max() * extent**2)
