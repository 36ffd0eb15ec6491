"""The base's pose and twist between scans, and odometry for a robot that has none of its own."""

from __future__ import annotations

import math
import threading
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from builtin_interfaces.msg import Time as Stamp
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.time import Time

from cga_registration.arrays import Array
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.odometry.prediction import Prediction
from cga_registration.poses import flattened, inverse, levelling
from cga_registration.streams.robot import REWIND
from cga_registration.streams.tracks import Followed
from cga_registration_ros.inputs.robot import RobotInput
from cga_registration_ros.log import Log
from cga_registration_ros.messages import odometry_message
from cga_registration_ros.outputs.transforms import Transforms
from cga_registration_ros.registrar import Located
from cga_registration_ros.settings import Settings
from cga_registration_ros.worker import Worker

HORIZON = 1.0
"""Seconds past the last scan for which the IMU alone carries the output."""
TF_PERIOD = 0.018
"""Least seconds between two transforms: about 50 Hz. Each comes back to this node as input."""
BURST = 16
"""Most of the IMU's stamps that wait. Drivers send in bursts, but a late pose is of no use."""
MARGIN = 0.1
"""Seconds of samples before a scan's stamp that a prediction is given, for a time offset."""


@dataclass(frozen=True, eq=False)
class _Basis:
    """What the last scan has left for predictions."""

    followed: Followed
    target: str
    """Empty unless the scan got a pose."""
    origin: Array
    """From the tracker's own odometry frame to `odom_frame`."""
    mounting: tuple[str, Array] | None
    """The root of the robot's tree, and its pose in the base. None if no odometry is sent."""


