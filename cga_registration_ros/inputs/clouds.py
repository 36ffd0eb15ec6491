"""A subscription to clouds, whose type and QoS follow its publishers."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2

from cga_registration.errors import CloudError
from cga_registration.io import livox
from cga_registration_ros.messages import as_message, message_class
from cga_registration_ros.settings import Options

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

DEPTH = 5
"""Deep enough that bursts reach the node, which counts what it drops."""
CLOUD_TYPE = "sensor_msgs/msg/PointCloud2"


class CloudInput:
    """Takes the strongest QoS that every publisher offers.

    Best effort loses most multi-megabyte clouds, reliable hears nothing from a best-effort
    driver, and only transient-local gets a map that was sent before the node started.
    """

    def __init__(self, node: Node, name: str, take: Callable[[PointCloud2], None]) -> None:
        self._node, self._name, self._take = node, name, take
        self.topic: str = node.resolve_topic_name(name)
        self.silence = "nothing publishes it"
        """The likeliest reason, should no message come."""
        self.last: float | None = None
        """When the latest message came, on the monotonic clock."""
        self._subscription: Any = None
        self._kind, self._qos = CLOUD_TYPE, (True, False)
        self._fault = ""
        self._mark: tuple[object, ...] = ()
        self._renewed = False

    def follow(self, options: Options) -> None:
        """Look at the publishers, and subscribe again if they ask for another QoS."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        kinds = sorted({info.topic_type for info in publishers})
        readable = [k for k in kinds if k == CLOUD_TYPE or (livox.is_livox(k) and message_class(k))]
        kind = self._kind if self._kind in readable or not readable else readable[-1]
        offers = [info.qos_profile for info in publishers if info.topic_type == kind]
        offered = self._qos
        if offers:
            offered = (
                all(qos.reliability == ReliabilityPolicy.RELIABLE for qos in offers),
                all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers),
            )
        reliable = (
            offered[0] if options.reliability == "auto" else options.reliability == "reliable"
        )
        latched = offered[1] if options.durability == "auto" else options.durability != "volatile"
        if not publishers:
            self.silence = "nothing publishes it"
        elif not offers:
            self.silence = f"it carries {kinds[0]}, not {CLOUD_TYPE}"
            if livox.is_livox(kinds[0]):
                self.silence += "; source the driver's workspace, or set its xfer_format to 0"
        elif self._fault:
            self.silence = self._fault
        elif reliable > offered[0] or latched > offered[1]:
            self.silence = "a publisher offers less than the reliability or durability parameter"
        else:
            self.silence = "it has a publisher, but no message has come"
            if not reliable:
                self.silence += "; best effort loses large clouds without the DDS profile"
        if self._subscription is None or (reliable, latched) != self._qos or kind != self._kind:
            self._kind = kind
            self._subscribe(reliable, latched)

    def renew(self) -> None:
        """Subscribe again, to get a latched message once more."""
        self._mark = ()
        self._subscribe(*self._qos)

    def close(self) -> None:
        """Leave the topic."""
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)

    def _subscribe(self, reliable: bool, latched: bool) -> None:
        self.close()
        qos = QoSProfile(
            depth=DEPTH,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)  # a mismatch will not last
        raw = self._kind != CLOUD_TYPE
        take: Any = self._on_livox if raw else self._on_message
        self._subscription = self._node.create_subscription(
            message_class(self._kind), self._name, take, qos, event_callbacks=quiet, raw=raw
        )
        self._qos, self._renewed = (reliable, latched), latched

    def _on_livox(self, data: bytes) -> None:
        try:
            message = as_message(livox.as_cloud(data))
        except CloudError as error:
            self._fault = self.silence = str(error)
            self._node.get_logger().warning(f"{self.topic}: {error}", throttle_duration_sec=5.0)
        else:
            self._fault = ""
            self._on_message(message)

    def _on_message(self, message: PointCloud2) -> None:
        mark = (message.header, len(message.data), message.data[:256])
        replayed = self._renewed and mark == self._mark  # the old subscription got it too
        self._mark, self._renewed, self.last = mark, False, time.monotonic()
        if not replayed:
            self._take(message)
