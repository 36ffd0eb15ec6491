"""Poses in TUM and KITTI files, and in any table whose header names the columns."""

from __future__ import annotations

import os
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array
from cga_registration.errors import FileWarning
from cga_registration.io.files import PathLike, contents, naming, replacing
from cga_registration.io.pose_tables import PoseTable, read_table

TUM_HEADER = "# timestamp tx ty tz qx qy qz qw"


class Trajectory(NamedTuple):
    """Poses of a moving frame in a fixed one."""

    stamps: Array | None
    """(N,) seconds in order, or None for a file without times, such as KITTI's."""
    poses: Array
    """(N, 4, 4)."""


def read_trajectory(path: PathLike) -> Trajectory:
    """TUM (time, x y z, qx qy qz qw), KITTI (a 3x4 matrix by rows), or columns by their names.

    A gap is left out or, in a file without times, is a pose of NaN. Whatever had to be assumed
    gives a FileWarning.
    """
    table = read_pose_table(path)
    lacking = ["it has no rotations, so the identity stands in"] * (table.xyzw is None)
    for note in (*table.notes, *lacking):
        warnings.warn(f"{os.fspath(path)}: {note}", FileWarning, stacklevel=2)
    known = ~np.isnan(table.xyz[:, 0])
    xyzw = [(0, 0, 0, 1)] * known.sum() if table.xyzw is None else table.xyzw[known]
    poses = np.full((len(known), 4, 4), np.nan)
    poses[known] = pose_matrix(table.xyz[known], xyzw)
    if table.stamps is None:
        return Trajectory(None, poses)
    return Trajectory(table.stamps[known], poses[known])


def read_pose_table(path: PathLike) -> PoseTable:
    """The rows of a trajectory file, gaps included, with notes in place of warnings."""
    with naming(path), np.errstate(all="ignore"):
        return read_table(contents(path))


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
