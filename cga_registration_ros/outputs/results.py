"""What is published about each scan: TF, the poses, the rivals and the quality."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from rclpy.node import Node
from std_msgs.msg import Header

from cga_registration.arrays import Array
from cga_registration.poses import about
from cga_registration.streams.tracks import still_possible
from cga_registration_ros.inputs.robot import RobotInput
from cga_registration_ros.inputs.scans import Job
from cga_registration_ros.inputs.targets import Held
from cga_registration_ros.log import Log
from cga_registration_ros.messages import LATCHED, pose, pose_message, status_message
from cga_registration_ros.middleware import discovery_advice
from cga_registration_ros.outputs.displays import Displays
from cga_registration_ros.outputs.grid import GridOutput
from cga_registration_ros.outputs.health import WARN, Finding
from cga_registration_ros.outputs.map_odom import Fix
from cga_registration_ros.outputs.mounting import Mountings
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
}
"""The fields of a Result that the quality topic carries, as they are for a scan that has none."""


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
        self.mountings = Mountings(node, log)
        self._whereabouts: tuple[str, Array | None] = "", None
        """The target frame and the position of the last pose: the base's, where there is one."""
        self.workers: list[Worker[Any]] = [*self._displays.workers, self._grid.worker]

    @property
    def base_is_wanted(self) -> bool:
        """Whether something subscribes to ~/base_pose."""
        return bool(self._base_pose.get_subscription_count())

    def configure(self, settings: Settings) -> None:
        """Take changed parameters."""
        self._options = settings.options
        self.transforms.configure(settings)

    def poll(self, held: Held | None, target: str) -> None:
        """Keep up with the TF tree, the model and the subscribers."""
        self.transforms.poll(target)
        if held:
            frame, position = self._whereabouts
            self._displays.show_model(held, target)
            self._grid.show(held, target, self._options, position if frame == target else None)

    def report(self) -> dict[str, str]:
        """Publish what is due once a second. Returns values for /diagnostics."""
        return self.mountings.report()

    def findings(self) -> list[Finding]:
        """What is wrong with the outputs, apart from TF."""
        return [(WARN, text) for text in (discovery_advice(self._node),) if text]

    def release(self) -> None:
        """Let go of the model."""
        self._displays.forget()
        self._grid.forget()

    def publish(self, job: Job, located: Located, dropped: int) -> None:
        """Publish a result. `dropped` counts the scans that were skipped so far."""
        result, stamp, target = located.result, job.stamp, located.target_frame
        if result.accepted:
            T = T_target_body = result.T_target_source
            self.transforms.add(Fix(T, target, located.source_frame, stamp, located.T_source_base))
            self._pose.publish(pose_message(T, result.covariance, target, stamp))
            if located.T_source_base is not None:
                T_target_body = T @ located.T_source_base
                covariance = about(result.covariance, (T_target_body - T)[:3, 3])
                self._base_pose.publish(pose_message(T_target_body, covariance, target, stamp))
            self._whereabouts = target, T_target_body[:3, 3]
            self._displays.show_scan(located, stamp)
            if job.paired:
                self.mountings.add(located)
        T_source_body = np.eye(4) if located.T_source_base is None else located.T_source_base
        places = [pose(T @ T_source_body) for T in still_possible(result)]
        self._rivals.publish(PoseArray(header=Header(stamp=stamp, frame_id=target), poses=places))
        level = DiagnosticStatus.OK if result.accepted else DiagnosticStatus.WARN
        self._report(job, level, {key: getattr(result, key) for key in NO_RESULT}, dropped)

    def refuse(self, job: Job, reason: str, dropped: int) -> None:
        """Report a scan that got no result."""
        self._report(job, DiagnosticStatus.ERROR, {**NO_RESULT, "reason": reason}, dropped)

    def _report(self, job: Job, level: bytes, values: dict[str, object], dropped: int) -> None:
        values |= {"latency_ms": (time.monotonic() - job.received) * 1e3, "dropped_scans": dropped}
        header, text = job.source.header, str(values["reason"])
        message = status_message(self._name, level, text, values, job.stamp, header.frame_id)
        self._quality.publish(message)
