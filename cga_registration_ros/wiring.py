"""Connects the node's topics and services to the workers. No callback waits for one."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import SetBool, Trigger

from cga_registration.errors import CloudError, RegistrationError
from cga_registration.streams.hints import NEEDS_TRACKING, read_fix, read_hint
from cga_registration.streams.tracks import Hint
from cga_registration_ros.diagnostics import Diagnostics
from cga_registration_ros.dispatch import Dispatch
from cga_registration_ros.inputs.robot import ANY_PUBLISHER, RobotInput
from cga_registration_ros.inputs.scans import Job, Scans
from cga_registration_ros.inputs.targets import FILE_FRAME
from cga_registration_ros.lifecycle import Lifecycle
from cga_registration_ros.log import Log
from cga_registration_ros.outputs.results import Outputs
from cga_registration_ros.parameters import Parameters
from cga_registration_ros.registrar import Registrar, target_frame_of
from cga_registration_ros.settings import Settings
from cga_registration_ros.worker import Worker

POLL_SECONDS = 0.1
"""How often the publishers' QoS and the TF tree are looked at."""


class Registration:
    """Everything that makes `node` the registration node. Spin it on one thread."""

    def __init__(self, node: LifecycleNode) -> None:
        self._log = Log(node)
        self._parameters = Parameters(node, self._configure)
        self._state, self._enabled, self._mode = "unconfigured", True, ""
        self._robot = RobotInput(node)
        self._outputs = Outputs(node, self._robot, self._settings, self._log)
        registrar = Registrar(self._robot, self._log, self._outputs.memory.take)
        self._robot.on_imu = self._outputs.odometry.on_imu
        self._dispatch = Dispatch(lambda: self._settings, registrar, self._outputs, self._log)
        self._targets = self._dispatch.targets
        self._scans = Scans(node, self._settings, self._on_scan, self._on_target)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_hint, 1)
        node.create_subscription(PoseWithCovarianceStamped, "pose_fix", self._on_fix, ANY_PUBLISHER)
        node.create_service(Trigger, "~/relocalize", self._on_relocalize)
        node.create_service(SetBool, "~/enable", self._on_enable)
        self._diagnostics = Diagnostics(
            node, self._parameters, self._scans, self._robot, self._dispatch, self._outputs
        )
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may not be running
        node.create_timer(POLL_SECONDS, self._poll, clock=steady)
        node.create_timer(1.0, self._report, clock=steady)
        self._parameters.apply()
        for complaint in self._parameters.complaints:
            self._log.warning(complaint, f"Parameters: {complaint}")
        self._lifecycle = Lifecycle(node, self._log, self._enter)
        if self._settings.options.autostart:
            node.trigger_configure()
            node.trigger_activate()

    def stop(self, seconds: float) -> bool:
        """End the threads. Returns whether each did within this time."""
        self._dispatch.restart()
        self._lifecycle.break_bond()
        workers: list[Worker[Any]] = [
            self._dispatch.worker,
            self._targets.worker,
            *self._outputs.workers,
        ]
        stopped = [worker.stop(seconds) for worker in workers]
        self._outputs.memory.close()
        return self._outputs.transforms.correction.stop(seconds) and all(stopped)

    def faulted(self, error: Exception) -> None:
        """Report an exception that a callback let through."""
        self._dispatch.health.faulted(self._log.unexpected(error))

    @property
    def _settings(self) -> Settings:
        return self._parameters.settings

    @property
    def _target_frame(self) -> str:
        """Empty while it is not known."""
        held, latest, options = self._targets.held, self._dispatch.latest, self._settings.options
        if self._mode == "paired":
            return target_frame_of(latest[1].target_frame if latest else "", options)
        return target_frame_of(held.frame if held else options.model_path and FILE_FRAME, options)

    def _configure(self, settings: Settings, names: Collection[str]) -> None:
        if "model_path" in names:
            self._targets.read_again()
        for part in (self._scans, self._targets, self._outputs):
            part.configure(settings)
        self._robot.configure(settings)
        if any("initial_pose" in name for name in names) and self._dispatch.latest is None:
            self._restart(settings.start.hint)
        self._poll()

    def _poll(self) -> None:
        self._scans.poll()
        self._follow_mode()
        held = self._targets.held if self._state == "active" else None
        self._outputs.poll(held, self._target_frame)
        if self._diagnostics.is_outdated:
            self._report()

    def _follow_mode(self) -> None:
        """Drop what belongs to the other kind of target."""
        before, self._mode = self._mode, self._scans.target_mode
        if self._mode == "paired" != before:
            self._targets.drop()
            self._outputs.transforms.forget()
        elif self._mode == "held" != before:
            self._outputs.mountings.forget()

    def _enter(self, state: str) -> None:
        if self._state == "unconfigured":
            self._outputs.memory.configure(self._settings.options.pose_file, again=True)
        self._state = state
        self._switch()
        if state in ("inactive", "active"):
            self._targets.start(self._settings)
        else:
            self._dispatch.release()
            self._outputs.release()

    def _switch(self) -> None:
        self._scans.open(self._enabled and self._state == "active")
        self._dispatch.worker.clear()
        self._restart(self._settings.start.hint if self._dispatch.latest is None else None)
        self._outputs.forget()
        self._outputs.odometry.release()

    def _restart(self, hint: Hint | None) -> None:
        self._dispatch.restart(hint)
        if hint:
            self._outputs.memory.withdraw()

    def _on_scan(self, job: Job) -> None:
        self._follow_mode()
        self._outputs.transforms.paired = job.paired
        self._dispatch.submit(job)

    def _on_target(self, message: PointCloud2) -> None:
        self._targets.receive(message, self._settings)

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        try:
            self._dispatch.hint(
                read_hint(message, self._target_frame, self._outputs.transforms.between)
            )
        except RegistrationError as error:
            self._log.warning("hint", f"Ignoring initialpose: {error}")
        else:
            self._outputs.memory.withdraw()
            self._outputs.mountings.forget()

    def _on_fix(self, message: PoseWithCovarianceStamped) -> None:
        try:
            if self._mode == "paired" or not self._settings.options.tracking:
                raise CloudError(NEEDS_TRACKING)
            self._dispatch.observe(
                read_fix(message, self._target_frame, self._outputs.transforms.between)
            )
        except RegistrationError as error:
            self._log.warning("fix", f"Ignoring pose_fix: {error}")

    def _on_relocalize(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._dispatch.restart()
        self._outputs.memory.withdraw()
        self._outputs.mountings.forget()
        self._outputs.odometry.forget()
        if not self._settings.options.tf_hold:
            self._outputs.transforms.forget()
        response.success, response.message = True, "The next scan is located from nothing"
        return response

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        if request.data != self._enabled:
            self._enabled = request.data
            self._switch()
        response.success, response.message = True, "Enabled" if request.data else "Disabled"
        return response

    def _report(self) -> None:
        idle = "" if self._enabled else "Disabled through ~/enable"
        if self._state != "active":
            idle = f"Not active: the lifecycle state is {self._state}"
        self._diagnostics.publish(idle, self._target_frame)
