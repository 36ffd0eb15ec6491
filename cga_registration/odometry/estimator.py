"""The odometry filter: one iterated error-state Kalman filter over IMU, scans and wheels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.odometry import drift, inertial
from cga_registration.odometry.association import Association
from cga_registration.odometry.compensation import Compensation, skew
from cga_registration.odometry.correction import corrected
from cga_registration.odometry.height import Climb
from cga_registration.odometry.imu import REWIND
from cga_registration.odometry.inertial import Inertial
from cga_registration.odometry.local_map import LocalMap
from cga_registration.odometry.motion_models import (
    ConstantVelocity,
    MotionModel,
    Strapdown,
    mistimed,
    predicted,
    with_unknown_twist,
)
from cga_registration.odometry.prediction import Predictor
from cga_registration.odometry.scan import Scan
from cga_registration.odometry.scan_matching import Reference, ScanMatcher
from cga_registration.odometry.state import CLONE, IDENTITY, POSE, SIZE, TWIST, State
from cga_registration.odometry.step import Step
from cga_registration.odometry.wheels import GATE, Wheels, uncalibrated
from cga_registration.poses import difference, inverse
from cga_registration.registration.surfaces.pyramid import Pyramid

EXTENT_MEMORY = 0.98
"""The extent shrinks by no more than this on each scan: a wall close by does not slow a robot."""
KNOWN_TWIST = 1.5
"""Voxels. A twist is known once its error moves the ends of a scan by less."""
LONGEST_PREDICTION = 15.0
"""Seconds. After as long with no IMU, a velocity says no more about where the robot is."""
PATIENCE = 3
"""After this many scans in a row that do not match, it may be the twist that is wrong."""
LEAST_MATCHED = 200
"""A sample with fewer points would add more error to the prediction than it takes out."""
_NONE = np.zeros((6, 6))


@dataclass(frozen=True)
class _Latest:
    """What is kept of the last scan, so that its deskewing can be reviewed."""

    scan: Scan
    model: MotionModel
    step: Step
    twist: Array
    """The mean since the scan before."""


class Estimator:
    """For each scan, call `track` and `insert`, and then `review` if a map is at hand."""

    def __init__(self) -> None:
        self.imu = Inertial()
        self.restart()

    def restart(self) -> None:
        """Forget all but the IMU's samples."""
        self.local_map = LocalMap()
        self._association, self._wheels = Association(self.local_map), Wheels()
        self._compensation = Compensation()
        self._state: State | None = None
        self._body: Array | None = None
        """T_base_imu, once the IMU has been used."""
        self._latest: _Latest | None = None
        self._extent, self._failures = 0.0, 0

    def rewinds(self, stamp: float) -> bool:
        """Whether the clock has started again, as when a bag loops."""
        return self._latest is not None and stamp < self._latest.scan.stamp - REWIND

    def track(self, timed: Scan, config: Config) -> Step:
        """Predict, correct by the scan and then by the wheels, and say where the scan was taken."""
        scan = timed if config.compensation == "on" or self._compensation.is_on else timed.rigid()
        same_place = bool(self._latest and self._latest.step.matched)
        self._extent = max(scan.extent, EXTENT_MEMORY * self._extent * same_place)
        before, model = self._prepared(timed, scan.middle, config)
        transition = model.transition(before, scan.middle)
        prior = predicted(before, transition)
        if self._latest and scan.stamp < self._latest.scan.stamp:  # the clock may have been set
            prior = mistimed(prior, self._latest.scan.stamp - scan.stamp)
        matcher, blind = self._matcher(scan, model, prior), self.local_map.shows_nothing(scan)
        comparable = bool(self.local_map.scans) and not blind
        dense, wheels = len(scan.sample) >= LEAST_MATCHED, self._wheels
        association = self._association if comparable and dense else None
        found = corrected(prior, matcher, association, wheels, wheels.step(scan.odometry))
        state, match, inertial_step = found.state, found.match, isinstance(model, Strapdown)
        if inertial_step and (match or (found.failed and not self._association.rigid)):
            self.imu.record(prior, match.state if match else None)
            if not self.imu.is_sound:
                self._compensation.reopen()

        gained, aided = _NONE, found.wheeled or (inertial_step and self.imu.is_sound)
        self._failures = self._failures + 1 if found.failed else 0
        if self._failures >= PATIENCE and not aided:
            state = with_unknown_twist(state, self._extent)
        if match and not found.wheeled:
            state = drift.unmeasured_twist_kept(state, prior, match.degeneracy, self._extent)
        if not blind:
            state, gained = drift.released(state, found.degeneracy, self._extent)
        motion, voxel = difference(state.pose, before.pose), self.local_map.voxel
        unsettled = found.dispute * found.unsettled
        step = replace(
            self._place(matcher, state),
            drift=gained + drift.of_matching(found, motion, voxel, self._extent),
            unmeasured=(_NONE if aided else gained) + np.outer(unsettled, unsettled),
            matched=comparable and not found.failed,
            steady=bool(association and association.steady),
            blind=blind,
            overlap=match.overlap if match else 0.0,
            rmse=match.rmse * voxel if match else 0.0,
            slipping=self._wheels.slipping,
        )
        seconds = scan.middle - before.time
        if inertial_step and seconds > 0 and step.up is not None:
            step = replace(step, climb=Climb.of(before, transition, state))
        self._latest = _Latest(timed, model, step, motion / seconds if seconds else motion)
        grown = self.local_map.scans > 1  # a first scan has the shape of an unknown twist
        if match and grown and (revised := self._vote(self.local_map.fine, config)):
            return replace(step, cloud=revised.cloud, pose=revised.pose, skew=revised.skew)
        return step

    def insert(self, surfels: Pyramid, level: int) -> None:
        """Add the last step's cloud to the local map."""
        assert self._state and self._latest
        step, local = self._latest.step, self.local_map
        if step.blind:
            return
        if self._association.rigid or not step.matched:
            local.clear()
        local.insert(surfels, level, step.pose, self._extent, step.overlap)
        self._association.rigid = local.scans == 1 and not self._knows_twist()

    def review(self, reference: Reference, config: Config) -> Step | None:
        """Test the last scan's deskewing against a prior map. Returns a step to use in its place,
        if it has changed. The filter takes nothing else from the map."""
        if revised := self._vote(reference, config):
            return revised
        assert self._state and self._latest
        state, latest, scan = self._state, self._latest, self._latest.scan
        if self._knows_twist() or latest.step.blind or state.time != scan.middle:
            return None
        # The first scan of a moving sensor: only its shape can tell the twist.
        matcher, lengths = self._matcher(scan, latest.model, state), [1.0, 1 / scan.extent]
        prior = state.with_prior(POSE, 0.0, reference.surfels.voxel * np.repeat(lengths, 3))
        found = matcher.update(prior, reference).state
        change = (found.values - state.values)[TWIST]
        moves = change @ np.linalg.solve(found.covariance[TWIST, TWIST], change) > GATE
        state = replace(found, pose=state.pose, values=(found if moves else state).values)
        return Step.of(matcher, state)

    @property
    def predictor(self) -> Predictor | None:
        """For the times after the last scan."""
        if self._state is None or self._latest is None:
            return None
        samples = self.imu.samples if isinstance(self._latest.model, Strapdown) else None
        return Predictor(self._state, self._body_pose, self._extent, samples)

    @property
    def _body_pose(self) -> Array:
        return np.eye(4) if self._body is None else self._body

    def _prepared(self, scan: Scan, time: float, config: Config) -> tuple[State, MotionModel]:
        """The last state, in the frame of the model that will predict it."""
        state = self._state
        if state is None:
            state = State(time, np.eye(4), np.eye(4), np.zeros(SIZE), np.zeros((SIZE, SIZE)))
            state = with_unknown_twist(
                inertial.uncalibrated(uncalibrated(state), config.imu_time_offset), self._extent
            )
        model = self.imu.model(state, scan.stamp + scan.first, scan.stamp + scan.last)
        if model is None:
            state = replace(state, time=max(state.time, time - LONGEST_PREDICTION))
            return state, ConstantVelocity.of(self._extent, metric=scan.odometry is not None)
        if (
            self._body is None
            or np.abs(self._body - self.imu.mounting).max() > inertial.SAME_MOUNTING
        ):
            state = inertial.at_body(state, self._body_pose, self.imu.mounting)
            self._body = self.imu.mounting
        if not (self._latest and isinstance(self._latest.model, Strapdown)):
            state = inertial.with_first_gravity(state, model)
        return state, model

    def _matcher(self, scan: Scan, model: MotionModel, state: State) -> ScanMatcher:
        extrinsics = inverse(self._body_pose) @ scan.mounting
        return ScanMatcher(scan, model.path(state, scan.half), extrinsics)

    def _knows_twist(self) -> bool:
        assert self._state and self._latest
        deviations = np.sqrt(np.abs(np.diagonal(self._state.covariance)[TWIST]))
        return skew(self._latest.scan, deviations) < KNOWN_TWIST * self.local_map.voxel

    def _place(self, matcher: ScanMatcher, state: State) -> Step:
        """Adopt a state, and keep the base's pose at its stamp for the wheels' next step."""
        step, jacobian = Step.of(matcher, state), IDENTITY.copy()
        base = step.pose @ inverse(step.mounting)
        jacobian[CLONE] = state.jacobian_at(base, step.stamp)
        self._state = replace(state, clone=base).transformed(jacobian)
        return step

    def _vote(self, reference: Reference, config: Config) -> Step | None:
        """Returns the last step anew, if the choice to deskew has changed."""
        assert self._state and self._latest
        state, latest, scan = self._state, self._latest, self._latest.scan
        own, values = state.values[TWIST], state.values.copy()
        # Scans that are deskewed already pull the filter's twist towards zero.
        if skew(scan, own) < skew(scan, latest.twist) * 0.7 and not isinstance(
            latest.model, Strapdown
        ):
            values[TWIST] = latest.twist
        automatic = config.compensation == "auto" and not latest.step.blind
        deviations = np.sqrt(np.abs(np.diagonal(state.covariance)[TWIST]))
        if not (
            automatic and self._compensation.is_due(scan, values[TWIST], deviations, reference)
        ):
            return None
        state = replace(state, time=scan.middle, values=values)
        matcher = self._matcher(scan, latest.model, state)
        if not self._compensation.vote(matcher, state, reference):
            return None
        if not self._compensation.is_on:
            state = replace(state, time=scan.stamp)
            matcher = self._matcher(scan.rigid(), latest.model, state)
        if isinstance(latest.model, Strapdown):  # its estimates have made up for the wrong choice
            state = inertial.uncalibrated(state, config.imu_time_offset)
            state = inertial.with_first_gravity(state, latest.model)
        self.local_map.clear()
        self._latest = replace(latest, step=self._place(matcher, state))
        return self._latest.step
