"""Writes scans, poses and transforms as a ROS 2 bag, with no ROS installed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import ConfigError
from cga_registration.io.extras import require
from cga_registration.io.files import URI_MARKS, safe_in_uri
from cga_registration.streams.timeline import as_xyz_xyzw

FLOAT32 = 7
"""The code of PointField."""
BAG_VERSION = 8
"""The newest metadata format that Humble still plays."""


class BagWriter:
    """Builds standard messages and appends them to a bag."""

    def __init__(self, writer: Any) -> None:
        from rosbags.typesys import Stores, get_typestore

        self._writer, self._store = writer, get_typestore(Stores.ROS2_HUMBLE)
        self._connections: dict[str, Any] = {}

    def build(self, kind: str, *values: Any) -> Any:
        """A message of a type such as std_msgs/Header, from its fields in order."""
        return self._store.types[kind.replace("/", "/msg/")](*values)

    def header(self, stamp_ns: int, frame: str) -> Any:
        """A std_msgs/Header."""
        stamp = self.build("builtin_interfaces/Time", *divmod(stamp_ns, 10**9))
        return self.build("std_msgs/Header", stamp, frame)

    def cloud(self, header: Any, points: Points, times: Points | None = None) -> Any:
        """A PointCloud2 of (N, 3) or (rows, columns, 3) points, with `times` in seconds."""
        values = points if times is None else np.concatenate([points, times[..., None]], axis=-1)
        grid = np.ascontiguousarray(values if values.ndim == 3 else values[None], "<f4")
        height, width, count = grid.shape
        fields = [
            self.build("sensor_msgs/PointField", name, 4 * k, FLOAT32, 1)
            for k, name in enumerate(("x", "y", "z", "time")[:count])
        ]
        layout = (height, width, fields, False, 4 * count, 4 * count * width)
        return self.build(
            "sensor_msgs/PointCloud2", header, *layout, grid.ravel().view("u1"), False
        )

    def pose(self, header: Any, pose: Array) -> Any:
        """A PoseStamped of a 4x4."""
        values = as_xyz_xyzw(pose)
        position = self.build("geometry_msgs/Point", *values[:3])
        orientation = self.build("geometry_msgs/Quaternion", *values[3:])
        body = self.build("geometry_msgs/Pose", position, orientation)
        return self.build("geometry_msgs/PoseStamped", header, body)

    def estimate(self, header: Any, pose: Array, covariance: Array) -> Any:
        """A PoseWithCovarianceStamped of a 4x4 and a 6x6."""
        values = self.pose(header, pose).pose, np.ravel(covariance).astype(float)
        body = self.build("geometry_msgs/PoseWithCovariance", *values)
        return self.build("geometry_msgs/PoseWithCovarianceStamped", header, body)

    def vector(self, values: Array) -> Any:
        """A Vector3."""
        return self.build("geometry_msgs/Vector3", *values)

    def transforms(self, header: Any, children: dict[str, Array]) -> Any:
        """A TFMessage with the 4x4 pose of each child frame in the header's."""
        links = []
        for child, pose in children.items():
            turn = self.pose(header, pose).pose.orientation
            body = self.build("geometry_msgs/Transform", self.vector(pose[:3, 3]), turn)
            links.append(self.build("geometry_msgs/TransformStamped", header, child, body))
        return self.build("tf2_msgs/TFMessage", links)

    def write(self, topic: str, recorded_ns: int, message: Any, latched: bool = False) -> None:
        """Append a message. A player keeps a `latched` topic for late subscribers, as TF needs."""
        kind = message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=[_latched()] * latched
            )
        data = self._store.serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], recorded_ns, data)


def _latched() -> Any:
    from rosbags import interfaces as qos

    unset = qos.QosTime(0, 0)
    return qos.Qos(
        history=qos.QosHistory.KEEP_LAST,
        depth=1,
        reliability=qos.QosReliability.RELIABLE,
        durability=qos.QosDurability.TRANSIENT_LOCAL,
        deadline=unset,
        lifespan=unset,
        liveliness=qos.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unset,
        avoid_ros_namespace_conventions=False,
    )


@contextmanager
def new_bag(path: Path, storage: str = "sqlite3") -> Iterator[BagWriter]:
    """Start a bag in the new folder `path`, with sqlite3 or mcap storage."""
    rosbag2 = require("rosbags.rosbag2", "writing a bag")
    path, plugin = Path(path), rosbag2.StoragePlugin[storage.upper()]
    if storage == "sqlite3" and URI_MARKS & {*path.name}:
        raise ConfigError(f"the name of a sqlite3 bag cannot hold #, ? or %, as {path.name} does")
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        safe_in_uri(path.parent) as folder,
        rosbag2.Writer(folder / path.name, version=BAG_VERSION, storage_plugin=plugin) as writer,
    ):
        yield BagWriter(writer)
