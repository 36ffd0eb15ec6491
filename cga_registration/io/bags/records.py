"""Topics, and messages that stay serialised until they are needed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

from cga_registration.errors import FormatError, MissingExtraError
from cga_registration.io.bags.compression import ZSTD_MAGIC, inflate
from cga_registration.io.clouds import read_geometry
from cga_registration.io.extras import require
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

    def message(self) -> Any:
        """The message, if its type is a standard one. The bag need not define the type."""
        if self.encoding not in ("cdr", "ros1") or isinstance(self.data, str):
            raise FormatError(f"{self.topic!r} is encoded as {self.encoding!r}, not as ROS is")
        store = _typestore(self.encoding)
        if self.type not in store.types:
            raise FormatError(f"{self.topic!r} has the type {self.type!r}, which is not standard")
        try:
            if self.encoding == "ros1":
                return store.deserialize_ros1(self.data, self.type)
            packed = self.data.startswith(ZSTD_MAGIC)  # rosbag2 can compress each message
            return store.deserialize_cdr(
                inflate("zstd", self.data) if packed else self.data, self.type
            )
        except MissingExtraError:
            raise
        except Exception as error:  # the generated parsers fail in any number of ways
            raise FormatError(f"a message on {self.topic!r} is no sound {self.type}") from error

    def scan(self, max_points: int = MAX_POINTS, times: bool = True) -> Scan:
        """The cloud. An error concerns this record alone."""
        if isinstance(self.data, str):
            return Scan(read_geometry(self.data, max_points).points, None, self.time, "")
        if self.type not in CLOUD_TYPES:
            raise FormatError(f"{self.topic!r} carries {self.type}, not clouds")
        return decode(self.message(), max_points, times)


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
    if TF_TYPE not in store.types:
        store.register(
            types.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPE)
        )
    return store
