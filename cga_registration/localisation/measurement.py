"""Scan-to-map measurement model: what one view says of one predicted pose."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.estimate import BASIN, Estimate
from cga_registration.localisation.faces import on_near_faces
from cga_registration.localisation.starts import EXACT, start_of
from cga_registration.localisation.tangent import TangentSpace, joined
from cga_registration.localisation.view import View
from cga_registration.registration.surfaces.directions import SAME_WAY
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.covariance import measured_covariance
from cga_registration.registration.verdict.degeneracy import confirmed_by_icp, find_degeneracy
from cga_registration.registration.verdict.hypotheses import ROUGH_NOISE
from cga_registration.registration.verdict.outcome import DISTINCT, Hypothesis, Outcome
from cga_registration.registration.verdict.pair import Pair

LEAST_SHARE = 0.15
"""Of the possible score. A view with less confirms nothing, wherever it lies."""
AMPLE = 500.0
"""A score. With less, as close to a wall, ICP errs by more than its residuals show."""
PARTLY_MAPPED = 0.4
"""With a smaller `Score.share`, ICP may be up to a voxel off, on the far face of a wall."""


@dataclass(frozen=True)
class Measurement:
    """One view, refined from one prediction."""

    view: View
    outcome: Outcome
    """What the view alone says there."""
    estimate: Estimate
    """The prediction, with the directions that the map constrains replaced."""
    supports: bool
    """Whether the view lies on the map near the prediction. If not, that is left as it was."""
    unconstrained: int
    """How many directions keep their prediction."""
    unresolved: bool
    """Whether some do because the prediction is too wide, and not for want of structure."""

    @property
    def strength(self) -> float:
        """How clearly the view beats "not in the map", where 1 is decisive."""
        return strength_of(self.outcome)

    @cached_property
    def off_the_map(self) -> bool:
        """Whether what the map lacks, and no conflict with it, explains all that does not fit.
        It does not if the view fits well close by: a pose that is too low has no floor either."""
        if not _is_off_the_map(self.view, self.estimate.pose):
            return False
        pair = self.view.pair
        start = pair.to_local(self.estimate.pose)
        near = pair.medium_icp(pair.coarse_icp(start[None], 2), pair.small)
        share = pair.observe(near, pair.small, beams=False).weigh(ROUGH_NOISE)[0].share
        return share < judging.GOOD or not DISTINCT < pair.gap(near[0], start) < 2 * BASIN


def measure(
    view: View, predicted: Estimate, trusted: bool, beams: bool, blind_to: Array | None = None
) -> Measurement:
    """Refine a prediction. `trusted` and `beams` are as in `View.weigh`. The (F, 6) twists
    `blind_to` keep their prediction, whatever the view shows."""
    pair, predicted = view.pair, on_near_faces(view.pair, predicted)
    start, undecided = start_of(view, predicted, trusted)
    (pose,), (equations,) = pair.fine_icp(start)
    best = Hypothesis(pose, "tracking", view.weigh(pose, beams, trusted))
    if trusted and (unmoved := _better_unmoved(view, best, predicted, beams)):
        best, pose, undecided = unmoved, unmoved.pose, np.eye(6)
    degeneracy = confirmed_by_icp(pair, pose, find_degeneracy(best.score, pose))
    outcome = Outcome(best, equations, degeneracy, judging.judge(best.score, degeneracy))

    space = TangentSpace(pair, pair.to_world(pose))
    free = space.of_twists(degeneracy.twists)
    if blind_to is not None:
        free = joined(free, space.of_twists(blind_to))
    measured = _covariance(pair, outcome, space)
    if strength_of(outcome) < judging.SAFE_SIGNIFICANCE:  # in a wide gate, it may fit by chance
        undecided = joined(undecided, _wide_axes(predicted, space))
    kept = joined(joined(free, _wide_axes(Estimate(predicted.pose, measured), space)), undecided)
    offset = space.of_poses(predicted.pose[None])
    offset -= offset @ free.T @ free
    fits = best.score.share > LEAST_SHARE or strength_of(outcome) >= 1
    innovation = replace(predicted, covariance=predicted.covariance + measured)
    if not (fits and innovation.admits(space, offset, EXACT)[0]):
        if not (predicted.admits(space, offset, BASIN)[0] and _overrules(view, outcome, predicted)):
            return Measurement(view, outcome, predicted, False, 6, len(kept) > len(free))
        error = space.to_origin @ offset[0]
        predicted = replace(predicted, covariance=predicted.covariance + np.outer(error, error))
    estimate = predicted.corrected(space, measured, kept)
    return Measurement(view, outcome, estimate, True, len(kept), len(kept) > len(free))


def strength_of(outcome: Outcome) -> float:
    """As `Measurement.strength`. It is zero if the surfaces that face some direction conflict."""
    score = outcome.best.score
    whole = len(outcome.degeneracy.twists) or score.weakest > 0
    return max(judging.strength(score), 0.0) if whole else 0.0


def _better_unmoved(
    view: View, refined: Hypothesis, predicted: Estimate, beams: bool
) -> Hypothesis | None:
    """The prediction as it is, if ICP has gone far from it to a worse score. ICP seeks surfaces, so
    in a map with no floor it lays the scan's floor on the tables."""
    pose = view.pair.to_local(predicted.pose)
    if view.pair.gap(pose, refined.pose) < EXACT:
        return None
    score = view.weigh(pose, beams, trusted=True)
    better = score.total >= refined.score.total and judging.strength(score) >= 1
    return Hypothesis(pose, "tracking", score) if better else None


