"""The iterated Kalman update of the state from one scan: point-to-plane ICP in continuous time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.odometry.motion_models import Path
from cga_registration.odometry.scan import Scan
from cga_registration.odometry.state import MOTION, POSE, SIZE, TWIST, State, semidefinite
from cga_registration.poses import both_axes, difference, displaced

INDEPENDENT_POINTS = 150
"""A scan's residuals share their errors, so that it is worth only this many of them."""
# Lengths are in the reference's voxels.
LEAST_NOISE = 0.03
"""No residual is trusted beyond this."""
INLIER = 0.5
"""The largest residual of a point that lies on the reference."""
FIRST_SCALE, LAST_SCALE = 0.5, 0.1
"""Of the robust weights, at the widest and once the pose has converged."""
CONVERGED = 0.06
"""A step that moves the points less than this is the last."""
MOST_ITERATIONS = 10
_EYE, _NO_TWISTS = np.eye(12), np.empty((0, 6))


@dataclass(frozen=True)
class Reference:
    """The surfels that a scan is matched against."""

    surfels: kernels.LocalMap | kernels.Surface
    pose: Array | None = None
    """Of the odometry frame in theirs, if the two differ."""


@dataclass(frozen=True)
class Match:
    """The result of an update."""

    state: State
    surprise: float
    """The χ² of the correction under the prior."""
    correspondences: Floats
    """(8, N), as `kernels.match` gives them."""
    degeneracy: Array
    """(F, 6) shifts and turns of the body that the update has left out."""

    @cached_property
    def overlap(self) -> float:
        """The share of the points that are inliers."""
        residuals = self.correspondences[6]
        return np.count_nonzero(np.abs(residuals) < INLIER) / max(len(residuals), 1)

    @property
    def rmse(self) -> float:
        """Of the inliers, in voxels."""
        residuals = self.correspondences[6][np.abs(self.correspondences[6]) < INLIER]
        return math.sqrt(residuals @ residuals / max(len(residuals), 1))


@dataclass(frozen=True)
class ScanMatcher:
    """A measurement model for one scan."""

    scan: Scan
    path: Path
    extrinsics: Array
    """T_body_source."""
    rigid: bool = False
    """Whether the scan keeps the shape that the prior gives it, and says nothing of the twist."""

    def update(
        self,
        prior: State,
        reference: Reference,
        start: State | None = None,
        degeneracy: Array = _NO_TWISTS,
        scale: float = FIRST_SCALE,
    ) -> Match:
        """Iterate from `start`, or from the prior. (F, 6) twists of `degeneracy` are left out.
        `scale` is that of the robust weights at first."""
        state, voxel = start or prior, reference.surfels.voxel
        error, P = start.minus(prior) if start else np.zeros(SIZE), prior.covariance[:, MOTION]
        lengths = np.repeat([1.0, self.scan.extent], 3) / voxel
        lengths = np.concatenate([lengths, lengths * self.scan.half * (not self.rigid)])
        for _ in range(MOST_ITERATIONS):
            shaped = replace(state, values=prior.values) if self.rigid else state
            information, gradient, correspondences = self._equations(shaped, reference, scale)
            if len(degeneracy):
                information, gradient = marginalised(information, gradient, degeneracy)
            gain = _inverse(_EYE + information @ P[MOTION])
            pull = gain @ (information @ error[MOTION] - gradient)
            step, error = (P[MOTION] @ pull - error[MOTION]) * lengths, P @ pull
            state, moved = prior.plus(error), math.sqrt(step @ step)
            if moved < CONVERGED and scale <= 2 * LAST_SCALE:
                break
            scale = max(min(moved, scale), 0.3 * scale, LAST_SCALE)
        covariance = prior.covariance - P @ gain @ information @ P.T
        state = replace(state, covariance=semidefinite(covariance))
        return Match(state, float(pull @ error[MOTION]), correspondences, degeneracy)

    def poses(self, state: State) -> tuple[Array, Array]:
        """(K, 4, 4) poses of the source during the scan, and its pose at the stamp."""
        poses, scan = self.path.poses(state) @ self.extrinsics, self.scan
        place = -scan.first / (2 * scan.half or 1.0) * (len(poses) - 1)
        row = int(place)
        if place == row:
            return poses, poses[row]
        return poses, displaced(poses[row], (place - row) * difference(poses[row + 1], poses[row]))

    def _equations(
        self, state: State, reference: Reference, scale: float
    ) -> tuple[Array, Array, Floats]:
        """The information and the gradient of the cost, over the pose and the twist."""
        scan, frame = self.scan, reference.pose
        poses, centre = self.path.poses(state) @ self.extrinsics, state.pose[:, 3]
        if frame is not None:
            poses, centre = frame @ poses, frame @ centre
        sums, correspondences = kernels.match(
            reference.surfels, scan.sample, poses, scan.first, scan.last, centre[:3], scale
        )
        # The weights only rank the points. Their scale comes from the residuals that remain.
        inliers = int(np.count_nonzero(np.abs(correspondences[6]) < INLIER)) or 1
        variance = sums[12, 12] / inliers + (LEAST_NOISE / LAST_SCALE) ** 2 / 4
        equations = sums[:12] * (min(INDEPENDENT_POINTS / inliers, 1.0) / variance)
        if self.rigid:
            equations[TWIST], equations[:, TWIST] = 0.0, 0.0
        information, gradient = equations[:, :12], equations[:, 12]
        if frame is None:
            return information, gradient, correspondences
        turn = _twice(both_axes(frame[:3, :3]))
        return turn.T @ information @ turn, gradient @ turn, correspondences


def marginalised(information: Array, gradient: Array, twists: Array) -> tuple[Array, Array]:
    """What remains of a scan's equations if it says nothing along (F, 6) twists, or their rates."""
    free = _twice(twists)
    along = information @ free.T
    shares = along @ np.linalg.pinv(free @ along, 1e-12, hermitian=True)
    return information - shares @ along.T, gradient - shares @ (free @ gradient)


def _twice(rows: Array) -> Array:
    """The same rows, once for the pose and once for the twist."""
    out = np.zeros((2 * len(rows), 12))
    out[: len(rows), POSE] = out[len(rows) :, TWIST] = rows
    return out


def _inverse(matrix: Array) -> Array:
    try:
        return np.asarray(np.linalg.inv(matrix), np.float64)
    except np.linalg.LinAlgError:  # a prior so wide that the identity is lost in rounding
        return np.asarray(np.linalg.pinv(matrix), np.float64)
