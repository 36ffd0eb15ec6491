"""Motion models: they predict the state, and give the body's path during a scan."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from cga_registration.arrays import Array
from cga_registration.odometry.imu import LONGEST_GAP, Samples, preintegrate
from cga_registration.odometry.state import (
    ATTITUDE,
    DRIFT,
    FORCE_BIAS,
    GRAVITY,
    GYRO_BIAS,
    IDENTITY,
    POSE,
    POSITION,
    RATE,
    SIZE,
    TIME_OFFSET,
    TWIST,
    VELOCITY,
    WHEEL_SCALE,
    WHEEL_TURN,
    State,
)
from cga_registration.poses import cross_matrix, lever, rotation_of, rotations_of

ACCELERATION = 0.06
"""Noise density of the velocity, in extents per second and √s. An extent is the size of what the
sensor sees: things move faster on roads than in rooms, whatever the unit."""
LEAST_ACCELERATION = 1.5
"""The same in m/s/√s, where the unit is known: a robot can brake hard in a small room too."""
ANGULAR_ACCELERATION = 0.7
"""Noise density of the turn rate, in rad/s/√s."""
UNKNOWN_SPEED, UNKNOWN_RATE = 0.6, 0.5
"""Standard deviations of an unknown twist, in extents per second and rad/s."""
VIBRATION = 0.04
"""Noise density of the attitude, in rad/√s: shaking that no rate explains."""
GYRO_BIAS_WALK, FORCE_BIAS_WALK = 1e-4, 1e-3
"""In rad/s/√s and m/s²/√s."""
GRAVITY_WALK = 2e-3
"""In m/s²/√s. Gravity turns in the odometry frame, as that drifts."""
TIME_OFFSET_WALK = 1e-4
"""In s/√s."""
WHEEL_SCALE_WALK, WHEEL_TURN_WALK = 2e-4, 2e-5
"""Of the wheels' scale, and of their turn per metre, in 1/√m and rad/m/√m."""
STEP, MOST_STEPS = 0.01, 512
"""Seconds over which the IMU's samples are averaged, and the most steps of one prediction."""
SLOPE_SPAN = 0.025
"""Seconds to each side, over which the angular acceleration is measured."""
KNOTS = 11
"""Poses that describe the path during a scan. The middle one is the state's."""
_BIASES, _EYE = slice(GYRO_BIAS.start, FORCE_BIAS.stop), np.eye(3)


@dataclass(frozen=True)
class Transition:
    """A prediction: `error = jacobian @ previous_error + noise`."""

    state: State
    jacobian: Array
    noise: Array
    """(SIZE, SIZE)."""


@dataclass(frozen=True)
class Path:
    """The body's poses at some seconds from the state's time, as a function of the state."""

    seconds: Array
    """(K,)."""
    rotations: Array | None = None
    """(K, 3, 3) from the IMU, as are the next two. None for a screw motion."""
    positions: Array | None = None
    rate: Array | None = None
    """The state's turn rate that the IMU's rotations stand for."""

    def poses(self, state: State) -> Array:
        """(K, 4, 4)."""
        R, seconds, values = state.pose[:3, :3], self.seconds[:, None], state.values
        out = np.zeros((len(seconds), 4, 4))
        if self.rotations is None or self.positions is None or self.rate is None:
            turns = seconds * values[RATE]
            out[:, :3, :3] = rotations_of(turns) @ R
            shifts = _mean_rotations(turns) @ values[VELOCITY] * seconds
        else:
            out[:, :3, :3] = R @ self.rotations
            if (extra := values[RATE] - self.rate).any():
                out[:, :3, :3] = rotations_of(seconds * extra) @ out[:, :3, :3]
            falling = values[VELOCITY] + values[GRAVITY] * (seconds / 2)
            shifts = falling * seconds + self.positions @ R.T
        out[:, :3, 3], out[:, 3, 3] = state.pose[:3, 3] + shifts, 1.0
        return out


STILL = Path(np.zeros(1))
"""Of a scan that is taken as it is."""


class MotionModel(Protocol):
    """Predicts the state. Time may also run backwards a little."""

    def transition(self, state: State, time: float) -> Transition:
        """The mean at another time, with the Jacobian and the noise of its error."""

    def path(self, state: State, half: float) -> Path:
        """The path at KNOTS even times, from `half` seconds before the state to as many after."""


