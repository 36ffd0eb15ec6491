"""Bare arrays: NumPy's NPY, and the float32 records of KITTI and nuScenes."""

from __future__ import annotations

import io
import math
import warnings
from typing import Any

import numpy as np

from cga_registration.arrays import Floats
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents
from cga_registration.io.geometry import Geometry, stack_columns, xyz_positions
from cga_registration.io.limits import check_count, check_padding, check_size

MAX_FEATURES = 64
"""Values per point in an array. A longer last axis is taken to count points, not features."""

SENSOR_REACH = 1e5
"""Metres. A .bin scan is in its sensor's frame, so larger values are bytes of another layout."""

SCAN_FORMATS = ("nuScenes", "KITTI", "5 floats")

_WIDTHS = range(3, 13)  # values in a record
_SAMPLED, _LEAST_SAMPLED = 20_000, 800  # values
_LEAST_SHARE = 0.05  # of the variance; chance explains about a hundredth
_NPY_HEADER = 10_000  # bytes; NumPy's own limit for a header that is safe to parse


def read_npy(data: Contents, max_points: int) -> Geometry:
    """(N, 3+), (rows, columns, 3+), (3, N) or records with x, y and z. Nothing is unpickled."""
    shape, fortran, dtype, start = _npy_header(data)
    if dtype.hasobject:
        raise FormatError("it holds pickled Python objects, which are never loaded")
    if not shape or min(shape) <= 0 or dtype.itemsize == 0 or len(shape) > 3:
        raise FormatError(f"its array of shape {shape} holds no points")
    size = math.prod(shape) * dtype.itemsize
    check_size(size, len(data) - start, f"the values of shape {shape}")
    check_padding(data, start + size)
    array = np.ndarray(shape, dtype, data, start, order="F" if fortran else "C")
    if dtype.names:
        columns = [array[dtype.names[axis]] for axis in xyz_positions(dtype.names)]
    elif len(shape) in (2, 3) and 3 <= shape[-1] <= MAX_FEATURES:
        if len(shape) == 2 and shape[0] == 3 and shape[1] > 4:
            raise FormatError(f"its shape {shape} may be 3 points or {shape[1]}; save it as (N, 3)")
        columns = [array[..., axis] for axis in range(3)]
    elif shape[0] == 3 and len(shape) > 1:
        columns = list(array)
    else:
        raise FormatError(f"its array has shape {shape}, not (N, 3)")
    if any(column.dtype.kind not in "fiu" or column.ndim > len(shape) for column in columns):
        raise FormatError(f"its values are of type {str(dtype)[:100]}, not real numbers")
    check_count(columns[0].size, max_points)
    return Geometry("NPY", stack_columns(columns), dtype.names or ("x", "y", "z"))


def _npy_header(data: Contents) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    stream = io.BytesIO(data[:_NPY_HEADER])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            old = np.lib.format.read_magic(stream) == (1, 0)
            parse = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shape, fortran, dtype = parse(stream)
    except Exception as error:  # NumPy lets the errors of Python's own parser through
        raise FormatError("it has no sound NPY header") from error
    return tuple(map(int, shape)), fortran, dtype, stream.tell()


def read_bin(data: Contents, max_points: int) -> Geometry:
    """x, y, z, intensity, and perhaps a fifth value, as nuScenes' ring. With no header, the values
    must bear this out."""
    period = _period(np.frombuffer(data, "<f4", min(len(data) // 4, _SAMPLED)))
    if period and period not in (4, 5):
        raise FormatError(
            f"its values seem to come in records of {4 * period} bytes, and are not the float32 x, "
            "y, z, intensity of a KITTI scan; convert it to PCD or NPY"
        )
    for width in [period] if period else (5, 4):
        if len(data) % (4 * width):
            if period:
                raise FormatError(f"it is truncated within a point of {4 * width} bytes")
            continue
        records = np.frombuffer(data, "<f4").reshape(-1, width)
        sample = records[:: max(1, len(records) // 1000) | 1]
        with np.errstate(invalid="ignore"):
            sound = not (sample[:, 3] < 0).any() and not (abs(sample[:, :3]) > SENSOR_REACH).any()
            rings = bool(((sample[:, 4:] % 1 == 0) & (sample[:, 4:] >= 0)).all())
        if sound and (rings or period):
            check_count(len(records), max_points)
            name = "KITTI" if width == 4 else "nuScenes" if rings else "5 floats"
            fields = ("x", "y", "z", "intensity", "ring" if rings else "unknown")[:width]
            return Geometry(name, stack_columns(list(records.T[:3])), fields)
    if len(data) % 16:
        raise FormatError(
            f"it is truncated or no KITTI scan: {len(data):,} bytes are no whole number of "
            "16-byte points"
        )
    raise FormatError("its values are not the float32 x, y, z, intensity records of a KITTI scan")


def _period(values: Floats) -> int:
    """How many values make a record, or 0 if they do not show it. Each column has values of its own
    size, so the right width explains most of the variance of their ranks."""
    if len(values) < _LEAST_SAMPLED:
        return 0
    sizes = np.unique(values.view("<u4") & 0x7FFFFFFF, return_inverse=True)[1]
    counts = np.bincount(sizes)
    ranks = (np.cumsum(counts) - counts / 2)[sizes]
    means = {n: ranks[: len(ranks) // n * n].reshape(-1, n).mean(axis=0) for n in _WIDTHS}
    shares = {n: columns.var() / (ranks.var() or 1.0) for n, columns in means.items()}
    best = max(shares.values())
    return min(n for n in _WIDTHS if shares[n] > 0.8 * best) if best > _LEAST_SHARE else 0
