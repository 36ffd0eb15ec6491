"""Orders the poses of one view by their likelihood in a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.likelihood import Likelihood, significance_of
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.score import Score

STOREY, PLUMB = 6.0, 4.0
"""Voxels. Storeys are farther apart than the first, and their plans agree within the second."""
LOWEST_STOREY = 2.0
"""Metres. It stands in for `STOREY` where the voxels are so coarse that storeys are nearer."""
OUTSIDE = 1.5
"""Voxels by which a surfel must pass the map's bounds."""


@dataclass(frozen=True)
class Ranking:
    """Of K local poses, in the order given."""

    best: int
    significances: Array
    """Of the best over each."""
    by_score: Array
    """The same by the score alone, of the highest over each. Zero where it is not decisive."""
    stacked: Mask
    """Marks those straight above or below the best."""
    outliers: Array
    """(K, 5, N), from 0 to 1: how far each surfel is an outlier of each kind."""
    likelihood: Likelihood

    @classmethod
    def of(cls, pair: Pair, poses: Array, scores: Sequence[Score]) -> Ranking:
        """All are weighed on one sample. A pose that the score rules out is not reconsidered,
        unless it lies on another storey."""
        sample, top = scores[0].sample, max(scores, key=lambda each: each.total)
        points = sample.surfels[:, :3]
        beyond = pair.beyond_bounds(poses, sample.surfels)[:, None] > OUTSIDE
        outliers = np.concatenate([[each.outliers for each in scores], beyond], axis=1)
        likelihood = Likelihood.of_view(points, sample.weights, outliers, pair.voxel)
        behind = np.array([judging.significance(top, each) for each in scores])
        behind[behind < 1] = 0.0
        best = int(np.where(behind > 0, np.inf, likelihood.misfits).argmin())
        stacked = are_stacked(pair, poses[best], poses)
        significances = np.maximum(
            significance_of(likelihood.log_ratios(best, stacked)), behind * ~stacked
        )
        return cls(best, significances, behind, stacked, outliers, likelihood)

    @property
    def misfit_gaps(self) -> Array:
        """As in `Likelihood`."""
        return self.likelihood.misfit_gaps(self.best, self.stacked)


def are_stacked(pair: Pair, pose: Array, poses: Array) -> Mask:
    """Marks the local poses that lie a storey or more straight above or below one."""
    heights = (poses - pose)[:, :3] @ [*pair.centre, 1] @ pair.vertical
    levelled = poses.copy()
    levelled[:, :3, 3] -= np.outer(heights, pair.vertical)
    apart = np.abs(heights) > min(STOREY * pair.voxel, LOWEST_STOREY)
    return apart & (pair.apart(pose[None], levelled)[0] < PLUMB)
