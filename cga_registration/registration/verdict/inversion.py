"""Detects a pose that may be upside down. Things stand on floors, in the scan and in the map.

A building that is mirror-symmetric in plan also fits a scan that is turned upside down. If the true
place is not mapped, no proper pose rivals that one. But its reflection in a level plane leaves the
walls in place, and puts the things back on the floor.
"""

from __future__ import annotations

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.surfaces.directions import SAME_WAY
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.likelihood import DECISIVE, log_ratio
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.ranking import Ranking

UPRIGHT_SENSOR = 3.0
"""The prior log-odds that a sensor's z axis points up, and not down."""
MOST_PLANES = 16
"""Heights of the mirror plane that are tried."""
REASON = (
    "Upside down: the source fits as well with its floor and ceiling exchanged, so it may show a "
    "place that the map lacks. Give `up` or an IMU, or map more of the place."
)


def may_be_inverted(pair: Pair, pose: Array) -> bool:
    """Whether a local pose, found with no vertical given, may be upside down."""
    if not (pair.beams.is_view and pair.has_vertical):
        return False
    upright = float(pair.vertical @ pose[:3, 2])
    if upright > 0 and not pair.is_view_in_map:  # two views that agree on which way is up
        return False
    seen = pair.observe(pose[None], pair.medium)
    noise = pair.noise(seen)
    (own,) = seen.weigh(noise)
    alone = Ranking.of(pair, pose[None], [own]).likelihood
    odds = alone.log_odds_mapped(0, 0.0, pair.frontier) + UPRIGHT_SENSOR * upright
    if odds > 1.5 * DECISIVE:
        return False
    image = _reflected(pair, pose)
    both = [own, *pair.observe(image[None], pair.medium).weigh(noise)]
    ranking = Ranking.of(pair, np.array([pose, image]), both)
    # An image that lies off the map has a low cost in the likelihood, but no score.
    significance = judging.significance(*both)
    ratio = (
        log_ratio(significance) if significance >= 1 else ranking.likelihood.log_ratios(0, False)[1]
    )
    return bool(odds + ratio < DECISIVE)


def _reflected(pair: Pair, pose: Array) -> Array:
    """The best fitting reflection of a pose in a plane between the view's floor and ceiling."""
    up, surfels = pair.vertical, pair.medium.surfels
    axis = up @ pose[:3, :3]
    heights = surfels[:, :3] @ axis + up @ pose[:3, 3]
    level = heights[np.abs(surfels[:, 3:6] @ axis) > SAME_WAY]
    low, high = np.percentile(heights, [1, 99]) + np.percentile(
        level if len(level) else heights, [2, 98]
    )
    count = min(int((high - low) / (2 * pair.voxel)) + 2, MOST_PLANES)
    mirrors = np.tile(np.eye(4), (count, 1, 1))
    mirrors[:, :3, :3] -= 2 * np.outer(up, up)
    mirrors[:, :3, 3] = np.outer(np.linspace(low, high, count), up)
    images = pair.medium_icp(mirrors @ pose, pair.small)
    totals = [each.total for each in pair.observe(images, pair.small, beams=False).weigh(0.0)]
    return pair.medium_icp(images[int(np.argmax(totals)), None])[0]
