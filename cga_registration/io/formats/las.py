"""LAS and LAZ, through laspy, once the header's promises have been checked against the file."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.extras import require
from cga_registration.io.files import Contents
from cga_registration.io.formats import crs
from cga_registration.io.geometry import Geometry, stack_columns
from cga_registration.io.limits import MAX_HEADER, check_count, check_size
from cga_registration.io.units import DEGREE

_HEADER, _HEADER_1_4, _RECORD_HEADER = 227, 375, 54  # bytes
_BLOCK = 1 << 24  # bytes unpacked at a time, so that a false point count allocates nothing
_WKT, _GEO_KEYS = 2112, 34735  # the numbers of their records

NOISE = (7, 18)
"""The classes of low and of high noise."""
NEEDLE = 100.0
"""A cloud this many times taller than wide, within ±360 and ±90, has degrees beside its metres."""


def read(data: Contents, max_points: int) -> Geometry:
    """Coordinates with the header's scale and offset applied. Deleted points become NaN."""
    count, record_size, compressed = _checked_header(data)
    check_count(count, max_points)
    laspy = require("laspy", "reading LAS and LAZ", "laspy[lazrs]")
    if compressed:
        require("lazrs", "reading LAZ", "laspy[lazrs]")
    blocks, marks = [np.empty((0, 3))], [np.empty(0, bool)]
    try:
        backend = laspy.LazBackend.Lazrs if compressed else None
        with laspy.open(io.BytesIO(data), laz_backend=backend, read_evlrs=False) as reader:
            fields = tuple(name.lower() for name in reader.header.point_format.dimension_names)
            for block in reader.chunk_iterator(_BLOCK // record_size):
                with np.errstate(all="ignore"):
                    blocks.append(stack_columns([np.asarray(block[axis]) for axis in "xyz"]))
                marks.append(
                    np.asarray(block.withheld, bool) | np.isin(block.classification, NOISE)
                )
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in lazrs is no Exception
        raise FormatError(f"it is truncated or damaged ({error!r:.100})") from error
    points = np.concatenate(blocks)
    if len(points) != count:
        raise FormatError(f"it is truncated: it holds {len(points):,} of {count:,} points")
    unit, height_unit = _units(data, points)
    kind = "LAZ" if compressed else "LAS"
    points[marked := np.concatenate(marks)] = np.nan
    if count and marked.all():
        raise FormatError(f"all its {count:,} points are withheld or classed as noise")
    note = f"{marked.sum():,} points that are withheld or classed as noise are left out"
    notes = (note,) if marked.any() else ()
    return Geometry(kind, points, fields, unit=unit, height_unit=height_unit, notes=notes)


def _units(data: Contents, points: Array) -> crs.Units:
    """As declared, though tools that project a cloud may keep its old system, or write none."""
    records = dict(_projection_records(data))
    unit, height_unit = crs.from_wkt(records.get(_WKT, b"").decode(errors="replace"))
    keyed = crs.from_geo_keys(records.get(_GEO_KEYS, b""))
    unit, height_unit = unit or keyed[0], height_unit or keyed[1]
    if unit in (None, DEGREE) and len(points):
        sample = points[:: len(points) // 10_000 + 1]
        with np.errstate(all="ignore"):
            on_globe, spans = (abs(sample[:, :2]) <= (360, 90)).all(), np.ptp(sample, axis=0)
            needle = 0 < NEEDLE * spans[:2].max() < spans[2]
        unit = DEGREE if on_globe and (unit or needle) else None
    return unit, height_unit


def _projection_records(data: Contents) -> Iterator[tuple[int, bytes]]:
    """The number and the contents of each, before the points or after them."""
    lists = [(struct.unpack_from("<H4xI", data, 94), struct.Struct("<2x16sHH32x"))]
    if data[24:26] >= b"\x01\x04":
        lists.append((struct.unpack_from("<QI", data, 235), struct.Struct("<2x16sHQ32x")))
    for (at, count), header in lists:
        while count and 0 < at <= len(data) - header.size:
            owner, number, size = header.unpack_from(data, at)
            at, count = at + header.size + size, count - 1
            if owner.startswith(b"LASF_Projection") and size <= MAX_HEADER:
                yield number, data[at - size : at]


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
