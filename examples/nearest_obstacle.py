"""Use the node's pose: print where the sensor and the nearest obstacle are in the map.

python3 examples/nearest_obstacle.py --ros-args -r source:=/points
"""

import contextlib

import numpy as np
import rclpy
from geometry_msgs.msg import Transform
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from sensor_msgs_py.point_cloud2 import read_points
from tf2_ros import Buffer, TransformListener
from tf_transformations import euler_from_matrix, quaternion_matrix

SLICE = 0.3
"""Metres above and below the sensor within which a point is an obstacle."""
BACKLOG = 10
"""Scans that wait for their pose. One that the node rejects never gets any."""


class NearestObstacle(Node):
    """Holds each scan until TF has a pose at its stamp."""

    def __init__(self) -> None:
        super().__init__("nearest_obstacle")
        self.map_frame = self.declare_parameter("map_frame", "map").value
        self.buffer = Buffer()
        self.listener = TransformListener(self.buffer, self)
        self.scans: list[PointCloud2] = []
        # Reliable, since large clouds get lost otherwise. A best-effort driver needs
        # rclpy.qos.qos_profile_sensor_data in place of the 1.
        self.create_subscription(PointCloud2, "source", self.hold, 1)
        self.create_timer(0.05, self.report_newest)

    def hold(self, scan: PointCloud2) -> None:
        self.scans = [*self.scans, scan][-BACKLOG:]

    def report_newest(self) -> None:
        for index, scan in reversed(list(enumerate(self.scans))):
            query = self.map_frame, scan.header.frame_id, Time.from_msg(scan.header.stamp)
            if self.buffer.can_transform(*query):
                self.report(scan, as_matrix(self.buffer.lookup_transform(*query).transform))
                del self.scans[: index + 1]
                return

    def report(self, scan: PointCloud2, T_map_sensor: np.ndarray) -> None:
        cloud = read_points(scan, field_names=["x", "y", "z"])
        points = np.column_stack([cloud["x"], cloud["y"], cloud["z"]])
        ranges = np.linalg.norm(points, axis=1)
        level = np.isfinite(ranges) & (ranges > 0) & (abs(points[:, 2]) < SLICE)
        heading = np.degrees(euler_from_matrix(T_map_sensor)[2])
        text = f"sensor at ({T_map_sensor[0, 3]:.2f}, {T_map_sensor[1, 3]:.2f})"
        text += f", heading {heading:.1f} deg"
        if level.any():
            x, y, _, _ = T_map_sensor @ [*points[level][ranges[level].argmin()], 1]
            text += f"; nearest obstacle at ({x:.2f}, {y:.2f})"
        self.get_logger().info(text)


def as_matrix(transform: Transform) -> np.ndarray:
    turn, shift = transform.rotation, transform.translation
    matrix = quaternion_matrix([turn.x, turn.y, turn.z, turn.w])
    matrix[:3, 3] = shift.x, shift.y, shift.z
    return matrix


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(NearestObstacle())