class OdometryOutput:
    """Publishes at each of the IMU's stamps, and without an IMU at each scan's."""

    def __init__(
        self, node: Node, robot: RobotInput, transforms: Transforms, settings: Settings, log: Log
    ) -> None:
        self._node, self._robot, self._transforms = node, robot, transforms
        self._in_map = node.create_publisher(Odometry, "~/odometry", 50)
        self._in_odom: Publisher | None = None
        self._settings, self._lock = settings, threading.Lock()
        self._basis: _Basis | None = None
        self._sent = self._sent_tf = -math.inf
        self._smooth: Array | None = None
        """The last pose in `odom_frame`, from which a new track goes on."""
        self._due: deque[float] = deque(maxlen=BURST)
        self.problem = ""
        self.worker: Worker[float] = Worker(
            "odometry", self._catch_up, lambda _, error: log.unexpected(error)
        )

    def configure(self, settings: Settings) -> None:
        """Take changed parameters."""
        self._settings = settings
        if not settings.options.tf_odometry:
            self.problem, self._transforms.own_odometry = "", False
        elif self._in_odom is None and not settings.robot.odometry_topic:
            self._in_odom = self._node.create_publisher(Odometry, "odom", 50)

    def follow(self, located: Located, stamp: Stamp) -> Array | None:
        """Take a scan's verdict. Returns the base's pose in `odom_frame`, if this node sends it."""
        followed, before = located.followed, self._basis
        if followed is None:
            self.release()
            return None
        if before and self._settings.base_frame == before.followed.aids.body != followed.aids.body:
            return None  # a LiDAR that is not on the base
        own, mounting = (
            followed.predictor.at(followed.stamp).odometry,
            self._mounting(followed.aids.body),
        )
        if before and before.mounting and followed.continues(before.followed):
            origin = before.origin
        else:
            start = _first_pose(followed, mounting) if self._smooth is None else self._smooth
            origin = start @ inverse(own)
        self._basis = _Basis(
            followed, located.target_frame * located.result.accepted, origin, mounting
        )
        self._transforms.own_odometry = mounting is not None
        self._publish(stamp)
        return self._flat(origin @ own, mounting[1]) if mounting else None

    def on_imu(self, stamp: float) -> None:
        """Take the stamp of a new sample. Never waits."""
        basis = self._basis
        if basis is None or basis.followed.aids.imu is None or not self._is_wanted(basis):
            return
        inertial = basis.followed.predictor.samples is not None
        if inertial and abs(stamp - basis.followed.stamp) <= HORIZON:
            self._due.append(stamp)
            self.worker.submit(stamp)

    def forget(self) -> None:
        """Publish no pose in the map until the next scan has one."""
        if basis := self._basis:
            self._basis = replace(basis, target="")

    def release(self) -> None:
        """Publish nothing until the next scan."""
        self._basis, self._transforms.own_odometry = None, False

    def _mounting(self, body: str) -> tuple[str, Array] | None:
        settings, self.problem = self._settings, ""
        if not settings.options.tf_odometry:
            return None
        with self._robot.locked() as robot:
            lineage = robot.tree.lineage(body)
            fixed = robot.tree.newest(lineage[-1], body) == math.inf
            T_base_root = robot.tree.lookup(body, lineage[-1])
        if body != settings.base_frame:
            self.problem = f"Sending no odometry: TF does not join {settings.base_frame} to {body}"
        elif settings.odom_frame in lineage or not fixed or T_base_root is None:
            self.problem = (
                f"Sending no odometry: another node places {body} in {lineage[-1]}. Stop it, or "
                "set tf_odometry to false"
            )
        else:
            return lineage[-1], T_base_root
        return None

    def _is_wanted(self, basis: _Basis) -> bool:
        return bool(basis.mounting or (basis.target and self._in_map.get_subscription_count()))

    def _catch_up(self, _: float) -> None:
        while self._due:
            microseconds = round(self._due.popleft() * 1e6)  # all that a float64 holds
            self._publish(Time(nanoseconds=1000 * microseconds).to_msg())

    def _publish(self, stamp: Stamp) -> None:
        seconds = stamp_seconds(stamp)
        with self._lock:
            basis = self._basis
            if basis is None or not self._is_wanted(basis) or 0 <= self._sent - seconds < REWIND:
                return
            prediction, self._sent = self._predicted(basis.followed, seconds), seconds
            body = basis.followed.aids.body
            twist = np.r_[prediction.linear, prediction.angular], prediction.twist_covariance
            if basis.target and prediction.pose is not None:
                pose = prediction.pose, prediction.covariance
                self._in_map.publish(odometry_message(*pose, *twist, basis.target, body, stamp))
            due = abs(seconds - self._sent_tf) >= TF_PERIOD
            if due and basis.mounting and self._settings.options.tf_odometry:
                self._smooth, self._sent_tf = basis.origin @ prediction.odometry, seconds
                self._send(
                    self._flat(self._smooth, basis.mounting[1]), twist, body, basis.mounting, stamp
                )

    def _send(
        self, T: Array, twist: tuple[Array, Array], body: str, root: tuple[str, Array], stamp: Stamp
    ) -> None:
        odom = self._settings.odom_frame
        self._transforms.send_odometry(T @ root[1], odom, root[0], stamp)
        if self._in_odom and not self._settings.robot.odometry_topic:
            self._in_odom.publish(odometry_message(T, np.zeros((6, 6)), *twist, odom, body, stamp))

    def _predicted(self, followed: Followed, seconds: float) -> Prediction:
        imu = followed.aids.imu
        if imu is None or seconds <= followed.stamp:
            return followed.predictor.at(seconds)
        with self._robot.locked() as robot:
            rows = robot.imu.samples.between(followed.stamp - MARGIN, math.inf).copy()
        return followed.predictor.at(seconds, replace(imu, rows=rows).between(-math.inf, math.inf))

    def _flat(self, T_odom_base: Array, T_base_root: Array) -> Array:
        """With tf_planar, the root of the robot's tree stays on the ground."""
        if not self._settings.options.tf_planar:
            return T_odom_base
        return flattened(T_odom_base @ T_base_root, np.zeros(3)) @ inverse(T_base_root)


def _first_pose(followed: Followed, mounting: tuple[str, Array] | None) -> Array:
    """Of the base in `odom_frame`, which starts at the root and is level where `up` is known."""
    T_root_base, aids = inverse(mounting[1]) if mounting else np.eye(4), followed.aids
    if aids.up is None:
        return T_root_base
    T_root_sensor = T_root_base if aids.mounting is None else T_root_base @ aids.mounting
    return levelling(T_root_sensor[:3, :3] @ aids.up) @ T_root_base
