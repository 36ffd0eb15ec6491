"""What is published about each scan: TF, the pose and the quality."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from cga_registration.poses import inverse
from cga_registration_ros.messages import pose_message, status_message, transform_message
from cga_registration_ros.registrar import Job, Located
from cga_registration_ros.settings import Options

if TYPE_CHECKING:
    from cga_registration_ros.outputs.map_odom import MapOdom

NO_RESULT = {
    "status": "rejected",
    "reason": "",
    "method": "none",
    "fitness": 0.0,
    "rmse": math.inf,
    "margin": 0.0,
    "voxel_size": 0.0,
    "source_points": 0,
    "target_points": 0,
    "dropped_points": 0,
}
"""The fields of a Result that the quality topic carries, as they are for a scan that has none."""


class Outputs:
    """Only an accepted pose goes anywhere but the quality topic."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._name = node.get_fully_qualified_name()
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self._quality = node.create_publisher(DiagnosticArray, "~/quality", 100)
        self._mode = "off"
        self.map_odom: MapOdom | None = None

    def configure(self, options: Options) -> None:
        """Take changed parameters."""
        self._mode = options.tf_mode
        if self._mode != "map_odom" and self.map_odom:
            self.map_odom.close()
            self.map_odom = None
        elif self.map_odom:
            self.map_odom.configure(options)
        elif self._mode == "map_odom":
            from cga_registration_ros.outputs.map_odom import MapOdom  # the only user of tf2_ros

            self.map_odom = MapOdom(self._node, options, self._send)

    def publish(self, job: Job, located: Located, dropped: int) -> None:
        """Publish a result. `dropped` counts the scans that were skipped so far."""
        result, stamp = located.result, job.source.header.stamp
        T, source, target = result.T_target_source, located.source_frame, located.target_frame
        if result.accepted:
            if self._mode == "direct":
                self._send(transform_message(T, target, source, stamp))
            elif self._mode == "inverted":
                self._send(transform_message(inverse(T), source, target, stamp))
            elif map_odom := self.map_odom:
                map_odom.add(T, target, source, stamp)
            self._pose.publish(pose_message(result, target, stamp))
        level = DiagnosticStatus.OK if result.accepted else DiagnosticStatus.WARN
        self._report(job, level, {key: getattr(result, key) for key in NO_RESULT}, dropped)

    def refuse(self, job: Job, reason: str, dropped: int) -> None:
        """Report a scan that got no result."""
        self._report(job, DiagnosticStatus.ERROR, {**NO_RESULT, "reason": reason}, dropped)

    def _report(self, job: Job, level: bytes, values: dict[str, object], dropped: int) -> None:
        values |= {"latency_ms": (time.monotonic() - job.received) * 1e3, "dropped_scans": dropped}
        header, text = job.source.header, str(values["reason"])
        message = status_message(self._name, level, text, values, header.stamp, header.frame_id)
        self._quality.publish(message)

    def _send(self, transform: TransformStamped) -> None:
        self._tf.publish(TFMessage(transforms=[transform]))
