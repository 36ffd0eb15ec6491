"""Corrects a prediction by a scan and by the wheels, and settles their disputes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.odometry.association import CLEAR_VIEW, Association
from cga_registration.odometry.scan_matching import Match, ScanMatcher
from cga_registration.odometry.state import POSE, State, surprise, updated
from cga_registration.odometry.wheels import GATE, LEAST_SHIFT, LEAST_TURN, Wheels, WheelStep
from cga_registration.poses import difference, displaced


@dataclass(frozen=True)
class Correction:
    """The posterior, and what stands behind it."""

    state: State
    match: Match | None = None
    """Of the scan, if it was used."""
    failed: bool = False
    """Whether the scan was tried, and is not of the place that the local map shows."""
    wheeled: bool = False
    """Whether the wheels stand behind it, as they still do at a single outlier."""
    dispute: Array = field(default_factory=lambda: np.zeros(6))
    """A standard deviation along the shift and the turn that are in dispute."""
    unsettled: bool = False
    """Whether neither side of that dispute can be trusted, so that no sensor has measured it."""

    @property
    def degeneracy(self) -> Array:
        """(F, 6) twists that no scan has constrained."""
        return self.match.degeneracy if self.match else np.eye(6)


def corrected(
    prior: State,
    matcher: ScanMatcher,
    association: Association | None,
    wheels: Wheels,
    step: WheelStep | None,
) -> Correction:
    """With no `association`, the scan is not used."""
    by_wheels, starts = step and wheels.alone(step, matcher, prior), [prior]
    if by_wheels:
        starts = [by_wheels, prior]
    elif step:  # it may be the motion model that is wrong
        starts.append(replace(prior, pose=displaced(prior.pose, step.on(matcher, prior)[1])))
    match = association.match(matcher, prior, starts) if association else None
    result = Correction(match.state if match else prior, match, bool(association and not match))
    if match:
        result = replace(result, dispute=_jump(prior, match))
    if step is None:
        return result
    if result.failed and wheels.slipping:
        wheels.pardon()
    measurement = step.on(matcher, result.state)
    agrees = surprise(result.state, *measurement) < GATE
    if by_wheels and match and not agrees:
        dispute = difference(by_wheels.pose, match.state.pose)
        if match.overlap < CLEAR_VIEW:
            return Correction(by_wheels, wheeled=True, dispute=dispute / 2)
        result = replace(result, dispute=dispute)
    elif match and not agrees and wheels.slipping:  # or else a crowd has misled the scans
        result = replace(result, dispute=measurement[1], unsettled=True)
    wheels.record(agrees, tested=not len(result.degeneracy))
    if wheels.slipping:
        return result
    state = updated(result.state, *measurement) if agrees else result.state
    return replace(result, state=state, wheeled=True)


def _jump(prior: State, match: Match) -> Array:
    """A correction that the prediction rules out. It may be no motion, but the return to a part
    of the local map that the filter has drifted from."""
    change = difference(match.state.pose, prior.pose)
    spread = prior.covariance[POSE, POSE] + np.diag(np.repeat([LEAST_SHIFT, LEAST_TURN], 3) ** 2)
    return change if change @ np.linalg.solve(spread, change) > GATE else 0 * change
