"""The mounting between two live sensors, fused over their accepted pairs."""

from __future__ import annotations

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node

from cga_registration.streams.mounting import MountingEstimator
from cga_registration.streams.tracks import BODIES
from cga_registration_ros.log import Log
from cga_registration_ros.messages import LATCHED, pose_message
from cga_registration_ros.registrar import Located

FIRST_LOGGED = 10
"""Pairs after which the log first gives a mounting. It does again each time that they double."""


class Mountings:
    """One for each source frame. `~/mounting` carries the first, which is usually the only one."""

    def __init__(self, node: Node, log: Log) -> None:
        self._clock, self._log = node.get_clock(), log
        self._publisher = node.create_publisher(PoseWithCovarianceStamped, "~/mounting", LATCHED)
        self._estimators: dict[str, MountingEstimator] = {}
        self._logged: dict[str, tuple[int, bool]] = {}

    def add(self, located: Located) -> None:
        """Take an accepted pair, from any thread."""
        estimators, source = self._estimators, located.source_frame
        if source not in estimators or estimators[source].target != located.target_frame:
            if source not in estimators and len(estimators) == BODIES:
                return
            estimators[source] = MountingEstimator(located.target_frame, source)
        estimators[source].add(located.result.T_target_source, located.result.covariance)

    def forget(self) -> None:
        """Start afresh."""
        self._estimators, self._logged = {}, {}

    def report(self) -> dict[str, str]:
        """Publish and log what is known. Returns it as values for /diagnostics."""
        estimates = [each.estimate() for each in list(self._estimators.values())]
        mountings = [mounting for mounting in estimates if mounting]
        for first in (mounting for mounting in mountings[:1] if mounting.constant):
            now = self._clock.now().to_msg()
            self._publisher.publish(
                pose_message(first.T_target_source, first.spread, first.target, now)
            )
        for mounting in mountings:
            due, constant = self._logged.get(mounting.source, (FIRST_LOGGED, True))
            if mounting.constant != constant or (constant and mounting.pairs >= due):
                self._logged[mounting.source] = 2 * mounting.pairs, mounting.constant
                command = (
                    f". To publish it: {mounting.static_transform_publisher}" * mounting.constant
                )
                self._log.info(
                    f"{mounting.source} {mounting.constant}", mounting.sentence() + command
                )
        return {"mounting": ". ".join(m.sentence() for m in mountings)} if mountings else {}
