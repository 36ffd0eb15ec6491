"""PointCloud2 messages of rclpy or rosbags, decoded by their offsets and strides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cga_registration.arrays import Array, Points
from cga_registration.errors import CloudError
from cga_registration.io.limits import MAX_POINTS, storage_type
from cga_registration.io.point_times import point_times

# PointField's datatype constants.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8", 9: "i8", 10: "u8"}


@dataclass(frozen=True, eq=False)
class Scan:
    """One cloud, with when and where it was taken."""

    points: Points
    """(N, 3), as sent, so with any NaN and (0, 0, 0). Where possible a view of the message."""
    times: Array | None
    """(N,) seconds from `stamp`, or None if the message has no usable per-point times."""
    stamp: float
    """Seconds."""
    frame_id: str


def decode(message: Any, max_points: int = MAX_POINTS, times: bool = True) -> Scan:
    """Read x, y, z and, if wanted, per-point times. A broken message raises CloudError."""
    stamp, frame_id = stamp_seconds(message.header.stamp), message.header.frame_id
    count = int(message.height) * int(message.width)
    if count > max_points:
        raise CloudError(f"the cloud has {count:,} points; max_cloud_points allows {max_points:,}")
    if count == 0:
        if len(message.data):
            raise CloudError(
                f"the cloud's width x height is {message.width} x {message.height}, "
                f"but it carries {len(message.data):,} bytes of points"
            )
        return Scan(np.empty((0, 3), np.float32), None, stamp, frame_id)
    layout = _Layout(message)
    points = layout.coordinates()
    return Scan(points, point_times(layout.optional, stamp) if times else None, stamp, frame_id)


def encode(
    points: Points, field: Callable[..., Any], dtype: DTypeLike | None = None
) -> dict[str, Any]:
    """All attributes but the header of an x, y, z PointCloud2. `field` is the PointField class.

    Coordinates are float32, unless they lie too far from the origin for it or `dtype` says so.
    """
    size = np.dtype(storage_type(points) if dtype is None else dtype).itemsize
    return {
        "height": 1,
        "width": len(points),
        "fields": [
            field(name=name, offset=axis * size, datatype=7 if size == 4 else 8, count=1)
            for axis, name in enumerate("xyz")
        ],
        "is_bigendian": False,
        "point_step": 3 * size,
        "row_step": 3 * size * len(points),
        "data": np.asarray(points, f"<f{size}").tobytes(),
        "is_dense": bool(np.isfinite(points).all()),
    }


def stamp_seconds(stamp: Any) -> float:
    """A builtin_interfaces/Time in seconds."""
    return int(stamp.sec) + int(stamp.nanosec) / 1e9


class _Layout:
    """Where the fields of a message lie in its buffer, checked against the buffer's size."""

    def __init__(self, message: Any) -> None:
        data = message.data
        self.buffer = memoryview(bytes(data) if isinstance(data, list) else data).toreadonly()
        self.shape = height, width = int(message.height), int(message.width)
        self.point_step = int(message.point_step)
        self.order = ">" if message.is_bigendian else "<"
        self.fields = list(message.fields)
        if self.point_step <= 0:
            raise CloudError(f"the cloud's point_step is {self.point_step}")
        packed, size = width * self.point_step, self.buffer.nbytes
        # Drivers often leave row_step unset or stale. It has no say when the points fill the data.
        self.row_step = packed if height == 1 or size == height * packed else int(message.row_step)
        if self.row_step < packed:
            raise CloudError(
                f"the cloud's row_step ({self.row_step}) is less than width x point_step "
                f"({width} x {self.point_step})"
            )
        needed = (height - 1) * self.row_step + packed
        if size < needed:
            raise CloudError(
                f"the cloud is truncated: {width} x {height} points of {self.point_step} bytes "
                f"need {needed:,} bytes, but its data holds {size:,}"
            )
        if size > height * max(self.row_step, int(message.row_step)):
            raise CloudError(
                f"the cloud's data holds {size:,} bytes, more than {width} x {height} points of "
                f"{self.point_step} bytes with a row_step of {message.row_step}"
            )

    def coordinates(self) -> Points:
        """(N, 3) in native byte order: a view if x, y and z are evenly spaced floats."""
        places = [self._place(name) for name in "xyz"]
        (x, kind), (y, _), (z, _) = places
        spans = sorted((offset, offset + dtype.itemsize) for offset, dtype in places)
        if spans[0][1] > spans[1][0] or spans[1][1] > spans[2][0]:
            raise CloudError(f"the cloud's x, y and z fields overlap (offsets {x}, {y}, {z})")
        alike = kind.kind == "f" and all(dtype == kind for _, dtype in places)
        if alike and kind.isnative and y - x == z - y:
            strides = (self.row_step, self.point_step, y - x)
            return np.ndarray((*self.shape, 3), kind, self.buffer, x, strides).reshape(-1, 3)
        points = np.empty((*self.shape, 3), kind.newbyteorder("=") if alike else np.float64)
        with np.errstate(invalid="ignore"):  # signalling NaNs
            for axis, place in enumerate(places):
                points[..., axis] = self._view(*place)
        return points.reshape(-1, 3)

    def optional(self, name: str) -> NDArray[Any] | None:
        """(N,) values of a field, or None if it is absent or broken."""
        try:
            return self._view(*self._place(name)).reshape(-1)
        except CloudError:
            return None

    def _view(self, offset: int, dtype: np.dtype[Any]) -> NDArray[Any]:
        return np.ndarray(self.shape, dtype, self.buffer, offset, (self.row_step, self.point_step))

    def _place(self, name: str) -> tuple[int, np.dtype[Any]]:
        """The offset and type of a field."""
        named = [field for field in self.fields if field.name == name]
        named = named or [field for field in self.fields if field.name.lower() == name]
        if not named:
            present = ", ".join(repr(field.name) for field in self.fields[:20]) or "none"
            raise CloudError(f"the cloud has no {name!r} field; its fields are: {present}")
        if len({(field.offset, field.datatype) for field in named}) > 1:
            raise CloudError(f"the cloud has {len(named)} different fields named {name!r}")
        field = named[0]
        if field.datatype not in _TYPES:
            raise CloudError(f"the cloud's {name!r} field has unknown datatype {field.datatype}")
        if field.count > 1:  # drivers leave it 0 for a scalar
            raise CloudError(f"the cloud's {name!r} field has count {field.count}, not 1")
        offset, dtype = int(field.offset), np.dtype(self.order + _TYPES[field.datatype])
        if not 0 <= offset <= self.point_step - dtype.itemsize:
            raise CloudError(
                f"the cloud's {name!r} field ({dtype.itemsize} bytes at offset {offset}) lies "
                f"outside its point_step of {self.point_step}"
            )
        return offset, dtype
