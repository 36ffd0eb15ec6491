"""The scans of a bag that a plan selects, one at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import ConfigError, RegistrationError
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.io.bags import Record, TruncatedBagError, open_bag
from cga_registration.io.trajectories import read_trajectory
from cga_registration.registration.inputs import usable

TIME_DIGITS = 6
"""A float64 of Unix time holds microseconds."""
PARTNER_DELAY = 1.0
"""Seconds read past the end of the range, for the targets of its last scans."""


@dataclass(frozen=True, eq=False)
class Scan:
    """A cloud of a bag, or the `problem` that its message has."""

    index: int
    """Its place in its topic."""
    origin: str
    """Its topic, or its file's name."""
    time: float
    """Seconds of recording since the first scan."""
    stamp: float
    frame_id: str = ""
    points: Points = field(default_factory=lambda: np.empty((0, 3)))
    times: Array | None = None
    problem: str = ""

    @cached_property
    def usable(self) -> bool:
        """Whether it has any point that registration would keep."""
        return bool(usable(self.points).any())


class Recording:
    """A bag with its topics chosen. Reading skips damage."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._bag = plan, open_bag(plan.bag, exclude=plan.files)
        self._stamps: list[float] = []
        self.stamped = self._bag.stamped
        self.duration = self._bag.end - self._bag.start
        self.target_topic = plan.target_topic and self._bag.choose_topic(plan.target_topic)
        others = [name for name in self.topics_of(("PointCloud2",)) if name != self.target_topic]
        self.topic = self._bag.choose_topic(plan.topic or (others[0] if len(others) == 1 else None))
        if self.topic == self.target_topic:
            raise ConfigError(
                f"{self.topic} cannot be its own target; to align each scan to the one before it, "
                "give no target"
            )
        if not self.stamped and Path(plan.reference).is_file():
            self._take_stamps(read_trajectory(plan.reference).stamps)

    @property
    def damage(self) -> str:
        """What is known to be missing from the bag, or an empty string."""
        return self._bag.damage

    def count(self, topic: str) -> int:
        """Messages on a topic."""
        return self._bag.topics[topic].count

    @property
    def expected(self) -> int:
        """About how many scans the plan selects, if they come at a steady rate."""
        span = min(self._plan.end or math.inf, self.duration) - self._plan.start
        share = max(span, 0) / self.duration if self.duration > 0 else 1.0
        return math.ceil(self.count(self.topic) * share / self._plan.stride)

    def type_of(self, topic: str) -> str:
        """A topic's type without its package, or an empty string if there is no such topic."""
        known = self._bag.topics.get(topic)
        return known.type.rpartition("/")[2] if known else ""

    def topics_of(self, types: Sequence[str]) -> list[str]:
        """The topics that have messages of one of these types."""
        return sorted(t for t in self._bag.topics if self.type_of(t) in types and self.count(t))

    def messages(self, topics: list[str]) -> Iterator[tuple[Record, Any]]:
        """The records of some topics with their messages, leaving out those that are broken."""
        for record in self._records(topics):
            try:
                yield record, record.message()
            except RegistrationError:
                continue

    def targets(self) -> Iterator[Scan]:
        """Every cloud of the target topic."""
        for index, record in enumerate(self._records([self.target_topic])):
            yield self._decoded(record, index, 0.0)

    def scans(self, with_targets: bool = False) -> Iterator[Scan]:
        """The selected scans in recorded order, if asked with every target cloud among them."""
        plan, first, scans, targets, in_range = self._plan, None, 0, 0, 0
        for record in self._records([self.topic] + [self.target_topic] * with_targets):
            if record.topic != self.topic:
                yield self._decoded(record, targets, 0.0)
                targets += 1
                continue
            first = record.time if first is None else first
            time = round(record.time - first, TIME_DIGITS)
            if 0 < plan.end < time:
                if not with_targets or time > plan.end + PARTNER_DELAY:
                    return
            elif time >= plan.start:
                if in_range % plan.stride == 0:
                    scan = self._decoded(record, scans, time)
                    yield replace(scan, frame_id=frame_name(plan.source_frame) or scan.frame_id)
                in_range += 1
            scans += 1

    def _take_stamps(self, stamps: Array | None) -> None:
        """Replace a folder's made-up times, if there is a stamp for each file."""
        if stamps is not None and len(stamps) == self.count(self.topic):
            self._stamps, self.stamped = stamps.tolist(), True
            self.duration = self._stamps[-1] - self._stamps[0]

    def _records(self, topics: list[str]) -> Iterator[Record]:
        with suppress(TruncatedBagError):  # `damage` tells
            for k, record in enumerate(self._bag.records(topics) if topics else ()):
                yield replace(record, time=self._stamps[k]) if self._stamps else record

    def _decoded(self, record: Record, index: int, time: float) -> Scan:
        config = self._plan.config
        try:
            cloud = record.scan(max_points=config.max_cloud_points, times=config.deskew)
        except RegistrationError as error:
            return Scan(index, record.name, time, record.time, problem=str(error))
        stamp, frame = cloud.stamp or record.time, frame_name(cloud.frame_id)
        return Scan(index, record.name, time, stamp, frame, cloud.points, cloud.times)


def frame_name(frame_id: str) -> str:
    """A frame id without the leading slash that ROS 1 allowed."""
    return frame_id.lstrip("/")
