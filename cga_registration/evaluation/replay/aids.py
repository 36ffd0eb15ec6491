"""Gives each scan what the bag's TF, odometry and IMU say about it, as the node would have it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.reference import TF_TYPES, Reference
from cga_registration.evaluation.replay.scans import Recording, Scan, frame_name
from cga_registration.io import pointcloud2
from cga_registration.io.bags import Record
from cga_registration.streams.gate import Gate, UntrustedScanError
from cga_registration.streams.pair_motion import Cloud, Motions
from cga_registration.streams.robot import HISTORY, MAX_GAP, Robot, RobotOptions

PROBLEMS = 20
"""Kinds of problem that are counted. They name frames, of which a bag may have any number."""


class RobotReplay:
    """Reads the robot's topics a second ahead of the scans, so its memory does not grow."""

    def __init__(self, options: RobotOptions, recording: Recording) -> None:
        """Raises FormatError for a topic that the bag lacks."""
        odometry = options.odometry_topic if options.use_odometry else ""
        self.options = replace(
            options,
            odometry_topic=odometry and recording.choose(odometry, "nav_msgs/msg/Odometry"),
            imu_topic=options.imu_topic
            and recording.choose(options.imu_topic, "sensor_msgs/msg/Imu"),
        )
        self._recording, self.robot, self.gate = recording, Robot(self.options, HISTORY), Gate()
        self._moving, self._static = (own_tf(recording, name) for name in ("tf", "tf_static"))
        self._problems: Counter[str] = Counter()
        self.counts = {"odometry": 0, "up": 0}
        """Scans that had each."""

    def aiding(self, pairs: Iterable[Pair]) -> Iterator[Pair]:
        """The pairs, with their `aids`."""
        # A recorder may have subscribed late to what the node was given at its start.
        for record, message in self._recording.messages(self._static):
            self._add(record, message)
        named = filter(None, (self.options.odometry_topic, self.options.imu_topic))
        messages = self._recording.messages([*self._static, *self._moving, *named])
        waiting = next(messages, None)
        for pair in pairs:
            scan = pair.source
            while waiting and waiting[0].time <= scan.recorded + MAX_GAP:
                self._add(*waiting)
                waiting = next(messages, None)
            yield pair if pair.problem else self._admitted(pair)

    def count(self, problems: Iterable[str]) -> None:
        """Take what was wrong with the inputs of one scan, for the warnings."""
        for text in problems:
            if text in self._problems or len(self._problems) < PROBLEMS:
                self._problems[text] += 1

    def warnings(self, reference: Reference | None, name: str) -> Iterator[str]:
        """On the scans so far. `name` is the reference's."""
        for text, count in self._problems.items():
            yield f"{text}, for {count} of the scans."
        if reference is None or not self.counts["odometry"]:
            return
        topic = frame_name(self.options.odometry_topic)
        from_tf = not topic and reference.world == frame_name(self.options.odom_frame)
        if from_tf or topic == frame_name(str(name)):
            yield (
                "The reference is the odometry that the tracker was given, which flatters the "
                "errors. Add --no-use-odometry for an independent figure."
            )

    def _admitted(self, pair: Pair) -> Pair:
        scan = pair.source
        aids = self.robot.at(scan.frame_id, scan.stamp)
        cloud = pointcloud2.Scan(scan.points, scan.times, scan.stamp, scan.frame_id)
        try:
            topic = scan.origin if self._recording.type_of(scan.origin) else ""
            cloud, aids = self.gate.admit(cloud, aids, scan.recorded, topic)
        except UntrustedScanError as error:
            self.count([*aids.problems, error.sentence])
            return replace(pair, missing=f"Bad input: {error}")
        scan = replace(scan, points=cloud.points, frame_id=cloud.frame_id)
        if pair.motions and pair.target:
            return replace(pair, source=scan, motions=self._motions(scan, pair.target))
        self.count(aids.problems)
        for name in self.counts:
            self.counts[name] += getattr(aids, name) is not None
        return replace(pair, source=scan, aids=aids)

    def _motions(self, source: Scan, target: Scan) -> Motions:
        clouds = (Cloud(scan.points, scan.stamp, scan.times) for scan in (source, target))
        motions = Motions.between(self.robot.odometry, (source.frame_id, target.frame_id), *clouds)
        self.counts["odometry"] += motions.source is not None or motions.target is not None
        return motions

    def _add(self, record: Record, message: Any) -> None:
        if record.topic == self.options.odometry_topic:
            self.robot.add_odometry(message)
        elif record.topic == self.options.imu_topic:
            self.robot.add_imu(message, record.time if self._recording.on_receipt else None)
        else:
            self.robot.add_tf(message, static=record.topic in self._static)


def own_tf(recording: Recording, name: str) -> list[str]:
    """The TF topic of this name that is nearest above the scans', in a bag of several robots."""
    spaces = frame_name(recording.topic).split("/")
    known = {frame_name(topic): topic for topic in recording.topics_of(TF_TYPES)}
    names = ("/".join([*spaces[:depth], name]) for depth in reversed(range(len(spaces))))
    return [known[each] for each in names if each in known][:1]
