"""The rounds of regional matching, cheapest first, as batches of proposed poses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.registration.search import indexes, upright
from cga_registration.registration.search.ground import main_normals
from cga_registration.registration.search.regions import RegionIndex, Regions
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.verdict.pair import Pair

Way = Literal["whole", "groundless", "upright"]
"""Consistent sets of regions, the same without the ground, or single matches on the ground."""

ROUNDS: tuple[tuple[int, int, Way], ...] = (
    (0, 1, "whole"),
    (0, 3, "groundless"),
    (-1, 1, "whole"),
    (1, 3, "groundless"),
    (-1, 3, "groundless"),
    (0, 3, "whole"),
)
"""Each round's keypoint level, relative to the source's scale, its matching effort and its way."""
MAP_ROUNDS: tuple[tuple[int, int, Way], ...] = (
    (0, 2, "groundless"),
    (0, 1, "whole"),
    (1, 3, "groundless"),
    (0, 2, "upright"),
    (-1, 2, "upright"),
    (-1, 3, "groundless"),
    (0, 3, "whole"),
)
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
    levels: int
    """How many levels above the pair's the poses must be drawn in from."""
    most: int
    """How many of them deserve a closer look."""

    def elects(self, pair: Pair, pose: Array) -> bool:
        """Whether `pose` is one that won by a landslide."""
        winners = self.poses[self.votes >= LANDSLIDE]
        return bool((pair.apart(winners, pose[None]) < 2 ** (self.levels + 1)).any())


def proposals(pair: Pair, watch: Stopwatch) -> Iterator[Proposal]:
    """At least one batch. Each is computed only when it is asked for."""
    first = max(round(pair.natural_level) + 2, pair.level + 1)
    for step, effort, way in MAP_ROUNDS if pair.in_map else ROUNDS:
        level, most = first + step, KEPT_PER_EFFORT * effort
        if step < 0 and _is_too_fine(pair, level, way):
            continue
        for index, regions, ups in _regions(pair, level, way):
            watch.lap("describe")
            if way == "upright":
                poses = upright.upright_poses(pair, index, regions, ups)
                batches = [Proposal(poses, np.zeros(len(poses)), upright.LEVELS, most)]
            else:
                poses, votes = index.poses(regions, effort, pair.threads)
                batches = _leaders_first(poses, votes, max(level - pair.level - 1, 1), most)
            watch.lap("match")
            yield from batches


def _is_too_fine(pair: Pair, level: int, way: Way) -> bool:
    """Whether a round below the source's scale would find nothing in a large map."""
    if way == "upright":
        return level <= pair.level
    return len(pair.target.points(level)) >= indexes.MOST_KEYPOINTS


def _regions(pair: Pair, level: int, way: Way) -> Iterator[tuple[RegionIndex, Regions, Floats]]:
    """The regions to match, with both clouds' verticals: once for each guess at the ground."""
    if way == "whole":
        yield (
            indexes.index(pair.target, level),
            indexes.regions(pair.source, level),
            np.zeros((2, 3), np.float32),
        )
        return
    fine = max(level - 2, pair.level)
    index = indexes.groundless_index(pair.target, level, fine)
    for up in main_normals(pair.source.surface(fine), GROUND_GUESSES):
        ups = np.stack([up, indexes.main_normal(pair.target, fine)])
        yield index, indexes.groundless_regions(pair.source, level, fine, up), ups


def _leaders_first(poses: Array, votes: Array, levels: int, most: int) -> list[Proposal]:
    """One batch, or two if some poses won by a landslide."""
    leading = len(poses)
    if leading and votes[0] >= LANDSLIDE:
        leading = max(int(np.count_nonzero(votes >= OUTVOTED * votes[0])), 3)
    parts = [slice(leading)] if leading >= len(poses) else [slice(leading), slice(leading, None)]
    return [Proposal(poses[part], votes[part], levels, most) for part in parts]
