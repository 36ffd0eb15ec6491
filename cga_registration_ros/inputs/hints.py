"""What an initialpose message means."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from cga_registration.arrays import Array
from cga_registration.errors import CloudError
from cga_registration.poses import about
from cga_registration_ros.messages import matrix


@dataclass(frozen=True, eq=False)
class Hint:
    """A rough pose in the target's frame: of the base where TF has one, and else of the source."""

    pose: Array
    covariance: Array | None
    planar: bool
    """Only x, y and heading count, as in RViz's 2D Pose Estimate."""

    def of(self, T_hinted_other: Array) -> Hint:
        """The same hint, for a frame that is fixed to the hinted one."""
        arm = self.pose[:3, :3] @ T_hinted_other[:3, 3]
        covariance = None if self.covariance is None else about(self.covariance, arm)
        return Hint(self.pose @ T_hinted_other, covariance, self.planar)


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
