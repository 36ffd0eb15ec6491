"""What a robot's other messages say about a scan: its odometry, the vertical and the mounting."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.setting import check_settings, setting
from cga_registration.streams.frame_tree import FrameTree, link_of
from cga_registration.streams.vertical import Vertical

MAX_GAP = 1.0
"""Seconds. Odometry is not interpolated over a longer silence, nor waited for after one."""
HISTORY = 10.0
"""Seconds of each stream that the node and the replay keep, as in tf2."""


@dataclass(frozen=True)
class RobotOptions:
    """Where the odometry and the vertical come from. They are parameters of the node too."""

    odom_frame: str = setting("odom", "The frame of the odometry in TF.")
    base_frame: str = setting(
        "base_link", "The robot's own frame, on which its LiDARs are mounted."
    )
    use_odometry: bool = setting(True, "Let odometry predict and carry the tracked pose.")
    odometry_topic: str = setting(
        "", "A nav_msgs/Odometry topic to take the odometry from. Empty takes it from TF."
    )
    imu_topic: str = setting("", "A sensor_msgs/Imu topic to take the vertical from.")
    level_frame: str = setting(
        "",
        "A frame whose z axis points up, such as odom or base_link. It gives the vertical where "
        "no IMU does.",
    )

    def __post_init__(self) -> None:
        check_settings(self)


@dataclass(frozen=True, eq=False)
class Aids:
    """The keywords of `Tracker.update` for one scan. Each is None where it is not known."""

    odometry: Array | None = None
    """The pose of the scan's frame in the odometry's."""
    up: Array | None = None
    """The direction against gravity in the scan's frame."""
    mounting: Array | None = None
    """The pose of the scan's frame in `body`. None if they are the same."""
    body: str = ""
    """The frame to track: scans with the same body belong to one Tracker."""


class Robot:
    """Collects TF, Odometry and Imu messages of rclpy or rosbags. Not thread-safe.

    `at` goes by stamps alone. So a replay that reads ahead gets what a live node gets, which waits
    for as long as `expects`. At least `history` seconds are kept.
    """

    def __init__(self, options: RobotOptions | None = None, history: float = math.inf) -> None:
        self.options = options or RobotOptions()
        self.tree = FrameTree(history=history)
        self._history = history
        self.forget_topics()

    def add_tf(self, message: Any, static: bool = False) -> None:
        """Take a message of /tf, or of /tf_static."""
        for transform in message.transforms:
            self.tree.add(link_of(transform, static))

    def add_odometry(self, message: Any) -> None:
        """Take a message of `odometry_topic`."""
        parent, child, _, row = link_of(message)
        frames = parent or _name(self.options.odom_frame), child or _name(self.options.base_frame)
        if self._wheels.add((*frames, False, row)):
            self._wheel_frames = frames

    def add_imu(self, message: Any) -> None:
        """Take a message of `imu_topic`."""
        self._vertical.add(message)

    def forget_topics(self) -> None:
        """Drop all that came from Odometry and Imu messages."""
        self._wheels, self._wheel_frames = FrameTree(history=self._history), ("", "")
        self._vertical = Vertical(self._history)

    def rewind(self) -> None:
        """Drop all but the shape of the tree and its static links, as when a bag loops."""
        self.tree.rewind()
        self.forget_topics()

    def at(self, frame: str, stamp: float) -> Aids:
        """For a scan in `frame` at `stamp` seconds."""
        body = self.body(frame)
        mounting = None if body == frame else self.tree.lookup(body, frame, stamp, MAX_GAP)
        odometry = self._odometry(frame, stamp) if self.options.use_odometry else None
        return Aids(odometry, self._up(frame, stamp), mounting, frame if mounting is None else body)

    def body(self, frame: str) -> str:
        """`base_frame` if it carries `frame`. Else the highest frame that is fixed to it."""
        base, lineage = _name(self.options.base_frame), self.tree.lineage(frame)
        if base in lineage or self.tree.newest(base, frame) == math.inf:
            return base
        return [name for name in lineage if self.tree.newest(name, frame) == math.inf][-1]

    def expects(self, frame: str, stamp: float) -> bool:
        """Whether a running stream that `at` draws on has yet to reach `stamp`."""
        options = self.options
        above = [self.body(frame), _name(options.level_frame), self._vertical.frame]
        reached = [self._vertical.samples.newest]
        if options.use_odometry and options.odometry_topic:
            above.append(self._wheel_frames[1])
            reached.append(self._wheels.newest(*self._wheel_frames))
        elif options.use_odometry:
            above.append(_name(options.odom_frame))
        reached += [self.tree.newest(name, frame) for name in above]
        return any(stamp - MAX_GAP <= newest < stamp for newest in reached)

    def problems(self, frame: str, stamp: float) -> Iterator[str]:
        """Why what the options ask for is of no use to this scan, as sentences."""
        options, level = self.options, _name(self.options.level_frame)
        if options.use_odometry and options.odometry_topic:
            carried = self._wheel_frames[1]
            if not carried:
                yield f"No odometry has come on {options.odometry_topic}"
            elif self.tree.links(carried, frame) is None:
                yield f"The odometry is of {carried}, which TF does not join to {frame}"
            elif self._odometry(frame, stamp) is None:
                yield f"The odometry on {options.odometry_topic} does not cover the scan's stamp"
        if options.imu_topic:
            imu = self._vertical
            if not len(imu.samples.stamps):
                yield f"No IMU message has come on {options.imu_topic}"
            elif self.tree.links(imu.frame or frame, frame) is None:
                yield f"TF does not join the IMU's frame {imu.frame} to {frame}"
            elif not len(imu.samples.between(stamp - MAX_GAP, stamp)):
                yield f"The messages on {options.imu_topic} do not cover the scan's stamp"
        if level and self._in_level_frame(frame, stamp) is None:
            yield f"TF does not lead from level_frame {level} to {frame} at the scan's stamp"

    def _odometry(self, frame: str, stamp: float) -> Array | None:
        if self.options.odometry_topic:
            return self._from_wheels(frame, stamp)
        odom = _name(self.options.odom_frame)
        # A static link is a stand-in for odometry, and would say that the robot never moves.
        carried = odom in self.tree.lineage(frame)
        moves = carried and self.tree.newest(odom, self.body(frame)) < math.inf
        return self.tree.lookup(odom, frame, stamp, MAX_GAP) if moves else None

    def _from_wheels(self, frame: str, stamp: float) -> Array | None:
        odom, carried = self._wheel_frames
        T_odom_carried = self._wheels.lookup(odom, carried, stamp, MAX_GAP) if carried else None
        T_carried_frame = self.tree.lookup(carried, frame, stamp, MAX_GAP)
        if T_odom_carried is None or T_carried_frame is None:
            return None
        return T_odom_carried @ T_carried_frame

    def _up(self, frame: str, stamp: float) -> Array | None:
        imu = self._vertical.frame or frame
        up = self._vertical.at(stamp, lambda moment: self._odometry(imu, moment))
        if up is not None and (T := self.tree.lookup(frame, imu, stamp, MAX_GAP)) is not None:
            return T[:3, :3] @ up
        T_level_frame = self._in_level_frame(frame, stamp)
        return None if T_level_frame is None else np.array(T_level_frame[2, :3])

    def _in_level_frame(self, frame: str, stamp: float) -> Array | None:
        level = _name(self.options.level_frame)
        if not level:
            return None
        if level == self._wheel_frames[0]:
            return self._from_wheels(frame, stamp)
        return self.tree.lookup(level, frame, stamp, MAX_GAP)


def _name(frame: str) -> str:
    return frame.lstrip("/")
