"""What a robot's other messages say about a scan: its odometry, its IMU and the mounting."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.io.point_times import MAX_SWEEP
from cga_registration.poses import inverse
from cga_registration.setting import check_settings, setting
from cga_registration.streams.aids import Aids
from cga_registration.streams.frame_tree import frame_name, link_of
from cga_registration.streams.imu import Imu, Inertial
from cga_registration.streams.robot_tree import RobotTree
from cga_registration.streams.vertical import SPAN, WINDOW, own_acceleration
from cga_registration.streams.wheels import Wheels

MAX_GAP = 1.0
"""Seconds. Odometry is not interpolated over a longer silence, nor waited for after one."""
HISTORY = 10.0
"""Seconds of each stream that the node and the replay keep, as in tf2."""
REWIND = 1.0
"""Seconds. A clock that goes back by less has only been corrected, and no bag has looped."""
WORLDS = ("map", "world", "earth")
"""Frames whose moving child is placed by a localiser or by the truth, and not by odometry."""


@dataclass(frozen=True)
class RobotOptions:
    """Where the odometry and the vertical come from. They are parameters of the node too."""

    odom_frame: str = setting("odom", "The frame of the odometry in TF.")
    base_frame: str = setting(
        "base_link", "The robot's base frame, on which its LiDARs are mounted."
    )
    use_odometry: bool = setting(
        True, "Use the robot's odometry for prediction and dead reckoning."
    )
    odometry_topic: str = setting(
        "", "A nav_msgs/Odometry topic. Empty takes the odometry from TF."
    )
    imu_topic: str = setting(
        "", "A sensor_msgs/Imu topic, for the direction of gravity and for fast motion."
    )
    level_frame: str = setting(
        "",
        "A frame whose z axis points up, such as odom or base_link. It gives the direction of "
        "gravity if there is no IMU.",
    )
    sensor_frame: str = setting(
        "",
        "The LiDAR's frame, for clouds that arrive in another frame, such as odom. Empty guesses "
        "it from the frame names in TF.",
    )

    def __post_init__(self) -> None:
        check_settings(self)


class Robot:
    """Collects TF, Odometry and Imu messages of rclpy or rosbags. Not thread-safe.

    `at` goes by stamps alone, and changes nothing. So a replay that reads ahead gets what a live
    node gets, which waits for as long as `expects`. At least `history` seconds are kept.
    """

    def __init__(self, options: RobotOptions | None = None, history: float = math.inf) -> None:
        self._options, self._history = options or RobotOptions(), history
        self.forget_tf()
        self.forget_topics()

    @property
    def options(self) -> RobotOptions:
        """They may be replaced at any time."""
        return self._options

    @options.setter
    def options(self, options: RobotOptions) -> None:
        self._options = options
        self.tree.odom, self.tree.base = (
            frame_name(options.odom_frame),
            frame_name(options.base_frame),
        )

    def add_tf(self, message: Any, static: bool = False) -> None:
        """Take a message of /tf, or of /tf_static."""
        for transform in message.transforms:
            self.tree.add(link_of(transform, static))

    def add_odometry(self, message: Any) -> None:
        """Take a message of `odometry_topic`."""
        self.wheels.add(message, self.tree.odom, self.tree.base)

    def add_imu(self, message: Any, received: float | None = None) -> None:
        """Take a message of `imu_topic`. Give `received` if the scans are stamped on receipt."""
        self.imu.add(message, received)

    def forget_tf(self) -> None:
        """Drop every frame."""
        self.tree = RobotTree(self._history)
        self.options = self._options

    def forget_topics(self) -> None:
        """Drop all that came from Odometry and Imu messages."""
        self.wheels, self.imu = Wheels(self._history), Imu(self._history)

    def rewind(self) -> None:
        """Drop all but the shape of the tree and its static links, as when a bag loops."""
        self.tree.rewind()
        self.forget_topics()

    def at(self, frame: str, stamp: float) -> Aids:
        """For a scan in `frame` at `stamp` seconds."""
        sensor = self.sensor(frame)
        body = self.body(sensor)
        mounting = None if body == sensor else self.tree.lookup(body, sensor, stamp, MAX_GAP)
        odometry = self.odometry(sensor, stamp)
        (imu, of_imu), (level, of_level) = self._from_imu(sensor, stamp), self._level(sensor, stamp)
        problems = *self._of_odometry(sensor, stamp, odometry is not None), *of_imu, *of_level
        body = sensor if mounting is None else body
        aids = Aids(
            odometry,
            None,
            mounting,
            body,
            self._last_reset(sensor, stamp),
            level=level,
            problems=problems,
        )
        aids = aids.with_imu(imu, stamp)
        if sensor == frame:
            return aids
        T_frame_sensor = self._pose(frame, sensor, stamp)
        T_sensor_frame = None if T_frame_sensor is None else inverse(T_frame_sensor)
        return replace(aids, sensor=sensor, T_sensor_cloud=T_sensor_frame)

    def problems(self, frame: str, stamp: float) -> Iterator[str]:
        """Those of `at`."""
        return iter(self.at(frame, stamp).problems)

    def sensor(self, frame: str) -> str:
        """The frame from which a cloud in `frame` was seen."""
        if named := frame_name(self.options.sensor_frame):
            return named
        within = self.wheels.child if frame == self.wheels.odom else self.tree.body_within(frame)
        return self.tree.lidar_on(within) if within else frame

    def body(self, frame: str) -> str:
        """`base_frame` if it carries `frame`. Else the highest frame that is fixed to it."""
        base, lineage = self.tree.base, self.tree.lineage(frame)
        if base in lineage or self.tree.newest(base, frame) == math.inf:
            return base
        return [name for name in lineage if self.tree.newest(name, frame) == math.inf][-1]

    def odometry(self, frame: str, stamp: float) -> Array | None:
        """The pose of a frame on the robot, in the odometry's."""
        if not self.options.use_odometry:
            return None
        if self.options.odometry_topic:
            return self._from_wheels(frame, stamp)
        return (
            self.tree.lookup(self.tree.odom, frame, stamp, MAX_GAP)
            if self.has_tf_odometry(frame)
            else None
        )

    def awaited(self, frame: str, stamp: float) -> list[str]:
        """The running streams that `at` draws on, and that have yet to reach `stamp`."""
        options, sensor = self.options, self.sensor(frame)
        above = [frame, self.body(sensor), frame_name(options.level_frame), self.imu.frame]
        reached = [(options.imu_topic, self.imu.samples.newest)]
        if options.use_odometry and options.odometry_topic:
            above.append(self.wheels.child)
            reached.append((options.odometry_topic, self.wheels.newest))
        elif options.use_odometry:
            above.append(self.tree.odom)
        reached += [(f"TF from {name}", self.tree.newest(name, sensor)) for name in above]
        return [name for name, newest in reached if stamp - MAX_GAP <= newest < stamp]

    def expects(self, frame: str, stamp: float) -> bool:
        """Whether any stream is `awaited`."""
        return bool(self.awaited(frame, stamp))

    def has_tf_odometry(self, frame: str) -> bool:
        """A static link is a stand-in for odometry, and would say that the robot never moves."""
        odom = self.tree.odom
        return (
            odom in self.tree.lineage(frame) and self.tree.newest(odom, self.body(frame)) < math.inf
        )

    def _last_reset(self, frame: str, stamp: float) -> float:
        if self.options.odometry_topic:
            return self.wheels.last_reset(stamp)
        return self.tree.last_reset(self.tree.odom, frame, stamp)

    def _from_wheels(self, frame: str, stamp: float) -> Array | None:
        T_odom_child = self.wheels.at(stamp, MAX_GAP)
        T_child_frame = self.tree.lookup(self.wheels.child, frame, stamp, MAX_GAP)
        if T_odom_child is None or T_child_frame is None:
            return None
        return T_odom_child @ T_child_frame

    def _pose(self, world: str, frame: str, stamp: float) -> Array | None:
        """T_world_frame, by the odometry's topic or by TF."""
        T = self._from_wheels(frame, stamp) if world == self.wheels.odom else None
        return self.tree.lookup(world, frame, stamp, MAX_GAP) if T is None else T

    def _of_odometry(self, frame: str, stamp: float, given: bool) -> list[str]:
        options, tree, wheels = self.options, self.tree, self.wheels
        found = list(tree.problems(tree.odom, frame, stamp))
        if topic := options.odometry_topic if options.use_odometry else "":
            found += wheels.problems(topic, stamp)
        if given or found or not options.use_odometry:
            return found
        if topic and not wheels.child:
            return [f"No odometry has come on {topic}"]
        if topic and tree.links(wheels.child, frame) is None:
            return [f"TF does not join {wheels.child}, the child frame of {topic}, to {frame}"]
        if topic:
            return [f"The odometry messages on {topic} {_misses(wheels.newest, stamp)}"]
        if self.has_tf_odometry(frame):
            newest = tree.newest(tree.odom, frame)
            # It may start just after the first scan, or end just before the last.
            near = (self.odometry(frame, stamp + shift) for shift in (-MAX_GAP, MAX_GAP))
            if abs(newest - stamp) > MAX_GAP and all(T is None for T in near):
                return [f"The odometry messages on TF {_misses(newest, stamp)}"]
        elif (edge := tree.odometry_above(frame)) and edge.parent not in WORLDS:
            return [
                f"{edge.parent} moves {edge.child} as odometry does; set odom_frame to "
                f"{edge.parent} to track with it"
            ]
        elif self.has_tf_odometry(tree.base) and tree.links(tree.base, frame) is None:
            return [f"TF does not join {frame} to {tree.base}; publish its mounting"]
        return []

    def _from_imu(self, frame: str, stamp: float) -> tuple[Inertial | None, list[str]]:
        """Its samples and its problems."""
        topic, imu, own = self.options.imu_topic, self.imu, self.imu.frame or frame
        if not topic:
            return None, []
        found = [*imu.problems(topic, stamp)]
        inertial = imu.at(stamp, MAX_SWEEP)
        T_frame_imu = self.tree.lookup(frame, own, stamp, MAX_GAP)
        if not len(imu.samples.stamps):
            found = found or [f"No IMU message has come on {topic}"]
        elif self.tree.links(own, frame) is None:
            found += self.tree.problems("", own, stamp)
            found.append(f"TF does not join the IMU's frame {own} to {frame}; publish its mounting")
        elif not len(imu.samples.between(stamp - MAX_GAP, stamp + SPAN)):
            found.append(f"The IMU messages on {topic} {_misses(imu.samples.newest, stamp)}")
        elif inertial is None and imu.samples.stamps[0] < stamp - 2 * SPAN:
            found.append(
                f"The IMU on {topic} feels no gravity in m/s² or g, and has no orientation, so it "
                "is left out; give the driver's raw topic"
            )
        elif inertial is not None and T_frame_imu is not None:
            stamps = imu.samples.between(stamp - WINDOW, stamp)[:, 0]
            pull = own_acceleration(stamps, lambda moment: self.odometry(own, moment))
            return replace(inertial, mounting=T_frame_imu, own=pull), found
        return None, found

    def _level(self, frame: str, stamp: float) -> tuple[tuple[str, Array] | None, list[str]]:
        if not (level := frame_name(self.options.level_frame)):
            return None, []
        if (T_level_frame := self._pose(level, frame, stamp)) is None:
            return None, [
                f"TF does not lead from level_frame {level} to {frame} at the scan's stamp"
            ]
        return (level, np.array(T_level_frame[2, :3])), []


def _misses(newest: float, stamp: float) -> str:
    """Without figures, so that a report can count equal sentences."""
    text = "do not cover the scan's stamp"
    if abs(newest - stamp) > HISTORY:
        return f"{text}: they have stopped, or are on another clock; check their driver"
    return text
