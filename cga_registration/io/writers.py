"""Clouds out, in the format that the file's extension names."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cga_registration.arrays import Points
from cga_registration.errors import CloudError, FormatError
from cga_registration.io.extras import require
from cga_registration.io.files import PathLike, replacing
from cga_registration.io.limits import storage_type

Writer = Callable[[BinaryIO, Points], None]

_BLOCK = 1 << 16  # points converted at a time


def save_cloud(path: PathLike, points: Points) -> None:
    """Write (N, 3) points. An existing file is replaced only by a complete new one."""
    write = writer_for(path)
    points = np.asarray(points)
    if points.ndim != 2 or points.shape[1] != 3 or points.dtype.kind not in "fiu":
        raise CloudError(f"a cloud is (N, 3) numbers, not {points.shape} of {points.dtype}")
    with replacing(path) as stream:
        write(stream, points)


def writer_for(path: PathLike) -> Writer:
    """The writer for a file's extension, or FormatError if there is none."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise FormatError(f"cannot write {path}: its extension is none of {' '.join(_WRITERS)}")
    return _WRITERS[suffix]


def _ply(stream: BinaryIO, points: Points) -> None:
    size = np.dtype(storage_type(points)).itemsize
    properties = "".join(f"property {'float' if size == 4 else 'double'} {a}\n" for a in "xyz")
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n{properties}"
    _records(stream, header + "end_header\n", points, size)


def _pcd(stream: BinaryIO, points: Points) -> None:
    size = np.dtype(storage_type(points)).itemsize
    header = (
        f"# .PCD v0.7\nVERSION 0.7\nFIELDS x y z\nSIZE {size} {size} {size}\nTYPE F F F\n"
        f"COUNT 1 1 1\nWIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\n"
        f"POINTS {len(points)}\nDATA binary\n"
    )
    _records(stream, header, points, size)


def _records(stream: BinaryIO, header: str, points: Points, size: int) -> None:
    stream.write(header.encode())
    for start in range(0, len(points), _BLOCK):
        stream.write(points[start : start + _BLOCK].astype(f"<f{size}").tobytes())


def _text(stream: BinaryIO, points: Points, header: str, separator: str) -> None:
    """The shortest digits that read back as the same float64."""
    stream.write(header.encode())
    row = separator.join(["%r"] * 3) + "\n"
    for start in range(0, len(points), _BLOCK):
        block = points[start : start + _BLOCK].astype(np.float64)
        stream.write((row * len(block) % tuple(block.ravel().tolist())).encode())


def _las(stream: BinaryIO, points: Points, compress: bool) -> None:
    """Integers about the cloud's middle, at the finest power of ten that spans it."""
    laspy = require("laspy", "writing LAS and LAZ", "laspy[lazrs]")
    if compress:
        require("lazrs", "writing LAZ", "laspy[lazrs]")
    if not len(points) or not np.isfinite(points).all():
        raise FormatError("LAS cannot hold an empty cloud, NaN or Inf")
    points = points.astype(np.float64, copy=False)
    low, high = points.min(axis=0), points.max(axis=0)
    header = laspy.LasHeader(point_format=0, version="1.2")
    header.offsets = (low + high) / 2
    header.scales = np.full(3, 10 ** np.ceil(np.log10(max((high - low).max(), 1.0) / 2**31)))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = points.T
    cloud.write(stream, do_compress=compress)


_WRITERS: dict[str, Writer] = {
    ".ply": _ply,
    ".pcd": _pcd,
    ".npy": partial(np.save, allow_pickle=False),
    ".xyz": partial(_text, header="", separator=" "),
    ".txt": partial(_text, header="", separator=" "),
    ".csv": partial(_text, header="x,y,z\n", separator=","),
    ".las": partial(_las, compress=False),
    ".laz": partial(_las, compress=True),
}
