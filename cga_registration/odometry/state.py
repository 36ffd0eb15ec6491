"""The state of the odometry filter, and the Kalman update of its error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import difference, displaced, lever

# Rows of the error state. Shifts, turns, velocities and gravity are in the odometry frame's axes.
POSITION, ATTITUDE, VELOCITY, RATE = (slice(k, k + 3) for k in (0, 3, 6, 9))
GYRO_BIAS, FORCE_BIAS, GRAVITY = (slice(k, k + 3) for k in (12, 15, 18))
TIME_OFFSET, WHEEL_SCALE, WHEEL_TURN = 21, 22, 23
CLONE = slice(24, 30)
"""The base's pose at the last stamp, from which the wheels measure."""
DRIFT = slice(30, 36)
"""The error that has built up in directions that no scan constrained. It is never measured. It is
kept for its correlation with the rest, by which a steady error grows faster than noise does."""
SIZE = 36
POSE, TWIST, MOTION = slice(0, 6), slice(6, 12), slice(0, 12)

IDENTITY = np.eye(SIZE)


@dataclass(frozen=True)
class State:
    """Of the body: the IMU if there is one, and otherwise the base."""

    time: float
    pose: Array
    """T_odometry_body."""
    clone: Array
    values: Array
    """(SIZE,): the parts that simply add, each in its own rows."""
    covariance: Array
    """(SIZE, SIZE), of the error."""

    def plus(self, error: Array) -> State:
        """The state with an error taken out. The covariance stays."""
        pose, clone = displaced(self.pose, error[POSE]), displaced(self.clone, error[CLONE])
        return State(self.time, pose, clone, self.values + error, self.covariance)

    def minus(self, other: State) -> Array:
        """The reverse of `plus`."""
        error = self.values - other.values
        error[POSE] = difference(self.pose, other.pose)
        error[CLONE] = difference(self.clone, other.clone)
        return error

    def widened(self, rows: slice, covariance: Array) -> State:
        """With more uncertainty in some rows."""
        total = self.covariance.copy()
        total[rows, rows] += covariance
        return replace(self, covariance=total)

    def with_prior(self, rows: slice, mean: Array | float, deviation: Array | float) -> State:
        """With all that was known about some rows replaced."""
        values, covariance = self.values.copy(), self.covariance.copy()
        values[rows], covariance[rows], covariance[:, rows] = mean, 0.0, 0.0
        covariance[rows, rows] = IDENTITY[rows, rows] * np.square(deviation)
        return replace(self, values=values, covariance=covariance)

    def transformed(self, jacobian: Array) -> State:
        """With the covariance of `jacobian @ error`."""
        return replace(self, covariance=jacobian @ self.covariance @ jacobian.T)

    def jacobian_at(self, pose: Array, time: float) -> Array:
        """(6, SIZE) error of a frame that is fixed to the body, and has `pose` at a nearby time."""
        out, arm = np.zeros((6, SIZE)), lever(pose[:3, 3] - self.pose[:3, 3])
        out[:, POSE], out[:, TWIST] = arm, (time - self.time) * arm
        return out


def surprise(state: State, jacobian: Array, residual: Array, noise: Array) -> float:
    """The χ² of a measurement's residual."""
    spread = jacobian @ state.covariance @ jacobian.T + noise
    return float(residual @ np.linalg.solve(spread, residual))


def updated(state: State, jacobian: Array, residual: Array, noise: Array) -> State:
    """The Kalman update for the measurement `residual = jacobian @ error + noise`."""
    shared = jacobian @ state.covariance
    gain = np.linalg.solve(shared @ jacobian.T + noise, shared).T
    kept = IDENTITY - gain @ jacobian
    covariance = kept @ state.covariance @ kept.T + gain @ noise @ gain.T
    return replace(state.plus(gain @ residual), covariance=semidefinite(covariance))


def semidefinite(covariance: Array) -> Array:
    """Undo the rounding errors of an update from a very wide prior."""
    covariance = (covariance + covariance.T) / 2
    deviations = np.sqrt(np.abs(np.diagonal(covariance)))
    bounds = 1.001 * np.outer(deviations, deviations)
    if np.diagonal(covariance).min() >= 0 and (np.abs(covariance) <= bounds).all():
        return covariance
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.abs(variances) @ axes.T