def predicted(state: State, step: Transition) -> State:
    """The Kalman prediction."""
    F, Q, shift = step.jacobian, step.noise, step.state.pose[:3, 3] - state.pose[:3, 3]
    travel = math.sqrt(shift @ shift)
    F[DRIFT, DRIFT] = lever(shift)
    Q[WHEEL_SCALE, WHEEL_SCALE] = WHEEL_SCALE_WALK**2 * travel
    Q[WHEEL_TURN, WHEEL_TURN] = WHEEL_TURN_WALK**2 * travel
    return replace(step.state, covariance=F @ state.covariance @ F.T + Q)


def with_unknown_twist(state: State, extent: float) -> State:
    """Half of the twist that was believed is kept as its mean."""
    deviations = np.repeat([UNKNOWN_SPEED * extent, UNKNOWN_RATE], 3)
    return state.with_prior(TWIST, state.values[TWIST] / 2, deviations)


def mistimed(state: State, seconds: float) -> State:
    """As uncertain along its path as if its time were off by this much, and by one scan more."""
    motion = state.values[TWIST] * (seconds + LONGEST_GAP)
    return state.widened(POSE, np.outer(motion, motion))


@dataclass(frozen=True)
class ConstantVelocity:
    """A screw motion, disturbed by white acceleration."""

    acceleration: float
    """Its noise density, in the clouds' unit per second and √s."""

    @classmethod
    def of(cls, extent: float, metric: bool = False) -> ConstantVelocity:
        """For a sensor that sees things of this size, which is in metres if `metric`."""
        return cls(max(ACCELERATION * extent, LEAST_ACCELERATION * metric))

    def transition(self, state: State, time: float) -> Transition:
        """As in `MotionModel`."""
        dt, velocity = time - state.time, state.values[VELOCITY]
        turn = state.values[RATE] * dt
        R, mean = rotation_of(turn), _mean_rotations(turn[None])[0]
        pose, values = state.pose.copy(), state.values.copy()
        pose[:3, :3], values[VELOCITY] = R @ pose[:3, :3], R @ velocity
        pose[:3, 3] += mean @ velocity * dt
        F, Q = IDENTITY.copy(), np.zeros((SIZE, SIZE))
        F[ATTITUDE, ATTITUDE] = F[VELOCITY, VELOCITY] = R
        F[POSITION, VELOCITY] = F[ATTITUDE, RATE] = mean * dt
        F[VELOCITY, RATE] = -cross_matrix(values[VELOCITY]) @ mean * dt
        late, third = rotation_of(turn * (2 / 3)), rotation_of(turn / 3)
        F[POSITION, RATE] = -cross_matrix(late @ velocity) @ third * (dt * dt / 2)
        _add_white_noise(Q, POSITION, VELOCITY, self.acceleration**2, dt)
        _add_white_noise(Q, ATTITUDE, RATE, ANGULAR_ACCELERATION**2, dt)
        Q[ATTITUDE, ATTITUDE] += VIBRATION**2 * abs(dt) * _EYE
        return Transition(State(time, pose, state.clone, values, state.covariance), F, Q)

    def path(self, state: State, half: float) -> Path:
        """As in `MotionModel`."""
        return Path(_knots(half))


