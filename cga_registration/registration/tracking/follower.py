"""Corrects a prediction with one scan. Its uncertainty sets how far rivals are looked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.registration.tracking.estimate import BASIN, Estimate, starts_within
from cga_registration.registration.tracking.frame import Frame
from cga_registration.registration.tracking.gauge import Gauge
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.covariance import measured_covariance
from cga_registration.registration.verdict.freedom import free_motions, tested
from cga_registration.registration.verdict.hypotheses import (
    DISTINCT,
    SAFE_LEAD,
    Hypotheses,
    Hypothesis,
    Outcome,
)

EXACT = 1.0
"""Voxels by which a scan may correct odometry, beyond its stated errors, and still confirm it."""
AMPLE = 500.0
"""Evidence. With less, as close to a wall, refinement errs by more than its residuals show."""


@dataclass(frozen=True)
class Fix:
    """What one scan makes of a prediction."""

    outcome: Outcome
    """Of the scan alone."""
    estimate: Estimate
    carried: int
    """The directions that the scan does not fix, which keep their prediction."""
    unresolved: bool
    """Whether that is because the prediction is too wide, and not for want of structure."""
    exact: bool
    """Whether the scan lies just where it was predicted."""
    near: bool
    """Whether it lies near enough to be the same place."""


def follow(frame: Frame, predicted: Estimate, thorough: bool = True) -> Fix:
    """Refine a prediction. If not `thorough`, look for no rivals."""
    pair, gauge = frame.pair, Gauge(frame.pair, predicted.pose)
    lengths, axes = predicted.reach(gauge)
    start = pair.to_local(predicted.pose)[None]
    if frame.moment.step is None or lengths[-1] > EXACT:
        start = pair.draw_in(start)
    start, undecided = pair.approach(start), axes[lengths > BASIN]
    starts = starts_within(lengths, axes) if len(undecided) and thorough else None
    if starts:
        (offsets, levels), found = starts, Hypotheses(pair)
        found.add(start, ["tracking"])
        found.enter(pair.to_local(gauge.poses(offsets)), ["tracking"] * len(offsets), levels, 4)
        # Odometry that is in doubt is still right more often than not, so it has a head start.
        strays = pair.gap(found.ranked[0].pose, pair.to_local(predicted.pose)) > BASIN
        within = SAFE_LEAD if frame.moment.step and strays else 1.0
        poses = np.array([each.pose for each in found.contenders(within)])
        poses = poses[predicted.admits(gauge, gauge.of_poses(pair.to_world(poses)), BASIN)]
        if len(poses) and pair.apart(poses[:1], poses).max() < DISTINCT:
            start, undecided = poses[:1], axes[:0]
    (pose,), (equations,) = pair.settle(start)
    best = Hypothesis(pose, "tracking", pair.weigh(pose, beams=False))
    freedom = tested(pair, pose, free_motions(best.evidence, pose))
    outcome = Outcome(best, equations, freedom, judging.judge(best.evidence, freedom))
    return fuse(frame, outcome, predicted, undecided)


def fuse(
    frame: Frame, outcome: Outcome, predicted: Estimate, undecided: Array | None = None
) -> Fix:
    """Take from an outcome what it fixes. `undecided` rows of the gauge are carried as well."""
    pair, scant = frame.pair, AMPLE / max(outcome.best.evidence.total, 1.0)
    gauge = Gauge(pair, pair.to_world(outcome.best.pose))
    carried = free = gauge.of_twists(outcome.freedom.twists)
    if undecided is not None and len(undecided):
        _, lengths, rows = np.linalg.svd(undecided - undecided @ free.T @ free)
        carried = np.vstack([free, rows[: np.count_nonzero(lengths > 0.5)]])
    offset = gauge.of_poses(predicted.pose[None])
    offset -= offset @ free.T @ free
    exact = bool(predicted.admits(gauge, offset, EXACT)[0])
    distrust = max(scant**2 - 1, 0.0) * 4 if frame.moment.step else 0.0
    if distrust and not exact and outcome.verdict.status == "accepted":
        own, foretold = (pair.weigh(pair.to_local(T)) for T in (gauge.pose, predicted.pose))
        if judging.lead(own, foretold.under(own.noise)) >= SAFE_LEAD:
            distrust = 0.0  # it stands by itself, and beats the head start of odometry
    return Fix(
        outcome,
        predicted.corrected(gauge, measured_covariance(pair, outcome), carried, distrust),
        carried=len(carried),
        unresolved=len(carried) > len(free),
        exact=exact,
        near=exact or (not distrust and bool(predicted.admits(gauge, offset, BASIN)[0])),
    )
