"""The scans of the soak benchmark, cast beforehand so that sending them costs little."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from cga_registration.arrays import Array, Points
from cga_registration.evaluation.simulation import Lidar, Route, Scene, building, drifting_odometry
from cga_registration.poses import inverse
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
BRAKING = 1.0
"""Seconds in which the vehicle stops at each end of its way."""
FINE = 100
"""Poses of the route for each scan, from which the braking picks."""
STOREYS = 3
MOUNTING = np.array([[1.0, 0, 0, 0.2], [0, 1, 0, 0], [0, 0, 1, 0.7], [0, 0, 0, 1]])
"""T_base_sensor."""
LONG_WAY, SHORT_WAY, SHORT_WAYS = 200, 50, 6
"""Scans held in memory, at 1.6 MB each, and how many short ways there are."""
COVERED = range(330, 360)
"""Steps of the long way, on its return."""
HOLE = 5.0
"""Metres round the far end of the long way that the map lacks, on every storey."""
ROUND = 2 * LONG_WAY + 4 * SHORT_WAY
"""Steps: the long way and back, three short ones, and as long in another building."""


class Step(NamedTuple):
    """One scan of the tour. Its truth is None if no pose can be right."""

    points: Points
    truth: Array | None
    kind: str
    """on the map, off the map, covered or elsewhere."""
    kidnapped: bool
    """The robot was carried here since the last scan, and its odometry did not notice."""


class Shuttle:
    """A drive that stops at each end and goes back, so that its scans serve for any duration."""

    def __init__(self, scene: Scene, count: int, seed: int, storey: int) -> None:
        steps = np.arange(count)
        speeds = np.minimum(1.0, np.minimum(steps, count - steps) / (BRAKING * RATE))
        route = scene.route(count * FINE, rate=RATE * FINE, seed=seed, storey=storey)
        self.poses = route.poses[np.rint(np.cumsum(speeds) * FINE).astype(int)]
        self.scans = [scene.sweep(T, LIDAR, k).points for k, T in enumerate(self.poses)]

    def at(self, step: int) -> tuple[Points, Array]:
        """The scan and the true pose after so many steps."""
        last = len(self.scans) - 1
        index = last - abs(step % (2 * last) - last)
        return self.scans[index], self.poses[index]


class Tour:
    """Rounds of a minute in a building whose storeys have the same walls."""

    def __init__(self, steps: int, seed: int) -> None:
        scene = building(seed, STOREYS)
        self._long = Shuttle(scene, LONG_WAY + 1, seed, STOREYS - 1)
        self._short = [
            Shuttle(scene, SHORT_WAY, seed + 1 + k, k % STOREYS) for k in range(SHORT_WAYS)
        ]
        self._foreign = Shuttle(building(seed + 1, 1), SHORT_WAY, seed, 0)
        self._dark = np.zeros_like(self._long.scans[0])
        self._covers = {k: _in_bucket(self._long.at(k)[0]) for k in COVERED}
        places = self._long.poses[:, :2, 3]
        self._hole = places[np.linalg.norm(places - places[0], axis=1).argmax()]
        self.map = scene.map()
        self.map = self.map[np.linalg.norm(self.map[:, :2] - self._hole, axis=1) > HOLE]
        self.steps: list[Step] = []
        felt, before = [np.eye(4)], np.eye(4)
        for number in range(-(-steps // ROUND)):
            for step, pose in self._round(number):
                base = pose @ inverse(MOUNTING)
                felt.append(felt[-1] if step.kidnapped else felt[-1] @ inverse(before) @ base)
                before = base
                self.steps.append(step)
        route = Route(np.arange(len(self.steps)) / RATE, np.array(felt[1:]))
        self.odometry = drifting_odometry(route, seed=seed)
        """T_odom_base at each step."""
        del self.steps[steps:]

    def _round(self, number: int) -> Iterator[tuple[Step, Array]]:
        # In turn a cloth that returns nothing, and a bucket of 30 cm.
        for k in range(2 * LONG_WAY):
            points, pose = self._long.at(k)
            step = Step(points, pose, self._kind(pose), k == 0)
            if k in COVERED:
                step = step._replace(
                    points=self._covers[k] if number % 2 else self._dark, kind="covered"
                )
            yield step, pose
        for visit in range(3 * number, 3 * number + 3):
            for k in range(SHORT_WAY):
                points, pose = self._short[visit % SHORT_WAYS].at(k + 7 * visit)
                yield Step(points, pose, self._kind(pose), k == 0), pose
        for k in range(SHORT_WAY):
            points, pose = self._foreign.at(k + 7 * number)
            yield Step(points, None, "elsewhere", k == 0), pose

    def _kind(self, pose: Array) -> str:
        return "on the map" if np.linalg.norm(pose[:2, 3] - self._hole) > HOLE else "off the map"


def _in_bucket(points: Points) -> Points:
    return points * (0.15 / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), 1e-3))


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