@dataclass(frozen=True)
class Strapdown:
    """Integrates an IMU, whose frame is the body's. The samples must cover the times asked for."""

    samples: Samples

    def transition(self, state: State, time: float) -> Transition:
        """As in `MotionModel`."""
        dt, R, values = time - state.time, state.pose[:3, :3], state.values.copy()
        count = min(max(round(abs(dt) / STEP), 2), MOST_STEPS)
        step, start = dt / count, state.time + values[TIME_OFFSET]
        seconds = np.arange(count + 3) * step
        seconds[-2:] = dt - SLOPE_SPAN, dt + SLOPE_SPAN
        measured, areas = self.samples.at(start + seconds)
        moved = preintegrate(areas[1:-2] - areas[:-3] - step * values[_BIASES], step)
        turned, gained, shift = R @ moved.rotations, moved.velocities @ R.T, R @ moved.positions[-1]
        rate, force = (measured[0] - values[_BIASES]).reshape(2, 3) @ R.T
        last_rate, last_force = (measured[count] - values[_BIASES]).reshape(2, 3) @ turned[-1].T

        pose = state.pose.copy()
        pose[:3, :3] = turned[-1]
        pose[:3, 3] += (values[VELOCITY] + values[GRAVITY] * (dt / 2)) * dt + shift
        values[VELOCITY] += values[GRAVITY] * dt + gained[-1]
        values[RATE] = last_rate

        # A bias acts through the integral of the rotation, taken at the middle of each step.
        means = (turned[1:] + turned[:-1]) * (step / 2)
        integrals = means.cumsum(axis=0)
        middles = integrals - means / 2
        tilts = cross_matrix(gained[1:] - gained[:-1]) @ middles
        remaining = dt - step / 2 - seconds[:count]
        F = IDENTITY.copy()
        F[POSITION, VELOCITY] = F[VELOCITY, GRAVITY] = dt * _EYE
        F[POSITION, GRAVITY] = dt * dt / 2 * _EYE
        F[POSITION, ATTITUDE], F[VELOCITY, ATTITUDE] = -cross_matrix(np.array([shift, gained[-1]]))
        F[POSITION, GYRO_BIAS] = (remaining @ tilts.reshape(-1, 9)).reshape(3, 3)
        F[VELOCITY, GYRO_BIAS] = tilts.sum(axis=0)
        F[POSITION, FORCE_BIAS] = -step * middles.sum(axis=0)
        F[ATTITUDE, GYRO_BIAS] = F[VELOCITY, FORCE_BIAS] = -integrals[-1]
        F[RATE, RATE], F[RATE, GYRO_BIAS] = 0.0, -turned[-1]
        # A later window of samples gains its end and loses its start.
        F[POSITION, TIME_OFFSET] = gained[-1] - force * dt - F[POSITION, ATTITUDE] @ rate
        F[ATTITUDE, TIME_OFFSET] = last_rate - rate
        F[VELOCITY, TIME_OFFSET] = last_force - force - F[VELOCITY, ATTITUDE] @ rate
        F[RATE, TIME_OFFSET] = turned[-1] @ (measured[-1] - measured[-2])[:3] / (2 * SLOPE_SPAN)

        gyro, accelerometer = self.samples.noise(start, start + dt)
        Q = np.diag(_WALKS * abs(dt))
        _add_white_noise(Q, POSITION, VELOCITY, accelerometer, dt)
        Q[ATTITUDE, ATTITUDE], Q[RATE, RATE] = gyro * abs(dt) * _EYE, gyro / SLOPE_SPAN * _EYE
        return Transition(State(time, pose, state.clone, values, state.covariance), F, Q)

    def path(self, state: State, half: float) -> Path:
        """As in `MotionModel`."""
        seconds, values = _knots(half), state.values
        if len(seconds) == 1:
            return Path(seconds)
        step, middle = seconds[1] - seconds[0], KNOTS // 2
        areas = self.samples.at(state.time + values[TIME_OFFSET] + seconds)[1]
        moved = preintegrate(areas[1:] - areas[:-1] - step * values[_BIASES], step)
        R, coasted = moved.rotations[middle], seconds[:, None] * moved.velocities[middle]
        positions = (moved.positions - moved.positions[middle] - coasted) @ R
        return Path(seconds, R.T @ moved.rotations, positions, values[RATE])


_WALKS = np.zeros(SIZE)
_WALKS[GYRO_BIAS], _WALKS[FORCE_BIAS] = GYRO_BIAS_WALK**2, FORCE_BIAS_WALK**2
_WALKS[GRAVITY], _WALKS[TIME_OFFSET] = GRAVITY_WALK**2, TIME_OFFSET_WALK**2
_EVEN = np.linspace(-1.0, 1.0, KNOTS)


def _knots(half: float) -> Array:
    return half * _EVEN if half else np.zeros(1)


def _add_white_noise(Q: Array, value: slice, rate: slice, density: float, dt: float) -> None:
    """For a value whose rate takes a random walk of this squared density."""
    walked = density * abs(dt) * _EYE
    Q[value, value], Q[rate, rate] = walked * (dt * dt / 3), walked
    Q[value, rate] = Q[rate, value] = walked * (dt / 2)


def _mean_rotations(turns: Array) -> Array:
    """The left Jacobians of (K, 3) rotation vectors, which bend a straight step into an arc."""
    angles = np.sqrt(np.square(turns).sum(axis=1) + 1e-8)[:, None, None]
    cross = cross_matrix(turns) / angles
    return (
        _EYE + (1 - np.cos(angles)) / angles * cross + (1 - np.sin(angles) / angles) * cross @ cross
    )
