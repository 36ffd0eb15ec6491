"""Carries the last scan's estimate on to later times, for output at the IMU's rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cga_registration.arrays import Array
from cga_registration.odometry.imu import Samples
from cga_registration.odometry.motion_models import ConstantVelocity, Strapdown, predicted
from cga_registration.odometry.scan import checked_stamp
from cga_registration.odometry.state import POSE, TIME_OFFSET, TWIST, State
from cga_registration.poses import about, both_axes, inverse, lever


@dataclass(frozen=True)
class Prediction:
    """The base at one time."""

    odometry: Array
    """4x4 in the odometry frame, in which it never jumps."""
    pose: Array | None
    """4x4 in the map. None while lost."""
    covariance: Array
    """6x6 of `pose`, in the order of a Result's. While lost, of the motion since the last scan."""
    linear: Array
    angular: Array
    """Velocities in the base's own axes."""
    twist_covariance: Array


@dataclass(frozen=True)
class Predictor:
    """A copy of the estimate after one scan. Any thread may use it."""

    state: State
    body: Array
    """T_base_body."""
    extent: float
    samples: Samples | None
    """None if the IMU is not in use."""
    located: tuple[Array, Array, Array] | None = None
    """The scan's pose in the odometry frame and in the map, and the covariance of the latter."""

    def at(self, stamp: float, samples: ArrayLike | None = None) -> Prediction:
        """The prediction for a time near the scan. `samples` are newer rows of the IMU."""
        before, stamp = self.state, checked_stamp(stamp)
        model: Strapdown | ConstantVelocity = ConstantVelocity.of(self.extent)
        if self.samples is not None:
            span = np.sort([before.time, stamp]) + before.values[TIME_OFFSET]
            known = self.samples if samples is None else self.samples.extended(samples)
            known = known.between(*span)
            model = Strapdown(known) if known.cover(*span) else model
        state = predicted(before, model.transition(before, stamp))
        base = state.pose @ inverse(self.body)
        arm = lever((base - state.pose)[:3, 3])
        to_base = both_axes(base[:3, :3].T) @ arm
        twist, pose = to_base @ state.values[TWIST], None
        covariance = arm @ state.covariance[POSE, POSE] @ arm.T
        if self.located:
            own, in_map, at_scan = self.located
            T_map_odometry = in_map @ inverse(own)
            pose, turn = T_map_odometry @ base, both_axes(T_map_odometry[:3, :3])
            covariance = turn @ covariance @ turn.T + about(at_scan, (pose - in_map)[:3, 3])
        spread = to_base @ state.covariance[TWIST, TWIST] @ to_base.T
        return Prediction(base, pose, covariance, twist[:3], twist[3:], spread)
