"""Cloud and mesh files in, by what they start with or else by their extension."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path

from cga_registration.arrays import Array
from cga_registration.errors import ConfigError, FormatError
from cga_registration.io.files import Contents, PathLike, contents, naming
from cga_registration.io.formats import arrays, las, meshes, pcd, ply, xyz
from cga_registration.io.geometry import Geometry
from cga_registration.io.limits import MAX_POINTS

Reader = Callable[[Contents, int], Geometry]

READERS: dict[str, Reader] = {
    ".pcd": pcd.read,
    ".ply": ply.read,
    ".las": las.read,
    ".laz": las.read,
    ".npy": arrays.read_npy,
    ".bin": arrays.read_bin,
    ".obj": meshes.read_obj,
    ".stl": meshes.read_stl,
    **dict.fromkeys((".xyz", ".csv", ".tsv", ".txt", ".asc", ".pts"), xyz.read),
}
_SIGNATURES = {
    rb"ply\s*[\r\n]\s*(format|comment)": ".ply",
    rb"# \.PCD|VERSION \S+\s+FIELDS": ".pcd",
    rb"LASF": ".las",
    rb"\x93NUMPY": ".npy",
}
_OTHER_FILES = {
    rb"\x89MCAP|#ROSBAG|SQLite format": "it is a bag, not a cloud; `evaluate` and `info` read bags",
    rb"PK\x03\x04|\x1f\x8b\x08[\0\x08]": "it is an archive or a workbook; unpack it or save as CSV",
    rb"(?i)\s*<(!doctype html|html)": "it is a web page, perhaps from a failed download",
}


def load_cloud(path: PathLike, max_points: int = MAX_POINTS) -> Array:
    """The (N, 3) finite points of a file as stored, in float64. Of a mesh, its vertices."""
    geometry = read_geometry(path, max_points)
    with naming(path):
        return geometry.finite_points()


def load_model(path: PathLike, scale: float = 1.0, max_points: int = MAX_POINTS) -> Array:
    """`load_cloud`, but a mesh is sampled over its faces. `scale` is 0.001 for CAD in mm."""
    if not 0 < scale < math.inf:
        raise ConfigError(f"the model's scale must be a positive number, not {scale}")
    geometry = read_geometry(path, max_points)
    with naming(path):
        points = geometry.surface_points()
    points *= scale
    return points


def read_geometry(path: PathLike, max_points: int = MAX_POINTS) -> Geometry:
    """All that a file holds: its format, fields, points and faces."""
    with naming(path):
        data = contents(path)
        return _reader(data[:64], Path(path).suffix.lower())(data, max_points)


def _reader(start: bytes, suffix: str) -> Reader:
    for signature, cause in _OTHER_FILES.items():
        if re.match(signature, start):
            raise FormatError(cause)
    suffix = next((kind for mark, kind in _SIGNATURES.items() if re.match(mark, start)), suffix)
    if suffix not in READERS:
        raise FormatError(f"its extension is none of {' '.join(READERS)}")
    return READERS[suffix]
