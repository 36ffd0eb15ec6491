"""Leica's PTX: scans one after another, each a grid of points below a header with its pose."""

from __future__ import annotations

import re

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry
from cga_registration.io.limits import check_count
from cga_registration.io.pose_tables import are_rotations
from cga_registration.io.text.decoding import line_at, plain_text
from cga_registration.io.text.rows import declared_rows

_HEADER = (
    (1, "the number of columns"),
    (1, "the number of rows"),
    *[(3, "the scanner's position or one of its axes")] * 4,
    *[(4, "a row of the 4x4 pose")] * 4,
)
_MORE = re.compile(rb"[^\s\x1a]")


def read(data: Contents, max_points: int) -> Geometry:
    """Every scan, moved by its matrix. Rays with no return, stored as 0 0 0, become NaN."""
    data = plain_text(data)
    scans, at, total = [np.empty((0, 3))], 0, 0
    while _MORE.search(data, at):
        values, lengths, places, end = kernels.read_ragged(data, at, len(_HEADER), "")
        if not len(lengths) and end == len(data):  # only comments were left
            break
        _check_header(data, lengths.tolist(), [*places.tolist(), end])
        if not all(value >= 0 and value.is_integer() for value in values[:2].tolist()):
            raise FormatError(f"{line_at(data, places[0])} and the next must hold whole numbers")
        count = int(values[0]) * int(values[1])
        check_count(total := total + count, max_points)
        pose = values[-16:].reshape(4, 4)
        if not _is_rigid(pose):
            where = line_at(data, places[6])
            raise FormatError(f"the matrix from {where} is no rotation above a translation")
        width = max([3, *kernels.read_ragged(data, end, 1, "")[1]])
        points, at = declared_rows(data, end, count, [0, 1, 2], width)
        points[~points.any(axis=1)] = np.nan
        with np.errstate(all="ignore"):
            scans.append(points @ pose[:3, :3] + pose[3, :3])
    return Geometry("PTX", np.concatenate(scans))


def _check_header(data: Contents, lengths: list[int], places: list[int]) -> None:
    for n, (length, what) in enumerate(_HEADER):
        if places[n] == len(data):
            raise FormatError("it is truncated within a scan's header")
        if lengths[n : n + 1] != [length]:
            raise FormatError(f"{line_at(data, places[n])} stands where PTX has {what}")


def _is_rigid(matrix: Array) -> bool:
    """It acts on row vectors, so the translation is its last row."""
    with np.errstate(all="ignore"):
        turns = np.isfinite(matrix).all() and are_rotations(matrix[None, :3, :3])[0]
    return bool(turns and np.allclose(matrix[:, 3], (0, 0, 0, 1)))
