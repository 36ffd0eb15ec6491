"""Reads a Result, and the reason for it, from the filter's state."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.localisation.decision import Decision
from cga_registration.localisation.view import View
from cga_registration.poses import both_axes
from cga_registration.registration.paths import too_few_points
from cga_registration.registration.result import Result, Status
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.verdict import inversion, judging
from cga_registration.registration.verdict.covariance import pose_covariance, unknown
from cga_registration.registration.verdict.likelihood import DECISIVE, RISK, log_sum
from cga_registration.registration.verdict.offsets import offset
from cga_registration.registration.verdict.outcome import Outcome
from cga_registration.registration.verdict.reporting import refusal, result_of

OPEN = math.log(RISK / 3)
"""The log-odds above which an alternative may be what keeps a pose from being accepted."""
_GOES_ON = "The search goes on over the next scans."


def undecided(view: View, fault: str, watch: Stopwatch) -> Result:
    """The result for a view on which the filter has nothing to say."""
    reason = fault or "Searching: the first search goes on over the next scans."
    if view.step.blind:
        covered = "Too small a view: the scan shows too little. The sensor may be covered."
        reason = too_few_points(view.pair) or covered
    return refusal(view.pair, reason, watch)


def reported(
    decision: Decision, searched: Outcome | None, in_lift: bool, watch: Stopwatch
) -> Result:
    """`searched` is what a search of the whole map says of this very view. Only that can tell
    that no place fits."""
    view, found, posterior = decision.view, decision.measurement, decision.posterior
    pair, estimate = view.pair, found.estimate
    if searched and searched.verdict.status == "rejected" and posterior.not_in_map > OPEN:
        return result_of(pair, searched, watch)
    rivals = _rivals(decision)
    status, reason = _verdict(decision, rivals, in_lift)
    margin = judging.margin_of(
        math.sqrt(max(-posterior.rivals.max(initial=-math.inf), 0) / DECISIVE)
    )
    turn = both_axes(estimate.pose[:3, :3] @ view.step.pose[:3, :3].T)
    covariance = estimate.covariance + turn @ view.step.skew @ turn.T
    if not decision.accepted:
        sliding = posterior.is_sure or (found.supports and found.unconstrained and not rivals)
        covariance = covariance + (
            pose_covariance(pair, found.outcome) if sliding else unknown(pair.size)
        )
    outcome = replace(found.outcome, verdict=judging.Verdict(status, reason, margin))
    return replace(
        result_of(pair, outcome, watch, covariance),
        T_target_source=estimate.pose,
        method=decision.hypotheses[0].method,
        rivals=rivals if status == "ambiguous" else (),
        dead_reckoned=decision.accepted and found.unconstrained > 0,
    )


def _rivals(decision: Decision) -> tuple[Array, ...]:
    """The poses that are not ruled out. Several may be so only together."""
    odds, poses = decision.posterior.rivals, [it.estimate.pose for it in decision.hypotheses[1:]]
    if decision.accepted or log_sum(odds) < OPEN:
        return ()
    return tuple(
        pose for pose, own in zip(poses, odds, strict=True) if own >= min(-DECISIVE, odds[0])
    )


def _verdict(decision: Decision, rivals: tuple[Array, ...], in_lift: bool) -> tuple[Status, str]:
    found, posterior = decision.measurement, decision.posterior
    pair, fit = (
        decision.view.pair,
        f"{found.outcome.best.score.fitness:.0%} of the source lands on the target",
    )
    if decision.accepted:
        return "accepted", _carried(decision, fit) if found.unconstrained else _verified(
            decision, fit
        )
    alone = found.outcome.verdict
    slides = found.supports and found.unconstrained and alone.status == "ambiguous"
    if posterior.is_sure or (slides and not decision.is_measured):
        return "ambiguous", _unconstrained(decision, in_lift)
    if posterior.not_in_map > OPEN:
        if found.supports and alone.status == "ambiguous":
            return alone.status, alone.reason
        return "rejected", f"Searching: at the likeliest pose so far, only {fit}. {_GOES_ON}"
    if rivals:
        where = offset(pair, *pair.to_local(np.array([found.estimate.pose, rivals[0]])))
        return "ambiguous", judging.rivalled(0.0, where).reason
    if posterior.inverted:
        return "rejected", inversion.REASON
    if posterior.look_alike > max(OPEN, posterior.elsewhere):
        return "ambiguous", judging.unproven(found.outcome.best.score, 0.0).reason
    cause = (
        "less than of the scans before it"
        if decision.surprise > 1
        else "but it may do so elsewhere"
    )
    return "ambiguous", f"Searching: {fit}, {cause}. {_GOES_ON}"


def _verified(decision: Decision, fit: str) -> str:
    best, *others = (each.log_likelihood for each in decision.hypotheses)
    if any(other > best - DECISIVE for other in others):
        prior = "Another place fits as well, but a given pose or the track so far rules it out."
        return f"Verified: {fit}. {prior}"
    return f"Verified: {fit}, and no other pose comes close."


def _carried(decision: Decision, fit: str) -> str:
    cause = f"{fit}, but {_freedom(decision)}"
    if not decision.measurement.supports:
        cause = "the scan shows a place that the map lacks"
    return f"Carried by odometry: {cause}. The drift is about {decision.drift:.2g}."


def _unconstrained(decision: Decision, in_lift: bool) -> str:
    view = decision.view
    if in_lift:
        return (
            "Unconstrained: the robot may be in a lift, so its height is unknown. Give an IMU, or "
            "the floor as a pose fix."
        )
    if decision.is_measured:
        limit = view.config.max_drift
        remedy = (
            f"Odometry may have drifted by {decision.drift:.2g}, more than max_drift ({limit:g})."
        )
    elif view.step.slipping:
        remedy = "Odometry has slipped, so it is not used until a scan fixes the pose."
    else:
        remedy = "Give odometry, or move to where more structure is in view."
    return f"Unconstrained: {_freedom(decision)} in the target frame. {remedy}"


def _freedom(decision: Decision) -> str:
    found = decision.measurement
    if not found.supports:
        return "nothing holds the source"
    free = "" if found.unresolved else found.outcome.degeneracy.description
    return f"the source can {free}" if free else "poses nearby fit as well"
