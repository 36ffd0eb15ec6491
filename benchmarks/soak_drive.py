"""The scans of the soak benchmark, cast beforehand so that sending them costs little."""

from __future__ import annotations

from array import array

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from cga_registration.arrays import Array, Points
from cga_registration.evaluation.simulation import Lidar, Scene
from cga_registration_ros.demo.harness import SENSOR_FRAME

RATE = 10.0
"""Scans a second."""
LIDAR = Lidar(beams=128)
POINT_STEP = 48
FIELDS = (
    ("x", 0, PointField.FLOAT32),
    ("y", 4, PointField.FLOAT32),
    ("z", 8, PointField.FLOAT32),
    ("intensity", 16, PointField.FLOAT32),
    ("t", 20, PointField.UINT32),
    ("reflectivity", 24, PointField.UINT16),
    ("ring", 26, PointField.UINT16),
    ("ambient", 28, PointField.UINT16),
    ("range", 32, PointField.UINT32),
)
"""An Ouster driver's layout."""
BRAKING = 3.0
"""Seconds in which the vehicle stops at each end of its way."""
FINE = 100
"""Poses of the route for each scan, from which the braking picks."""


class Shuttle:
    """A drive that stops at each end and goes back, so that its scans serve for any duration."""

    def __init__(self, scene: Scene, count: int, seed: int) -> None:
        steps = np.arange(count)
        speeds = np.minimum(1.0, np.minimum(steps, count - steps) / (BRAKING * RATE))
        route = scene.route(count * FINE, rate=RATE * FINE, seed=seed)
        self.poses = route.poses[np.rint(np.cumsum(speeds) * FINE).astype(int)]
        self.scans = [scene.sweep(T, LIDAR, k).points for k, T in enumerate(self.poses)]

    def at(self, step: int) -> tuple[Points, Array]:
        """The scan and the true pose after so many steps."""
        last = len(self.scans) - 1
        index = last - abs(step % (2 * last) - last)
        return self.scans[index], self.poses[index]


class Driver:
    """Fills one message over and over, as a LiDAR driver does."""

    def __init__(self) -> None:
        self._data = array("B", bytes(LIDAR.beams * LIDAR.columns * POINT_STEP))
        self._xyz = np.frombuffer(self._data, "<f4").reshape(LIDAR.beams, LIDAR.columns, -1)[
            ..., :3
        ]

    def sound(self, points: Points) -> PointCloud2:
        """A message that shares its data with all earlier ones."""
        self._xyz[:] = points
        message = PointCloud2(
            height=LIDAR.beams,
            width=LIDAR.columns,
            fields=[PointField(name=n, offset=at, datatype=t, count=1) for n, at, t in FIELDS],
            point_step=POINT_STEP,
            row_step=POINT_STEP * LIDAR.columns,
            data=self._data,
        )
        message.header.frame_id = SENSOR_FRAME
        return message

    def broken(self, number: int) -> PointCloud2:
        """In turn: all NaN, cut short, without z, with a point_step of 0, and empty."""
        message, kind = self.sound(np.full(3, np.nan)), number % 5
        if kind == 1:
            message.data = self._data[:1000]
        elif kind == 2:
            message.fields = message.fields[:2]
        elif kind == 3:
            message.point_step = 0
        elif kind == 4:
            message.width, message.data = 0, array("B")
        return message
