"""The poses in a table, with its gaps, and with whatever had to be assumed to read them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io import pose_columns
from cga_registration.io.files import Contents
from cga_registration.io.limits import MAX_POINTS
from cga_registration.io.pose_columns import ADVICE, RADIANS, SECONDS, Layout
from cga_registration.io.text.decoding import shown
from cga_registration.io.text.table import Table
from cga_registration.io.units import DEGREES, LENGTHS, METRE, NO_LENGTHS

ROUNDING = 0.02
"""How far a stored rotation may be from unit length: twice what two decimals cause."""
FINE_TIME = 1e-4
"""Seconds. Times that repeat, though written more finely than this, were not rounded into it."""
UNIX_TIME = 1e9
"""Seconds. Unix times have been larger since 2001, and no count of nanoseconds in a second is."""


@dataclass(frozen=True, eq=False)
class PoseTable:
    """One entry for each row, by time. A gap's position is NaN."""

    stamps: Array | None
    xyz: Array
    xyzw: Array | None
    """None if the table has positions only."""
    notes: list[str] = field(default_factory=list)
    """What was assumed, each as a clause about the file."""
    matrices: bool = False
    """Whether it is in KITTI's layout."""


def read_table(data: Contents) -> PoseTable:
    """Any layout of docs/files.md."""
    table = Table(data, lambda names: getattr(pose_columns.named_layout(names), "columns", None))
    layout = pose_columns.named_layout(table.names) if table.names and table.columns else None
    if not (layout and layout.rotation) and (first := _matrix_start(table)) is not None:
        return _from_matrices(table, first)
    notes: list[str] = []
    if layout is None or (not layout.rotation and _holds_quaternions(table, layout)):
        layout = _unnamed_layout(table, notes)
    if not layout.rotation and (parts := pose_columns.rotation_names(table.names or [])):
        notes.append(f"its columns {shown(' '.join(parts))} are no whole rotation, so unused")
    rows = table.read(layout.columns, MAX_POINTS, gaps=True)
    times, xyz, turns = np.split(rows, [len(layout.time), len(layout.time) + 3], axis=1)
    xyz = xyz * [_metres(_unit(table, column)) for column in layout.position]
    if len(layout.rotation) == 3:
        turns = _from_angles(turns, {_unit(table, column) for column in layout.rotation}, notes)
    lengths = np.linalg.norm(turns, axis=1)
    if (lengths > 0).any():
        _require(~(abs(lengths - 1) > ROUNDING) | (lengths == 0), "has no unit quaternion")
        xyz[~(lengths > 0)] = np.nan
    poses = PoseTable(None, xyz, turns if (lengths > 0).any() else None, notes)
    return _by_time(poses, table, layout.time, times)


def in_seconds(stamps: Array) -> Array:
    """Unix times in ms, µs or ns as seconds. 1e11 s is the year 5138, and 1e11 ms is 1973."""
    return stamps / next((unit for unit in (1e9, 1e6, 1e3) if stamps.max() > 1e8 * unit), 1.0)


def are_rotations(matrices: Array) -> NDArray[np.bool_]:
    """Which of (N, 3, 3) are, but for rounding."""
    matrices = np.where(np.isfinite(matrices), matrices, 0.0)
    error = abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    return (error <= 2 * ROUNDING) & (np.linalg.det(matrices) > 0)


def _samples(table: Table, first: int, count: int) -> Array:
    return np.stack([table.sample(first + n) for n in range(count)], axis=1)


def _matrix_start(table: Table) -> int | None:
    if table.width not in (12, 13, 16, 17):
        return None
    first = table.width % 2
    if not are_rotations(_samples(table, first, 12).reshape(-1, 3, 4)[:, :, :3]).any():
        return None
    if table.width >= 16 and (abs(_samples(table, first + 12, 3)) > 0).any():
        raise FormatError("its 4x4 matrices are written by columns, not by rows")
    return first


def _from_matrices(table: Table, first: int) -> PoseTable:
    rows = table.read(range(first + 12), MAX_POINTS, gaps=True)
    matrices = rows[:, first:].reshape(-1, 3, 4)
    known = np.asarray(np.isfinite(rows[:, first:]).all(axis=1))
    _require(are_rotations(matrices[:, :, :3]) | ~known, "has no rotation in its 3x4 matrix")
    xyzw = np.full((len(rows), 4), np.nan)
    xyzw[known] = Rotation.from_matrix(matrices[known, :, :3]).as_quat()
    xyz = np.where(known[:, None], matrices[:, :, 3], np.nan)
    poses = PoseTable(None, xyz, xyzw, matrices=True)
    return _by_time(poses, table, [0][:first], rows[:, :first])


def _misfit(table: Table, first: int) -> float:
    """How far four columns are from holding unit quaternions."""
    errors = abs(np.linalg.norm(_samples(table, first, 4), axis=1) - 1)
    return float(np.nanmedian(errors)) if np.isfinite(errors).any() else math.inf


def _holds_quaternions(table: Table, layout: Layout) -> bool:
    """Whether there is a rotation after all, in columns whose names are unknown."""
    starts = [n for n in range(table.width - 3) if not {*range(n, n + 4)} & {*layout.columns}]
    return any(_misfit(table, first) <= ROUNDING for first in starts)


