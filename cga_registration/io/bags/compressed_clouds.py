"""The CompressedPointCloud2 of point_cloud_transport, for its lossless codecs."""

from __future__ import annotations

import zlib
from types import SimpleNamespace
from typing import Any

from cga_registration.errors import CloudError
from cga_registration.io.bags.compression import MAX_CHUNK, ZSTD_MAGIC, inflate

TYPE = "point_cloud_interfaces/msg/CompressedPointCloud2"
DEFINITION = """
std_msgs/Header header
uint32 height
uint32 width
sensor_msgs/PointField[] fields
bool is_bigendian
uint32 point_step
uint32 row_step
uint8[] compressed_data
bool is_dense
string format
"""
ADVICE = (
    "play the bag through point_cloud_transport's `republish` with out_transport:=raw, and record "
    "the PointCloud2 topic that it publishes"
)

_ZLIB_OR_GZIP = zlib.MAX_WBITS | 32


def as_cloud(message: Any, max_points: int) -> Any:
    """An object with the attributes of a PointCloud2. No more is unpacked than it declares."""
    count = message.height * message.width
    if count > max_points:
        raise CloudError(f"the cloud has {count:,} points; max_cloud_points allows {max_points:,}")
    size = min(max(count * message.point_step, message.height * message.row_step), MAX_CHUNK)
    packed = message.compressed_data.tobytes()
    codec = message.format.lower() or ("zstd" if packed.startswith(ZSTD_MAGIC) else "zlib")
    if codec == "zstd":
        data = inflate(codec, packed, size)
    elif codec in ("zlib", "gzip"):
        stream = zlib.decompressobj(_ZLIB_OR_GZIP)
        try:
            data = stream.decompress(packed, size + 1)
        except zlib.error as error:
            raise CloudError(f"the cloud's data is no sound zlib stream; {ADVICE}") from error
        if packed and not stream.eof:
            raise CloudError("the cloud's zlib data is truncated, or longer than it declares")
    else:
        raise CloudError(
            f"the cloud is compressed with {codec[:30]!r}; only zstd and zlib are read, so {ADVICE}"
        )
    return SimpleNamespace(**vars(message), data=data)
