"""Where fine ICP starts: at the prediction, or at a better pose within its uncertainty."""

from __future__ import annotations

import itertools

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.estimate import BASIN, Estimate
from cga_registration.localisation.tangent import TangentSpace, joined
from cga_registration.localisation.view import View
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.outcome import DISTINCT
from cga_registration.registration.verdict.pair import Pair

EXACT = 1.0
"""Voxels by which a view may correct a prediction, beyond its covariance, and still confirm it."""
MOST_STARTS = 128
_NO_ROWS = np.empty((0, 6))


def start_of(view: View, predicted: Estimate, trusted: bool) -> tuple[Array, Array]:
    """One local pose, as (1, 4, 4), and the (F, 6) rows along which several fit alike. A `trusted`
    prediction is left only for a pose that fits significantly better."""
    start, undecided = _best_start(view.pair, predicted)
    if trusted and (tie := _tie(view, start[0], predicted)):
        return tie[0], joined(undecided, tie[1])
    return start, undecided


def refined_from(pair: Pair, starts: Array) -> Array:
    """From each start, or through coarse ICP if that ends better. It may pull a right pose to the
    far face of a floor."""
    poses = pair.coarse_icp(starts)
    rows = np.flatnonzero(np.diagonal(pair.apart(starts, poses)) > DISTINCT / 3)
    poses = pair.medium_icp(np.concatenate([poses, starts[rows]]))
    poses, kept = poses[: len(starts)], poses[len(starts) :]
    if len(rows):
        seen = pair.observe(np.concatenate([poses[rows], kept]), pair.medium)
        drawn, own = np.reshape([each.total for each in seen.weigh(0.0)], (2, -1))
        poses[rows[own > drawn]] = kept[own > drawn]
    return poses


def starts_within(lengths: Array, axes: Array) -> tuple[Array, int] | None:
    """(K, 6) offsets that cover an ellipsoid, and the pyramid levels that ICP needs from them.
    None if it is too large."""
    for levels in (1, 2):
        spacing = 1.5 * BASIN * levels
        counts = np.floor(lengths / spacing + 0.4).clip(0, MOST_STARTS).astype(int)
        if np.prod(2.0 * counts + 1) > 8 * MOST_STARTS:
            continue
        steps = np.array(list(itertools.product(*(range(-n, n + 1) for n in counts))), float)
        inside = np.square(steps / np.maximum(counts, 1)).sum(axis=1) <= 1
        if np.count_nonzero(inside) <= MOST_STARTS:
            return spacing * steps[inside] @ axes, levels
    return None


def _best_start(pair: Pair, predicted: Estimate) -> tuple[Array, Array]:
    start = pair.to_local(predicted.pose)[None]
    if predicted.rough_reach(pair) < EXACT:
        return start, _NO_ROWS
    space = TangentSpace(pair, predicted.pose)
    lengths, axes = predicted.reach(space)
    start, undecided = refined_from(pair, start), axes[lengths > BASIN]
    if len(undecided) and (starts := starts_within(lengths, axes)):
        (offsets, levels), found = starts, Hypotheses(pair)
        found.add(start, ["tracking"])
        found.enter(pair.to_local(space.poses(offsets)), ["tracking"] * len(offsets), levels, 4)
        # Odometry is right more often than not, so a pose far from it must be more significant.
        is_far = pair.gap(found.ranked[0].pose, pair.to_local(predicted.pose)) > BASIN
        within = judging.SAFE_SIGNIFICANCE if is_far and not predicted.unmeasured.any() else 1.0
        poses = np.array([each.pose for each in found.contenders(within)])
        poses = poses[predicted.admits(space, space.of_poses(pair.to_world(poses)), BASIN)]
        if len(poses) and pair.apart(poses[:1], poses).max() < DISTINCT:
            return poses[:1], _NO_ROWS
    return start, undecided


def _tie(view: View, start: Array, predicted: Estimate) -> tuple[Array, Array] | None:
    """If coarse ICP has left the prediction for a pose that fits no better: the prediction refined
    by itself, and the row between the two. A map that was cut draws a view towards its middle."""
    pair, own = view.pair, view.pair.to_local(predicted.pose)
    if pair.gap(start, own) < EXACT:
        return None
    near = pair.medium_icp(own[None])
    space = TangentSpace(pair, pair.to_world(near[0]))
    if pair.gap(start, near[0]) < EXACT or predicted.unmeasured_reach(space) > EXACT:
        return None
    ours, theirs = (view.weigh(each, beams=True, trusted=True) for each in (near[0], start))
    if judging.significance(theirs, ours.under(theirs.noise)) >= 1:
        return None
    row = space.of_poses(pair.to_world(start[None]))
    return near, row / np.linalg.norm(row)
