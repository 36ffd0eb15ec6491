"""Listens to the rest of the robot: TF, odometry and the IMU."""

from __future__ import annotations

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from cga_registration.streams.frame_tree import Link, link_of
from cga_registration.streams.robot import HISTORY, Aids, Robot, RobotOptions

PATIENCE = 0.25
"""Seconds that a scan waits for the odometry of its stamp: two periods of a slow source."""
SILENCE = 5.0
"""Seconds after which another localiser, or a second parent, is taken to have stopped."""
ECHOES = 2000
"""Own transforms that are remembered: far more than the subscription's queue holds."""
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
ANY_PUBLISHER = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)


class RobotInput:
    """A `Robot` that any thread may use. Its tree holds only what other nodes publish."""

    def __init__(self, node: Node) -> None:
        self._node, self._robot = node, Robot(history=HISTORY)
        self._change = threading.Condition()
        self._now = 0
        self._heard: dict[tuple[str, str], float] = {}
        self._sent: deque[Link] = deque()
        self._echoes: Counter[Link] = Counter()
        self._subscriptions: list[Any] = []
        node.create_subscription(TFMessage, "/tf", lambda tf: self._on_tf(tf, False), 100)
        node.create_subscription(
            TFMessage, "/tf_static", lambda tf: self._on_tf(tf, True), STATIC_TF
        )

    def configure(self, options: RobotOptions) -> None:
        """Take changed parameters."""
        with self.locked() as robot:
            before, robot.options = robot.options, options
            topics = options.odometry_topic, options.imu_topic
            if topics == (before.odometry_topic, before.imu_topic):
                return
            robot.forget_topics()
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())
        for kind, topic, add in zip(
            (Odometry, Imu), topics, (robot.add_odometry, robot.add_imu), strict=True
        ):
            if topic:
                self._subscriptions.append(
                    self._node.create_subscription(kind, topic, self._feeding(add), ANY_PUBLISHER)
                )

    @contextmanager
    def locked(self) -> Iterator[Robot]:
        """The robot, which no other thread touches meanwhile."""
        with self._change:
            before, self._now = self._now, self._node.get_clock().now().nanoseconds
            if self._now < before:  # a bag has looped
                self._robot.rewind()
            yield self._robot

    def aids(self, frame: str, stamp: float) -> Aids:
        """For a scan. Waits briefly for streams that are just behind it."""
        with self.locked() as robot:
            self._change.wait_for(lambda: not robot.expects(frame, stamp), PATIENCE)
            return robot.at(frame, stamp)

    def expect_echo(self, transform: TransformStamped) -> None:
        """Call before publishing on /tf. rclpy does not say who sent a message."""
        link = link_of(transform)
        with self._change:
            self._sent.append(link)
            self._echoes[link] += 1
            if len(self._sent) > ECHOES:
                self._echoes.pop(self._sent.popleft(), None)

    def drop_silent(self, target: str) -> None:
        """Forget localisers and second parents that have stopped. Silent odometry stays."""
        oldest = time.monotonic() - SILENCE
        with self.locked() as robot:
            for parent, child in [key for key, heard in self._heard.items() if heard < oldest]:
                if target in (parent, child) or len(robot.tree.parents(child)) > 1:
                    robot.tree.remove(parent, child)
                    del self._heard[parent, child]

    def _feeding(self, add: Callable[[Any], None]) -> Callable[[Any], None]:
        def feed(message: Any) -> None:
            with self.locked():
                add(message)
                self._change.notify_all()

        return feed

    def _on_tf(self, message: TFMessage, static: bool) -> None:
        with self.locked() as robot:
            for link in (link_of(transform, static) for transform in message.transforms):
                if self._echoes[link]:
                    self._echoes[link] -= 1
                elif robot.tree.add(link) and not static:
                    self._heard[link[:2]] = time.monotonic()
            self._change.notify_all()
