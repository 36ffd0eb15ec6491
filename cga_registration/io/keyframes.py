"""The folders in which SLAM programs save their keyframes, each in its sensor's frame."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.errors import FormatError
from cga_registration.io import frames, keyframe_poses
from cga_registration.io.keyframe_poses import SavedPoses
from cga_registration.io.tiles import TEXT, cloud_files, natural_order
from cga_registration.poses import inverse, moved

LAYOUTS = (
    ("scans", "optimized_poses.txt", "SC-A-LOAM, SC-LIO-SAM or FAST_LIO_SLAM"),
    ("scans", "poses_tum.txt", "FAST-LIO-SAM"),
    ("patches", "poses.txt", "FASTLIO2_ROS2"),
    ("pcd", "pose.json", "HBA"),
    ("", "transformations.pcd", "LIO-SAM"),
)
"""The folder of clouds, if its name is fixed, the file of poses beside it, and who writes them."""
POSE_FILES = (
    *(name for _, name, _ in LAYOUTS),
    "poses.tum",
    "poses.csv",
    "poses_kitti.txt",
    "odom_poses.txt",
)
"""In order of preference."""
SCAN_FOLDERS = ("scans", "patches", "pcd", "keyframes")
SAME_TIME = 0.02
"""Seconds between the time in a file's name and that of its pose."""
PAIRS = 7
"""Of keyframes, on which the poses are tried."""
CLEARLY = 0.08
"""The difference in `frames.agreement` that decides whether clouds need their poses."""
LEAST_AGREEMENT = 0.3
"""With less, neighbouring keyframes do not show one place."""


@dataclass(frozen=True, eq=False)
class Keyframes:
    """Cloud files in the order of their recording."""

    files: list[Path]
    program: str = ""
    """The one whose layout the folder has, if any."""
    poses: Array | None = None
    """(N, 4, 4)."""
    stamps: Array | None = None
    pose_file: str = ""
    notes: list[str] = field(default_factory=list)

    def frame(self, read: Callable[[Path], Array]) -> str:
        """`sensor` if the clouds fit together once their poses move them, `map` if they do as they
        are, `either` if the poses hardly differ, and `none` if they fit in neither way."""
        assert self.poses is not None
        scores = []
        for first, second in self.pairs():
            a, b = (frames.sample_of(read(self.files[row])) for row in (first, second))
            T = inverse(self.poses[first]) @ self.poses[second]
            scores.append([frames.agreement(a, moved(T, b)), frames.agreement(a, b)])
        scores = [pair for pair in scores if np.isfinite(pair).all()]
        if not scores:
            return "either"
        posed, unmoved = np.mean(scores, axis=0)
        if max(posed, unmoved) < LEAST_AGREEMENT:
            return "none"
        return (
            "either" if abs(posed - unmoved) < CLEARLY else "sensor" if posed > unmoved else "map"
        )

    def pairs(self) -> list[tuple[int, int]]:
        """Some rows whose poses are two metres apart, or else as far as can be."""
        poses = self.poses
        assert poses is not None
        steps = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
        travel = np.r_[0, np.cumsum(steps)]
        firsts = np.unique(np.linspace(0, len(steps) - 1, min(PAIRS, len(steps))).astype(int))
        seconds = np.searchsorted(travel, travel[firsts] + 2.0).clip(max=len(poses) - 1)
        return list(zip(firsts, seconds, strict=True))


def find_keyframes(folder: Path, extensions: Collection[str]) -> Keyframes | None:
    """Those of a folder that has a known layout, or a file of poses with its numbered clouds.

    If that file cannot be used, there are no poses, and a note says why.
    """
    if dumped := sorted(folder.glob("*/cloud.pcd"), key=natural_order):
        return _with_poses(Keyframes(dumped, "hdl_graph_slam"), folder / "*" / "data")
    inner = [path for path in sorted(folder.iterdir()) if path.is_dir() and path.name[0] != "."]
    places = {place: _numbered(place, extensions) for place in (folder, *inner)}
    for place, files in places.items():
        for name, pose_file, program in LAYOUTS:
            named = place.absolute().name.lower() == name or (not name and place != folder)
            if named and files and (path := place.absolute().parent / pose_file).is_file():
                return _with_poses(Keyframes(files, program), path)
    filled = [files for files in places.values() if len(files) > 1]
    files = places[folder] if len(places[folder]) > 1 else filled[0] if len(filled) == 1 else []
    if not files:
        return None
    for path in filter(Path.is_file, (folder / name for name in POSE_FILES)):
        return _with_poses(Keyframes(files), path)
    home = files[0].parent
    return Keyframes(files) if home != folder and home.name.lower() in SCAN_FOLDERS else None


def _numbered(folder: Path, extensions: Collection[str]) -> list[Path]:
    files = cloud_files(folder.iterdir(), [kind for kind in extensions if kind not in TEXT])
    return sorted((file for file in files if re.search(r"\d$", file.stem)), key=natural_order)


def _with_poses(keyframes: Keyframes, path: Path) -> Keyframes:
    files = keyframes.files
    try:
        dumped = path.parent.name == "*"
        saved = keyframe_poses.of_dump(files) if dumped else keyframe_poses.read(path)
        rows = _rows(files, saved, by_number=bool(keyframes.program) and not dumped)
    except FormatError as error:
        return replace(keyframes, notes=[f"The saved poses are not used: {error}."])
    rows[~np.isfinite(saved.poses[rows]).all(axis=(1, 2))] = -1
    notes = [f"{path.name}: {note}." for note in saved.notes]
    if unposed := int(np.count_nonzero(rows < 0)):
        notes.append(f"{unposed:,} of {len(files):,} keyframes have no pose, and are left out.")
    files, rows = [file for file, row in zip(files, rows, strict=True) if row >= 0], rows[rows >= 0]
    stamps = None if saved.stamps is None else saved.stamps[rows]
    name = "the files named data" if dumped else path.name
    return Keyframes(files, keyframes.program, saved.poses[rows], stamps, name, notes)


def _rows(files: list[Path], saved: SavedPoses, by_number: bool) -> np.ndarray:
    """The row of each file's pose, or -1: by its name, its place, its time or its number.
    `by_number` says that the program numbers its files by their rows."""
    count = len(saved.poses)
    by_number &= bool(re.search(r"(?<![\d.])0+$", files[0].stem))
    if saved.names:
        listed = {name: row for row, name in enumerate(saved.names)}
        rows = np.array([listed.get(file.name, -1) for file in files])
    elif len(files) == count and not by_number:
        rows = np.arange(count)
    else:
        numbers = np.array([float(re.findall(r"\d+(?:\.\d+)?", file.stem)[-1]) for file in files])
        rows = np.where((numbers < count) & (numbers % 1 == 0), numbers, -1).astype(int)
        if saved.stamps is not None and (rows < 0).all():
            nearest = np.interp(numbers, saved.stamps, np.arange(count)).round().astype(int)
            rows = np.where(np.abs(saved.stamps[nearest] - numbers) < SAME_TIME, nearest, -1)
    if 2 * np.count_nonzero(rows >= 0) < len(files):
        raise FormatError(f"its {count:,} poses do not match the {len(files):,} keyframes")
    return rows
