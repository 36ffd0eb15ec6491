"""The IMU's part in the filter: its samples, its frame, its first estimates and its record."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.errors import InputWarning
from cga_registration.odometry.height import STANDARD_GRAVITY
from cga_registration.odometry.imu import REWIND, Samples
from cga_registration.odometry.motion_models import Strapdown
from cga_registration.odometry.state import (
    ATTITUDE,
    FORCE_BIAS,
    GRAVITY,
    GYRO_BIAS,
    IDENTITY,
    POSE,
    RATE,
    TIME_OFFSET,
    TWIST,
    VELOCITY,
    State,
)
from cga_registration.poses import cross_matrix, difference, inverse, lever
from cga_registration.registration.inputs import checked_pose

# Standard deviations before anything is known.
FIRST_GYRO_BIAS, FIRST_FORCE_BIAS = 0.02, 0.1
"""In rad/s and m/s²."""
FIRST_GRAVITY = 4.0
"""In m/s². The first samples may come from the middle of a stride."""
STILL = 0.5
"""In m/s². The force of an IMU at rest is this near gravity's, and a moving one's is a guess."""
FIRST_TIME_OFFSET = 0.02
"""In seconds."""
SURE_VERTICAL = math.radians(2)
"""The standard deviation of gravity's direction, below which it is given out."""
GYRO_ERROR = math.radians(2)
"""A sound gyroscope predicts the attitude at the next scan better than this."""
MOST_FAULTS, PAUSE = 5.0, 10.0
"""After so many more bad predictions than good ones, the IMU is left out for so many seconds."""
SAME_MOUNTING = 1e-3


class Inertial:
    """Gives the filter a motion model, while the IMU has samples and agrees with the scans."""

    def __init__(self) -> None:
        self.samples = Samples()
        self.mounting = np.eye(4)
        """T_base_imu."""
        self._faults = 0.0
        self._resumes = -math.inf

    @property
    def is_sound(self) -> bool:
        """Whether its recent predictions have been good, but for one at most."""
        return self._faults <= 1

    def add(self, samples: ArrayLike, mounting: ArrayLike | None) -> None:
        """As `Tracker.add_imu`."""
        if mounting is not None and not np.array_equal(mounting, self.mounting):
            mounting = checked_pose(mounting, "the IMU's mounting")
        self.samples = self.samples.extended(samples)
        self.mounting = np.eye(4) if mounting is None else np.array(mounting, np.float64)

    def model(self, state: State, *times: float) -> Strapdown | None:
        """For the span of the state's time and these. Samples that are too old are dropped."""
        if not len(self.samples.rows):
            return None
        first, last = (f(state.time, *times) + state.values[TIME_OFFSET] for f in (min, max))
        self.samples = self.samples.between(first - REWIND, math.inf)
        samples, paused = self.samples.between(first, last), 0 < self._resumes - first <= PAUSE
        return Strapdown(samples) if samples.cover(first, last) and not paused else None

    def record(self, prior: State, posterior: State | None) -> None:
        """Compare an attitude that the gyroscope predicted with the one that a scan showed, if it
        could be matched from there."""
        error = difference((posterior or prior).pose, prior.pose)[3:]
        allowed = GYRO_ERROR**2 + 9 * np.trace(prior.covariance[ATTITUDE, ATTITUDE])
        sound = posterior is not None and error @ error < allowed
        self._faults = max(self._faults - 0.2, 0.0) if sound else self._faults + 1
        if self._faults >= MOST_FAULTS:
            self._faults, self._resumes = MOST_FAULTS - 2, prior.time + PAUSE
            advice = "Check its mounting, its units (rad/s) and its clock."
            message = f"The IMU is left out: its turns disagree with the scans. {advice}"
            warnings.warn(message, InputWarning, stacklevel=2)


def uncalibrated(state: State, time_offset: float) -> State:
    """With what is known of an IMU before it has been used."""
    state = state.with_prior(GYRO_BIAS, 0.0, FIRST_GYRO_BIAS)
    state = state.with_prior(FORCE_BIAS, 0.0, FIRST_FORCE_BIAS)
    return state.with_prior(slice(TIME_OFFSET, TIME_OFFSET + 1), time_offset, FIRST_TIME_OFFSET)


def with_first_gravity(state: State, model: Strapdown) -> State:
    """Takes the mean specific force for gravity, and leaves it to the scans to correct that."""
    forces = model.samples.rows[:, 4:]
    force = state.pose[:3, :3] @ forces.mean(axis=0)
    length = math.sqrt(force @ force)
    if not 0.5 < length / STANDARD_GRAVITY < 1.5:
        return state.with_prior(GRAVITY, -force, FIRST_GRAVITY)
    # Its size is known, so that a robot whose scans do not show its height does not seem to fall.
    up, at_rest = force / length, abs(length - STANDARD_GRAVITY) + forces.std(axis=0).max() < STILL
    gravity, size = (-force, FIRST_FORCE_BIAS) if at_rest else (-STANDARD_GRAVITY * up, STILL)
    across = FIRST_GRAVITY**2 * (np.eye(3) - np.outer(up, up))
    return state.with_prior(GRAVITY, gravity, size).widened(GRAVITY, across)


def at_body(state: State, old: Array, new: Array) -> State:
    """Restate the state of the body T_base_old for T_base_new."""
    pose, values, jacobian = state.pose @ inverse(old) @ new, state.values.copy(), IDENTITY.copy()
    arm = (pose - state.pose)[:3, 3]
    values[VELOCITY] -= cross_matrix(arm) @ values[RATE]
    jacobian[POSE, POSE] = jacobian[TWIST, TWIST] = lever(arm)
    return replace(state, pose=pose, values=values).transformed(jacobian)


def vertical(state: State) -> Array | None:
    """The direction against gravity in the odometry frame, if the filter is sure of it."""
    gravity = state.values[GRAVITY]
    length, variance = math.sqrt(gravity @ gravity), np.trace(state.covariance[GRAVITY, GRAVITY])
    earthly = abs(length / STANDARD_GRAVITY - 1) < 0.15
    return -gravity / length if earthly and variance < 3 * (SURE_VERTICAL * length) ** 2 else None
