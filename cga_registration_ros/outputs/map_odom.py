"""The map to odom correction of REP 105."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from builtin_interfaces.msg import Time as Stamp
from geometry_msgs.msg import TransformStamped
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from tf2_ros import Buffer, TransformException, TransformListener

from cga_registration.arrays import Array
from cga_registration.poses import inverse
from cga_registration_ros.messages import matrix, transform_message
from cga_registration_ros.settings import Options

BACKLOG = 50
"""Poses kept while the odometry of their stamps is still to come."""


@dataclass(frozen=True)
class _Fix:
    T: Array
    parent: str
    child: str
    stamp: Stamp
    made: Time


class MapOdom:
    """Sends the correction on a timer, from the newest pose whose odometry is known."""

    def __init__(self, node: Node, options: Options, send: Callable[[TransformStamped], None]):
        self._node, self._options, self._send = node, options, send
        self._buffer = Buffer()
        self._listener = TransformListener(self._buffer, node)
        self._lock = threading.Lock()
        self._pending: deque[_Fix] = deque(maxlen=BACKLOG)
        self._correction: _Fix | None = None
        self._now = self._sent = node.get_clock().now()
        self._timer = node.create_timer(1 / options.tf_rate, self._tick)
        self.problem = ""
        """Why no correction is being sent."""

    def configure(self, options: Options) -> None:
        """Take changed parameters."""
        if options.odom_frame != self._options.odom_frame:
            self.forget()
        self._options = options
        self._timer.timer_period_ns = round(1e9 / options.tf_rate)

    def add(self, T_map_sensor: Array, map_frame: str, sensor_frame: str, stamp: Stamp) -> None:
        """Take an accepted pose, from any thread."""
        with self._lock:
            self._advance()
            self._pending.append(_Fix(T_map_sensor, map_frame, sensor_frame, stamp, self._now))
        self._tick()

    def forget(self) -> None:
        """Stop sending until the next pose."""
        with self._lock:
            self._pending.clear()
            self._correction = None

    def sensor_pose(self, T_map_base: Array, sensor_frame: str) -> Array:
        """The sensor's pose for a pose of the base. Raises LookupError without the extrinsic."""
        return T_map_base @ self._lookup(self._options.base_frame.lstrip("/"), sensor_frame, Time())

    def close(self) -> None:
        """Leave the node."""
        self.forget()
        self._node.destroy_timer(self._timer)
        self._listener.unregister()

    def _tick(self) -> None:
        with self._lock:
            self._advance()
            self._resolve()
            fix = self._correction
            if fix and self._expired(fix):
                fix = self._correction = None
                self.problem = "The map to odom correction has expired: no recent pose"
            if fix and self._now != self._sent:  # TF ignores a repeated stamp, and complains
                ahead = self._now + Duration(nanoseconds=round(self._options.tf_lead * 1e9))
                self._send(transform_message(fix.T, fix.parent, fix.child, ahead.to_msg()))
                self._sent = self._now

    def _advance(self) -> None:
        before, self._now = self._now, self._node.get_clock().now()
        if self._now < before:  # a bag has looped
            self._buffer.clear()
            self._pending.clear()
            self._correction = None

    def _resolve(self) -> None:
        odom, problem = self._options.odom_frame.lstrip("/"), ""
        while self._pending and self._expired(self._pending[0]):
            self._pending.popleft()
        for place, fix in reversed(list(enumerate(self._pending))):
            try:
                T = fix.T @ inverse(self._lookup(odom, fix.child, Time.from_msg(fix.stamp)))
            except LookupError as error:
                problem = (
                    problem or f"Waiting for the transform from {odom} to {fix.child}: {error}"
                )
                continue
            self._correction, self.problem = _Fix(T, fix.parent, odom, fix.stamp, fix.made), ""
            for _ in range(place + 1):
                self._pending.popleft()
            return
        if problem and self._correction is None:
            self.problem = problem

    def _expired(self, fix: _Fix) -> bool:
        return bool((self._now - fix.made).nanoseconds > self._options.tf_timeout * 1e9)

    def _lookup(self, parent: str, child: str, time: Time) -> Array:
        try:
            found = self._buffer.lookup_transform_core(parent, child, time).transform
            return matrix(found.translation, found.rotation)
        except (TransformException, ValueError) as error:
            raise LookupError(str(error)) from error
