"""E57, through the libE57Format that pye57 binds: every scan, moved by its pose."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.extras import require
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry
from cga_registration.io.limits import check_count, check_size
from cga_registration.io.pose_tables import ROUNDING
from cga_registration.io.trajectories import pose_matrix

SIGNATURE = b"ASTM-E57"

_SYSTEMS = {"cartesian": ("X", "Y", "Z"), "spherical": ("Range", "Azimuth", "Elevation")}
_HEADER = 48  # bytes
_BLOCK = 1 << 18  # points read at a time, so that a false count allocates nothing


def read(path: Path, data: Contents, max_points: int) -> Geometry:
    """Points that the file marks as invalid become NaN. The library wants the file's `path`."""
    if data[: len(SIGNATURE)] != SIGNATURE:
        raise FormatError("it does not start with ASTM-E57, as E57 files do")
    check_size(_HEADER, len(data), "the fields of its header")
    check_size(struct.unpack_from("<Q", data, 16)[0], len(data), "its pages")
    library = require("pye57.libe57", "reading E57")
    try:
        with closing(library.ImageFile(str(path), "r")) as file:
            listed = file.root()["data3D"]
            scans = [listed[n] for n in range(len(listed))]
            check_count(sum(scan["points"].childCount() for scan in scans), max_points)
            unset = sum(not any(_part(scan, "rotation", "xyzw", [0, 0, 0, 1])) for scan in scans)
            blocks = [block for scan in scans for block in _blocks(library, file, scan)]
    except (FormatError, MemoryError):
        raise
    except Exception as error:  # the library's own, or any from a tree of another shape
        cause = str(error).strip().partition("\n")[0][:100]
        raise FormatError(f"it is damaged ({cause})") from error
    note = f"the rotation of {unset} of its {len(scans)} scans is 0 0 0 0, and is taken for none"
    points = np.concatenate([np.empty((0, 3)), *blocks])
    return Geometry("E57", points, notes=(note,) if unset else ())


def _blocks(library: Any, file: Any, scan: Any) -> Iterator[Array]:
    stored, pose = scan["points"], _pose(scan)
    left, prototype = stored.childCount(), library.StructureNode(stored.prototype())
    if not left:
        return
    for system, axes in _SYSTEMS.items():
        if all(prototype.isDefined(system + axis) for axis in axes):
            break
    else:
        raise FormatError("a scan has neither Cartesian nor spherical coordinates")
    names = [system + part for part in (*axes, "InvalidState")]
    columns, buffers = np.zeros((4, min(left, _BLOCK))), library.VectorSourceDestBuffer()
    for name, column in zip(names, columns, strict=True):
        if prototype.isDefined(name):
            buffers.append(library.SourceDestBuffer(file, name, column, len(column), True, True))
    with closing(stored.reader(buffers)) as reader, np.errstate(all="ignore"):
        while left > 0 and (count := reader.read()):
            a, b, c, invalid = columns[:, :count]
            if system == "spherical":
                a, b, c = a * np.cos(c) * np.cos(b), a * np.cos(c) * np.sin(b), a * np.sin(c)
            points = np.column_stack([a, b, c])
            points[(invalid != 0) | ~points.any(axis=1)] = np.nan
            yield points @ pose[:3, :3].T + pose[:3, 3]
            left -= count
    if left:
        raise FormatError(f"a scan does not hold the {stored.childCount():,} points it declares")


def _part(scan: Any, name: str, axes: str, default: list[float]) -> list[float]:
    """Of a pose, by the names of its values, whose order differs among writers."""
    if not (scan.isDefined("pose") and scan["pose"].isDefined(name)):
        return default
    nodes = [scan["pose"][name][axis] for axis in axes]
    return [getattr(node, "scaledValue", node.value)() for node in nodes]


def _pose(scan: Any) -> Array:
    xyz = _part(scan, "translation", "xyz", [0, 0, 0])
    xyzw = _part(scan, "rotation", "xyzw", [0, 0, 0, 0])
    xyzw = xyzw if any(xyzw) else [0, 0, 0, 1]
    if not (abs(np.linalg.norm(xyzw) - 1) <= ROUNDING and np.isfinite(xyz).all()):
        raise FormatError("a scan's pose is no unit quaternion with a finite translation")
    return pose_matrix(xyz, xyzw)
