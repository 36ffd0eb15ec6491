"""Conversions between the library's values and standard messages."""

from __future__ import annotations

import array
import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseWithCovarianceStamped,
    Quaternion,
    Transform,
    TransformStamped,
    Twist,
    Vector3,
)
from nav_msgs.msg import Odometry
from numpy.typing import DTypeLike
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from cga_registration.arrays import Array, Points
from cga_registration.errors import CloudError
from cga_registration.io.pointcloud2 import encode

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def cloud_message(
    points: Points, frame: str, stamp: Time, dtype: DTypeLike | None = None
) -> PointCloud2:
    """An x, y, z cloud: in `dtype`, or else in float32 unless that would coarsen it."""
    fields = encode(points, PointField, dtype)
    fields["data"] = array.array("B", fields["data"])  # any other type is checked byte by byte
    return PointCloud2(header=Header(stamp=stamp, frame_id=frame), **fields)


def as_message(cloud: Any) -> PointCloud2:
    """From any object with the attributes of a PointCloud2."""
    stamp = Time(sec=cloud.header.stamp.sec, nanosec=cloud.header.stamp.nanosec)
    plain = ("height", "width", "is_bigendian", "point_step", "row_step", "is_dense")
    return PointCloud2(
        header=Header(stamp=stamp, frame_id=cloud.header.frame_id.lstrip("/")),
        fields=[
            PointField(name=f.name, offset=f.offset, datatype=f.datatype, count=f.count)
            for f in cloud.fields
        ],
        data=array.array("B", bytes(cloud.data)),
        **{name: getattr(cloud, name) for name in plain},
    )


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


def transform_message(T: Array, parent: str, child: str, stamp: Time) -> TransformStamped:
    """`T` maps points of `child` into `parent`."""
    transform = Transform(translation=Vector3(**_xyz(T[:3, 3])), rotation=_quaternion(T))
    header = Header(stamp=stamp, frame_id=parent)
    return TransformStamped(header=header, child_frame_id=child, transform=transform)


def pose_message(T: Array, covariance: Array, frame: str, stamp: Time) -> PoseWithCovarianceStamped:
    """A pose in `frame`."""
    message = PoseWithCovarianceStamped(header=Header(stamp=stamp, frame_id=frame))
    message.pose.pose, message.pose.covariance = pose(T), covariance.ravel().tolist()
    return message


def odometry_message(
    T: Array,
    covariance: Array,
    twist: Array,
    twist_covariance: Array,
    parent: str,
    child: str,
    stamp: Time,
) -> Odometry:
    """`twist` holds the velocity and the angular rate, in the child's axes."""
    message = Odometry(header=Header(stamp=stamp, frame_id=parent), child_frame_id=child)
    message.pose.pose, message.pose.covariance = pose(T), covariance.flatten()
    message.twist.twist = Twist(
        linear=Vector3(**_xyz(twist[:3])), angular=Vector3(**_xyz(twist[3:]))
    )
    message.twist.covariance = twist_covariance.flatten()
    return message


def pose(T: Array) -> Pose:
    """From a 4x4."""
    return Pose(position=point(T[:3, 3]), orientation=_quaternion(T))


def status_message(
    name: str, level: bytes, text: str, values: Mapping[str, object], stamp: Time, frame: str = ""
) -> DiagnosticArray:
    """One status, with its values as text."""
    pairs = [
        KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
        for key, value in values.items()
    ]
    status = DiagnosticStatus(level=level, name=name, message=text, hardware_id=name, values=pairs)
    return DiagnosticArray(header=Header(stamp=stamp, frame_id=frame), status=[status])


def matrix(position: Point | Vector3, rotation: Quaternion) -> Array:
    """The 4x4 of a Pose's or a Transform's two parts."""
    xyzw = np.array([rotation.x, rotation.y, rotation.z, rotation.w])
    T = np.eye(4)
    T[:3, 3] = position.x, position.y, position.z
    if not (np.isfinite(T).all() and 0.5 < np.linalg.norm(xyzw) < 2):
        raise CloudError("its position is not finite, or its quaternion is not of unit length")
    T[:3, :3] = Rotation.from_quat(xyzw).as_matrix()
    return T


def point(xyz: Array) -> Point:
    """From three numbers."""
    return Point(**_xyz(xyz))


def _xyz(values: Array) -> dict[str, float]:
    return dict(zip("xyz", values.tolist(), strict=True))


def _quaternion(T: Array) -> Quaternion:
    xyzw = Rotation.from_matrix(T[:3, :3].copy()).as_quat().tolist()
    return Quaternion(**dict(zip("xyzw", xyzw, strict=True)))
