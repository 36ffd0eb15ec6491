"""Livox's CustomMsg, from its serialised bytes: an object for each point would take too long."""

from __future__ import annotations

import re
import struct
from types import SimpleNamespace
from typing import Any

import numpy as np

from cga_registration.errors import CloudError

_POINT_BYTES = 19  # with reflectivity, tag and line. CDR pads each point but the last to 20
_FLOAT32 = 7  # PointField's code


def is_livox(kind: str) -> bool:
    """Whether a type is CustomMsg. Each of Livox's drivers and simulators has its own package."""
    return bool(re.fullmatch(r"\w*livox\w*/(msg/)?CustomMsg", kind, re.IGNORECASE))


def as_cloud(data: bytes, ros1: bool = False) -> Any:
    """An object with the attributes of a PointCloud2, whose fields are x, y, z and time."""
    try:
        header, timebase, points = _parsed(data, ros1)
    except struct.error as error:
        raise CloudError("the Livox message ends within its header") from error
    times = points["offset_time"] * 1e-9
    lead = (timebase - header.stamp.sec * 10**9 - header.stamp.nanosec) * 1e-9
    sweep = times.max(initial=0.0)
    if -2 * sweep <= lead <= sweep:  # otherwise the timebase is on the sensor's own clock
        times += lead
    values = np.empty((len(points), 4), "<f4")
    values[:, 0], values[:, 1], values[:, 2] = points["x"], points["y"], points["z"]
    values[:, 3] = times
    return SimpleNamespace(
        header=header,
        height=1,
        width=len(values),
        fields=[
            SimpleNamespace(name=name, offset=4 * n, datatype=_FLOAT32, count=1)
            for n, name in enumerate(("x", "y", "z", "time"))
        ],
        is_bigendian=False,
        point_step=16,
        row_step=values.nbytes,
        data=values.tobytes(),
        is_dense=False,
    )


def _parsed(data: bytes, ros1: bool) -> tuple[Any, int, Any]:
    """Four bytes precede the stamp: ROS 1's sequence number, or CDR's byte order."""
    order = "<" if ros1 or data[:2] != b"\0\0" else ">"
    sec, nanosec, length = struct.unpack_from(order + ("III" if ros1 else "iII"), data, 4)
    frame = data[16 : 16 + length].rstrip(b"\0").decode(errors="replace")
    at = 16 + length + (0 if ros1 else -(12 + length) % 8)
    timebase, declared, count = struct.unpack_from(order + "QI4xI", data, at)
    at, step = at + 20, _POINT_BYTES + (not ros1)
    spare = len(data) - at - (count and (count - 1) * step + _POINT_BYTES)
    if not 0 <= spare < (1 if ros1 else 8):
        raise CloudError(
            f"the Livox message is truncated or of another layout: it has {len(data) - at:,} "
            f"bytes for {count:,} points"
        )
    if declared not in (0, count):  # simulators leave it unset
        raise CloudError(f"the Livox message declares {declared:,} points, but holds {count:,}")
    kind = np.dtype([("offset_time", order + "u4"), *((axis, order + "f4") for axis in "xyz")])
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame)
    return header, timebase, np.ndarray(count, kind, data, at, (step,))
