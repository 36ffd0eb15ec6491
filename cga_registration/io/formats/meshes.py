"""OBJ and STL meshes."""

from __future__ import annotations

import re
import struct

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry, stack_columns
from cga_registration.io.limits import check_count, check_padding, check_size
from cga_registration.io.mesh import Indices
from cga_registration.io.text import decoding

_STL_HEADER, _STL_FACET = 84, 50  # bytes
_CONTINUATION = re.compile(rb"(?<=\s)\\\r?\n")


def read_obj(data: Contents, max_points: int) -> Geometry:
    """The `v` and `f` lines of all objects and groups."""
    data = decoding.plain_text(data)
    if data.find(b"\\", 0) >= 0:
        data = _CONTINUATION.sub(b" ", data)
    points, point_places = _vertices(data, "v", max_points)
    corners, sides, face_places = _rows(data, "f", len(data))
    # Indices count from 1, or backwards from the latest vertex.
    latest = np.repeat(np.searchsorted(point_places, face_places), sides)
    return Geometry(
        "OBJ", points, corners=np.where(corners < 0, latest + corners, corners - 1), sides=sides
    )


def read_stl(data: Contents, max_points: int) -> Geometry:
    """Three vertices for each facet. Binary files may start with `solid` too."""
    count = struct.unpack_from("<I", data, 80)[0] if len(data) >= _STL_HEADER else 0
    end = _STL_HEADER + _STL_FACET * count
    if len(data) != end and re.match(rb"(?i)\s*solid[^\0]*\Z", decoding.as_utf8(data[:512])):
        data = decoding.plain_text(data)
        if b"endsolid" not in data[-1024:].lower():
            raise FormatError("it is truncated: there is no endsolid line")
        name, (points, _) = "STL ascii", _vertices(data, "vertex", max_points)
        if len(points) % 3:
            raise FormatError(f"its {len(points):,} vertices do not make whole triangles")
    else:
        check_size(end, len(data), f"a header and {count:,} facets")
        check_count(3 * count, max_points)
        check_padding(data, end)
        facets = np.frombuffer(data, [("vectors", "<f4", (4, 3)), ("", "V2")], count, _STL_HEADER)
        name = "STL binary"
        points = stack_columns([facets["vectors"][:, 1:, axis] for axis in range(3)])
    return Geometry(
        name, points, corners=np.arange(len(points)), sides=np.full(len(points) // 3, 3)
    )


def _vertices(data: Contents, keyword: str, max_points: int) -> tuple[Array, Indices]:
    values, widths, places = _rows(data, keyword, max_points + 1)
    check_count(len(widths), max_points)
    starts = np.cumsum(widths) - widths
    return stack_columns([values[starts + axis] for axis in range(3)]), places


def _rows(data: Contents, keyword: str, limit: int) -> tuple[Array, Indices, Indices]:
    """The numbers on the lines that start with `keyword`, how many each has, and its offset."""
    values, widths, places, end = kernels.read_ragged(data, 0, limit, keyword)
    if len(widths) < limit and end < len(data):
        raise FormatError(f"{decoding.line_at(data, end)} holds something that is no number")
    if (widths < 3).any():
        raise FormatError(
            f"{decoding.line_at(data, places[np.argmax(widths < 3)])} needs 3 numbers"
        )
    return values, widths, places
