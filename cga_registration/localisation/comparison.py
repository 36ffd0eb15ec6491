"""Measurement model for several places at once: how far each fits a view worse than the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array, Mask
from cga_registration.localisation.estimate import Estimate
from cga_registration.localisation.starts import refined_from
from cga_registration.localisation.tangent import TangentSpace
from cga_registration.poses import both_axes, inverse, moved
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.degeneracy import find_degeneracy
from cga_registration.registration.verdict.outcome import DISTINCT
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.ranking import Ranking

STRIDES = (0.1, 0.25)
"""Places are compared again after a motion of this share of the view's size: lost, and tracking."""
CELL = 2.0
"""Voxels. A cell of this size counts once."""
MOST_CELLS = 100_000


@dataclass(frozen=True)
class Comparison:
    """Of K poses on one view."""

    poses: Array
    """(K, 4, 4), refined. Look-alikes are never exactly parallel, so each follows its surfaces."""
    significances: Array
    """Of the best over each. All are zero if the view fits none."""
    outliers: Array
    """As in `Ranking`."""
    fits: bool
    """Whether the view fits any of them."""
    impossible: Mask
    """Those that the view rules out by itself: they fit far worse, and no hole explains that."""


def compare(pair: Pair, estimates: Sequence[Estimate], trusted: int | None = None) -> Comparison:
    """The `trusted` row, which odometry has led to, loses nothing by a hole in the map."""
    poses = np.array([each.pose for each in estimates])
    starts = pair.to_local(poses)
    refined = refined_from(pair, starts)
    gaps = np.diagonal(pair.apart(starts, refined))
    astray = gaps > 2 * DISTINCT
    # A pose gains nothing by the fit of another that ICP has led it to, unless it may be there.
    foreign = astray & (gaps > [each.rough_reach(pair) for each in estimates])
    refined[foreign] = starts[foreign]
    seen = pair.observe(refined, pair.medium)
    best = int(np.argmax([each.total for each in seen.weigh(0.0)]))
    scores = seen.weigh(pair.noise(seen, best))
    ranking = Ranking.of(pair, refined, scores)
    significances, outliers, top = ranking.significances.clip(0), ranking.outliers, scores[best]
    top_pose = refined[best].copy()
    if judging.strength(top) < 1:
        return Comparison(poses, 0 * significances, outliers, False, significances < 0)
    impossible = ranking.by_score >= judging.SAFE_SIGNIFICANCE
    for row in np.flatnonzero(impossible):
        own = scores[row]
        impossible[row] = own.total < judging.MOSTLY * top.total or not own.is_at_a_hole(top.total)
    significances[impossible] = significances[impossible].clip(judging.SAFE_SIGNIFICANCE)
    if trusted is not None and (trusted != ranking.best or impossible[trusted]):
        unmoved = pair.observe(starts[trusted, None], pair.medium).weigh(top.noise)[0]
        if any(each.is_at_a_hole(top.total) for each in (scores[trusted], unmoved)):
            significances[trusted], refined[trusted] = 0.0, starts[trusted]
            outliers[trusted], impossible[trusted] = outliers[ranking.best], False
    refined[astray] = starts[astray]
    refined = pair.to_world(refined)
    if len(free := find_degeneracy(top, top_pose).twists):
        free = free @ both_axes(top_pose[:3, :3])
        refined = np.array(
            [_without_slide(pair, *each, free) for each in zip(refined, poses, strict=True)]
        )
    return Comparison(refined, significances, outliers, True, impossible)


def _without_slide(pair: Pair, refined: Array, start: Array, free: Array) -> Array:
    """Undoes what ICP has done along (F, 6) twists in the source's axes, which the view leaves
    unconstrained. A right hypothesis would wander off along them, and then be ruled out."""
    space = TangentSpace(pair, refined)
    rows = space.of_twists(free @ both_axes(refined[:3, :3].T))
    return space.poses(space.of_poses(start[None]) @ rows.T @ rows)[0]


class Novelty:
    """Remembers which cells of the odometry frame have been counted as evidence."""

    def __init__(self) -> None:
        self._cells: dict[int, None] = {}
        """The least recently seen comes first."""
        self._edge = 0.0
        self._pose: Array | None = None

    def has_moved(self, pair: Pair, pose: Array, tracking: bool = False) -> bool:
        """Whether a view at this odometry pose is far enough from the last to tell something."""
        if self._pose is None:
            return True
        both = pair.to_local(np.array([np.eye(4), inverse(self._pose) @ pose]))
        return pair.gap(*both) * pair.voxel > STRIDES[tracking] * pair.size

    def count(self, pair: Pair, pose: Array) -> float:
        """Remember a view. Returns the share of it that is new."""
        self._edge, self._pose = self._edge or CELL * pair.voxel, pose
        points = moved(pose, pair.sample.surfels[:, :3] + pair.source.origin)
        cells = np.floor(points / self._edge).astype(np.int64) % (1 << 20)
        keys = (cells @ [1 << 40, 1 << 20, 1]).tolist()
        new = np.array([key not in self._cells for key in keys])
        for key in keys:
            self._cells[key] = self._cells.pop(key, None)
        if len(self._cells) > MOST_CELLS:
            self._cells = dict.fromkeys(list(self._cells)[-MOST_CELLS * 3 // 4 :])
        return float(pair.sample.weights @ new / pair.sample.weights.sum())
