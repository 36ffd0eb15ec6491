"""The files in which SLAM programs save the poses of their keyframes."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import Contents, contents, naming
from cga_registration.io.formats import pcd
from cga_registration.io.limits import MAX_POINTS
from cga_registration.io.pose_tables import ROUNDING, are_rotations
from cga_registration.io.text.decoding import plain_text
from cga_registration.io.text.rows import Dialect
from cga_registration.io.text.table import Table
from cga_registration.io.trajectories import pose_matrix, read_pose_table

_NAME = re.compile(rb'(?im)(?:^|\r)[ \t"]*([^\s",;|#]+\.pcd)\b')
_ESTIMATE = re.compile(rb"estimate((?:\s+\S+){16})")
_STAMP = re.compile(rb"stamp\s+(\d+)\s+(\d+)")


@dataclass(frozen=True, eq=False)
class SavedPoses:
    """A pose that is missing is NaN."""

    poses: Array
    stamps: Array | None = None
    names: list[str] = field(default_factory=list)
    """Of the clouds, if the file has them."""
    notes: list[str] = field(default_factory=list)


def read(path: Path) -> SavedPoses:
    """LIO-SAM's cloud of poses, `[name] x y z qw qx qy qz`, or any trajectory."""
    with naming(path):
        data = contents(path)
        if path.suffix == ".pcd":
            return _of_cloud(pcd.read_fields(data, ("x", "y", "z", "roll", "pitch", "yaw", "time")))
        names = [
            Path(name.decode(errors="replace")).name for name in _NAME.findall(plain_text(data))
        ]
        if names or path.name == "pose.json":
            return _with_w_first(data, names)
    table = read_pose_table(path)
    if table.xyzw is None:
        raise FormatError(f"{path} has positions, but no rotations")
    poses, known = np.full((len(table.xyz), 4, 4), np.nan), ~np.isnan(table.xyz[:, 0])
    poses[known] = pose_matrix(table.xyz[known], table.xyzw[known])
    return SavedPoses(poses, table.stamps, notes=table.notes)


def of_dump(clouds: list[Path]) -> SavedPoses:
    """From the file that hdl_graph_slam writes beside each cloud."""
    poses, stamps = [], []
    for path in (cloud.with_name("data") for cloud in clouds):
        with naming(path):
            text = plain_text(contents(path))[:]
            estimate, stamp = _ESTIMATE.search(text), _STAMP.search(text)
            words = estimate[1].split() if estimate else [b""] * 16
            pose = np.array([Dialect().number(word) for word in words], float).reshape(4, 4)
            if not (stamp and np.isfinite(pose).all() and are_rotations(pose[None, :3, :3])[0]):
                raise FormatError("it lacks a `stamp`, or an `estimate` with a 4x4 pose")
        poses.append(pose_matrix(pose[:3, 3], Rotation.from_matrix(pose[:3, :3]).as_quat()))
        stamps.append(float(stamp[1]) + float(stamp[2]) / 1e9)
    return SavedPoses(np.array(poses), np.array(stamps))


def _of_cloud(rows: Array) -> SavedPoses:
    if not (len(rows) and np.isfinite(rows).all()):
        raise FormatError("it has no poses, or some that are not finite")
    xyzw = Rotation.from_euler("xyz", rows[:, 3:6]).as_quat()
    # As text, PCL rounds the times to 8 digits.
    stamps = rows[:, 6] if (np.diff(rows[:, 6]) > 0).all() else None
    return SavedPoses(pose_matrix(rows[:, :3], xyzw), stamps)


def _with_w_first(data: Contents, names: list[str]) -> SavedPoses:
    table, first = Table(data, lambda _: None), int(bool(names))
    if table.width != first + 7:
        raise FormatError(f"its rows are not `{'name ' * first}x y z qw qx qy qz`")
    rows = table.read(range(first, first + 7), MAX_POINTS)
    if names and len(names) != len(rows):
        raise FormatError("some of its rows name no cloud")
    sound = np.isfinite(rows).all(axis=1) & (
        abs(np.linalg.norm(rows[:, 3:], axis=1) - 1) < ROUNDING
    )
    if not sound.all():
        raise FormatError(f"pose {np.argmin(sound) + 1} has no unit quaternion")
    return SavedPoses(pose_matrix(rows[:, :3], rows[:, [4, 5, 6, 3]]), names=names)
