"""Height from the accelerometer alone. In a lift, scans and wheels agree that nothing moves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cga_registration.odometry.motion_models import FORCE_BIAS_WALK, Transition
from cga_registration.odometry.state import FORCE_BIAS, GRAVITY, POSITION, VELOCITY, State

HEIGHT_NOISE = 0.01
"""In metres, of the height that odometry gives."""
FIRST_SPEED, FIRST_BIAS = 1.0, 0.5
"""Standard deviations, in m/s and m/s²."""
STANDARD_GRAVITY = 9.81


@dataclass(frozen=True)
class Climb:
    """One step along the vertical."""

    seconds: float
    velocity: float
    height: float
    """The first and second integrals of the raw specific force."""
    noise: float
    """The accelerometer's squared noise density."""
    seen: float
    """How far odometry says that the body has risen."""

    @classmethod
    def of(cls, before: State, prediction: Transition, after: State) -> Climb:
        """From a prediction, less the filter's bias and gravity, which a lift misleads."""
        dt, F, values = after.time - before.time, prediction.jacobian, before.values
        gravity, mean = values[GRAVITY], prediction.state
        velocity = mean.values[VELOCITY] - values[VELOCITY] - gravity * dt
        shift = (mean.pose - before.pose)[:3, 3] - (values[VELOCITY] + gravity * dt / 2) * dt
        velocity -= F[VELOCITY, FORCE_BIAS] @ values[FORCE_BIAS]
        shift -= F[POSITION, FORCE_BIAS] @ values[FORCE_BIAS]
        up, seen = -gravity / np.linalg.norm(gravity), (after.pose - before.pose)[:3, 3]
        noise = prediction.noise[VELOCITY, VELOCITY][0, 0] / dt
        return cls(dt, float(velocity @ up), float(shift @ up), noise, float(seen @ up))


class InertialHeight:
    """A Kalman filter over the rise that odometry has not seen, the vertical speed, and what the
    accelerometer reads at rest. Without aid it only predicts, so that reading stays frozen."""

    def __init__(self) -> None:
        self._state = np.array([0.0, 0.0, STANDARD_GRAVITY])
        self._covariance = np.diag([0.0, FIRST_SPEED**2, FIRST_BIAS**2])
        self._aided = True

    def update(self, climb: Climb, aided: bool) -> tuple[float, float]:
        """Returns what this step adds to the unseen rise, and to its variance. If `aided`, the
        robot is known to be in no lift, and so that rise is zero."""
        if aided and not self._aided:  # what has risen is now part of where the robot is
            self._state[0] = self._covariance[0] = self._covariance[:, 0] = 0.0
        self._aided = aided
        dt, before, variance = climb.seconds, self._state[0], self._covariance[0, 0]
        F = np.array([[1, dt, -dt * dt / 2], [0, 1, -dt], [0, 0, 1]])
        Q = climb.noise * dt * np.array([[dt * dt / 3, dt / 2, 0], [dt / 2, 1, 0], [0, 0, 0]])
        Q[2, 2] = FORCE_BIAS_WALK**2 * dt
        state = F @ self._state + (climb.height - climb.seen, climb.velocity, 0.0)
        P = F @ self._covariance @ F.T + Q
        if aided:
            gain = P[0] / (P[0, 0] + HEIGHT_NOISE**2)
            state, P = state - gain * state[0], P - np.outer(gain, P[0])
        self._state, self._covariance = state, P
        return (0.0, 0.0) if aided else (state[0] - before, max(P[0, 0] - variance, 0.0))
