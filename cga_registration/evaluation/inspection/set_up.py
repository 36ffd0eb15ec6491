"""The topics and frames of a recorded robot that the node should be given."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from typing import Any

from cga_registration.evaluation.replay.aids import own_tf
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import Recording, Scan
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.setting import settings_of
from cga_registration.streams.checks.stamps import CLOCK_GAP, StampCheck
from cga_registration.streams.frame_tree import frame_name, link_of
from cga_registration.streams.robot import WORLDS, Robot, RobotOptions

SECONDS = 30.0
"""Of the bag, from its first scan, that are looked at."""
RARE = 0.2
"""A cloud topic with less than this share of the busiest one's messages carries a map."""
ALIKE = 1.5
"""Two topics in one frame may be two LiDARs if their clouds' sizes are within this factor."""
UNNAMED = "lidar"
"""For scans with an empty frame id."""

_TRUTH = re.compile(r"truth|(^|[/_])gt($|[/_])|mocap|vicon", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Source:
    """A cloud topic, and its first scans."""

    recording: Recording
    scans: list[Scan]

    @classmethod
    def of(cls, plan: Plan) -> Source | None:
        """None if the topic starts with nothing but broken or empty clouds."""
        recording = Recording(plan)
        scans = list(islice((scan for scan in islice(recording.scans(), 20) if scan.usable), 3))
        return cls(recording, scans) if scans else None

    @property
    def topic(self) -> str:
        """As the bag spells it."""
        return self.recording.topic

    @property
    def live_topic(self) -> str:
        """point_cloud_transport publishes a compressed cloud below the topic of the plain one."""
        packed = self.recording.type_of(self.topic) == "CompressedPointCloud2"
        return (packed and self.topic.rpartition("/")[0]) or self.topic

    @property
    def frame(self) -> str:
        """Of its clouds."""
        return self.scans[0].frame_id


@dataclass(frozen=True, eq=False)
class SetUp:
    """What the node is to be told. `lidars` has one topic for each sensor, the best first."""

    lidars: list[Source]
    twins: list[Source]
    """Other topics with a like cloud in the frame of one of those."""
    options: RobotOptions
    imus: list[str]
    """The topics that may serve, likeliest first."""
    on_receipt: bool
    namespace: str
    notes: list[str]

    @classmethod
    def of(cls, sources: list[Source]) -> SetUp:
        """From the cloud topics of one bag."""
        counts = {source: source.recording.count(source.topic) for source in sources}
        sources = [source for source in sources if counts[source] >= RARE * max(counts.values())]
        sources.sort(key=lambda s: (s.scans[0].times is None, -len(s.scans[0].points), s.topic))
        recording, first = sources[0].recording, sources[0].scans[0]
        robot = _with_tf(recording, first.recorded + SECONDS)
        sources.sort(key=lambda s: _is_derived(robot, s.frame))
        first = sources[0].scans[0]
        robot.options = _frames(robot, robot.sensor(first.frame_id))
        lidars, twins = _one_for_each_sensor(robot, sources)
        sensor = robot.sensor(first.frame_id)
        if not robot.has_tf_odometry(sensor):
            robot.options = replace(robot.options, **_odometry_topic(robot, recording, sensor))
        topics = own_tf(recording, "tf") or own_tf(recording, "tf_static") or [""]
        return cls(
            lidars,
            twins,
            robot.options,
            _imus(robot, recording, sensor),
            _needs_new_stamps(robot, sources[0]),
            frame_name(topics[0]).rpartition("/")[0],
            list(_notes(robot, sensor, [s for s in sources if s not in (*lidars, *twins)])),
        )

    def launch_line(self) -> str:
        """The command that starts the node on this robot. Only the map is left to fill in."""
        words = {"source_topic": " ".join(source.live_topic for source in self.lidars)}
        words |= {"model_path": "MAP", **self._changed()}
        words |= {"stamp_on_receipt": "true"} if self.on_receipt else {}
        words |= {"namespace": self.namespace} if self.namespace else {}
        arguments = (f"{name}:={shlex.quote(value)}" for name, value in words.items())
        return " ".join(["ros2 launch cga_registration register.launch.py", *arguments])

    def evaluate_line(self, bag: str) -> str:
        """The same for a replay of the bag."""
        words = ["cga-registration", "evaluate", bag, "--topic", self.lidars[0].topic]
        if others := " ".join(source.topic for source in self.lidars[1:]):
            words += ["--extra-sources", others]
        for name, value in {"model": "MAP", **self._changed()}.items():
            words += [f"--{name.replace('_', '-')}", value]
        return shlex.join([*words, *["--recording-time"] * self.on_receipt, "--out", "results"])

    def _changed(self) -> dict[str, str]:
        values = {item: getattr(self.options, item.name) for item in settings_of(RobotOptions)}
        changed = {item.name: value for item, value in values.items() if value != item.default}
        return changed if self.lidars[0].frame else {"source_frame": UNNAMED, **changed}


def _with_tf(recording: Recording, end: float) -> Robot:
    robot = Robot()
    for _, message in recording.messages(own_tf(recording, "tf_static")):
        robot.add_tf(message, static=True)
    moving = recording.messages(own_tf(recording, "tf"))
    for _, message in takewhile(lambda item: item[0].time <= end, moving):
        robot.add_tf(message)
    return robot


def _is_derived(robot: Robot, frame: str) -> bool:
    """Whether a driver or a filter has moved the cloud out of its sensor's frame."""
    return frame in (robot.tree.base, *WORLDS) or robot.sensor(frame) != frame


def _frames(robot: Robot, sensor: str) -> RobotOptions:
    tree, options = robot.tree, robot.options
    lineage, edge = tree.lineage(sensor), tree.odometry_above(sensor, by_name=True)
    if edge and edge.parent not in WORLDS and not robot.has_tf_odometry(sensor):
        options = replace(options, odom_frame=edge.parent)
    if robot.body(sensor) != tree.base and len(lineage) > 1:
        named = [name for name in lineage if name.rpartition("/")[2] == tree.base]
        options = replace(options, base_frame=named[0] if named else robot.body(sensor))
    return options


def _one_for_each_sensor(robot: Robot, sources: list[Source]) -> tuple[list[Source], list[Source]]:
    main = sources[0]
    lidars, twins, body = {robot.sensor(main.frame): main}, [], robot.body(robot.sensor(main.frame))
    for source in sources[1:]:
        if (same := lidars.get(robot.sensor(source.frame))) is None:
            if not _is_derived(robot, source.frame) and robot.body(source.frame) == body:
                lidars[source.frame] = source
        elif same.frame == source.frame:
            sizes = sorted(len(each.scans[0].points) for each in (same, source))
            twins += [source] * (sizes[1] < ALIKE * sizes[0])
    return list(lidars.values()), twins


def _firsts(recording: Recording, kind: str) -> Iterator[tuple[str, Any]]:
    """The first message of each topic of a type, the busiest first."""
    for topic in sorted(recording.topics_of([kind]), key=recording.count, reverse=True):
        for _, message in islice(recording.messages([topic]), 1):
            yield topic, message


def _odometry_topic(robot: Robot, recording: Recording, sensor: str) -> dict[str, Any]:
    for topic, message in _firsts(recording, "Odometry"):
        parent, child = link_of(message)[:2]
        joined = robot.tree.links(child or robot.tree.base, sensor) is not None
        if joined and parent not in WORLDS and not _TRUTH.search(topic):
            return {"odometry_topic": topic}
    return {}


def _imus(robot: Robot, recording: Recording, sensor: str) -> list[str]:
    frames = {topic: frame_name(m.header.frame_id) for topic, m in _firsts(recording, "Imu")}
    return sorted(
        frames, key=lambda topic: robot.tree.links(frames[topic] or sensor, sensor) is None
    )


def _needs_new_stamps(robot: Robot, source: Source) -> bool:
    """A bag that was recorded again has old stamps too, but on all its streams alike."""
    check, recording = StampCheck(), source.recording
    for record in islice(recording.records([source.topic]), 10):
        check.add("", record.stamp, record.time)
    stamp, others = source.scans[0].stamp, [robot.tree.newest(robot.tree.odom, robot.tree.base)]
    others += [stamp_seconds(m.header.stamp) for _, m in _firsts(recording, "Odometry")]
    late = abs(stamp - source.scans[0].recorded) > CLOCK_GAP
    alike = any(math.isfinite(other) and abs(other - stamp) < 2 * SECONDS for other in others)
    return bool(check.problem("")) and not (late and alike)


def _notes(robot: Robot, sensor: str, unused: list[Source]) -> Iterator[str]:
    lineage = robot.tree.lineage(sensor)
    if "map" in lineage[1:]:
        child = lineage[lineage.index("map") - 1]
        yield f"TF already has map to {child}; stop its publisher, or add tf_mode:=off"
    for source in unused:
        if not _is_derived(robot, source.frame) and robot.tree.links(source.frame, sensor) is None:
            yield (
                f"TF does not join {source.frame}, the frame of {source.topic}, to {sensor}; "
                "publish its mounting to use both"
            )
