"""External odometry as a measurement of the motion between two stamps. It is called wheels here,
though legs or a camera may give it. A slip, a reset and a wrong mounting are all outliers."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cga_registration.arrays import Array
from cga_registration.odometry.scan_matching import ScanMatcher
from cga_registration.odometry.state import (
    CLONE,
    WHEEL_SCALE,
    WHEEL_TURN,
    State,
    surprise,
    updated,
)
from cga_registration.poses import difference, displaced, inverse, lever, turns_of

SCALE_ERROR, TURN_PER_METRE = 0.03, 0.002
"""Standard deviations of the two steady errors, which the filter learns: a share of the travel,
and rad/m."""
TRAVEL_NOISE, HEADING_NOISE = 0.015, 0.004
"""Noise densities, in m/√m and rad/√m."""
TURN_ERROR = 0.05
"""Share of each turn. The track width of a robot that skids is uncertain."""
LEAST_SHIFT, LEAST_TURN = 0.005, 0.003
"""In metres and radians, for each step. Stamps jitter, and so do steps."""
UNSEEN_TILT = 0.02
"""In radians, for each step. Planar odometry shows neither roll nor pitch."""
GATE = 22.5
"""The χ² of an outlier: one in a thousand, in six dimensions."""
RECOVERY = 3
"""Steps that must agree with scans, after a run of outliers, before the wheels count again."""


@dataclass(frozen=True)
class WheelStep:
    """The measurement: the base's pose now, in its frame at the last stamp."""

    motion: Array

    def linearised(self, state: State, base: Array, stamp: float) -> tuple[Array, Array, Array]:
        """The Jacobian, the residual and the noise, where `state` has the `base` at `stamp`."""
        R, values = state.clone[:3, :3], state.values
        shift, axis = R @ self.motion[:3, 3], R[:, 2]
        travel = math.sqrt(shift @ shift)
        steady = np.concatenate([values[WHEEL_SCALE] * shift, values[WHEEL_TURN] * travel * axis])
        told = displaced(state.clone @ self.motion, steady)
        jacobian = state.jacobian_at(base, stamp)
        jacobian[:, CLONE] = -lever(shift + steady[:3])
        jacobian[:3, WHEEL_SCALE], jacobian[3:, WHEEL_TURN] = -shift, -travel * axis
        turn, upright = R @ turns_of(self.motion[None, :3, :3])[0], np.outer(axis, axis)
        shifts, turns = TRAVEL_NOISE**2 * travel, HEADING_NOISE**2 * travel
        noise = np.diag([LEAST_SHIFT**2 + shifts] * 3 + [LEAST_TURN**2 + turns] * 3)
        noise[3:, 3:] += TURN_ERROR**2 * np.outer(turn, turn)
        noise[3:, 3:] += UNSEEN_TILT**2 * (np.eye(3) - upright)
        return jacobian, difference(told, base), noise

    def on(self, matcher: ScanMatcher, state: State) -> tuple[Array, Array, Array]:
        """The same, for the state of a scan."""
        base = matcher.poses(state)[1] @ inverse(matcher.scan.mounting)
        return self.linearised(state, base, matcher.scan.stamp)


class Wheels:
    """Makes steps of the poses given, and keeps their record against the scans."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._outliers = 0
        """Grows with each outlier, and falls with each step that a scan confirms."""

    @property
    def slipping(self) -> bool:
        """Whether there was more than one outlier, as from a reset, since scans last agreed."""
        return self._outliers > 1

    def step(self, pose: Array | None) -> WheelStep | None:
        """None unless this scan and the last have a pose."""
        last, self._last = self._last, pose
        return None if pose is None or last is None else WheelStep(inverse(last) @ pose)

    def alone(self, step: WheelStep, matcher: ScanMatcher, prior: State) -> State | None:
        """The state by the wheels, if they are in use and agree with the motion model."""
        measurement = step.on(matcher, prior)
        credible = not self.slipping and surprise(prior, *measurement) < GATE
        return updated(prior, *measurement) if credible else None

    def record(self, agrees: bool, tested: bool) -> None:
        """Note a step. `tested` says that a scan has constrained every direction."""
        if not agrees:
            self._outliers = min(self._outliers + 1, RECOVERY + 1)
        elif tested or not self.slipping:
            self._outliers = max(self._outliers - 1, 0)

    def pardon(self) -> None:
        """The scans have failed, so it may have been they that were wrong."""
        self._outliers = 0


def uncalibrated(state: State) -> State:
    """With what is known of wheels before they have been used."""
    rows = slice(WHEEL_SCALE, WHEEL_TURN + 1)
    return state.with_prior(rows, 0.0, np.array([SCALE_ERROR, TURN_PER_METRE]))
