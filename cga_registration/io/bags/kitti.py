"""The folders of a KITTI sequence: where its scans, their times and its calibration lie."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io.files import contents, naming
from cga_registration.io.pose_tables import are_rotations
from cga_registration.io.text.decoding import plain_text
from cga_registration.io.text.rows import Dialect

_SCAN_FOLDERS = ("velodyne", "velodyne_points/data")
_TR = re.compile(rb"(?im)(?:^|\r)[ \t]*Tr(?:_velo_to_cam|_velo_cam)?[ \t]*[:= \t]([^\r\n]*)")


def scan_folder(sequence: Path) -> Path | None:
    """The folder of scans within a sequence's, if it has one."""
    places = [sequence / name for name in _SCAN_FOLDERS]
    if sequence.absolute().name == "velodyne_points":
        places.append(sequence / "data")
    return next(filter(Path.is_dir, places), None)


def times_file(scans: Path) -> Path | None:
    """The list of times for a folder of scans."""
    places = [folder / name for folder in _homes(scans) for name in ("times.txt", "timestamps.txt")]
    return next(filter(Path.is_file, places), None)


def calibration(folder: Path) -> tuple[Path, Array] | None:
    """The calib.txt of a sequence or of its scans, and its `Tr`: the LiDAR's pose in the camera."""
    homes = _homes(scan_folder(folder) or folder) if folder.is_dir() else []
    for path in filter(Path.is_file, (home / "calib.txt" for home in homes)):
        with naming(path):
            if found := _TR.search(plain_text(contents(path))):
                return path, _pose(found[1])
    return None


def _homes(scans: Path) -> list[Path]:
    scans = scans.absolute()
    inside = any(scans.match(name) for name in _SCAN_FOLDERS)
    return [scans, scans.parent] if inside else [scans]


def _pose(text: bytes) -> Array:
    numbers = np.array([Dialect().number(word) for word in Dialect().split(text)], np.float64)
    if len(numbers) in (12, 16) and np.isfinite(numbers).all():
        pose = np.append(numbers[:12], (0, 0, 0, 1)).reshape(4, 4)
        if are_rotations(pose[None, :3, :3])[0]:
            return pose
    raise FormatError("its Tr is not the 12 numbers of a rotation and a translation")
