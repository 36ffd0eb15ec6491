"""A SLAM program's keyframes as a source. Their poses are tried before they are believed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import CloudError, FormatError
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.io import frames
from cga_registration.io.bags import kitti
from cga_registration.io.bags.file_times import times_in_list, times_in_names
from cga_registration.io.clouds import read_file
from cga_registration.io.files import naming
from cga_registration.io.keyframes import Keyframes
from cga_registration.io.pointcloud2 import Scan
from cga_registration.mapping.sources import Reading, Source
from cga_registration.mapping.submaps import evenly
from cga_registration.poses import distances, inverse, moved
from cga_registration.registration.inputs import usable
from cga_registration.registration.model import register
from cga_registration.registration.result import Result

PERIOD = 1.0
"""Seconds between keyframes that have no times."""
PROBES = 3
"""Pairs of files that show how far apart they are."""
LONGEST_STEP = (1.5, 0.5)
"""Metres and radians from one scan of a LiDAR to the next."""
LARGEST_ERROR = (0.5, 0.1)
"""The same, by which a saved step between neighbours may be off."""


def keyframe_source(name: str, keyframes: Keyframes, plan: Plan, saved_poses: bool) -> Source:
    """Without poses that fit, odometry and the search find them."""
    read, warnings = partial(_points, limit=plan.config.max_cloud_points), list(keyframes.notes)
    keyframes = _of_lidar(keyframes)
    frame = "" if keyframes.poses is None else keyframes.frame(read)
    if frame in ("sensor", "either") and _is_contradicted(keyframes, plan.config):
        frame = "none"
    if frame == "none" and saved_poses:
        warnings.append(
            f"The keyframes do not fit together at the poses in {keyframes.pose_file}, so these "
            "are found anew. Are they of the LiDAR, and is their quaternion in the usual order?"
        )
    if not frame:
        check_own_frames(name, keyframes.files, plan.config)
    used = saved_poses and frame not in ("", "none")
    inputs = [f"keyframes as {keyframes.program} saves them" if keyframes.program else "scans"]
    inputs += [f"their poses in {keyframes.pose_file}"] * used
    stamps = _stamps(keyframes)
    times = stamps - stamps[0]
    rows = np.flatnonzero((times >= plan.start) & (times <= (plan.end or np.inf)))[:: plan.stride]
    if not len(rows):
        warnings.insert(0, f"None is in the time range; it lasts {times[-1]:.1f} s.")

    def readings() -> Iterator[Reading]:
        broken = []
        for row in rows:
            try:
                points = _read(keyframes.files[row], plan.config.max_cloud_points)
            except FormatError as error:
                broken.append(str(error))
                continue
            pose = None if keyframes.poses is None else keyframes.poses[row]
            if pose is not None and frame == "map":
                points = moved(inverse(pose), points[usable(points)])
            yield Reading(Scan(points, None, float(stamps[row]), ""), pose=pose if used else None)
        if broken:
            warnings.append(f"{len(broken)} keyframes could not be read. The first: {broken[0]}")

    return Source(name, readings(), len(rows), inputs, warnings)


def check_own_frames(name: str, files: list[Path], config: Config) -> None:
    """Clouds that a SLAM program has already moved show no beams from their origin."""
    some = (files[row] for row in evenly(list(range(len(files))), 2 * PROBES))
    samples = [frames.sample_of(_points(file, config.max_cloud_points)) for file in some]
    if frames.have_been_placed(samples):
        raise FormatError(
            f"the clouds of {name} are in one frame already, and have no poses; give the folder as "
            "model_path or to `index`, or map the scans in their sensor's frame"
        )


def are_far_apart(files: list[Path], config: Config) -> bool:
    """Whether files are keyframes or stations, and no stream of scans at a LiDAR's rate."""
    rows = evenly(list(range(1, len(files))), PROBES)
    results = [_registered(files[row - 1], files[row], config) for row in rows]
    votes = [
        it.status == "rejected" or _exceeds(it.T_target_source, np.eye(4), LONGEST_STEP)
        for it in results
        if it
    ]
    return 2 * sum(votes) > len(votes)


def _is_contradicted(keyframes: Keyframes, config: Config) -> bool:
    """Whether the search puts most neighbours elsewhere than their saved poses do."""
    files, poses, votes = keyframes.files, keyframes.poses, []
    assert poses is not None
    for first, second in keyframes.pairs():
        if (result := _registered(files[first], files[second], config)) and result.accepted:
            saved = inverse(poses[first]) @ poses[second]
            votes.append(_exceeds(result.T_target_source, saved, LARGEST_ERROR))
    return sum(votes) > max(1, len(votes) / 2)


def _registered(target: Path, source: Path, config: Config) -> Result | None:
    clouds = (_points(file, config.max_cloud_points) for file in (source, target))
    with suppress(CloudError):
        return register(next(clouds), next(clouds), Config(threads=config.threads))
    return None


def _exceeds(T: Array, other: Array, limits: tuple[float, float]) -> bool:
    return bool((distances(T, other) > limits).any())


def _read(file: Path, limit: int) -> Array:
    geometry = read_file(file, limit)
    with naming(file):
        return geometry.in_one_unit(geometry.points)


def _points(file: Path, limit: int) -> Array:
    """None of a broken file, which is reported when its turn comes."""
    with suppress(FormatError):
        return _read(file, limit)
    return np.empty((0, 3))


def _of_lidar(keyframes: Keyframes) -> Keyframes:
    """KITTI's poses are those of a camera."""
    found = kitti.calibration(keyframes.files[0].parent)
    if found is None or keyframes.poses is None:
        return keyframes
    return replace(keyframes, poses=inverse(found[1]) @ keyframes.poses @ found[1])


def _stamps(keyframes: Keyframes) -> Array:
    files, home = keyframes.files, keyframes.files[0].parent
    stamps = keyframes.stamps
    for listed in filter(Path.is_file, (home / "times.txt", home.absolute().parent / "times.txt")):
        with suppress(FormatError):
            stamps = np.array(times_in_list(listed, len(files))) if stamps is None else stamps
    if stamps is None and (named := times_in_names(files)[0]):
        stamps = np.array(named)
    if stamps is None or not (np.diff(stamps) > 0).all():
        return np.arange(len(files), dtype=np.float64) * PERIOD
    return stamps
