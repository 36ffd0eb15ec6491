"""What is published about each scan: TF, the poses, the rivals and the quality."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from rclpy.node import Node
from std_msgs.msg import Header

from cga_registration.arrays import Array
from cga_registration.poses import about, inverse
from cga_registration.streams.tracks import still_possible
from cga_registration_ros.inputs.robot import RobotInput
from cga_registration_ros.inputs.scans import Job
from cga_registration_ros.inputs.targets import Held
from cga_registration_ros.log import Log
from cga_registration_ros.messages import LATCHED, pose, pose_message, status_message
from cga_registration_ros.middleware import discovery_advice
from cga_registration_ros.outputs.displays import Displays
from cga_registration_ros.outputs.grid import GridOutput
from cga_registration_ros.outputs.health import OK, WARN, Finding
from cga_registration_ros.outputs.map_odom import Fix
from cga_registration_ros.outputs.mounting import Mountings
from cga_registration_ros.outputs.odometry import OdometryOutput
from cga_registration_ros.outputs.pose_memory import PoseMemory
from cga_registration_ros.outputs.transforms import Transforms
from cga_registration_ros.registrar import Located
from cga_registration_ros.settings import Settings
from cga_registration_ros.worker import Worker

NO_RESULT = {
    "status": "rejected",
    "reason": "",
    "method": "none",
    "fitness": 0.0,
    "rmse": math.inf,
    "margin": 0.0,
    "voxel_size": 0.0,
    "source_points": 0,
    "target_points": 0,
    "dropped_points": 0,
    "dead_reckoned": False,
    "error_bound": math.inf,
}
"""The fields of a Result that the quality topic carries, as they are for a scan that has none."""
TILTED = "tf_planar is ignored, since the map's z axis does not point up; level the map"


class Outputs:
    """Only an accepted pose goes anywhere but the quality and the rivals."""

    def __init__(self, node: Node, robot: RobotInput, settings: Settings, log: Log) -> None:
        self._node = node
        self._name, self._options = node.get_fully_qualified_name(), settings.options
        self.transforms = Transforms(node, robot, settings)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 10)
        self._base_pose = node.create_publisher(PoseWithCovarianceStamped, "~/base_pose", LATCHED)
        self._rivals = node.create_publisher(PoseArray, "~/rivals", LATCHED)
        self._quality = node.create_publisher(DiagnosticArray, "~/quality", 100)
        self._displays, self._grid = Displays(node, log), GridOutput(node, log)
        self.mountings, self.memory = Mountings(node, log), PoseMemory(log)
        self.odometry = OdometryOutput(node, robot, self.transforms, settings, log)
        self._map: tuple[object, ...] = ()
        """The identity of the last scan's held target."""
        self._dead_reckoned = self._tilted = False
        self._whereabouts: tuple[str, Array | None] = "", None
        """The target frame and the position of the last pose: the base's, where there is one."""
        self.workers: list[Worker[Any]] = [*self._displays.workers, self._grid.worker]
        self.workers += self.odometry.worker, self.memory.worker

    @property
    def base_is_wanted(self) -> bool:
        """Whether something subscribes to ~/base_pose."""
        return bool(self._base_pose.get_subscription_count())

    def configure(self, settings: Settings) -> None:
        """Take changed parameters."""
        self._options = settings.options
        self.transforms.configure(settings)
        self.odometry.configure(settings)
        self.memory.configure(settings.options.pose_file)

    def poll(self, held: Held | None, target: str) -> None:
        """Keep up with the TF tree, the model and the subscribers."""
        self.transforms.poll(target)
        self._tilted = not _is_level(held)
        if held:
            frame, position = self._whereabouts
            self._displays.show_model(held, target)
            self._grid.show(held, target, self._options, position if frame == target else None)

    def report(self) -> dict[str, str]:
        """Publish what is due once a second. Returns values for /diagnostics."""
        return self.mountings.report()

    def findings(self) -> list[Finding]:
        """What is wrong with the outputs, apart from TF."""
        tilted = TILTED * (self._tilted and self._options.tf_planar)
        problems = discovery_advice(self._node), self.odometry.problem, self.memory.problem, tilted
        carried = [(OK, "Odometry carries the pose")] * self._dead_reckoned
        return [(WARN, text) for text in problems if text] + carried

    def forget(self) -> None:
        """Publish no pose until the next one is accepted."""
        self.transforms.forget()
        self.odometry.forget()
        self.memory.flush()

    def release(self) -> None:
        """Let go of the model."""
        self._displays.forget()
        self._grid.forget()
        self.odometry.release()

    def publish(self, job: Job, located: Located, dropped: int) -> None:
        """Publish a result. `dropped` counts the scans that were skipped so far."""
        result, stamp, target = located.result, job.stamp, located.target_frame
        T_odom_base, before = self.odometry.follow(located, stamp), self._map
        self._map = located.held.identity if located.held else ()
        self._dead_reckoned = result.accepted and result.dead_reckoned
        if self._map != before:
            self._whereabouts = "", None
        if result.accepted:
            self._accept(job, located, T_odom_base)
        else:
            self.memory.missed()
            # A correction belongs to its map, even under tf_hold.
            if self._map != before or (located.hinted and not self._options.tf_hold):
                self.transforms.forget()
        T_source_body = np.eye(4) if located.T_source_base is None else located.T_source_base
        places = [pose(T @ T_source_body) for T in still_possible(result)]
        self._rivals.publish(PoseArray(header=Header(stamp=stamp, frame_id=target), poses=places))
        level = DiagnosticStatus.OK if result.accepted else DiagnosticStatus.WARN
        self._report(job, level, {key: getattr(result, key) for key in NO_RESULT}, dropped)

    def refuse(self, job: Job, reason: str, dropped: int) -> None:
        """Report a scan that got no result."""
        self._report(job, DiagnosticStatus.ERROR, {**NO_RESULT, "reason": reason}, dropped)

    def _accept(self, job: Job, located: Located, T_odom_base: Array | None) -> None:
        result, stamp, target = located.result, job.stamp, located.target_frame
        T, T_source_base, held = result.T_target_source, located.T_source_base, located.held
        fix = Fix(T, target, located.source_frame, stamp, T_source_base, level=_is_level(held))
        if T_odom_base is not None and T_source_base is not None:
            fix = replace(fix, T_odom_source=T_odom_base @ inverse(T_source_base))
        self.transforms.add(fix)
        self._pose.publish(pose_message(T, result.covariance, target, stamp))
        T_target_base = T if T_source_base is None else T @ T_source_base
        if T_source_base is not None:
            covariance = about(result.covariance, (T_target_base - T)[:3, 3])
            self._base_pose.publish(pose_message(T_target_base, covariance, target, stamp))
        self._whereabouts = target, T_target_base[:3, 3]
        self._displays.show_scan(located, stamp)
        if job.paired:
            self.mountings.add(located)
        elif held and (followed := located.followed):
            aids = followed.aids
            if T_source_base is None and aids.mounting is not None:
                T_target_base = T @ inverse(aids.mounting)
            covariance = about(result.covariance, (T_target_base - T)[:3, 3])
            self.memory.found(held, target, aids.body, T_target_base, covariance)

    def _report(self, job: Job, level: bytes, values: dict[str, object], dropped: int) -> None:
        values |= {"latency_ms": (time.monotonic() - job.received) * 1e3, "dropped_scans": dropped}
        header, text = job.source.header, str(values["reason"])
        message = status_message(self._name, level, text, values, job.stamp, header.frame_id)
        self._quality.publish(message)


def _is_level(held: Held | None) -> bool:
    return held is None or bool(held.vertical[2] == 1)
