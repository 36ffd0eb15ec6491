"""The Point Cloud Library's PCD: ascii, binary and binary_compressed."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry, stack_columns, xyz_positions
from cga_registration.io.limits import MAX_POINTS, check_count, check_padding, check_size
from cga_registration.io.text import decoding, rows

_KEYS = ("VERSION", "FIELDS", "SIZE", "TYPE", "COUNT", "WIDTH", "HEIGHT", "VIEWPOINT", "POINTS")
_TYPES = ("f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")

_Header = dict[str, list[str]]


class _Field(NamedTuple):
    name: str
    type: str
    size: int
    repeats: int


def read(data: Contents, max_points: int) -> Geometry:
    """The points as stored. VIEWPOINT says where the sensor was, and does not move them."""
    data = decoding.as_utf8(data)
    header, encoding, start = _header(data)
    names = tuple(field.name for field in _fields(header))
    points = _columns(data, header, encoding, start, xyz_positions(names), max_points)
    fields = tuple(name for name in names if name != "_")
    return Geometry(f"PCD {encoding}", points, fields, notes=_of_viewpoint(header))


def read_fields(data: Contents, wanted: Sequence[str]) -> Array:
    """(N, F) values of the fields with these names."""
    data = decoding.as_utf8(data)
    header, encoding, start = _header(data)
    names = [field.name.lower() for field in _fields(header)]
    if missing := [name for name in wanted if name not in names]:
        raise FormatError(f"it has no field named {missing[0]}")
    return _columns(data, header, encoding, start, [*map(names.index, wanted)], MAX_POINTS)


def _columns(
    data: Contents, header: _Header, encoding: str, start: int, axes: list[int], max_points: int
) -> Array:
    fields, count = _fields(header), _count(header)
    check_count(count, max_points)
    for field in (fields[axis] for axis in axes):
        if field.type not in _TYPES or field.repeats != 1:
            raise FormatError(f"its field {field.name} is not one number of a known TYPE and SIZE")
    if encoding == "ascii":
        return _ascii(data, start, count, fields, axes)
    if encoding in ("binary", "binary_compressed"):
        return _binary(data, start, count, fields, axes, encoding != "binary")
    raise FormatError(f"its DATA is {decoding.shown(encoding)}, not ascii or binary(_compressed)")


def _of_viewpoint(header: _Header) -> tuple[str, ...]:
    """PCL and Open3D leave the points where they are. CloudCompare and PCL's viewer move them."""
    words = header.get("VIEWPOINT", [])
    try:
        values = np.array([float(word.replace(",", ".")) for word in words])
    except ValueError:
        return ()
    if len(values) != 7 or not (np.abs(np.delete(values, 3)) > 1e-6).any():
        return ()
    return (
        f"its VIEWPOINT ({decoding.shown(' '.join(words))}) is not applied, though CloudCompare "
        "shows the points moved by it; to keep that move, save them there as PLY",
    )


def _header(data: Contents) -> tuple[_Header, str, int]:
    header: _Header = {}
    lines = decoding.header_lines(data, "DATA")
    while True:
        (key, *values), end = next(lines)
        key = key.upper().replace("COLUMNS", "FIELDS")
        if key == "DATA":
            return header, "".join(values[:1]).lower(), end
        if key in _KEYS and header.setdefault(key, values) != values:
            raise FormatError(f"its header has two different {key} lines")


def _fields(header: _Header) -> list[_Field]:
    if "FIELDS" not in header:
        raise FormatError("its header has no FIELDS line")
    names = header["FIELDS"]
    columns = []
    for key, default in (("TYPE", "F"), ("SIZE", "4"), ("COUNT", "1")):
        columns.append(header.get(key, [default] * len(names)))
        if len(columns[-1]) != len(names):
            raise FormatError(f"its header has {len(names)} FIELDS but {len(columns[-1])} of {key}")
    return [
        _Field(
            name,
            kind.lower() + size,
            decoding.whole_number(size, "SIZE"),
            decoding.whole_number(n, "COUNT"),
        )
        for name, kind, size, n in zip(names, *columns, strict=True)
    ]


def _count(header: _Header) -> int:
    given = {
        key: decoding.whole_number(" ".join(header[key]), key)
        for key in ("WIDTH", "HEIGHT", "POINTS")
        if key in header
    }
    if "WIDTH" not in given and "POINTS" not in given:
        raise FormatError("its header has neither POINTS nor WIDTH")
    grid = given.get("WIDTH", 0) * given.get("HEIGHT", 1)
    if grid and given.get("POINTS", grid) != grid:
        raise FormatError(f"its header has POINTS {given['POINTS']}, but WIDTH x HEIGHT is {grid}")
    return given.get("POINTS", grid)


def _ascii(data: Contents, start: int, count: int, fields: list[_Field], axes: list[int]) -> Array:
    """Every digit is kept, even under SIZE 4, which would round UTM coordinates to 0.5 m."""
    widths = [field.repeats for field in fields]
    first = next(decoding.lines(data, start), (b"",))[0]
    if len(first.split()) != sum(widths):  # some writers leave the padding fields out
        widths = [0 if field.name == "_" else field.repeats for field in fields]
    check_size(2 * count * sum(widths) - 1, len(data) - start, f"{count:,} points")
    if count == 0:
        rows.check_no_more_rows(data, start)
        return np.empty((0, len(axes)))
    columns = [0, *accumulate(widths)]
    points, end = rows.declared_rows(data, start, count, [columns[n] for n in axes], sum(widths))
    rows.check_no_more_rows(data, end)
    return points


def _binary(
    data: Contents, start: int, count: int, fields: list[_Field], axes: list[int], packed: bool
) -> Array:
    if count == 0:
        check_padding(data, start)
        return np.empty((0, len(axes)))
    sizes = [field.size * field.repeats for field in fields]
    buffer: Any = data
    if packed:  # field after field, usually without the padding fields
        check_size(8, len(data) - start, "the sizes of its compressed data")
        stored, size = struct.unpack_from("<II", data, start)
        check_size(stored, len(data) - start - 8, "its compressed points")
        if size != count * sum(sizes):
            sizes = [0 if field.name == "_" else field.size * field.repeats for field in fields]
        if size != count * sum(sizes):
            raise FormatError(f"{count:,} points need {count * sum(sizes):,} bytes, not {size:,}")
        buffer = kernels.unpack_lzf(memoryview(data)[start + 8 : start + 8 + stored], size)
        if buffer is None:
            raise FormatError("its compressed points are damaged")
        places = [(count * sum(sizes[:axis]), sizes[axis]) for axis in axes]
    else:
        check_size(count * sum(sizes), len(data) - start, f"{count:,} points")
        check_padding(data, start + count * sum(sizes))
        places = [(start + sum(sizes[:axis]), sum(sizes)) for axis in axes]
    return stack_columns(
        [
            np.ndarray(count, "<" + fields[axis].type, buffer, offset, (stride,))
            for axis, (offset, stride) in zip(axes, places, strict=True)
        ]
    )
