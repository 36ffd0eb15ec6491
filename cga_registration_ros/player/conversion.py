"""A bag's records as something that an rclpy publisher takes."""

from __future__ import annotations

from array import array
from typing import Any

import numpy as np
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2

from cga_registration.io.bags import CLOUD_TYPES, Record, Topic
from cga_registration.io.bags.compression import ZSTD_MAGIC, inflate
from cga_registration_ros.messages import as_message, cloud_message, message_class


def played_class(kind: str) -> Any:
    """The class in which a type is played, or None. Every kind of cloud becomes a PointCloud2."""
    return PointCloud2 if Topic("", kind, 0).holds_clouds else message_class(kind)


def publishable(record: Record, frame: str) -> Any:
    """ROS 2 bytes as recorded, or a message. A cloud file, which names no frame, gets `frame`."""
    if isinstance(record.data, str):
        return cloud_message(record.scan().points, frame, Time(seconds=record.time).to_msg())
    if record.type not in CLOUD_TYPES and played_class(record.type) is PointCloud2:
        return as_message(record.cloud())
    if record.encoding == "cdr":
        packed = record.data.startswith(ZSTD_MAGIC)
        return bytes(inflate("zstd", record.data) if packed else record.data)
    return _from_ros1(record.message())


def _from_ros1(value: Any) -> Any:
    """Copy the fields that ROS 2 has kept."""
    if isinstance(value, np.ndarray):
        return array("B", value.tobytes()) if value.dtype == np.uint8 else value.tolist()
    if isinstance(value, list):
        return [_from_ros1(item) for item in value]
    if not hasattr(value, "__msgtype__"):
        return value
    message = message_class(value.__msgtype__)()
    for name in message.get_fields_and_field_types():
        old_name = name if hasattr(value, name) else name.upper()  # CameraInfo's K became k
        if hasattr(value, old_name):
            field = _from_ros1(getattr(value, old_name))
            # tf2 refuses ROS 1's leading slash.
            setattr(message, name, field.lstrip("/") if name.endswith("frame_id") else field)
    return message
