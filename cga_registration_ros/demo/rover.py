"""A client on wheels: it publishes a robot's TF tree, and reads the node's map to odom from it."""

from __future__ import annotations

import subprocess
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from builtin_interfaces.msg import Time as Stamp
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from cga_registration.arrays import Array
from cga_registration.poses import inverse
from cga_registration_ros.demo.harness import MAP_FRAME, NODE, SENSOR_FRAME, Answer, Client
from cga_registration_ros.inputs.tf import STATIC_TF
from cga_registration_ros.messages import matrix, transform_message

ODOM_FRAME, BASE_FRAME = "odom", "base_link"
PARAMETERS = {"level_frame": BASE_FRAME}
"""For the node: this robot stays on level floors."""
RECENT = 50
"""Poses and corrections among which a match is looked for."""
SAME = 1e-5
"""Rounding in the entries of a 4x4. Two scans' corrections differ by far more."""


@dataclass
class _Correction:
    T_map_odom: Array
    came: float
    explained: bool = False


class Rover(Client):
    """A correction carries no scan's stamp, so it is matched to a scan through ~/pose."""

    def __init__(
        self, node: Node, process: subprocess.Popen[bytes] | None, T_base_sensor: Array
    ) -> None:
        super().__init__(node, process)
        self._mounting = T_base_sensor
        self._odometry: dict[int, Array] = {}
        self._expected: deque[tuple[Answer, Array, Array]] = deque(maxlen=RECENT)
        self._corrections: list[_Correction] = []
        self._wheels = node.create_publisher(TFMessage, "/tf", 100)
        self._static = node.create_publisher(TFMessage, "/tf_static", STATIC_TF)
        link = transform_message(T_base_sensor, BASE_FRAME, SENSOR_FRAME, Stamp())
        self._static.publish(TFMessage(transforms=[link]))
        node.create_subscription(PoseWithCovarianceStamped, f"{NODE}/pose", self._on_pose, 100)
        node.create_subscription(PoseArray, f"{NODE}/rivals", self._on_rivals, 100)

    @property
    def stray_corrections(self) -> int:
        """Those that no accepted pose explains."""
        return sum(not correction.explained for correction in self._corrections)

    def switch_on(self, T_odom_base: Array) -> None:
        """Publish the first odometry, once the node listens to it."""
        self.wait(self._static.get_subscription_count, "subscribe to /tf_static")
        self.wait(lambda: self._wheels.get_subscription_count() > 1, "subscribe to /tf")
        self._roll(T_odom_base, self.node.get_clock().now().to_msg())

    def drive(self, scan: PointCloud2, T_odom_base: Array) -> Answer:
        """Publish the odometry of a scan's stamp, and the scan."""
        self._odometry[Time.from_msg(scan.header.stamp).nanoseconds] = T_odom_base
        self._roll(T_odom_base, scan.header.stamp)
        return self.send(scan)

    def _roll(self, T_odom_base: Array, stamp: Stamp) -> None:
        link = transform_message(T_odom_base, ODOM_FRAME, BASE_FRAME, stamp)
        self._wheels.publish(TFMessage(transforms=[link]))

    def _on_rivals(self, message: PoseArray) -> None:
        if answer := self.answers.get(Time.from_msg(message.header.stamp).nanoseconds):
            answer.rivals = [matrix(pose.position, pose.orientation) for pose in message.poses]

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        key, pose = Time.from_msg(message.header.stamp).nanoseconds, message.pose.pose
        if key in self._odometry:
            T_odom_sensor = self._odometry.pop(key) @ self._mounting
            T_map_odom = matrix(pose.position, pose.orientation) @ inverse(T_odom_sensor)
            self._expected.append((self.answers[key], T_odom_sensor, T_map_odom))
            for correction in self._corrections[-RECENT:]:
                self._match(correction, *self._expected[-1])

    def _on_tf(self, message: TFMessage) -> None:
        for item in message.transforms:
            if item.header.frame_id != MAP_FRAME:
                continue
            T = matrix(item.transform.translation, item.transform.rotation)
            if not self._corrections or not np.array_equal(T, self._corrections[-1].T_map_odom):
                self._corrections.append(_Correction(T, time.monotonic()))
                for expected in self._expected:
                    self._match(self._corrections[-1], *expected)

    @staticmethod
    def _match(correction: _Correction, answer: Answer, T_odom_sensor: Array, T: Array) -> None:
        if np.abs(correction.T_map_odom - T).max() < SAME:
            correction.explained = True
            if answer.T_map_sensor is None:
                answer.T_map_sensor = correction.T_map_odom @ T_odom_sensor
                answer.posed_at = correction.came
