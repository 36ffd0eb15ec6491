"""From the source and target topics to jobs for the registration thread."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.streams.pairing import Pairer
from cga_registration_ros.inputs.clouds import CloudInput
from cga_registration_ros.inputs.stamps import SENSORS, StampCheck
from cga_registration_ros.settings import Settings


@dataclass(frozen=True)
class Job:
    """A scan, and its own target if the streams are paired."""

    source: PointCloud2
    frame: str
    """The message's, or the one that replaces it."""
    stamp: Time
    """The same."""
    received: float
    """On the monotonic clock."""
    target: PointCloud2 | None = None


class Scans:
    """Gives `take` each scan, paired if need be, and `hold` each target that is not paired."""

    def __init__(
        self,
        node: Node,
        settings: Settings,
        take: Callable[[Job], None],
        hold: Callable[[PointCloud2], None],
    ) -> None:
        self._node, self._settings, self._take, self._hold = node, settings, take, hold
        self._pairer: Pairer[Any] = Pairer()
        self._stamps = StampCheck()
        self._heard: dict[str, float] = {}
        self._others: dict[str, CloudInput] = {}
        self._open = False
        self.source = CloudInput(node, "source", self._on_source)
        self.target = CloudInput(node, "target", self._on_target)
        self.count = 0
        """Scans received while open."""
        self.last: float | None = None
        """When the latest came, on the monotonic clock."""
        self.has_partner = False
        """Whether a target has come for pairing."""

    def open(self, wanted: bool) -> None:
        """Take scans from now on, or ignore them."""
        self._open = wanted
        self._pairer.flush()

    def configure(self, settings: Settings) -> None:
        """Take changed parameters."""
        before, self._settings = self._settings, settings
        self._pairer.tolerance = settings.options.pair_tolerance
        if settings.paired != before.paired:
            self._pairer.flush()
            self.target.renew()
        topics = {self._node.resolve_topic_name(t) for t in settings.options.extra_sources.split()}
        for topic in self._others.keys() - topics:
            self._others.pop(topic).close()
        for topic in topics - {self.source.topic, *self._others}:
            self._others[topic] = CloudInput(self._node, topic, self._on_source)

    def poll(self) -> None:
        """Follow the publishers' QoS."""
        for topic in (self.source, self.target, *self._others.values()):
            topic.follow(self._settings.options)

    @property
    def frames(self) -> list[str]:
        """Of the sensors that are sending, or else of the last one."""
        oldest = (self.last or 0.0) - self._settings.options.stale_after
        return sorted(frame for frame, heard in self._heard.items() if heard >= oldest)

    def problems(self) -> Iterator[str]:
        """Stamps that are of no use, and one LiDAR's silence while another's scans come."""
        options = self._settings.options
        if not options.stamp_on_receipt:
            yield from filter(None, map(self._stamps.problem, self.frames))
        for topic in (self.source, *self._others.values()) if self.last and self._others else ():
            if topic.last is None:
                yield f"Waiting for a source on {topic.topic}: {topic.silence}"
            elif self.last and self.last - topic.last > options.stale_after:
                yield f"Stale input: no scan on {topic.topic} for {self.last - topic.last:.0f} s"

    def _stamp(self, message: PointCloud2) -> Time:
        on_receipt = self._settings.options.stamp_on_receipt
        return self._node.get_clock().now().to_msg() if on_receipt else message.header.stamp

    def _on_source(self, message: PointCloud2) -> None:
        if not self._open:
            return
        frame = (self._settings.options.source_frame or message.header.frame_id).lstrip("/")
        job = Job(message, frame, self._stamp(message), time.monotonic())
        self.count += 1
        self.last = self._heard[frame] = job.received
        if len(self._heard) > SENSORS:
            del self._heard[min(self._heard, key=self._heard.__getitem__)]
        now = self._node.get_clock().now().nanoseconds / 1e9
        self._stamps.add(frame, stamp_seconds(message.header.stamp), now)
        if self._settings.paired:
            self._take_pairs(self._pairer.add_source(stamp_seconds(job.stamp), job))
        else:
            self._take(job)

    def _on_target(self, message: PointCloud2) -> None:
        if not self._settings.paired:
            self._hold(message)
            return
        self.has_partner = True
        self._take_pairs(self._pairer.add_target(stamp_seconds(self._stamp(message)), message))

    def _take_pairs(self, pairs: list[tuple[Job, PointCloud2 | None]]) -> None:
        for job, target in pairs:
            self._take(replace(job, target=target))
