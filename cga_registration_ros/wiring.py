"""Connects the node's topics and services to the workers. No callback waits for one."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import SetBool, Trigger

from cga_registration.errors import RegistrationError
from cga_registration.io.pointcloud2 import stamp_seconds
from cga_registration.streams.pairing import Pairer
from cga_registration_ros.inputs.clouds import CloudInput
from cga_registration_ros.inputs.targets import Targets
from cga_registration_ros.log import Log
from cga_registration_ros.messages import matrix, status_message
from cga_registration_ros.outputs.displays import Displays
from cga_registration_ros.outputs.health import ERROR, WARN, Finding, Health, summary
from cga_registration_ros.outputs.results import Outputs
from cga_registration_ros.parameters import Parameters
from cga_registration_ros.registrar import Job, Registrar, Start, target_frame_of
from cga_registration_ros.settings import Settings
from cga_registration_ros.worker import Worker

POLL_SECONDS = 0.1
"""How often the publishers' QoS is looked at."""


class Registration:
    """Everything that makes `node` the registration node. Spin it on one thread."""

    def __init__(self, node: Node) -> None:
        self._node, self._log, self._health = node, Log(node), Health()
        self._parameters = Parameters(node, self._configure)
        self._enabled, self._start = True, Start()
        self._pairer: Pairer[Any] = Pairer()
        self._paired = self._settings.paired
        self._has_partner = False
        self._source_frame = ""
        self._registrar, self._outputs = Registrar(), Outputs(node)
        self._displays = Displays(node, self._log)
        self._worker = Worker("registration", self._register, self._failed, self._has_target)
        self._targets = Targets(self._log, self._worker.wake)
        self._source = CloudInput(node, "source", self._on_source)
        self._target = CloudInput(node, "target", self._on_target)
        self._configure(self._settings)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_hint, 1)
        node.create_service(Trigger, "~/relocalize", self._on_relocalize)
        node.create_service(SetBool, "~/enable", self._on_enable)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may not be running
        node.create_timer(POLL_SECONDS, self._poll, clock=steady)
        node.create_timer(1.0, self._report, clock=steady)
        for complaint in self._parameters.complaints:
            self._log.warning(complaint, f"Parameters: {complaint}")

    def stop(self, seconds: float) -> bool:
        """End the threads. Returns whether each did within this time."""
        self._start = Start()
        stopped = [worker.stop(seconds) for worker in (self._worker, *self._other_workers)]
        return all(stopped)

    @property
    def _settings(self) -> Settings:
        return self._parameters.settings

    @property
    def _other_workers(self) -> list[Worker[Any]]:
        return [self._targets.worker, *self._displays.workers]

    def _configure(self, settings: Settings) -> None:
        self._pairer.tolerance = settings.options.pair_tolerance
        if settings.paired != self._paired:
            self._paired = settings.paired
            self._pairer.flush()
            self._worker.submit(None)
            self._target.renew()
        self._targets.configure(settings)
        self._outputs.configure(settings.options)
        self._poll()

    def _poll(self) -> None:
        options = self._settings.options
        self._source.follow(options)
        self._target.follow(options)
        if held := self._targets.held:
            self._displays.show_model(held, target_frame_of(held.frame, options))

    def _on_source(self, message: PointCloud2) -> None:
        if not self._enabled:
            return
        self._health.count("received_scans")
        self._source_frame = message.header.frame_id
        job = Job(message, None, time.monotonic())
        if self._paired:
            self._submit_pairs(self._pairer.add_source(stamp_seconds(message.header.stamp), job))
        elif self._worker.submit(job):
            self._health.count("dropped_scans")

    def _on_target(self, message: PointCloud2) -> None:
        if not self._paired:
            self._targets.receive(message, self._settings)
            return
        self._has_partner = True
        self._submit_pairs(self._pairer.add_target(stamp_seconds(message.header.stamp), message))

    def _submit_pairs(self, pairs: list[tuple[Job, PointCloud2 | None]]) -> None:
        for job, target in pairs:
            if target is None:
                self._health.count("unpaired_scans")
                reason = "No target: none has a stamp within pair_tolerance of this scan's."
                self._outputs.refuse(job, reason, self._health.totals["dropped_scans"])
            elif self._worker.submit(Job(job.source, target, job.received)):
                self._health.count("dropped_scans")

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        options, held, pose = self._settings.options, self._targets.held, message.pose.pose
        frame = message.header.frame_id.lstrip("/")
        expected = target_frame_of(held.frame if held else "", options)
        try:
            if frame and expected and frame != expected:
                raise LookupError(f"it is in the frame {frame!r}, not {expected!r}")
            hint = matrix(pose.position, pose.orientation)
            if map_odom := self._outputs.map_odom:
                sensor = (options.source_frame or self._source_frame).lstrip("/")
                hint = map_odom.sensor_pose(hint, sensor)
        except (RegistrationError, LookupError) as error:
            self._log.warning("hint", f"Ignoring initialpose: {error}")
            return
        self._restart(Start(hint))

    def _on_relocalize(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._restart(Start())
        response.success, response.message = True, "The next scan is located from nothing"
        return response

    def _on_enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        if request.data != self._enabled:
            self._enabled = request.data
            self._worker.submit(None)
            self._pairer.flush()
            self._restart(Start())
        response.success, response.message = True, "Enabled" if request.data else "Disabled"
        return response

    def _restart(self, start: Start) -> None:
        self._start = start
        if self._outputs.map_odom:
            self._outputs.map_odom.forget()

    def _has_target(self, job: Job) -> bool:
        return job.target is not None or self._targets.held is not None

    def _register(self, job: Job) -> None:
        start = self._start
        located = self._registrar.locate(job, self._targets.held, self._settings, start)
        if start is not self._start:
            reason = "Overtaken: a hint or a service call came while this scan was under way."
            self._health.count("rejected")
            self._outputs.refuse(job, reason, self._health.totals["dropped_scans"])
            return
        result = located.result
        self._outputs.publish(job, located, self._health.totals["dropped_scans"])
        self._health.judged(result.status, result.reason)
        if result.accepted:
            self._displays.show_scan(located, job.source.header.stamp)
        else:
            self._log.warning(result.status, f"No pose: {result.reason}")

    def _failed(self, job: Job, error: Exception) -> None:
        if isinstance(error, RegistrationError):
            reason = f"Bad input: {error}"
            self._log.warning("bad input", reason)
        else:
            reason = self._log.unexpected(error)
            self._health.faulted(reason)
        self._health.judged("rejected", reason)
        self._outputs.refuse(job, reason, self._health.totals["dropped_scans"])

    def _report(self) -> None:
        level, text = summary(list(self._findings()))
        name, now = self._node.get_fully_qualified_name(), self._node.get_clock().now().to_msg()
        self._diagnostics.publish(status_message(name, level, text, self._health.totals, now))
        if text.startswith("Waiting"):
            self._log.info("waiting", text)

    def _findings(self) -> Iterator[Finding]:
        yield from self._health.of_workers(self._worker, self._other_workers)
        if not self._enabled:
            yield WARN, "Disabled through ~/enable"
            return
        has_target = self._has_partner if self._paired else self._targets.held is not None
        if self._targets.problem and not self._paired:
            yield WARN if has_target else ERROR, self._targets.problem
        elif not has_target and self._targets.worker.busy_for:
            yield WARN, "Waiting for the target to be indexed"
        elif not has_target:
            yield WARN, f"Waiting for a target on {self._target.topic}: {self._target.silence}"
        yield from self._health.of_scans(
            self._source, self._settings.options.stale_after, has_target
        )
        if self._outputs.map_odom and self._outputs.map_odom.problem:
            yield WARN, self._outputs.map_odom.problem
        if self._node.get_clock().now().nanoseconds == 0:
            yield WARN, "Waiting for /clock, since use_sim_time is set"
        yield from ((WARN, f"Parameters: {text}") for text in self._parameters.complaints)
