"""Gives each scan what the bag's TF, odometry and IMU say about it, as the node would have it."""

from __future__ import annotations

import heapq
import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.evaluation.replay.pairs import Pair
from cga_registration.evaluation.replay.reference import TF_TYPES, Reference
from cga_registration.evaluation.replay.scans import Recording, Scan
from cga_registration.io import pointcloud2
from cga_registration.io.bags import Record
from cga_registration.streams.frame_tree import frame_name, link_of
from cga_registration.streams.gate import Gate, UntrustedScanError
from cga_registration.streams.pair_motion import Cloud, Motions
from cga_registration.streams.robot import HISTORY, MAX_GAP, Robot, RobotOptions

PROBLEMS = 20
"""Kinds of problem that are counted. They name frames, of which a bag may have any number."""
LOG_STEP = 0.015
"""Least seconds between the poses of the odometry that are kept, to check its clock."""

_Due = tuple[float, Record, Any]
"""When the robot is given a message."""


class RobotReplay:
    """Reads the robot's topics a second ahead of the scans, so its memory does not grow."""

    def __init__(
        self,
        options: RobotOptions,
        recording: Recording,
        scan_offset: float = 0.0,
        odometry_offset: float = 0.0,
    ) -> None:
        """The offsets are the plan's. Raises FormatError for a topic that the bag lacks."""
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
        self.main = ""
        """The frame of the main LiDAR."""
        self._offsets = scan_offset, odometry_offset
        self._logged, self._child, self._lag = array("d"), "", math.nan
        self._rest: Iterator[_Due] = iter(())

    def aiding(self, pairs: Iterable[Pair]) -> Iterator[Pair]:
        """The pairs, with their `aids`."""
        # A recorder may have subscribed late to what the node was given at its start.
        for record, message in self._recording.messages(self._static):
            self._add(record, message)
        named = filter(None, (self.options.odometry_topic, self.options.imu_topic))
        topics, shifted = [*self._static, *self._moving, *named], any(self._offsets)
        messages = self._by_stamp(topics) if shifted else self._as_recorded(topics)
        waiting = next(messages, None)
        for pair in pairs:
            scan = pair.source
            now = scan.stamp if shifted and not scan.problem else scan.recorded
            while waiting and waiting[0] <= now + MAX_GAP:
                self._add(*waiting[1:])
                waiting = next(messages, None)
            yield pair if pair.problem else self._admitted(pair)
        self._rest = chain(filter(None, [waiting]), messages)

    def odometry_log(self, more: float) -> tuple[Array, float]:
        """The odometry's rows up to `more` seconds past the last scan, whatever their clock, and
        the seconds by which its last stamp was ahead of the recorder's clock."""
        end = math.inf
        for due, record, message in self._rest:
            if due > (end := min(end, due + more)):
                break
            self._log(record, message)
        return np.array(self._logged).reshape(-1, 8), self._lag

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
            return replace(pair, source=scan, aids=aids, motions=self._motions(scan, pair.target))
        self.count(aids.problems)
        for name in self.counts:
            self.counts[name] += getattr(aids, name) is not None
        if not scan.extra:
            self.main = scan.frame_id
            return replace(pair, source=scan, aids=aids)
        main = self.robot.tree.lookup(scan.frame_id, self.main, scan.stamp, MAX_GAP)
        return replace(pair, source=scan, aids=aids, T_source_main=main)

    def _motions(self, source: Scan, target: Scan) -> Motions:
        clouds = (Cloud(scan.points, scan.stamp, scan.times) for scan in (source, target))
        motions = Motions.between(self.robot.odometry, (source.frame_id, target.frame_id), *clouds)
        self.counts["odometry"] += motions.source is not None or motions.target is not None
        return motions

    def _as_recorded(self, topics: list[str]) -> Iterator[_Due]:
        return ((r.time, r, message) for r, message in self._recording.messages(topics))

    def _by_stamp(self, topics: list[str]) -> Iterator[_Due]:
        """A stream on another clock may also have been recorded by that clock, or not."""
        latest = sum(map(abs, self._offsets)) + MAX_GAP  # a stray stamp holds nothing up

        def stream(odometry: bool) -> Iterator[_Due]:
            for record, message in self._recording.messages(topics):
                own = self._odometry_in(record, message)
                items = getattr(message, "transforms", [message])
                items = own if odometry else [i for i in items if all(i is not o for o in own)]
                if not items:
                    continue
                for item in items * odometry:
                    _delay(item.header.stamp, -self._offsets[1])
                if hasattr(message, "transforms"):
                    message.transforms = items
                stamp = pointcloud2.stamp_seconds(items[0].header.stamp)
                yield min(stamp, record.time + latest), record, message

        return heapq.merge(stream(True), stream(False), key=lambda item: item[0])

    def _odometry_in(self, record: Record, message: Any) -> list[Any]:
        """The message itself, or its links that are the odometry."""
        if self.options.odometry_topic:
            return [message] * (record.topic == self.options.odometry_topic)
        links = message.transforms if record.topic in self._moving else []
        return [it for it in links if frame_name(it.header.frame_id) == self.robot.tree.odom]

    def _log(self, record: Record, message: Any) -> None:
        for item in self._odometry_in(record, message) if self.options.use_odometry else ():
            _, child, _, row = link_of(item)
            self._child = self._child or child
            if child == self._child and not (
                self._logged and abs(row[0] - self._logged[-8]) < LOG_STEP
            ):
                self._logged.extend(row)
                self._lag = row[0] - record.time

    def _add(self, record: Record, message: Any) -> None:
        self._log(record, message)
        if record.topic == self.options.odometry_topic:
            self.robot.add_odometry(message)
        elif record.topic == self.options.imu_topic:
            self.robot.add_imu(message, record.time if self._recording.on_receipt else None)
        else:
            self.robot.add_tf(message, static=record.topic in self._static)


def _delay(stamp: Any, seconds: float) -> None:
    stamp.sec, stamp.nanosec = divmod(
        stamp.sec * 10**9 + stamp.nanosec + round(seconds * 1e9), 10**9
    )


def own_tf(recording: Recording, name: str) -> list[str]:
    """The scans' own TF topic of this name, if the bag has one."""
    return [*filter(None, [recording.nearest(name, TF_TYPES)])]
