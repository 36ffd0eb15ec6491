"""Where an estimate goes between scans: by odometry, or else at the velocity that scans showed."""

from __future__ import annotations

import math

import numpy as np

from cga_registration.arrays import Array
from cga_registration.poses import inverse
from cga_registration.registration.search.verticals import sweep_axis
from cga_registration.registration.tracking.estimate import Estimate
from cga_registration.registration.tracking.frame import Frame, Moment
from cga_registration.registration.tracking.gauge import Gauge
from cga_registration.registration.tracking.motion import (
    ACCELERATION,
    SHORTEST_STEP,
    SPEED,
    Velocity,
)

LONGEST_COAST = 4.0
"""Seconds after which the last velocity says no more than none does."""


class Course:
    """The base's motion since `moment`. It is the same for every place where the base might be."""

    def __init__(self, moment: Moment) -> None:
        self.moment = moment
        self.velocity: Velocity | None = None
        self.slipping = False
        """Whether odometry has been in doubt since a scan last fixed every direction."""
        self._slip = np.zeros(3)
        self._anchor: tuple[float, Array] | None = None
        """A recent fix: its time, and the base's pose then in its frame now."""
        self._blind = self._wander = self._blurred = 0.0

    def advance(self, estimate: Estimate, moment: Moment) -> Estimate:
        """Move an estimate of the last scan's pose to this one's. `widened` must follow."""
        seconds, step = moment.stamp - self.moment.stamp, moment.step
        base = estimate.moved(inverse(self.moment.mounting))
        if step:
            motion, self.velocity = step.motion, step.velocity
            self._slip = self._slip + step.jolt
            self.slipping |= bool(step.jolt.any())
            base = base.driven(motion, self._slip)
        else:
            self._blind += abs(seconds)
            if self._blind > LONGEST_COAST:
                self.velocity = None
            motion = self.velocity.over(seconds) if self.velocity else np.eye(4)
            speed = ACCELERATION * self._blind if self.velocity else SPEED
            self._wander = max(self._wander, speed * self._blind * moment.extent)
            base = base.moved(motion)
        if self._anchor:
            self._anchor = self._anchor[0], inverse(motion) @ self._anchor[1]
        self.moment = moment
        return base.moved(moment.mounting)

    def widened(self, estimate: Estimate, frame: Frame) -> Estimate:
        """Add what an unknown motion may have done since this was last asked."""
        if self._wander == self._blurred:
            return estimate
        voxels = math.sqrt(self._wander**2 - self._blurred**2) / frame.pair.voxel
        self._blurred = self._wander
        pair = frame.pair
        grounded = frame.up is not None or sweep_axis(pair.target)[2] == 1
        return estimate.blurred(Gauge(pair, estimate.pose), voxels, grounded)

    def correct(self, predicted: Array, corrected: Array) -> None:
        """Note that a scan has moved the pose."""
        if self._anchor:
            mounting = self.moment.mounting
            change = mounting @ inverse(corrected) @ predicted @ inverse(mounting)
            self._anchor = self._anchor[0], change @ self._anchor[1]

    def fix(self, frame: Frame, exact: bool) -> None:
        """Note that a scan has fixed every direction. Velocities are taken at mid-scan, where a
        wrong one has not biased the pose."""
        (delay, motion), mounting = frame.middle, self.moment.mounting
        time, pose = self.moment.stamp + delay, mounting @ motion @ inverse(mounting)
        if self._anchor is None or time - self._anchor[0] > SHORTEST_STEP:
            if self._anchor and not self.moment.step and time - self._anchor[0] < LONGEST_COAST:
                self.velocity = Velocity.between(self._anchor[1], pose, time - self._anchor[0])
            self._anchor = time, pose
        self._blind = self._wander = self._blurred = 0.0
        if exact:
            self.slipping, self._slip = False, np.zeros(3)
