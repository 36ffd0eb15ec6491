"""Poses in TUM and KITTI files, and in any table whose header names the columns."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import PathLike, contents, naming, replacing
from cga_registration.io.limits import MAX_POINTS
from cga_registration.io.text.decoding import shown
from cga_registration.io.text.table import Table

TUM_HEADER = "# timestamp tx ty tz qx qy qz qw"

ROUNDING = 0.02
"""How far a stored rotation may be from unit length: twice what two decimals cause."""

_TIME = r"t|time|stamp|time[ _]?stamp|time_?(?:s|sec|ns)|timestamp_(?:s|ns)|field\.header\.stamp"
_POSITION = r"(?:t|p|pos|position|translation|p_rs_r|.*\.position|.*\.translation)?[ ._]?{}"
_ROTATION = r"(?:q|quat|rot|rotation|orientation|q_rs|.*\.orientation|.*\.rotation)[ ._]?{}"
_NAMES = (_TIME, *map(_POSITION.format, "xyz"), *map(_ROTATION.format, "xyzw"))


class Trajectory(NamedTuple):
    """Poses of a moving frame in a fixed one."""

    stamps: Array | None
    """(N,) increasing seconds, or None for a KITTI file."""
    poses: Array
    """(N, 4, 4)."""


def read_trajectory(path: PathLike) -> Trajectory:
    """TUM (time, x y z, qx qy qz qw) or KITTI (a 3x4 matrix by rows, with or without a time)."""
    with naming(path), np.errstate(all="ignore"):
        table = Table(contents(path), _named_columns)
        columns = table.columns or _unnamed_columns(table)
        rows = table.read(columns, MAX_POINTS)
        _require(np.isfinite(rows).all(axis=1), "has a missing or infinite value")
        if len(columns) == len(_NAMES):
            unit = abs(np.linalg.norm(rows[:, 4:], axis=1) - 1) <= ROUNDING
            _require(unit, "has no unit quaternion after its time and position")
            return _by_time(rows[:, 0], pose_matrix(rows[:, 1:4], rows[:, 4:]))
        matrices = rows[:, -12:].reshape(-1, 3, 4)
        _require(_are_rotations(matrices[:, :, :3]), "has no rotation in its 3x4 matrix")
        poses = pose_matrix(matrices[:, :, 3], Rotation.from_matrix(matrices[:, :, :3]).as_quat())
        return Trajectory(None, poses) if len(columns) == 12 else _by_time(rows[:, 0], poses)


def write_trajectory(path: PathLike, poses: Array, stamps: ArrayLike | None = None) -> None:
    """Write (N, 4, 4) poses as TUM or, with no stamps, as KITTI."""
    if stamps is None:
        rows = [" ".join(f"{value:.9f}" for value in pose[:3].ravel()) for pose in poses]
    else:
        pairs = zip(np.asarray(stamps), poses, strict=True)
        rows = [TUM_HEADER, *(tum_row(stamp, pose) for stamp, pose in pairs)]
    with replacing(path) as stream:
        stream.write("".join(f"{row}\n" for row in rows).encode())


def tum_row(stamp: float, pose: Array) -> str:
    """One line of a TUM file, without its end."""
    xyzw = Rotation.from_matrix(np.array(pose[:3, :3])).as_quat()
    return " ".join(f"{value:.9f}" for value in (stamp, *pose[:3, 3], *xyzw))


def pose_matrix(xyz: ArrayLike, xyzw: ArrayLike) -> Array:
    """4x4 from a position and a quaternion, or (N, 4, 4) from N of each."""
    rotation = Rotation.from_quat(np.array(xyzw, np.float64)).as_matrix()
    pose = np.zeros((*rotation.shape[:-2], 4, 4))
    pose[..., :3, :3], pose[..., :3, 3], pose[..., 3, 3] = rotation, xyz, 1.0
    return pose


def in_seconds(stamps: Array) -> Array:
    """Unix times in ms, µs or ns as seconds. 1e11 s is the year 5138, and 1e11 ms is 1973."""
    return stamps / next((unit for unit in (1e9, 1e6, 1e3) if stamps.max() > 1e8 * unit), 1.0)


def _named_columns(names: list[str]) -> list[int] | None:
    found = [[n for n, name in enumerate(names) if re.fullmatch(p, name)] for p in _NAMES]
    if not all(found):
        return None
    if max(map(len, found[1:])) > 1:
        raise FormatError(f"its header names a part of the pose twice: {shown(' '.join(names))}")
    return [max(found[0], key=lambda n: "stamp" in names[n]), *(places[0] for places in found[1:])]


def _unnamed_columns(table: Table) -> list[int]:
    if table.width in (12, 13, 16):
        first = table.width % 2
        matrices = np.stack([table.sample(first + n) for n in range(12)], axis=1).reshape(-1, 3, 4)
        if _are_rotations(matrices[:, :, :3]).any():
            if table.width == 16 and table.sample(12).any():
                raise FormatError("its 4x4 matrices are written by columns, not by rows")
            return list(range(first + 12))
    advice = "a pose is `time x y z qx qy qz qw` (TUM) or a 3x4 matrix by rows (KITTI)"
    if table.names:
        raise FormatError(f"its columns {shown(' '.join(table.names))} are unknown; {advice}")
    if table.width < len(_NAMES):
        raise FormatError(f"its rows have {table.width} values; {advice}")
    return list(range(len(_NAMES)))


def _are_rotations(matrices: Array) -> Array:
    error = abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    return (error <= 2 * ROUNDING) & (np.linalg.det(matrices) > 0)


def _require(sound: ArrayLike, fault: str) -> None:
    if not np.all(sound):
        raise FormatError(f"pose {np.argmin(sound) + 1} {fault}")


def _by_time(stamps: Array, poses: Array) -> Trajectory:
    """Sorted, without rows that repeat."""
    unique, first, inverse = np.unique(stamps, return_index=True, return_inverse=True)
    same = (poses == poses[first][inverse]).all(axis=(1, 2))
    _require(same, "has the time of an earlier, different pose; were the times rounded on saving?")
    return Trajectory(in_seconds(unique), poses[first])
