"""PLY clouds and meshes: ascii and both binary byte orders, with elements in any order."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry, stack_columns, xyz_positions
from cga_registration.io.limits import check_count, check_padding, check_size
from cga_registration.io.mesh import Indices, counting
from cga_registration.io.text import decoding, rows

_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
    "float16": "f2",
    "float32": "f4",
    "float64": "f8",
    **{f"{u}int{8 * size}": f"{u or 'i'}{size}" for u in ("", "u") for size in (1, 2, 4, 8)},
}
_CORNER_LISTS = ("vertex_indices", "vertex_index")


class _Property(NamedTuple):
    name: str
    type: np.dtype[Any]
    length_type: np.dtype[Any] | None
    """Of a list's length. None for a scalar."""


@dataclass
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)

    @property
    def has_lists(self) -> bool:
        return any(item.length_type is not None for item in self.properties)


_Column = tuple[NDArray[Any], "Indices | None"]
"""All values of one property and, for a list, the length of each."""


def read(data: Contents, max_points: int) -> Geometry:
    """The vertices and faces. Other elements are only checked to be complete."""
    data = decoding.as_utf8(data)
    encoding, elements, at = _header(data)
    vertices = [element for element in elements if element.name == "vertex"]
    if len(vertices) != 1:
        raise FormatError(f"its header must have one vertex element, but has {len(vertices)}")
    check_count(vertices[0].count, max_points)
    names = tuple(item.name for item in vertices[0].properties)
    axes = xyz_positions(names)
    if any(vertices[0].properties[axis].length_type is not None for axis in axes):
        raise FormatError("its x, y or z is a list")
    points, corners, sides = np.empty((0, 3)), None, None
    read_element = _ascii if encoding == "ascii" else _binary
    for element in (element for element in elements if element.count and element.properties):
        wanted = axes if element.name == "vertex" else _corner_list(element)
        if encoding == "ascii" and element.name == "vertex" and not element.has_lists:
            points, at = rows.declared_rows(data, at, element.count, axes, len(names))
            continue
        columns, at = read_element(data, at, element, wanted)
        if element.name == "vertex":
            points = stack_columns([columns[axis][0] for axis in axes])
        elif wanted:
            corners, sides = columns[wanted[0]]
    (rows.check_no_more_rows if encoding == "ascii" else check_padding)(data, at)
    return Geometry(f"PLY {encoding}", points, names, corners, sides)


def _corner_list(element: _Element) -> list[int]:
    lists = [
        n
        for n, item in enumerate(element.properties)
        if item.name in _CORNER_LISTS and item.length_type is not None
    ]
    return lists[:1] if element.name == "face" else []


def _header(data: Contents) -> tuple[str, list[_Element], int]:
    lines = decoding.header_lines(data, "end_header")
    if [word.lower() for word in next(lines)[0]] != ["ply"]:
        raise FormatError("it does not start with the line 'ply'")
    encoding, elements = "", list[_Element]()
    while True:
        words, end = next(lines)
        match [word.lower() for word in words]:
            case ["format", name, *_] if name in _ORDERS and not encoding:
                encoding = name
            case ["element", name, count] if encoding:
                elements.append(
                    _Element(name, decoding.whole_number(count, f"the size of {name!r}"))
                )
            case ["property", kind, name, *rest] if elements and kind in _TYPES:
                item = np.dtype(_ORDERS[encoding] + _TYPES[kind])
                elements[-1].properties.append(_Property(" ".join([name, *rest]), item, None))
            case ["property", "list", length, kind, name] if (
                elements and kind in _TYPES and _TYPES.get(length, "f")[0] != "f"
            ):
                item, size = (np.dtype(_ORDERS[encoding] + _TYPES[key]) for key in (kind, length))
                elements[-1].properties.append(_Property(name, item, size))
            case ["end_header"]:
                return encoding, elements, end
            case ["format" | "element" | "property", *_]:
                raise FormatError(f"its header has the bad line {decoding.shown(' '.join(words))}")


def _binary(
    data: Contents, at: int, element: _Element, wanted: list[int]
) -> tuple[dict[int, _Column], int]:
    properties = element.properties
    heads = [item.type if item.length_type is None else item.length_type for item in properties]
    sizes = [head.itemsize for head in heads]
    what = f"{element.count:,} of {decoding.shown(element.name)}"
    check_size(element.count * sum(sizes), len(data) - at, what)
    columns: dict[int, _Column] = {}
    if not element.has_lists:
        for n in wanted:
            view = np.ndarray(element.count, heads[n], data, at + sum(sizes[:n]), (sum(sizes),))
            columns[n] = view, None
        return columns, at + element.count * sum(sizes)
    layout = [
        (0 if item.length_type is None else sizes[n], item.type.itemsize, n in wanted)
        for n, item in enumerate(properties)
    ]
    big_endian = any(head.str[0] == ">" for head in heads)  # single bytes have no order
    offsets, end = kernels.walk_records(data, at, element.count, layout, big_endian)
    if end < 0:
        raise FormatError(f"it is truncated or damaged: the data ends within its {what}")
    for place, n in enumerate(sorted(wanted)):
        starts = offsets[place :: len(wanted)]
        columns[n] = _gather(data, heads[n], starts), None
        if properties[n].length_type is not None:
            lengths = columns[n][0].astype(f"u{sizes[n]}").astype(np.int64)
            item = properties[n].type
            items = np.repeat(starts + sizes[n], lengths) + counting(lengths) * item.itemsize
            columns[n] = _gather(data, item, items), lengths
    return columns, end


def _gather(data: Contents, dtype: np.dtype[Any], offsets: Indices) -> NDArray[Any]:
    """The values at any byte offsets."""
    return np.ndarray(len(data) - dtype.itemsize + 1, dtype, data, 0, (1,))[offsets]


def _ascii(
    data: Contents, at: int, element: _Element, wanted: list[int]
) -> tuple[dict[int, _Column], int]:
    check_size(element.count * len(element.properties), len(data) - at, f"{element.count:,} rows")
    values, widths, places, end = kernels.read_ragged(data, at, element.count, "")
    if len(widths) < element.count:
        if end < len(data):
            raise FormatError(f"{decoding.line_at(data, end)} is no row of numbers")
        raise rows.too_few_rows(element.count, len(widths))

    def check(sound: NDArray[np.bool_]) -> None:
        if not sound.all():
            line = decoding.line_at(data, places[np.argmin(sound)])
            raise FormatError(f"{line} does not fit its header's {decoding.shown(element.name)}")

    columns: dict[int, _Column] = {}
    ends = np.cumsum(widths)
    cursor = ends - widths
    for n, item in enumerate(element.properties):
        check(cursor < ends)
        heads = values[cursor]
        cursor += 1
        if item.length_type is not None:
            check((heads >= 0) & (heads <= ends - cursor) & (heads == np.floor(heads)))
            lengths = heads.astype(np.int64)
            if n in wanted:
                columns[n] = values[np.repeat(cursor, lengths) + counting(lengths)], lengths
            cursor += lengths
        elif n in wanted:
            columns[n] = heads, None
    check(cursor == ends)
    return columns, end
