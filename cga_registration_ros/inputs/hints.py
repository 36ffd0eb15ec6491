"""What initialpose and pose_fix mean: the base's pose where TF has one, and else the source's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped, Quaternion

from cga_registration.arrays import Array
from cga_registration.errors import CloudError
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.poses import both_axes
from cga_registration.streams.tracks import Hint, Observation
from cga_registration_ros.messages import matrix

UNKNOWN = 1e6
"""The variance from which `Tracker.observe` takes a direction for unknown."""

Between = Callable[[str, str], Array | None]
"""Gives T_a_b from TF."""


def read_hint(message: PoseWithCovarianceStamped, target: str, between: Between) -> Hint:
    """Raises CloudError for a message that is of no use."""
    position, turn = message.pose.pose.position, message.pose.pose.orientation
    pose, covariance = matrix(position, turn), np.reshape(message.pose.covariance, (6, 6))
    if not np.isfinite(covariance).all() or covariance.diagonal().min() < 0:
        raise CloudError("its covariance is not finite, or has a negative variance")
    T = _to_target(message, target, between)
    axes, planar = both_axes(T[:3, :3]), position.z == turn.x == turn.y == covariance[2, 2] == 0
    return Hint(T @ pose, axes @ covariance @ axes.T if covariance.any() else None, bool(planar))


def read_fix(message: PoseWithCovarianceStamped, target: str, between: Between) -> Observation:
    """The same. Drivers mark what they do not measure by a variance of 0, -1, NaN or a huge one."""
    covariance = np.reshape(message.pose.covariance, (6, 6))
    known = (covariance.diagonal() > 0) & (covariance.diagonal() < UNKNOWN)
    if not known.any():
        raise CloudError("its covariance gives no direction a variance")
    covariance = np.where(np.outer(known, known), covariance, np.diag(~known * 2 * UNKNOWN))
    if not np.isfinite(covariance).all() or np.linalg.eigvalsh(covariance + covariance.T)[0] < 0:
        raise CloudError("its covariance is not positive definite")
    turn = message.pose.pose.orientation if known[3:].any() else Quaternion(w=1.0)
    T = _to_target(message, target, between)
    pose, axes = T @ matrix(message.pose.pose.position, turn), both_axes(T[:3, :3])
    covariance = axes @ (covariance + covariance.T) @ axes.T / 2
    return Observation(pose, covariance, stamp_seconds(message.header.stamp) or None)


def _to_target(message: PoseWithCovarianceStamped, target: str, between: Between) -> Array:
    frame = message.header.frame_id.lstrip("/")
    T = between(target, frame) if frame and target and frame != target else np.eye(4)
    if T is None:
        raise CloudError(f"it is in the frame {frame!r}, which TF does not join to {target!r}")
    return T
