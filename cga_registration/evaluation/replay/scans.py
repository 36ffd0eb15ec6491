"""The scans of a bag that a plan selects, one at a time."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import ConfigError, RegistrationError
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.io.bags import Record, TruncatedBagError, open_bag
from cga_registration.io.point_times import from_receipt
from cga_registration.io.trajectories import read_pose_table
from cga_registration.registration.inputs import usable
from cga_registration.streams.frame_tree import frame_name

TIME_DIGITS = 6
"""A float64 of Unix time holds microseconds."""
PARTNER_DELAY = 1.0
"""Seconds read past the end of the range, for the targets of its last scans."""
OTHER_CLOCK = 10.0
"""Seconds. No driver sends a scan this long after its stamp."""
LOOK_AHEAD = 16
"""Target clouds held back at most, to learn whether the next scan repeats a stamp."""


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
    turn: int | None = None
    """Its place among consecutive scans that share their stamp, if it is one of such."""
    recorded: float = 0.0
    """When it was logged, in seconds."""
    extra: bool = False
    """Whether it is of one of the `extra_sources`."""

    @cached_property
    def usable(self) -> bool:
        """Whether it has any point that registration would keep."""
        return bool(usable(self.points).any())


class Recording:
    """A bag with its topics chosen. Reading skips damage."""

    def __init__(self, plan: Plan, exclude: Sequence[Path] = ()) -> None:
        """In a folder, neither the plan's files nor those in `exclude` are scans."""
        self._plan, self._bag = plan, open_bag(plan.bag, [*plan.files, *exclude], plan.beside)
        self._stamps: list[float] = []
        self._repeated: set[int] = set()
        self._clock_offset = 0.0
        self.stamped, self.on_receipt = self._bag.stamped, plan.recording_time
        self.duration = self._bag.end - self._bag.start
        self.target_topic = plan.target_topic and self._bag.choose_topic(plan.target_topic)
        clouds = [topic.name for topic in self._bag.topics.values() if topic.holds_clouds]
        others = [name for name in self.topics_of(("PointCloud2",)) if name != self.target_topic]
        others = others or [name for name in clouds if name != self.target_topic]
        named = plan.extra_sources.split()
        others = [name for name in others if not any(means(n, name) for n in named)] or (
            others[:1] if named else []
        )
        self.topic = self._bag.choose_topic(plan.topic or (others[0] if len(others) == 1 else None))
        found = {name: self._source(name) for name in named}
        self._absent = [name for name in named if not found[name]]
        taken = "", self.topic, self.target_topic
        self.extras = [topic for topic in dict.fromkeys(found.values()) if topic not in taken]
        """The topics of the other LiDARs."""
        if self.topic == self.target_topic:
            raise ConfigError(
                f"{self.topic} cannot be its own target; to align each scan to the one before it, "
                "give no target"
            )
        if not self.stamped and Path(plan.reference).is_file():
            self._take_stamps(read_pose_table(plan.reference).stamps)

    @property
    def damage(self) -> str:
        """What is known to be missing from the bag, or an empty string."""
        return self._bag.damage

    @property
    def other_clock(self) -> bool:
        """Whether the latest scan's stamp was far from the time of its recording."""
        return abs(self._clock_offset) > OTHER_CLOCK

    def warnings(self) -> list[str]:
        """What is doubtful about the times of the scans read so far."""
        repeats = (
            f"{len(self._repeated)} scans share their stamp with a neighbour, so it cannot say "
            "when each was taken. Mend the driver's stamps, or add --recording-time."
        )
        absent = [
            f"The bag has no scans on {name}, which extra_sources names, so this robot has one "
            "LiDAR fewer than the node's."
            for name in self._absent
        ]
        return [*self._bag.notes, *absent, *[repeats] * bool(self._repeated)]

    def nearest(self, name: str, types: Sequence[str]) -> str:
        """The topic of this name that is nearest above the scans', in a bag of several robots."""
        spaces = frame_name(self.topic).split("/")
        known = {frame_name(topic): topic for topic in self.topics_of(types)}
        names = ("/".join([*spaces[:depth], name]) for depth in reversed(range(len(spaces))))
        return next((known[each] for each in names if each in known), "")

    @property
    def end(self) -> float:
        """When the recording of the scans' topic ended."""
        return self._stamps[-1] if self._stamps else self._bag.end_of(self.topic)

    def choose(self, topic: str, kind: str) -> str:
        """The bag's name for a topic with messages of this type. An error lists the choices."""
        return self._bag.choose_topic(topic, (kind,))

    def count(self, topic: str) -> int:
        """Messages on a topic."""
        return self._bag.topics[topic].count

    @property
    def expected(self) -> int:
        """About how many scans the plan selects, if they come at a steady rate."""
        span = min(self._plan.end or math.inf, self.duration) - self._plan.start
        share = max(span, 0) / self.duration if self.duration > 0 else 1.0
        return math.ceil(
            sum(map(self.count, [self.topic, *self.extras])) * share / self._plan.stride
        )

    def type_of(self, topic: str) -> str:
        """A topic's type without its package, or an empty string if there is no such topic."""
        known = self._bag.topics.get(topic)
        return known.type.rpartition("/")[2] if known else ""

    def topics_of(self, types: Sequence[str]) -> list[str]:
        """The topics that have messages of one of these types."""
        return sorted(t for t in self._bag.topics if self.type_of(t) in types and self.count(t))

    def messages(self, topics: list[str]) -> Iterator[tuple[Record, Any]]:
        """The records of some topics with their messages, leaving out those that are broken."""
        for record in self.records(topics):
            try:
                yield record, record.message()
            except RegistrationError:
                continue

    def targets(self) -> Iterator[Scan]:
        """Every cloud of the target topic."""
        for index, record in enumerate(self.records([self.target_topic])):
            yield self._decoded(record, index, 0.0)

    def scans(self, with_targets: bool = False) -> Iterator[Scan]:
        """The selected scans in recorded order, if asked with every target cloud among them."""
        plan, first = self._plan, None
        seen: Counter[str] = Counter()
        in_range: Counter[str] = Counter()
        records = self.records([self.topic, *self.extras] + [self.target_topic] * with_targets)
        for record, turn in self._with_turns(records):
            topic, index = record.topic, seen[record.topic]
            seen[topic] += 1
            if topic == self.target_topic:
                yield replace(self._decoded(record, index, 0.0), recorded=record.time)
                continue
            first = record.time if first is None else first
            time = round(record.time - first, TIME_DIGITS)
            if 0 < plan.end < time:
                if not with_targets or time > plan.end + PARTNER_DELAY:
                    return
            elif time >= plan.start:
                if in_range[topic] % plan.stride == 0:
                    yield self._selected(record, index, time, turn)
                in_range[topic] += 1

    def _selected(self, record: Record, index: int, time: float, turn: int | None) -> Scan:
        scan = self._decoded(record, index, time)
        frame = frame_name(self._plan.source_frame) or scan.frame_id
        scan = replace(scan, frame_id=frame, recorded=record.time)
        if record.topic != self.topic:
            return replace(scan, extra=True)
        self._clock_offset = scan.stamp - record.time
        self._repeated.update([index] * (turn is not None))
        return replace(scan, turn=turn)

    def _source(self, name: str) -> str:
        """The bag's topic for a name in `extra_sources`, which may be relative."""
        types = [self.type_of(t.name) for t in self._bag.topics.values() if t.holds_clouds]
        if not name.startswith("/"):
            return self.nearest(name, types)
        return next((topic for topic in self.topics_of(types) if means(name, topic)), "")

    def _with_turns(self, records: Iterator[Record]) -> Iterator[tuple[Record, int | None]]:
        """Each record with the `turn` of its scan, for which the next scan must be seen."""
        held: list[Record] = []
        stamp, turn = math.nan, 0
        for record in chain(records, [None]):
            is_scan = record is not None and record.topic == self.topic
            following = self._stamp(record, record.stamp) if record and is_scan else math.nan
            if is_scan or record is None or len(held) > LOOK_AHEAD:
                shared = turn > 0 or following == stamp
                yield from ((earlier, turn if shared else None) for earlier in held)
                held = []
            if is_scan:
                stamp, turn = following, (turn + 1) * (following == stamp)
            held += [record] if record else []

    def _stamp(self, record: Record, header: float) -> float:
        return record.time if self._plan.recording_time else header or record.time

    def _take_stamps(self, stamps: Array | None) -> None:
        """Replace a folder's made-up times, if there is a stamp for each file."""
        if stamps is not None and len(stamps) == self.count(self.topic):
            self._stamps, self.stamped = stamps.tolist(), True
            self.duration = self._stamps[-1] - self._stamps[0]

    def records(self, topics: list[str]) -> Iterator[Record]:
        """The messages of some topics, not yet decoded."""
        with suppress(TruncatedBagError):  # `damage` tells
            for k, record in enumerate(self._bag.records(topics) if topics else ()):
                yield replace(record, time=self._stamps[k]) if self._stamps else record

    def _decoded(self, record: Record, index: int, time: float) -> Scan:
        config = self._plan.config
        try:
            cloud = record.scan(max_points=config.max_cloud_points)
        except RegistrationError as error:
            return Scan(index, record.name, time, record.time, problem=str(error))
        stamp, frame = self._stamp(record, cloud.stamp), frame_name(cloud.frame_id)
        times = from_receipt(cloud.times) if self._plan.recording_time else cloud.times
        stamp -= self._plan.scan_time_offset * (record.topic != self.target_topic)
        return Scan(index, record.name, time, stamp, frame, cloud.points, times)


def means(name: str, topic: str) -> bool:
    """Whether a name, which may be relative to any namespace, can be that of a topic."""
    whole = f"/{frame_name(topic)}"
    return whole == name or (not name.startswith("/") and whole.endswith(f"/{name}"))
