"""Topics for people. Each is built only when subscribed, and never by the registration thread."""

from __future__ import annotations

from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Vector3
from rclpy.node import Node
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from cga_registration.poses import moved
from cga_registration.registration.inputs import usable
from cga_registration.registration.whole_cloud import Primitive, primitives
from cga_registration_ros.inputs.targets import Held
from cga_registration_ros.log import Log
from cga_registration_ros.messages import LATCHED, cloud_message, point
from cga_registration_ros.registrar import Located
from cga_registration_ros.worker import Worker

LARGEST = 3.0
"""Primitives larger than this many times the cloud are nearly flat, and would fill the view."""
DRAWN = np.float32
"""RViz draws no other coordinates, however far from the origin they lie."""
RING = np.linspace(0, 2 * np.pi, 49)


class Displays:
    """The aligned scan, its primitives, and the model."""

    def __init__(self, node: Node, log: Log) -> None:
        self._aligned = node.create_publisher(PointCloud2, "~/aligned", 1)
        self._primitives = node.create_publisher(MarkerArray, "~/primitives", 1)
        self._model = node.create_publisher(PointCloud2, "~/model", LATCHED)
        self._clock, self._log = node.get_clock(), log
        self._shown: tuple[Held | None, str] = (None, "")
        self._watchers = 0
        self._scans = Worker("scan display", self._draw_scan, self._failed)
        self._models = Worker("model display", self._draw_model, self._failed)
        self.workers: list[Worker[Any]] = [self._scans, self._models]

    def show_scan(self, located: Located, stamp: Time) -> None:
        """Take an accepted scan."""
        if self._aligned.get_subscription_count() or self._primitives.get_subscription_count():
            self._scans.submit((located, stamp))

    def show_model(self, held: Held, frame: str) -> None:
        """Send the model if it is new, or has a new subscriber, who may not ask for history."""
        before, self._watchers = self._watchers, self._model.get_subscription_count()
        changed = self._shown[0] is not held or self._shown[1] != frame
        if self._watchers and (changed or self._watchers > before):
            self._shown = held, frame
            self._models.submit((held, frame))

    def forget(self) -> None:
        """Let go of the model."""
        self._shown = None, ""

    def _draw_model(self, job: tuple[Held, str]) -> None:
        now = self._clock.now().to_msg()
        self._model.publish(cloud_message(job[0].model.points, job[1], now, DRAWN))

    def _draw_scan(self, job: tuple[Located, Time]) -> None:
        located, stamp = job
        points = moved(located.result.T_target_source, located.points[usable(located.points)])
        if self._aligned.get_subscription_count():
            self._aligned.publish(cloud_message(points, located.target_frame, stamp, DRAWN))
        if self._primitives.get_subscription_count():
            header, found = Header(stamp=stamp, frame_id=located.target_frame), primitives(points)
            size = found[0].radius  # the imaginary sphere is about as large as the cloud
            drawn = [p for p in found if p.radius < LARGEST * size]
            markers = [_marker(p, number, size, header) for number, p in enumerate(drawn)]
            clear = Marker(header=header, action=Marker.DELETEALL)
            self._primitives.publish(MarkerArray(markers=[clear, *markers]))

    def _failed(self, _: object, error: Exception) -> None:
        self._log.unexpected(error)


def _marker(primitive: Primitive, number: int, size: float, header: Header) -> Marker:
    marker = Marker(header=header, id=number)
    marker.pose.position = point(primitive.centre)
    if primitive.axis is None:
        diameter = 2 * float(primitive.radius)
        marker.ns, marker.type = "eigenspheres", Marker.SPHERE
        marker.scale = Vector3(x=diameter, y=diameter, z=diameter)
        marker.color = ColorRGBA(r=0.3, g=0.6, b=1.0, a=0.08)
        return marker
    across = np.linalg.svd(primitive.axis[None])[2][1:] * primitive.radius
    marker.ns, marker.type = "eigencircles", Marker.LINE_STRIP
    marker.points = [point(xyz) for xyz in np.c_[np.cos(RING), np.sin(RING)] @ across]
    marker.scale.x = float(size) / 100
    marker.color = ColorRGBA(r=1.0, g=0.8, b=0.2, a=0.9)
    return marker