def _unnamed_layout(table: Table, notes: list[str]) -> Layout:
    pose_columns.check_unnamed(table.above, table.width)
    if table.names:
        unknown = f"its columns {shown(' '.join(table.names))} are unknown"
        if not table.commented or table.columns != [0, 1, 2, 3]:
            raise FormatError(f"{unknown}; {ADVICE}")
        notes.append(f"{unknown}, and are taken for time x y z qx qy qz qw")
    if table.width == 4:
        return Layout([0], [1, 2, 3], [])
    if table.width < 8:
        raise FormatError(f"its rows have {table.width} values; {ADVICE}")
    if (start := _after_split_stamp(table)) is not None:
        notes.append("its first two columns are taken for seconds and nanoseconds")
        return Layout([0, 1], [*range(start, start + 3)], [*range(start + 3, start + 7)])
    misfit = _misfit(table, 4)
    if table.width > 8 and _misfit(table, 5) < min(misfit, ROUNDING) and misfit > ROUNDING**3:
        raise FormatError("its quaternions start in column 6; name the columns in a header")
    lengths = np.linalg.norm(_samples(table, 4, 4), axis=1)
    if table.width > 8 and (lengths > 0).any() and not (abs(lengths - 1) <= ROUNDING).any():
        raise FormatError(
            f"its rows have {table.width} values, and columns 5 to 8 hold no quaternion; name "
            "every column in a header, as in t roll pitch yaw x y z c8 c9"
        )
    return Layout([0], [1, 2, 3], [4, 5, 6, 7])


def _after_split_stamp(table: Table) -> int | None:
    """Where a pose starts that follows seconds and nanoseconds.

    `ros2 topic echo --csv` writes the message's one or two frame ids between them.
    """
    whole, fraction = (times := _samples(table, 0, 2)).T
    start = 2 + sum(np.isnan(table.sample(column)).all() for column in (2, 3))
    if table.width < start + 7 or (times % 1 != 0).any() or (fraction >= UNIX_TIME).any():
        return None
    if start > 2:
        return int(start)
    fits = _misfit(table, 5) < min(_misfit(table, 4), ROUNDING)
    return 2 if fits and (whole >= UNIX_TIME).all() else None


def _unit(table: Table, column: int) -> str:
    named = table.names and column < len(table.names) and table.names[column]
    return table.units[column] or pose_columns.split_unit(named or "")[1]


def _metres(unit: str) -> float:
    if unit in DEGREES:
        raise FormatError(NO_LENGTHS)
    return LENGTHS.get(unit, METRE).metres


def _from_angles(angles: Array, units: set[str], notes: list[str]) -> Array:
    """Roll, pitch and yaw about the fixed x, y and z, as in ROS."""
    known = np.isfinite(angles).all(axis=1)
    degrees, radians = bool(units & {*DEGREES}), bool(units & {*RADIANS})
    if degrees and radians:
        raise FormatError("its header gives some angles in degrees and some in radians")
    if not (degrees or radians) and angles[known].any():
        degrees = abs(angles[known]).max() > math.tau + ROUNDING
        notes.append(
            f"its angles may be in radians or in degrees, and are taken for "
            f"{'degrees' if degrees else 'radians'}; name the unit, as in yaw_rad or yaw_deg"
        )
    xyzw = np.full((len(angles), 4), np.nan)
    if known.any():
        xyzw[known] = Rotation.from_euler("xyz", angles[known], degrees=degrees).as_quat()
    return xyzw


def _by_time(poses: PoseTable, table: Table, columns: list[int], times: Array) -> PoseTable:
    """Sorted, without the rows that repeat the one before."""
    poses.xyz[~np.isfinite(poses.xyz).all(axis=1)] = np.nan
    placed, timed = ~np.isnan(poses.xyz[:, 0]), np.isfinite(times).all(axis=1)
    if not placed.any():
        raise FormatError("none of its rows holds a pose")
    if not columns:
        return poses
    _require(timed | ~placed, "has no time")
    stamps, per_second = _seconds(times[timed], [_unit(table, column) for column in columns])
    order = np.argsort(stamps, kind="stable")
    stamps, order = stamps[order], np.flatnonzero(timed)[order]
    rows = np.nan_to_num(poses.xyz if poses.xyzw is None else np.c_[poses.xyz, poses.xyzw])[order]
    later, other = np.diff(stamps) > 0, np.diff(rows, axis=0).any(axis=1)
    if (clash := other & ~later).any() and _last_digit(table, columns[-1]) > FINE_TIME * per_second:
        raise FormatError(
            f"pose {order[clash.argmax() + 1] + 1} has the time of an earlier, different pose; "
            "were the times rounded on saving?"
        )
    kept = np.r_[True, later | other]
    xyzw = None if poses.xyzw is None else poses.xyzw[order[kept]]
    return replace(poses, stamps=stamps[kept], xyz=poses.xyz[order[kept]], xyzw=xyzw)


def _seconds(times: Array, units: list[str]) -> tuple[Array, float]:
    """The stamps, and how many of the last column's unit make a second."""
    first, last = times[:, 0], times[:, -1]
    if len(units) == 2:
        per_second = SECONDS.get(units[1], 1e9)
        whole = ((first % 1 == 0) & (last < per_second)).all()  # or each is the time in full
        return first * whole + last / per_second, per_second
    if units[0] in SECONDS and first.max() <= 1e11 * SECONDS[units[0]]:
        return first / SECONDS[units[0]], SECONDS[units[0]]
    stamps = in_seconds(first)
    return stamps, first.max() / stamps.max() if stamps.max() else 1.0


def _last_digit(table: Table, column: int) -> float:
    """What the finest digit that a column shows is worth."""
    form = re.compile(rb"[-+]?\d*[.,]?(\d*)(?:[eE]([-+]?\d{1,2}))?")
    numbers = filter(None, (form.fullmatch(row[column]) for row in table.rows))
    return min((10.0 ** (int(n[2] or 0) - len(n[1])) for n in numbers), default=0.0)


def _require(sound: ArrayLike, fault: str) -> None:
    if not np.all(sound):
        raise FormatError(f"pose {np.argmin(sound) + 1} {fault}")
