"""Results for poses that came from whole-cloud moments."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cga_registration.poses import offset_covariance
from cga_registration.registration.result import Result
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.verdict import judging
from cga_registration.registration.verdict.covariance import unknown
from cga_registration.registration.verdict.degeneracy import find_degeneracy
from cga_registration.registration.verdict.judging import Verdict
from cga_registration.registration.verdict.outcome import Hypothesis, Outcome
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.reporting import result_of
from cga_registration.registration.whole_cloud.same_surface import WholeClouds, WholeMatch

LARGEST_ERROR = 0.5
"""Voxels. If refinement would move an unrefined pose farther, the surfaces may differ."""
SAMPLING_ERROR = 0.06
"""Of the cloud's size, or a turn of 4°. Between samples of one surface, it may move this far."""
IMPRECISE = (
    "Imprecise: the clouds seem to show one surface, but their points are too few or too unevenly "
    "spread for cga and vga, which do not refine. Use the method auto, or more points."
)
DIFFERENT_SURFACES = (
    "Different surfaces: the clouds do not cover the same surface in the same way, which cga and "
    "vga need. Use the method auto."
)


def by_density(pair: Pair, match: WholeMatch, method: str, watch: Stopwatch) -> Result:
    """Judge a pose between clouds that are too noisy or too sparse to show surfaces."""
    margin = match.margin(surfaces=False)
    if not match.matches:
        wholes = match.wholes
        same = wholes.could_be_samples or wholes.cover_the_same(wholes.polished(match.pose)[0])
        judged = Verdict("rejected", IMPRECISE if same else DIFFERENT_SURFACES, margin)
    elif margin < judging.LEAST_MARGIN:
        judged = judging.rivalled(margin, "turned about the centroid")
    else:
        reason = "Verified: the clouds have the same density, and no other pose comes close."
        judged = Verdict("accepted", reason, margin)
    pose = pair.to_local(match.pose)
    best = Hypothesis(pose, method, pair.weigh(pose, beams=False))
    degeneracy = find_degeneracy(best.score, best.pose)
    result = result_of(pair, Outcome(best, np.zeros((1, 6, 7)), degeneracy, judged), watch)
    widening = 0 if result.accepted else unknown(match.wholes.summaries[1].size)
    covariance = match.covariance() + widening
    return replace(result, T_target_source=match.pose, covariance=covariance)


def unrefined(pair: Pair, match: WholeMatch, method: str, watch: Stopwatch) -> Result:
    """Judge a pose by the surfaces and by how far refinement would move it. Report it as is."""
    start, margin = pair.to_local(match.pose), match.margin(surfaces=True)
    (pose,), (equations,) = pair.fine_icp(pair.medium_icp(start[None]))
    best = Hypothesis(pose, method, pair.weigh(pose, beams=False))
    degeneracy = find_degeneracy(best.score, best.pose)
    judged = judging.judge(best.score, degeneracy, margin, "turned about the centroid")
    error = 0.0 if len(degeneracy.twists) else pair.gap(start, pose)
    if judged.status == "rejected" or error > LARGEST_ERROR:
        same = match.wholes.cover_the_same(pair.to_world(pose))
        if (
            judged.status == "rejected"
            or not same
            or error * pair.voxel > SAMPLING_ERROR * pair.size
        ):
            same = same or match.wholes.could_be_samples
            judged = Verdict("rejected", IMPRECISE if same else DIFFERENT_SURFACES, margin)
    watch.lap("refine")
    refined = result_of(pair, Outcome(best, equations, degeneracy, judged), watch)
    covariance = refined.covariance + offset_covariance(match.pose, refined.T_target_source)
    score = pair.weigh(start, beams=False)
    return replace(
        refined,
        T_target_source=match.pose,
        covariance=covariance,
        fitness=score.fitness,
        rmse=score.rmse * pair.voxel,
    )


def sharpened(pair: Pair, result: Result, wholes: WholeClouds, watch: Stopwatch) -> Result:
    """An accepted result with the moments' pose in place of the surfaces', if that is surer."""
    pose, covariance = wholes.polished(result.T_target_source)
    watch.lap("moments")
    surer = np.trace(covariance[3:, 3:]) < np.trace(result.covariance[3:, 3:])
    gap = pair.gap(pair.to_local(pose), pair.to_local(result.T_target_source))
    if not surer or gap > 2 * LARGEST_ERROR:
        return result
    return replace(result, T_target_source=pose, covariance=covariance, timings=watch.timings())
