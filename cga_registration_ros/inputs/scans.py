"""From the source and target topics to jobs for the registration thread."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2

from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.streams.checks.stamps import SENSORS, StampCheck
from cga_registration.streams.target_mode import HELD_BUT_FREQUENT, TargetMatcher
from cga_registration_ros.inputs.clouds import CloudInput
from cga_registration_ros.settings import Settings

DIGEST_STRIDE = 97
"""One byte in so many tells a new target from a repeated one. A prime meets every field."""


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
    target_stamp: float = 0.0
    """In seconds: the target's, or the one that replaces it."""
    paired: bool = False
    """Whether the held target will not do, so that a job with no `target` has no partner."""
    clock: float = 0.0
    """Seconds on the node's clock when it came."""
    topic: str = ""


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
        self._matcher: TargetMatcher[Any] = TargetMatcher(settings.target_mode)
        self._stamps = StampCheck()
        self._heard: dict[str, float] = {}
        self._others: dict[str, CloudInput] = {}
        self._open = False
        self.source = CloudInput(node, "source", partial(self._on_source, "source"))
        self.target = CloudInput(node, "target", self._on_target)
        self.count = 0
        """Scans received while open."""
        self.last: float | None = None
        """When the latest came, on the monotonic clock."""

    @property
    def target_mode(self) -> str:
        """held, paired, or empty while auto does not know yet."""
        return self._matcher.mode

    def open(self, wanted: bool) -> None:
        """Take scans from now on, or ignore them."""
        self._open = wanted
        self._matcher.drop_sources()

    def configure(self, settings: Settings) -> None:
        """Take changed parameters."""
        before, self._settings = self._settings, settings
        if settings.target_mode != before.target_mode:
            self._matcher.setting = settings.target_mode
            self._matcher.drop_sources()
            self.target.renew()
        self._matcher.pairer.tolerance = settings.options.pair_tolerance
        topics = {self._node.resolve_topic_name(t) for t in settings.options.extra_sources.split()}
        for topic in self._others.keys() - topics:
            self._others.pop(topic).close()
        for topic in topics - {self.source.topic, *self._others}:
            self._others[topic] = CloudInput(self._node, topic, partial(self._on_source, topic))

    def poll(self) -> None:
        """Follow the publishers' QoS, and release the scans that have waited long enough."""
        for topic in (self.source, self.target, *self._others.values()):
            topic.follow(self._settings.options)
        self._release(self._matcher.settle(time.monotonic()))

    @property
    def frames(self) -> list[str]:
        """Of the sensors that are sending, or else of the last one."""
        oldest = (self.last or 0.0) - self._settings.options.stale_after
        return sorted(frame for frame, heard in self._heard.items() if heard >= oldest)

    def problems(self) -> Iterator[str]:
        """A held sensor, stamps that are of no use, and the silence of one LiDAR among several."""
        options = self._settings.options
        if not options.model_path and (self.target_mode, self._matcher.observed) == (
            "held",
            "paired",
        ):
            yield HELD_BUT_FREQUENT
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

    def _on_source(self, topic: str, message: PointCloud2) -> None:
        if not self._open:
            return
        frame = (self._settings.options.source_frame or message.header.frame_id).lstrip("/")
        now = self._node.get_clock().now().nanoseconds / 1e9
        job = Job(message, frame, self._stamp(message), time.monotonic(), clock=now, topic=topic)
        self.count += 1
        self.last = self._heard[frame] = job.received
        if len(self._heard) > SENSORS:
            del self._heard[min(self._heard, key=self._heard.__getitem__)]
        self._stamps.add(frame, stamp_seconds(message.header.stamp), now)
        self._release(self._matcher.add_source(stamp_seconds(job.stamp), job.received, job))

    def _on_target(self, message: PointCloud2) -> None:
        stamp, frame = stamp_seconds(self._stamp(message)), message.header.frame_id
        content = len(message.data), zlib.crc32(message.data[::DIGEST_STRIDE])
        pairs = self._matcher.add_target(stamp, time.monotonic(), (message, stamp), frame, content)
        if self.target_mode != "paired":
            self._hold(message)
        self._release(pairs)

    def _release(self, pairs: list[tuple[Job, tuple[PointCloud2, float] | None]]) -> None:
        if self.target_mode == "held":  # of those that waited to learn this, the newest will do
            for job in {job.frame: job for job, _ in pairs}.values():
                self._take(job)
            return
        for job, partner in pairs:
            target, stamp = partner or (None, 0.0)
            self._take(replace(job, target=target, target_stamp=stamp, paired=True))
