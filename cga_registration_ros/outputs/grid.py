"""The 2D map for a planner's costmap. It is cut only while something subscribes to it."""

from __future__ import annotations

import array
from dataclasses import dataclass

import numpy as np
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.node import Node
from std_msgs.msg import Header

from cga_registration.arrays import Array, Points
from cga_registration.occupancy import Floor, Ledges, cut
from cga_registration.poses import inverse, levelling, moved
from cga_registration_ros.inputs.targets import Held
from cga_registration_ros.log import Log
from cga_registration_ros.messages import LATCHED, pose
from cga_registration_ros.settings import Options
from cga_registration_ros.worker import Worker

OTHER_STOREY = 1.0
"""Metres by which the sensor's height over the floor changes before the floor is found anew."""
SAME_FLOOR = 0.1
"""Metres within which two floors agree."""
TILTED = (
    "The 2D map is level, and so lies tilted in the map's frame. Nav2 ignores that tilt: to plan "
    "on this map, level it first, as docs/maps.md shows."
)


@dataclass(frozen=True)
class _Order:
    held: Held
    frame: str
    slab: tuple[float, float, float]
    """The resolution, and the lowest and highest height of an obstacle."""
    planar: bool
    """Whether TF puts the robot at z = 0, where the map then lies too."""

    def same_as(self, other: _Order | None) -> bool:
        if other is None:
            return False
        mine, theirs = ((order.frame, order.slab, order.planar) for order in (self, other))
        return self.held is other.held and mine == theirs


class GridOutput:
    """Shows the robot's storey, or the lowest one until the robot is found."""

    def __init__(self, node: Node, log: Log) -> None:
        self._node, self._log = node, log
        self._publisher = node.create_publisher(OccupancyGrid, "~/map", LATCHED)
        self._ordered: _Order | None = None
        self._done: _Order | None = None
        self._floor: Floor | None = None
        self._clearance: float | None = None
        """How high the sensor was over the floor when that was found."""
        self._message: OccupancyGrid | None = None
        self._watchers = 0
        self.worker = Worker("grid", self._cut, lambda _, error: log.unexpected(error))

    def show(self, held: Held, frame: str, options: Options, sensor: Array | None) -> None:
        """Cut again if the model, the settings or the storey have changed."""
        if self.worker.busy:
            return
        before, self._watchers = self._watchers, self._publisher.get_subscription_count()
        if not self._watchers:
            return
        slab = options.grid_resolution, options.grid_min_height, options.grid_max_height
        sensor = None if sensor is None else _levelled(held, sensor)
        order = _Order(held, frame, slab, options.tf_planar and held.vertical[2] == 1)
        if not order.same_as(self._ordered) or self._has_left(sensor):
            self._ordered = order
            self.worker.submit((order, sensor))
        elif self._watchers > before and self._message and self._has_volatile_watcher():
            self._publisher.publish(self._message)

    def forget(self) -> None:
        """Let go of the model."""
        self._ordered = self._done = self._floor = self._message = None

    def _has_volatile_watcher(self) -> bool:
        """A costmap starts afresh on each map, so it is repeated only for one who needs that."""
        watchers = self._node.get_subscriptions_info_by_topic(self._publisher.topic_name)
        return any(info.qos_profile.durability != LATCHED.durability for info in watchers)

    def _has_left(self, sensor: Array | None) -> bool:
        if sensor is None or self._floor is None:
            return False
        clearance = float(self._floor.above(sensor))
        return self._clearance is None or abs(clearance - self._clearance) > OTHER_STOREY

    def _cut(self, job: tuple[_Order, Array | None]) -> None:
        order, sensor = job
        old, self._floor = self._floor, None
        floor = Ledges(_levelled(order.held, order.held.model.points)).floor(sensor)
        self._floor, self._clearance = floor, None if sensor is None else float(floor.above(sensor))
        if old and order.same_as(self._done) and _alike(old, floor):
            return
        grid = cut(_levelled(order.held, order.held.all_points()), floor, *order.slab)
        if order.held.vertical[2] != 1:
            self._log.warning("tilted grid", TILTED)
        if grid.resolution > 1.5 * order.slab[0]:
            self._log.warning(
                "grid", f"The 2D map is so wide that its cells are {grid.resolution:g} m"
            )
        now, (height, width) = self._node.get_clock().now().to_msg(), grid.cells.shape
        info = MapMetaData(
            map_load_time=now, resolution=grid.resolution, width=width, height=height
        )
        corner = np.eye(4)
        corner[:3, 3] = grid.origin * (1, 1, not order.planar)
        info.origin = pose(inverse(levelling(order.held.vertical)) @ corner)
        data = array.array("b", grid.cells.tobytes())
        self._message = OccupancyGrid(
            header=Header(stamp=now, frame_id=order.frame), info=info, data=data
        )
        self._publisher.publish(self._message)
        self._done = order


def _levelled(held: Held, points: Points) -> Points:
    """From the map's frame to one whose z axis points up."""
    vertical = held.vertical
    return points if vertical[2] == 1 else moved(levelling(vertical), points)


def _alike(old: Floor, new: Floor) -> bool:
    return bool(np.abs(old.heights - new.heights)[new.seen].max() < SAME_FLOOR)