def _covariance(pair: Pair, outcome: Outcome, space: TangentSpace) -> Array:
    """That of `register`, and more for what its residuals cannot show."""
    score = outcome.best.score
    scant = max((AMPLE / max(score.total, 1.0)) ** 2 - 1, 0.0)
    far_face = max(1 - score.share / PARTLY_MAPPED, 0.0) ** 2 * space.to_origin @ space.to_origin.T
    spread = measured_covariance(pair, outcome) * (1 + min(4 * scant, AMPLE))
    return spread + far_face + height_covariance(pair, outcome)


def height_covariance(pair: Pair, outcome: Outcome) -> Array:
    """Up to a voxel, if the map lacks most of a view's level surfaces. The few that it has, such as
    shelves, may then have been matched with others at another height."""
    score, up = outcome.best.score, np.concatenate([pair.vertical, np.zeros(3)])
    level = np.abs(score.sample.surfels[:, 3:6] @ (up[:3] @ outcome.best.pose[:3, :3])) > SAME_WAY
    mapped = float(score.inliers[level].mean()) if level.any() else 0.0
    return (pair.voxel * max(1 - mapped / judging.MOSTLY, 0.0)) ** 2 * np.outer(up, up)


def _wide_axes(estimate: Estimate, space: TangentSpace) -> Array:
    """The rows along which it reaches farther than ICP does."""
    lengths, axes = estimate.reach(space)
    return axes[lengths > BASIN]


def _overrules(view: View, outcome: Outcome, predicted: Estimate) -> bool:
    """Whether a view stands by itself against a prediction that it does not confirm. At the rim
    of a hole in the map it does not: ICP may have found the far face of a floor."""
    pair = view.pair
    if outcome.verdict.status == "rejected":
        return False
    if outcome.best.score.share < judging.GOOD and _is_off_the_map(view, predicted.pose):
        return False
    if outcome.best.score.total >= AMPLE or predicted.unmeasured.any():
        return True
    own, foretold = pair.weigh(outcome.best.pose), pair.weigh(pair.to_local(predicted.pose))
    return judging.significance(own, foretold.under(own.noise)) >= judging.SAFE_SIGNIFICANCE


def _is_off_the_map(view: View, pose: Array) -> bool:
    score = view.weigh(view.pair.to_local(pose), beams=True, trusted=True)
    return score.is_at_a_hole(float(score.sample.weights.sum()))
