"""A tracker on real drives: at every stride beside `register`, and on raw scans with an IMU."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np

from benchmarks.common import data_folder, print_table
from cga_registration import Config, Model, Result, Tracker, load_cloud
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error
from cga_registration.io.trajectories import read_trajectory

DRIVES = ("drives/kitti", "drives/bays", "drives/garage", "lidar/riverside")
RIGHT = (5.0, 1.0)
"""Degrees and metres. The references are no survey truth."""
T_LIDAR_IMU = np.array([[1, 0, 0, -0.8087], [0, 1, 0, 0.3196], [0, 0, 1, -0.7997], [0, 0, 0, 1]])
"""KITTI's calibration, without its turn of under a degree."""

Rows = Iterator[list[object]]


def strides(most: int) -> Rows:
    """Each stride starts at the first scan, with no hint, vertical or odometry."""
    for name in DRIVES:
        model, scans, stamps, poses = _drive(name)
        alone = [_score(model.register(s[:, :3]), T) for s, T in zip(scans, poses, strict=True)]
        totals, behind = np.zeros(5, int), []
        for stride in range(1, most + 1):
            tracker, rows = Tracker(model), range(0, len(scans), stride)
            results = (tracker.update(scans[k][:, :3], stamps[k], _times(scans[k])) for k in rows)
            own = np.sum([_score(r, poses[k]) for r, k in zip(results, rows, strict=True)], axis=0)
            other = np.sum(alone[::stride], axis=0)
            totals += len(rows), *own, *other
            behind += [stride] * bool(own[0] < other[0])
        yield [name.partition("/")[2], *totals, ", ".join(map(str, behind)) or "None"]


def raw() -> Rows:
    """The scans that KITTI's map lacks."""
    model, scans, stamps, poses = _drive("drives/kitti")
    samples = np.loadtxt(data_folder() / "drives" / "kitti" / "imu.txt")
    cases = (
        ("With the IMU", "auto", True),
        ("Without", "auto", False),
        ("Not deskewed", "off", False),
    )
    for name, mode, inertial in cases:
        tracker, errors = Tracker(model, Config(motion_compensation=mode)), []
        for scan, stamp, pose in list(zip(scans, stamps, poses, strict=True))[1::2]:
            if inertial:
                tracker.add_imu(samples[np.abs(samples[:, 0] - stamp) < 0.2], T_LIDAR_IMU)
            result = tracker.update(scan[:, :3], stamp, scan[:, 3])
            errors += [100 * pose_error(result.T_target_source, pose)[1]] * result.accepted
        posed = f"{len(errors)} of {len(scans) // 2}"
        yield [name, posed, f"{np.median(errors):.1f}", f"{max(errors):.1f}"]


def _drive(name: str) -> tuple[Model, list[Array], Array, Array]:
    folder = data_folder() / name
    truth = read_trajectory(folder / "poses.tum")
    scans = [np.load(path) for path in sorted((folder / "scans").iterdir())]
    return Model(load_cloud(folder / "map.npy")), scans, truth.stamps, truth.poses


def _times(scan: Array) -> Array | None:
    return scan[:, 3] if scan.shape[1] > 3 else None


def _score(result: Result, truth: Array) -> tuple[bool, bool]:
    right = bool(np.less(pose_error(result.T_target_source, truth), RIGHT).all())
    return result.accepted and right, result.accepted and not right


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strides", type=int, default=20)
    args = parser.parse_args()
    print_table(["KITTI, raw", "Posed", "Median cm", "Worst cm"], raw())
    header = ["Drive", "Scans", "Tracked", "Wrong", "Registered", "Wrong", "Strides with fewer"]
    print_table(header, strides(args.strides))


if __name__ == "__main__":
    main()
