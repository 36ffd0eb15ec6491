"""A bag's records as something that an rclpy publisher takes."""

from __future__ import annotations

import importlib
from array import array
from typing import Any

import numpy as np
from rclpy.time import Time

from cga_registration.io.bags import Record
from cga_registration.io.bags.compression import ZSTD_MAGIC, inflate
from cga_registration_ros.messages import cloud_message


def message_class(name: str) -> Any:
    """The class of a type such as sensor_msgs/msg/Imu, or None if it is not installed."""
    package, _, kind = name.partition("/msg/")
    if not (package.isidentifier() and kind.isidentifier()):
        return None
    try:
        found = getattr(importlib.import_module(f"{package}.msg"), kind, None)
    except ImportError:
        return None
    return found if hasattr(found, "get_fields_and_field_types") else None


def publishable(record: Record, frame: str) -> Any:
    """ROS 2 bytes as recorded, or a message. A cloud file, which names no frame, gets `frame`."""
    if isinstance(record.data, str):
        return cloud_message(record.scan().points, frame, Time(seconds=record.time).to_msg())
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
