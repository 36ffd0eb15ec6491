"""LAS and LAZ, through laspy, once the header's promises have been checked against the file."""

from __future__ import annotations

import io
import struct

import numpy as np

from cga_registration.errors import FormatError
from cga_registration.io.extras import require
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry, stack_columns
from cga_registration.io.limits import check_count, check_size

_HEADER, _HEADER_1_4, _RECORD_HEADER = 227, 375, 54  # bytes
_BLOCK = 1 << 24  # bytes unpacked at a time, so that a false point count allocates nothing


def read(data: Contents, max_points: int) -> Geometry:
    """Coordinates with the header's scale and offset applied."""
    count, record_size, compressed = _checked_header(data)
    check_count(count, max_points)
    laspy = require("laspy", "reading LAS and LAZ", "laspy[lazrs]")
    if compressed:
        require("lazrs", "reading LAZ", "laspy[lazrs]")
    blocks = [np.empty((0, 3))]
    try:
        backend = laspy.LazBackend.Lazrs if compressed else None
        with laspy.open(io.BytesIO(data), laz_backend=backend, read_evlrs=False) as reader:
            fields = tuple(name.lower() for name in reader.header.point_format.dimension_names)
            for block in reader.chunk_iterator(_BLOCK // record_size):
                with np.errstate(all="ignore"):
                    blocks.append(stack_columns([np.asarray(block[axis]) for axis in "xyz"]))
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in lazrs is no Exception
        raise FormatError(f"it is truncated or damaged ({error!r:.100})") from error
    points = np.concatenate(blocks)
    if len(points) != count:
        raise FormatError(f"it is truncated: it holds {len(points):,} of {count:,} points")
    return Geometry("LAZ" if compressed else "LAS", points, fields)


def _checked_header(data: Contents) -> tuple[int, int, bool]:
    """The number of points, the bytes in each, and whether they are compressed."""
    if data[:4] != b"LASF":
        raise FormatError("it does not start with LASF, as LAS and LAZ files do")
    extended = data[24:26] >= b"\x01\x04"
    check_size(_HEADER_1_4 if extended else _HEADER, len(data), "the fields of its header")
    start, records, point_format, record_size, count = struct.unpack_from("<IIBHI", data, 96)
    if extended:
        (count,) = struct.unpack_from("<Q", data, 247)
    check_size(start, len(data), "its header and records")
    check_size(records * _RECORD_HEADER, start, f"{records:,} variable-length records")
    if record_size < 20:
        raise FormatError(f"its header gives points of {record_size} bytes")
    compressed = point_format >= 0x80
    if not compressed:
        check_size(count * record_size, len(data) - start, f"{count:,} points")
    elif count:
        _check_chunk_table(data, start)
    return count, record_size, compressed


def _check_chunk_table(data: Contents, start: int) -> None:
    """lazrs allocates for whatever the table promises, and aborts the process if that fails."""
    check_size(8, len(data) - start, "its compressed points")
    (table,) = struct.unpack_from("<q", data, start)
    if table <= start:  # a writer that could not seek leaves the offset at the end
        (table,) = struct.unpack_from("<q", data, len(data) - 8)
    if not start < table <= len(data) - 8:
        raise FormatError("it is truncated or damaged: its table of compressed chunks is missing")
    (chunks,) = struct.unpack_from("<I", data, table + 4)
    check_size(16 * chunks, len(data), f"{chunks:,} compressed chunks")
