"""The rounds of regional matching, cheapest first, as batches of proposed poses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.ground import main_normals
from cga_registration.registration.pair import Pair
from cga_registration.registration.regions import RegionIndex, Regions
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.target import MOST_KEYPOINTS

ROUNDS = ((0, 1, False), (0, 3, True), (-1, 1, False), (1, 3, True), (-1, 3, True), (0, 3, False))
"""Each round's keypoint rung, relative to the source's scale, its matching effort, and whether it
leaves the ground out."""
MAP_ROUNDS = ((0, 2, True), (0, 1, False), (1, 3, True), (-1, 3, True), (0, 4, True), (0, 3, False))
"""The same for a scan in a map, where the ground differs most."""
GROUND_GUESSES = 3
"""The source's ground is one of this many commonest directions: it may show more of the walls."""
KEPT_PER_EFFORT = 5
"""Proposed poses of a round that get a closer look."""
LANDSLIDE = 80
"""Votes that show the regions to be recognisable. A rival of such a pose would share the votes of
the regions that it has in common with it, so it cannot have gone unnoticed."""
OUTVOTED = 0.2
"""Poses with under this share of a landslide's votes wait until it has failed."""


@dataclass(frozen=True)
class Proposal:
    """(K, 4, 4) local poses with their votes."""

    poses: Array
    votes: Array
    rungs: int
    """How many rungs above the pair's the poses must be drawn in from."""
    most: int
    """How many of them deserve a closer look."""

    def elects(self, pair: Pair, pose: Array) -> bool:
        """Whether `pose` is one that won by a landslide."""
        winners = self.poses[self.votes >= LANDSLIDE]
        return bool((pair.apart(winners, pose[None]) < 2 ** (self.rungs + 1)).any())


def proposals(pair: Pair, watch: Stopwatch) -> Iterator[Proposal]:
    """At least one batch. Each is computed only when it is asked for."""
    for rung, effort, index, regions in _rounds(pair):
        watch.lap("describe")
        poses, votes = index.poses(regions, effort, pair.threads)
        watch.lap("match")
        rungs, most = max(rung - pair.rung - 1, 1), KEPT_PER_EFFORT * effort
        leading = len(poses)
        if leading and votes[0] >= LANDSLIDE:
            leading = max(int(np.count_nonzero(votes >= OUTVOTED * votes[0])), 3)
        yield Proposal(poses[:leading], votes[:leading], rungs, most)
        if leading < len(poses):
            yield Proposal(poses[leading:], votes[leading:], rungs, most)


def _rounds(pair: Pair) -> Iterator[tuple[int, int, RegionIndex, Regions]]:
    """Each round's keypoint rung, its matching effort, and the regions to match."""
    first = max(round(pair.natural_rung) + 2, pair.rung + 1)
    for step, effort, groundless in MAP_ROUNDS if pair.in_map else ROUNDS:
        rung = first + step
        if step < 0 and len(pair.target.points(rung)) >= MOST_KEYPOINTS:
            continue
        if not groundless:
            yield rung, effort, pair.target.index(rung), pair.source.regions(rung)
            continue
        fine = max(rung - 2, pair.rung)
        index = pair.target.groundless_index(rung, fine)
        for up in main_normals(pair.source.surface(fine), GROUND_GUESSES):
            yield rung, effort, index, pair.source.groundless_regions(rung, fine, up)
