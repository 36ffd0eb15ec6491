"""What an initialpose message means: the base's pose where TF has one, and else the source's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from cga_registration.arrays import Array
from cga_registration.errors import CloudError
from cga_registration.streams.tracks import Hint
from cga_registration_ros.messages import matrix


def read_hint(
    message: PoseWithCovarianceStamped, target: str, between: Callable[[str, str], Array | None]
) -> Hint:
    """`between(a, b)` gives T_a_b from TF. Raises CloudError for a message that is of no use."""
    position, turn = message.pose.pose.position, message.pose.pose.orientation
    pose, covariance = matrix(position, turn), np.reshape(message.pose.covariance, (6, 6))
    if not np.isfinite(covariance).all() or covariance.diagonal().min() < 0:
        raise CloudError("its covariance is not finite, or has a negative variance")
    frame = message.header.frame_id.lstrip("/")
    T = between(target, frame) if frame and target and frame != target else np.eye(4)
    if T is None:
        raise CloudError(f"it is in the frame {frame!r}, which TF does not join to {target!r}")
    axes = np.kron(np.eye(2), T[:3, :3])
    planar = position.z == turn.x == turn.y == covariance[2, 2] == 0
    return Hint(T @ pose, axes @ covariance @ axes.T if covariance.any() else None, bool(planar))
