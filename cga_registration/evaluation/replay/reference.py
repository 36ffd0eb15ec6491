"""True poses for scans, from a trajectory file, a pose topic or the bag's TF tree."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError, FormatError
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import Recording, Scan, frame_name
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.io.trajectories import read_trajectory
from cga_registration.streams.frame_tree import FrameTree, Link
from cga_registration.streams.timeline import Timeline, as_xyz_xyzw

POSE_TYPES = ("PoseStamped", "PoseWithCovarianceStamped", "Odometry", "TransformStamped")
TF_TYPES = ("TFMessage", "tfMessage")

Locate = Callable[[Scan], Array | None]


class Reference:
    """Where the sensor was, in the reference's world frame."""

    def __init__(self, plan: Plan, recording: Recording, first: Scan, target: Scan | None) -> None:
        """`first` is the first scan, and `target` the first cloud of a target topic."""
        self.warnings: list[str] = []
        self._plan, self._recording = plan, recording
        self._name = str(plan.reference)
        self._tree: FrameTree | None = None
        self.body = self.world = ""
        """The frames between which the reference gives poses, where they have names."""
        if not Path(self._name).is_file() and recording.type_of(f"/{self._name}"):
            self._name = self._name if self._name == "tf" else f"/{self._name}"
        kind = recording.type_of(self._name)
        if self._name == "tf" or kind in TF_TYPES:
            self._locate = self._from_tf(first, target)
        elif kind in POSE_TYPES:
            self._locate = self._from_topic(first)
        elif not kind and Path(self._name).exists():
            self._locate = self._from_file(first)
        else:
            choices = ", ".join(recording.topics_of(POSE_TYPES + TF_TYPES)) or "none"
            what = f"holds {kind}, not poses" if kind else "is neither a file nor a topic"
            raise ConfigError(f"reference {self._name} {what}; the bag's pose topics: {choices}")
        self._extrinsic = plan.T_body_sensor
        self._sensor = first.frame_id
        if self._extrinsic is None and not self._reaches(self._sensor):
            raise ConfigError(
                f"the reference gives poses of {self.body!r}, and no TF in the bag leads from "
                f"there to the sensor's frame {self._sensor!r}; give --extrinsic"
            )

    def pose(self, scan: Scan) -> Array | None:
        """T_world_sensor at the scan's stamp, or None where the reference has a gap."""
        T_world_body, T_body_sensor = self._locate(scan), self._mounting(scan)
        return (
            None if T_world_body is None or T_body_sensor is None else T_world_body @ T_body_sensor
        )

    def target_pose(self, target: Scan) -> Array | None:
        """T_world_target: the identity, unless the target's frame has its own place in TF."""
        if not self.body or target.frame_id == self.world or not self._reaches(target.frame_id):
            return np.eye(4)
        return self.pose(target)

    def _mounting(self, scan: Scan) -> Array | None:
        frame = scan.frame_id or self._sensor
        if self._extrinsic is not None and frame == self._sensor:
            return self._extrinsic
        if self.body in ("", frame):
            return np.eye(4)
        return self._frames().lookup(self.body, frame, scan.stamp, self._plan.max_gap)

    def _reaches(self, frame: str) -> bool:
        return self.body in ("", frame) or self._frames().links(self.body, frame) is not None

    def _frames(self) -> FrameTree:
        if self._tree is None:
            self._tree = FrameTree(self._links())
        return self._tree

    def _links(self) -> Iterator[Link]:
        topics = self._recording.topics_of(TF_TYPES)
        if self._name in topics:  # one robot's TF, in a bag that may hold several
            topics = [t for t in topics if t == self._name or t.endswith("_static")]
        for record, message in self._recording.messages(topics):
            for link in message.transforms:
                frames = frame_name(link.header.frame_id), frame_name(link.child_frame_id)
                yield *frames, record.topic.endswith("_static"), _row(link, record.time)

    def _from_tf(self, first: Scan, target: Scan | None) -> Locate:
        tree = self._frames()
        self.body = frame_name(self._plan.body_frame) or first.frame_id
        above = tree.lineage(self.body)[1:]
        usual = [target.frame_id] if target else []
        known = [name for name in (*usual, "map") if name in above]
        self.world = frame_name(self._plan.world_frame) or next(iter(known + above[-1:]), "")
        links = tree.links(self.world, self.body)
        if not self.world or links is None:
            raise ConfigError(
                f"no TF chain leads to {self.body!r} from {self.world or 'any frame'!r}; "
                f"the bag's frames: {', '.join(tree.frames) or 'none'}"
            )
        if not target and all(link.static for branch in links for link in branch):
            self.warnings.append(
                f"The TF chain from {self.world!r} to {self.body!r} is static, so the reference "
                "says that the sensor never moves."
            )
        return lambda scan: tree.lookup(self.world, self.body, scan.stamp, self._plan.max_gap)

    def _from_topic(self, first: Scan) -> Locate:
        def rows() -> Iterator[float]:
            for record, message in self._recording.messages([self._name]):
                self.world = frame_name(message.header.frame_id)
                self.body = frame_name(getattr(message, "child_frame_id", ""))
                yield from _row(message, record.time)

        timeline = Timeline(np.fromiter(rows(), float).reshape(-1, 8))
        return self._along(timeline, first)

    def _from_file(self, first: Scan) -> Locate:
        trajectory = read_trajectory(Path(self._name))
        stamps, poses = trajectory.stamps, trajectory.poses
        if stamps is not None and self._recording.stamped:
            return self._along(Timeline(np.column_stack([stamps, as_xyz_xyzw(poses)])), first)
        count = self._recording.count(self._recording.topic)
        if len(poses) != count and not (self._recording.damage and len(poses) > count):
            raise FormatError(
                f"{self._name} has {len(poses)} poses for {count} scans; without stamps on both "
                "sides, each scan needs its own row"
            )
        self._name_body(first)
        return lambda scan: poses[scan.index] if scan.index < len(poses) else None

    def _along(self, timeline: Timeline, first: Scan) -> Locate:
        if not len(timeline.stamps):
            raise FormatError(f"reference {self._name} holds no valid pose")
        start, end = timeline.stamps[[0, -1]]
        slack = self._plan.max_gap
        if end < first.stamp - slack or start > first.stamp + self._recording.duration + slack:
            raise FormatError(
                f"reference {self._name} spans {start:.3f} to {end:.3f} s, but the scans start at "
                f"{first.stamp:.3f} s; are they on the same clock, in seconds?"
            )
        self._name_body(first)
        return lambda scan: timeline.at(scan.stamp, self._plan.max_gap)

    def _name_body(self, first: Scan) -> None:
        """Settle whose poses these are, and say so when that is a guess."""
        self.body = frame_name(self._plan.body_frame) or self.body
        if not self.body and self._plan.extrinsic is None and self._recording.topics_of(TF_TYPES):
            self.warnings.append(
                f"The reference names no frame, so it is taken for the poses of {first.frame_id!r} "
                "itself. If they are the vehicle's, give --body-frame."
            )


def _row(message: Any, recorded: float) -> tuple[float, ...]:
    """The row of a Timeline for a message of one of POSE_TYPES."""
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    return stamp_seconds(message.header.stamp) or recorded, p.x, p.y, p.z, q.x, q.y, q.z, q.w
