"""Gathers what each part of the node has to report, for /diagnostics and the log."""

from __future__ import annotations

from collections.abc import Iterator

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node

from cga_registration_ros.dispatch import Dispatch
from cga_registration_ros.inputs.robot import RobotInput
from cga_registration_ros.inputs.scans import Scans
from cga_registration_ros.log import Log
from cga_registration_ros.messages import status_message
from cga_registration_ros.outputs.health import ERROR, OK, WARN, Finding, summary
from cga_registration_ros.outputs.results import Outputs
from cga_registration_ros.parameters import Parameters


class Diagnostics:
    """Reads the other parts, and changes none."""

    def __init__(
        self,
        node: Node,
        parameters: Parameters,
        scans: Scans,
        robot: RobotInput,
        dispatch: Dispatch,
        outputs: Outputs,
    ) -> None:
        self._node, self._parameters, self._log = node, parameters, Log(node)
        self._scans, self._robot, self._dispatch, self._outputs = scans, robot, dispatch, outputs
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._links, self._level = "none", WARN

    @property
    def is_outdated(self) -> bool:
        """Whether the last report was good, and an input has failed since."""
        return self._level == OK and any((*self._dispatch.problems(), *self._robot.problems()))

    def publish(self, idle: str, target: str) -> None:
        """`idle` is why the node takes no scans, if so. `target` is its frame, if known."""
        dispatch, transforms, sources = self._dispatch, self._outputs.transforms, self._scans.frames
        others = dispatch.targets.worker, *self._outputs.workers
        findings = list(dispatch.health.of_workers(dispatch.worker, others))
        findings += [(WARN, idle)] if idle else self._of_inputs()
        problems = [] if idle else self._of_robot()
        set_up = [(WARN, text) for text in problems]
        links = "none"
        if target and not idle:
            set_up += transforms.findings(target, sources)
            links = transforms.describe(target, sources)
            set_up += self._outputs.findings()
        level, text = summary(findings + set_up)
        self._level = level
        values = {"received_scans": self._scans.count, **dispatch.health.totals, "tf": links}
        values |= {"target_mode": self._scans.target_mode or "unknown", **self._outputs.report()}
        values["input_problems"] = len(set(problems))
        name, now = self._node.get_fully_qualified_name(), self._node.get_clock().now().to_msg()
        self._publisher.publish(status_message(name, level, text, values, now))
        if text.startswith("Waiting"):
            self._log.info("waiting", text)
        if links != self._links:
            self._links = links
            self._log.info(links, f"Accepted poses go to TF as: {links}")
        for level, text in set_up:
            if level != OK:
                write = self._log.error if level == ERROR else self._log.warning
                write("".join(filter(str.isalpha, text)), text)

    def _of_inputs(self) -> Iterator[Finding]:
        settings, targets = self._parameters.settings, self._dispatch.targets
        topic, paired = self._scans.target, self._scans.target_mode == "paired"
        has_target = topic.last is not None if paired else targets.held is not None
        if targets.problem and not paired:
            yield WARN if has_target else ERROR, targets.problem
        elif not has_target and targets.worker.busy_for:
            yield WARN, "Waiting for the target to be indexed"
        elif not has_target:
            yield WARN, f"Waiting for a target on {topic.topic}: {topic.silence}"
        yield from self._dispatch.health.of_scans(
            self._scans, settings.options.stale_after, has_target
        )
        if self._node.get_clock().now().nanoseconds == 0:
            yield WARN, "Waiting for /clock, since use_sim_time is set"
        yield from ((WARN, f"Parameters: {text}") for text in self._parameters.complaints)

    def _of_robot(self) -> list[str]:
        frames, latest = self._scans.frames, self._dispatch.latest
        problems = [*self._scans.problems(), *self._robot.problems(), *self._dispatch.problems()]
        with self._robot.locked() as robot:
            if len({robot.body(robot.sensor(frame)) for frame in frames}) > 1:
                problems.append(
                    f"TF does not join the LiDARs {', '.join(frames)}, so each is tracked alone "
                    "and ~/pose alternates between them; publish their mountings"
                )
        if latest and latest[1].T_source_base is None and self._outputs.base_is_wanted:
            base = self._parameters.settings.base_frame
            problems.append(f"No ~/base_pose: TF does not join base_frame {base} to the sensor")
        return problems
