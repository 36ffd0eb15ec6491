"""Publishes a bag's messages at their recorded pace, with the time on /clock."""

from __future__ import annotations

import time
from collections.abc import Sequence

import rclpy
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from cga_registration.errors import CloudError, FormatError
from cga_registration.io.bags import Bag, Record, Topic
from cga_registration_ros.messages import LATCHED
from cga_registration_ros.player.conversion import played_class, publishable

CLOCK_PERIOD = 0.02
"""Seconds between ticks of /clock: finer than any timer of the node."""
LAST_DELIVERY = 2.0
"""Seconds that subscribers get to acknowledge the last messages."""
STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
"""One publisher stands in for every static broadcaster of the recording."""


class Playback:
    """Reliable publishers for some topics of a bag, which suit subscribers of either QoS."""

    def __init__(self, node: Node, bag: Bag, topics: Sequence[Topic], frame: str) -> None:
        self._node, self._bag, self._frame = node, bag, frame
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._publishers = {
            topic.name: node.create_publisher(played_class(topic.type), topic.name, _qos(topic))
            for topic in topics
        }

    def wait_for_subscribers(self, topics: Sequence[str]) -> None:
        """Return once each of these topics has one."""
        for topic in topics:
            self._node.get_logger().info(f"waiting for a subscriber to {topic}")
            while not self._publishers[topic].get_subscription_count():
                self._hold()

    def wait_for_cloud(self, topic: str) -> None:
        """Return once a latched cloud has come on this topic."""
        self._node.get_logger().info(f"waiting for a cloud on {topic}")
        seen: list[bytes] = []
        listener = self._node.create_subscription(
            PointCloud2, topic, seen.append, LATCHED, raw=True
        )
        while not seen:
            self._hold()
        self._node.destroy_subscription(listener)

    def play(self, rate: float) -> int:
        """Play once, and return the number of messages. The clock never passes an unsent one."""
        origin, count, ticked = None, 0, -CLOCK_PERIOD
        for record in self._bag.records(self._publishers):
            message = self._converted(record)
            origin = origin or time.monotonic() - (record.time - self._bag.start) / rate
            due = origin + (record.time - self._bag.start) / rate
            while True:
                now = time.monotonic()
                if now - ticked >= CLOCK_PERIOD:
                    ticked = now
                    self._tick(record.time - max(due - now, 0.0) * rate)
                if now >= due:
                    break
                time.sleep(min(due, ticked + CLOCK_PERIOD) - now)
            if message is not None:
                self._publishers[record.topic].publish(message)
                count += 1
        self._tick(self._bag.end)
        return count

    def flush(self) -> None:
        """Let the last messages arrive."""
        deadline = time.monotonic() + LAST_DELIVERY
        for publisher in self._publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0.0)))

    def _hold(self) -> None:
        """Stand at the bag's start, with the clock ticking so that subscribers know the time."""
        self._tick(self._bag.start)
        rclpy.spin_once(self._node, timeout_sec=CLOCK_PERIOD)

    def _tick(self, seconds: float) -> None:
        self._clock.publish(Clock(clock=Time(seconds=max(seconds, 0.0)).to_msg()))

    def _converted(self, record: Record) -> object | None:
        try:
            return publishable(record, self._frame)
        except (CloudError, FormatError) as error:
            self._node.get_logger().warning(f"skipped: {error}", throttle_duration_sec=5.0)
            return None


def _qos(topic: Topic) -> QoSProfile:
    """A topic with a single message, such as a map, is kept for late subscribers."""
    if topic.name.endswith("tf_static"):
        return STATIC_TF
    return LATCHED if topic.count == 1 else QoSProfile(depth=10)
