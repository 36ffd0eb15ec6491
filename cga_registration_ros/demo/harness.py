"""Runs the node as a process of its own, and talks to it over DDS as a robot would."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from cga_registration.arrays import Array, Points
from cga_registration.errors import RegistrationError
from cga_registration_ros.messages import LATCHED, cloud_message, matrix
from cga_registration_ros.middleware import discovery_advice

NODE = "cga_registration"
MAP_FRAME, SENSOR_FRAME = "map", "lidar"
PATIENCE = 120.0
"""Seconds for any one step. Indexing a large cloud on a small computer takes the longest."""
EXIT_PATIENCE = 10.0
"""Seconds that the node gets to exit after Ctrl-C."""


class NodeError(RegistrationError):
    """The node has exited, or does not answer."""


def private_network() -> dict[str, str]:
    """Environment variables that keep DDS on this machine, and off the domain of its robot."""
    domain = 1 + os.getpid() % 100  # higher domains reach into Linux's ephemeral ports
    if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
        domain += 1
    values = {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    values |= {"ROS_STATIC_PEERS": "", "ROS_DISCOVERY_SERVER": ""}
    if os.environ.get("ROS_DISTRO") == "humble":
        values["ROS_LOCALHOST_ONLY"] = "1"
    return values


@contextmanager
def node_process(parameters: Mapping[str, str]) -> Iterator[subprocess.Popen[bytes]]:
    """Start the node with these parameters, and end it as Ctrl-C would."""
    command = [sys.executable, "-m", "cga_registration_ros.node", "--ros-args"]
    command += ["--log-level", f"{NODE}:=error"]
    for name, value in {"target_mode": "held", **parameters}.items():
        command += ["-p", f"{name}:={value}"]
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(EXIT_PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@dataclass
class Answer:
    """What the node has said about one scan."""

    quality: dict[str, str] = field(default_factory=dict)
    T_map_sensor: Array | None = None
    posed_at: float = 0.0
    """`time.monotonic()` when the transform arrived."""
    rivals: list[Array] | None = None
    """The base's poses that are still possible. Only a Rover listens for them."""

    @property
    def complete(self) -> bool:
        """Whether the verdict has come, and with an accepted one the transform."""
        accepted = self.quality.get("status") == "accepted"
        return bool(self.quality) and (self.T_map_sensor is not None or not accepted)


class Client:
    """Publishes a model and scans, and collects the answers by the scans' stamps."""

    def __init__(self, node: Node, process: subprocess.Popen[bytes] | None = None) -> None:
        self.node, self._process = node, process
        self.answers: dict[int, Answer] = {}
        """By the scan's stamp in nanoseconds."""
        self._source = node.create_publisher(PointCloud2, "source", 5)
        self._target = node.create_publisher(PointCloud2, "target", LATCHED)
        self._inputs = [
            node.create_subscription(TFMessage, "/tf", self._on_tf, 100),
            node.create_subscription(DiagnosticArray, f"{NODE}/quality", self._on_quality, 100),
        ]

    def set_model(self, points: Points) -> None:
        """Publish the model, and return once the node is ready for scans."""
        shown: list[bytes] = []
        topic = f"{NODE}/model"
        listener = self.node.create_subscription(
            PointCloud2, topic, shown.append, LATCHED, raw=True
        )
        self._target.publish(cloud_message(points, MAP_FRAME, self.node.get_clock().now().to_msg()))
        self.wait(lambda: shown, "index the model")
        self.node.destroy_subscription(listener)
        self.wait(self._source.get_subscription_count, "subscribe to the scans")

    def send(self, scan: PointCloud2) -> Answer:
        """Publish a scan. Its answer fills in while the node spins."""
        answer = self.answers[Time.from_msg(scan.header.stamp).nanoseconds] = Answer()
        self._source.publish(scan)
        return answer

    def wait(self, done: Callable[[], Any], task: str) -> None:
        """Spin until `done`. Raise NodeError if the node exits or takes too long for `task`."""
        deadline = time.monotonic() + PATIENCE
        while not done():
            if self._process and (status := self._process.poll()) is not None:
                raise NodeError(f"the node exited with status {status} before it could {task}")
            if time.monotonic() > deadline:
                causes = (
                    f"the node did not {task} within {PATIENCE:g} s",
                    discovery_advice(self.node),
                )
                raise NodeError(". ".join(filter(None, causes)))
            rclpy.spin_once(self.node, timeout_sec=0.05)

    def idle_until(self, moment: float) -> None:
        """Spin until `time.monotonic()` reaches `moment`."""
        while (left := moment - time.monotonic()) > 0:
            rclpy.spin_once(self.node, timeout_sec=left)

    def _on_tf(self, message: TFMessage) -> None:
        for item in message.transforms:
            answer = self.answers.get(Time.from_msg(item.header.stamp).nanoseconds)
            if answer and (item.header.frame_id, item.child_frame_id) == (MAP_FRAME, SENSOR_FRAME):
                answer.posed_at = time.monotonic()
                answer.T_map_sensor = matrix(item.transform.translation, item.transform.rotation)

    def _on_quality(self, message: DiagnosticArray) -> None:
        if answer := self.answers.get(Time.from_msg(message.header.stamp).nanoseconds):
            answer.quality = {item.key: item.value for item in message.status[0].values}
