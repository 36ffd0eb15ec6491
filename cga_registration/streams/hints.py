"""What initialpose and pose_fix mean: the base's pose where TF has one, and else the source's.

Both carry a PoseWithCovarianceStamped, of rclpy or rosbags.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import CloudError
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import pose_matrix
from cga_registration.poses import both_axes, inverse
from cga_registration.streams.aids import Aids
from cga_registration.streams.tracks import Hint, Observation

FIXES = 16
"""Most that wait for a scan."""
NEEDS_TRACKING = "it needs tracking, on a held target"
UNKNOWN = 1e6
"""The variance from which `Tracker.observe` takes a direction for unknown."""

Between = Callable[[str, str], Array | None]
"""Gives T_a_b from TF."""


def read_hint(message: Any, target: str, between: Between) -> Hint:
    """Raises CloudError for a message that is of no use."""
    position, turn = message.pose.pose.position, message.pose.pose.orientation
    pose, covariance = _matrix(position, turn), np.reshape(message.pose.covariance, (6, 6))
    if not np.isfinite(covariance).all() or covariance.diagonal().min() < 0:
        raise CloudError("its covariance is not finite, or has a negative variance")
    T = _to_target(message, target, between)
    axes, planar = both_axes(T[:3, :3]), position.z == turn.x == turn.y == covariance[2, 2] == 0
    return Hint(T @ pose, axes @ covariance @ axes.T if covariance.any() else None, bool(planar))


def read_fix(message: Any, target: str, between: Between) -> Observation:
    """The same. Drivers mark what they do not measure by a variance of 0, -1, NaN or a huge one."""
    covariance = np.reshape(message.pose.covariance, (6, 6))
    known = (covariance.diagonal() > 0) & (covariance.diagonal() < UNKNOWN)
    if not known.any():
        raise CloudError("its covariance gives no direction a variance")
    covariance = np.where(np.outer(known, known), covariance, np.diag(~known * 2 * UNKNOWN))
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance + covariance.T)[0] < 0:
        raise CloudError("its covariance is not positive definite")
    turn = message.pose.pose.orientation if known[3:].any() else None
    T = _to_target(message, target, between)
    pose, axes = T @ _matrix(message.pose.pose.position, turn), both_axes(T[:3, :3])
    covariance = axes @ (covariance + covariance.T) @ axes.T / 2
    return Observation(pose, covariance, stamp_seconds(message.header.stamp) or None)


def hint_of_body(hint: Hint, aids: Aids, base: str, only_base: bool) -> Hint:
    """For the frame that is tracked. With `only_base`, a hint never means the source."""
    if aids.body == base:
        return hint
    if only_base:
        raise CloudError(f"TF does not join {base} to {aids.body}")
    return hint if aids.mounting is None else hint.of(inverse(aids.mounting))


def fix_of_body(fix: Observation, aids: Aids, base: str, only_base: bool) -> Observation:
    """A fix means the same frame as a hint does."""
    hint = hint_of_body(Hint(fix.pose, fix.covariance, planar=False), aids, base, only_base)
    assert hint.covariance is not None
    return Observation(hint.pose, hint.covariance, fix.stamp)


def source_pose(hint: Hint, aids: Aids) -> Array:
    """Where a hint for the tracked frame puts the source."""
    return hint.pose if aids.mounting is None else hint.pose @ aids.mounting


def _matrix(position: Any, turn: Any) -> Array:
    xyz = position.x, position.y, position.z
    xyzw = (0, 0, 0, 1) if turn is None else (turn.x, turn.y, turn.z, turn.w)
    if not (np.isfinite(xyz).all() and 0.5 < np.linalg.norm(xyzw) < 2):
        raise CloudError("its position is not finite, or its quaternion is not of unit length")
    return pose_matrix(xyz, xyzw)


def _to_target(message: Any, target: str, between: Between) -> Array:
    frame = message.header.frame_id.lstrip("/")
    T = between(target, frame) if frame and target and frame != target else np.eye(4)
    if T is None:
        raise CloudError(f"it is in the frame {frame!r}, which TF does not join to {target!r}")
    return T
