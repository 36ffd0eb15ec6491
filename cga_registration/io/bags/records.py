"""Topics, and messages that stay serialised until they are needed."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from functools import cache
from typing import Any

from cga_registration.errors import FormatError
from cga_registration.io import livox
from cga_registration.io.bags import compressed_clouds
from cga_registration.io.bags.compression import ZSTD_MAGIC, inflate
from cga_registration.io.clouds import read_geometry
from cga_registration.io.extras import require
from cga_registration.io.files import naming
from cga_registration.io.limits import MAX_POINTS
from cga_registration.io.pointcloud2 import Scan, decode

CLOUD_TYPES = ("sensor_msgs/msg/PointCloud2",)
TF_TYPE = "tf2_msgs/msg/TFMessage"


@dataclass(frozen=True)
class Topic:
    """One topic of a bag."""

    name: str
    type: str
    """In ROS 2's spelling, for ROS 1 too: sensor_msgs/msg/PointCloud2."""
    count: int

    @property
    def holds_clouds(self) -> bool:
        """Whether `Record.scan` reads its type."""
        return _is_cloud(self.type)


@dataclass(frozen=True)
class Record:
    """One message of a bag, or one file of a folder. It can be sent to another process."""

    topic: str
    type: str
    time: float
    """When it was logged, in seconds."""
    encoding: str
    """cdr, ros1, or file."""
    data: bytes | str
    """The serialised message, or the file's path."""

    @property
    def name(self) -> str:
        """The file's name, or the message's topic."""
        return self.data.rpartition("/")[2] if isinstance(self.data, str) else self.topic

    @property
    def stamp(self) -> float:
        """A cloud's header stamp, without decoding the rest. 0 if it has none."""
        if isinstance(self.data, str):
            return 0.0
        try:
            data = self._bytes()
            order = "<" if self.encoding == "ros1" or data[:2] != b"\0\0" else ">"
            seconds, nanoseconds = struct.unpack_from(order + "iI", data, 4)
        except (FormatError, struct.error):
            return 0.0
        return float(seconds + nanoseconds / 1e9)

    def message(self) -> Any:
        """The message, if its type is a standard one. The bag need not define the type."""
        data, store = self._bytes(), _typestore(self.encoding)
        if self.type not in store.types:
            raise FormatError(f"{self.topic!r} has the type {self.type!r}, which is not standard")
        parse = store.deserialize_ros1 if self.encoding == "ros1" else store.deserialize_cdr
        try:
            return parse(data, self.type)
        except Exception as error:  # the generated parsers fail in any number of ways
            raise FormatError(f"a message on {self.topic!r} is no sound {self.type}") from error

    def cloud(self, max_points: int = MAX_POINTS) -> Any:
        """A message of any type of cloud, as an object with the attributes of a PointCloud2."""
        if not _is_cloud(self.type):
            raise FormatError(f"{self.topic!r} carries {self.type}, not clouds")
        if livox.is_livox(self.type):
            return livox.as_cloud(self._bytes(), self.encoding == "ros1")
        if self.type == compressed_clouds.TYPE:
            return compressed_clouds.as_cloud(self.message(), max_points)
        return self.message()

    def scan(self, max_points: int = MAX_POINTS, times: bool = True) -> Scan:
        """The cloud. An error concerns this record alone."""
        if isinstance(self.data, str):
            geometry = read_geometry(self.data, max_points)
            with naming(self.data):
                return Scan(geometry.in_one_unit(geometry.points), None, self.time, "")
        return decode(self.cloud(max_points), max_points, times)

    def _bytes(self) -> bytes:
        if self.encoding not in ("cdr", "ros1") or isinstance(self.data, str):
            raise FormatError(f"{self.topic!r} is encoded as {self.encoding!r}, not as ROS is")
        packed = self.encoding == "cdr" and self.data.startswith(ZSTD_MAGIC)  # rosbag2 can do that
        return inflate("zstd", self.data) if packed else self.data


def _is_cloud(kind: str) -> bool:
    return kind in (*CLOUD_TYPES, compressed_clouds.TYPE) or livox.is_livox(kind)


def type_name(name: str) -> str:
    """A message type in ROS 2's spelling."""
    if name in ("tf/tfMessage", "tf/msg/tfMessage"):  # the same bytes under an older name
        return TF_TYPE
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


@cache
def _typestore(encoding: str) -> Any:
    types = require("rosbags.typesys", "reading a bag's messages")
    stores = types.Stores
    store = types.get_typestore(stores.ROS1_NOETIC if encoding == "ros1" else stores.ROS2_HUMBLE)
    for name, definition in (
        (TF_TYPE, "geometry_msgs/TransformStamped[] transforms"),
        (compressed_clouds.TYPE, compressed_clouds.DEFINITION),
    ):
        if name not in store.types:
            store.register(types.get_types_from_msg(definition, name))
    return store
