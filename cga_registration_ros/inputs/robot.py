"""Listens to the rest of the robot: TF, odometry and the IMU."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from cga_registration.streams.aids import Aids
from cga_registration.streams.robot import HISTORY, REWIND, Robot
from cga_registration_ros.inputs.tf import TfInput
from cga_registration_ros.settings import Settings

PATIENCE = 0.25
"""Seconds that a scan waits for the messages of its time: two periods of a slow source."""
LATE_SCANS = 5
"""Scans in a row that have waited in vain, after which the stream is named."""
ANY_PUBLISHER = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


class RobotInput:
    """A `Robot` that any thread may use. Its tree holds only what other nodes publish."""

    def __init__(self, node: Node) -> None:
        self._node, self._robot = node, Robot(history=HISTORY)
        self._change = threading.Condition()
        self._now, self._on_receipt = 0.0, False
        self._subscriptions: list[Any] = []
        self._late: tuple[int, list[str]] = 0, []
        self._waited = "", 0.0
        self.on_imu: Callable[[float], None] = lambda _: None
        """Gets the newest sample's stamp after each message."""
        self.tf = TfInput(node, self._changing)

    def configure(self, settings: Settings) -> None:
        """Take changed parameters."""
        options, self._on_receipt = settings.robot, settings.options.stamp_on_receipt
        with self.locked() as robot:
            before, robot.options = robot.options, options
            topics = options.odometry_topic, options.imu_topic
            if topics == (before.odometry_topic, before.imu_topic):
                return
            robot.forget_topics()
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        takers = self._on_odometry, self._on_imu
        for kind, topic, take in zip((Odometry, Imu), topics, takers, strict=True):
            if topic:
                self._subscriptions.append(
                    self._node.create_subscription(kind, topic, take, ANY_PUBLISHER)
                )

    @contextmanager
    def locked(self) -> Iterator[Robot]:
        """The robot, which no other thread touches meanwhile."""
        with self._change:
            before, self._now = self._now, self._node.get_clock().now().nanoseconds / 1e9
            if self._now < before - REWIND:  # a bag has looped
                self._robot.rewind()
            yield self._robot

    def wait(self, frame: str, moment: float) -> None:
        """Wait briefly for the streams that are just behind a moment of a scan."""
        with self.locked() as robot:
            self._change.wait_for(lambda: not robot.expects(frame, moment), PATIENCE)
            self._waited = frame, moment

    def aids(self, frame: str, stamp: float) -> Aids:
        """For a scan. Waits, unless `wait` has just done so for a later point of it."""
        if self._waited[0] != frame or not 0 < self._waited[1] - stamp < REWIND:
            self.wait(frame, stamp)
        with self.locked() as robot:
            late = robot.awaited(frame, stamp)
            self._late = (self._late[0] + 1) * bool(late), late
            return robot.at(frame, stamp)

    def problems(self) -> Iterator[str]:
        """What is wrong with the topics, and with the links that have come since the last scan."""
        with self.locked() as robot:
            tree, sensor = robot.tree, robot.sensor(self._waited[0])
            newest, lineage = tree.newest(tree.odom, sensor), tree.lineage(sensor)
            found = list(tree.problems(tree.odom, sensor, newest)) if math.isfinite(newest) else []
        yield from (*found, *self.tf.problems(lineage))
        count, late = self._late
        if count >= LATE_SCANS:
            yield (
                f"{late[0]} comes over {PATIENCE:g} s after the scans, which wait for it and then "
                "go without; raise its rate, or check its stamps"
            )

    @contextmanager
    def _changing(self) -> Iterator[Robot]:
        with self.locked() as robot:
            yield robot
            self._change.notify_all()

    def _on_odometry(self, message: Odometry) -> None:
        with self._changing() as robot:
            robot.add_odometry(message)

    def _on_imu(self, message: Imu) -> None:
        with self._changing() as robot:
            robot.add_imu(message, self._now if self._on_receipt else None)
            newest = robot.imu.samples.newest
        self.on_imu(newest)
