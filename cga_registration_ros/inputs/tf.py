"""Keeps a robot's tree in step with what other nodes publish on TF."""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from cga_registration.streams.checks.jumps import differ
from cga_registration.streams.frame_tree import Link, link_of
from cga_registration.streams.robot import Robot

SILENCE = 5.0
"""Seconds after which another localiser, or a second parent, is taken to have stopped."""
SILENT_LINKS = 1000
"""Most that are kept. A perception node may name a frame after each object that it has seen."""
TIDYING = 0.5
"""Seconds between two looks for silent links."""
DISCOVERY = 1.0
"""Seconds in which DDS finds the publishers that were there before the node."""
ECHOES = 2000
"""Own transforms that are remembered: far more than the subscription's queue holds."""
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TfInput:
    """Listens on /tf, or on the topic of the node's namespace if the robot's tree is there."""

    def __init__(self, node: Node, changing: Callable[[], AbstractContextManager[Robot]]) -> None:
        """`changing` gives the robot, and guards this object too."""
        self._node, self._changing = node, changing
        self._heard: dict[tuple[str, str], float] = {}
        self._sent: deque[Link] = deque()
        self._echoes: Counter[Link] = Counter()
        self._subscriptions: list[Any] = []
        self._tidied = 0.0
        self._mountings: dict[str, tuple[float, Link]] = {}
        """By child, when the first static link came, and the last one."""
        self._contested: set[str] = set()
        self._subscribe("/tf")

    def expect_echo(self, transform: TransformStamped) -> None:
        """Call before publishing on TF. rclpy does not say who sent a message."""
        link = link_of(transform)
        with self._changing():
            self._sent.append(link)
            self._echoes[link] += 1
            if len(self._sent) > ECHOES:
                self._echoes.pop(self._sent.popleft(), None)

    def poll(self, target: str) -> None:
        """Follow the robot into its namespace, and forget the links that have stopped."""
        moving = self._is_namespaced()
        with self._changing() as robot:
            if moving := moving and robot.tree.base not in robot.tree.frames:
                robot.forget_tf()
                self._heard.clear()
            if time.monotonic() - self._tidied > TIDYING:
                self._tidied = time.monotonic()
                self._drop_silent(robot, target)
        if moving:
            self._subscribe("tf")
            self._node.get_logger().info(f"Using {self._own}, where the robot's tree is")

    def problems(self, frames: list[str]) -> Iterator[str]:
        """A tree in the namespace that is not used, and rival mountings of these frames."""
        for child in self._contested.intersection(frames):
            yield (
                f"Two different mountings of {child} have come on {self.topic}_static at once, and "
                "each listener takes either; stop one of their publishers"
            )
        if self._is_namespaced():
            yield (
                f"Both /tf and {self._own} have publishers, and the node uses /tf; if this robot's "
                "tree is the other, remap /tf:=tf and /tf_static:=tf_static"
            )

    @property
    def _own(self) -> str:
        return str(self._node.resolve_topic_name("tf"))

    def _is_namespaced(self) -> bool:
        """A remapping of /tf is the user's own choice, and stays."""
        if self._node.resolve_topic_name(self.topic) != "/tf" or self._own == "/tf":
            return False
        return any(map(self._node.count_publishers, (self._own, f"{self._own}_static")))

    def _subscribe(self, topic: str) -> None:
        node = self._node
        while self._subscriptions:
            node.destroy_subscription(self._subscriptions.pop())
        self.topic = topic
        """The name to publish on. The static links' has _static added."""
        self._subscriptions = [
            node.create_subscription(TFMessage, topic, partial(self._on_tf, False), 100),
            node.create_subscription(
                TFMessage, f"{topic}_static", partial(self._on_tf, True), STATIC_TF
            ),
        ]

    def _drop_silent(self, robot: Robot, target: str) -> None:
        """Localisers, second parents and the oldest of too many. Silent odometry stays."""
        tree, oldest = robot.tree, time.monotonic() - SILENCE
        silent = [key for key, heard in self._heard.items() if heard < oldest]
        carrying = {tree.odom, *tree.lineage(tree.base)}
        for age, (parent, child) in enumerate(reversed(silent)):
            spare = age >= SILENT_LINKS and child not in carrying and parent != tree.odom
            if spare or target in (parent, child) or len(tree.parents(child)) > 1:
                tree.remove(parent, child)
                del self._heard[parent, child]

    def _on_tf(self, static: bool, message: TFMessage) -> None:
        with self._changing() as robot:
            for link in (link_of(transform, static) for transform in message.transforms):
                if self._echoes[link]:
                    self._echoes[link] -= 1
                elif not robot.tree.add(link):
                    continue
                elif static:
                    self._mounted(link)
                else:
                    self._heard[link[:2]] = time.monotonic()

    def _mounted(self, link: Link) -> None:
        """A publisher keeps only its last value, so two at the start come from two publishers."""
        child, now = link[1], time.monotonic()
        first, before = self._mountings.get(child, (now, link))
        self._mountings[child] = first, link
        if before[0] == link[0] and differ(before[3], link[3]):
            if now - first < DISCOVERY:
                self._contested.add(child)
            else:
                self._contested.discard(child)
