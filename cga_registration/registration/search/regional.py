"""Proposes poses from consistent sets of matched regions. It is quick, and may miss any pose."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.search import indexes
from cga_registration.registration.search.proposal import Proposal
from cga_registration.registration.search.regions import RegionIndex, Regions
from cga_registration.registration.surfaces.directions import main_normals
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.pair import Pair

GROUND_GUESSES = 3
"""The source's ground is one of this many commonest directions: it may show more of the walls."""
KEPT_PER_EFFORT = 5
"""Proposed poses of a round that go on to medium ICP."""
OUTVOTED = 0.2
"""Once a pose has many votes, those with under this share are left to the correlative search."""
MANY_VOTES = 80
FIRST_STRIDE = 3
"""Between two views, one region in this many is matched first. Most pairs need no more."""
WORK_PER_REGION = 150


@dataclass(frozen=True)
class Regional:
    """One round of matching."""

    step: int
    """The level of its keypoints, relative to the source's scale."""
    effort: int
    groundless: bool
    """Whether the ground is taken out of both clouds first."""

    def __call__(self, found: Hypotheses) -> Iterator[Proposal]:
        pair = found.pair
        level = max(round(pair.natural_level) + 2, pair.level + 1) + self.step
        if self.step < 0 and pair.target.size(level) >= indexes.MOST_KEYPOINTS:
            return
        for index, regions in self._regions(pair, level, found):
            poses, votes = self._vote(pair, index, regions)
            sure = len(votes) > 0 and votes[0] >= MANY_VOTES
            if sure:
                poses = poses[: max(np.count_nonzero(votes >= OUTVOTED * votes[0]), 3)]
            levels, most = max(level - pair.level - 1, 1), KEPT_PER_EFFORT * self.effort
            work = WORK_PER_REGION * self.effort * len(regions.frames)
            yield Proposal(poses, "regional", levels, most, work)
            if sure:
                return

    def _vote(self, pair: Pair, index: RegionIndex, regions: Regions) -> tuple[Array, Array]:
        """Poses and their votes: from a subsample of the regions, if that gives one clear
        winner."""
        if self.effort == 1 and not pair.in_map:
            few = Regions(
                regions.frames[::FIRST_STRIDE], regions.features[::FIRST_STRIDE], regions.spacing
            )
            poses, votes = index.poses(few, self.effort, pair.threads)
            clear = np.count_nonzero(votes >= 2 * OUTVOTED * votes.max(initial=0)) == 1
            if clear and FIRST_STRIDE * votes[0] >= MANY_VOTES:
                return poses, FIRST_STRIDE * votes
        return index.poses(regions, self.effort, pair.threads, pair.hurried)

    def _regions(
        self, pair: Pair, level: int, found: Hypotheses
    ) -> Iterator[tuple[RegionIndex, Regions]]:
        """What to match: once for each guess at the ground."""
        if not self.groundless:
            yield indexes.index(pair.target, level), indexes.regions(pair.source, level)
            return
        fine = max(level - 2, pair.level)
        index = indexes.groundless_index(pair.target, level, fine)
        ground = indexes.main_normal(pair.target, fine)
        if found.up is not None and abs(ground @ found.vertical) > 0.9:
            grounds = [found.up.astype(np.float32)]
        else:
            grounds = main_normals(pair.source.surface(fine), GROUND_GUESSES)
        for up in grounds:
            yield index, indexes.groundless_regions(pair.source, level, fine, up)
