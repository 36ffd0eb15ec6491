"""What the checks on a robot's inputs say about real drives: as they are, and with a wrong IMU.

Each drive is written as a bag and replayed. Its reference poses serve as odometry on TF.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.common import data_folder, machine, print_table
from cga_registration import load_cloud
from cga_registration.arrays import Array
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.run import evaluate
from cga_registration.evaluation.simulation.recording import BagWriter, new_bag
from cga_registration.io.trajectories import read_trajectory
from cga_registration.streams.robot import RobotOptions

DRIVES = ("drives/kitti", "drives/bays", "drives/garage", "lidar/riverside", "lidar/kaist03")
T_LIDAR_IMU = np.array([[1, 0, 0, -0.8087], [0, 1, 0, 0.3196], [0, 0, 1, -0.7997], [0, 0, 0, 1]])
"""Of KITTI's car, the one drive that has an IMU."""

Convention = Callable[[Array], Array]
"""From (2, 3), a rate and a specific force, to what a driver sends."""
CONVENTIONS: dict[str, Convention] = {
    "As recorded": lambda values: values,
    "In deg/s and g": lambda values: values * [[180 / np.pi], [1 / 9.81]],
    "Upside down": lambda values: values * [1, -1, -1],
    "x and z swapped": lambda values: values[:, ::-1] * [1, -1, 1],
    "Rates reversed": lambda values: values * [[-1], [1]],
}


def record(drive: Path, path: Path, convention: Convention | None) -> None:
    """Scans come after their sweep, as from a driver."""
    stamps, poses = read_trajectory(drive / "poses.tum")
    files = sorted(drive.glob("scans/*")) or sorted(drive.glob("0*.pcd"))
    samples = np.loadtxt(drive / "imu.txt") if convention else np.empty((0, 7))
    with new_bag(path) as bag:
        for k, (stamp, pose, file) in enumerate(zip(stamps, poses, files, strict=True)):
            now = round((stamp + 1) * 1e9)
            if k == 0:
                mountings = {"lidar": np.eye(4), "imu": T_LIDAR_IMU}
                bag.write(
                    "/tf_static", now, bag.transforms(bag.header(now, "base_link"), mountings)
                )
            bag.write("/tf", now, bag.transforms(bag.header(now, "odom"), {"base_link": pose}))
            bag.write("/truth", now, bag.pose(bag.header(now, "map"), pose))
            rows = np.load(file) if file.suffix == ".npy" else load_cloud(file)
            times = rows[:, 3] if rows.shape[1] > 3 else None
            bag.write(
                "/points", now + 10**8, bag.cloud(bag.header(now, "lidar"), rows[:, :3], times)
            )
        for stamp, *values in samples if convention else ():
            _write_imu(bag, round((stamp + 1) * 1e9), convention(np.reshape(values, (2, 3))))


def _write_imu(bag: BagWriter, stamp: int, values: Array) -> None:
    none, unknown = bag.build("geometry_msgs/Quaternion", 0, 0, 0, 0), np.zeros(9)
    parts = none, unknown, bag.vector(values[0]), unknown, bag.vector(values[1]), unknown
    bag.write("/imu", stamp, bag.build("sensor_msgs/Imu", bag.header(stamp, "imu"), *parts))


def row(name: str, imu: str) -> list[object]:
    """One replay."""
    drive = data_folder() / name
    with tempfile.TemporaryDirectory() as folder:
        record(drive, Path(folder) / "bag", CONVENTIONS.get(imu))
        plan = Plan(
            Path(folder) / "bag",
            next(drive.glob("map.*")),
            reference="/truth",
            body_frame="lidar",
            robot=RobotOptions(imu_topic="/imu" * (imu in CONVENTIONS)),
        )
        summary = evaluate(plan, Path(folder) / "out")
    posed, wrong = summary["accepted"], summary["reference"]["wrongly_accepted"]
    told = [f"{text.partition(',')[0]},{text.rpartition(',')[2]}" for text in summary["warnings"]]
    return [drive.name, imu, f"{posed} of {summary['frames']}", wrong, " ".join(told) or "None"]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(machine())
    runs = [(name, "None") for name in DRIVES] + [(DRIVES[0], imu) for imu in CONVENTIONS]
    print_table(["Drive", "IMU", "Posed", "Wrong", "Warnings"], (row(*run) for run in runs))


if __name__ == "__main__":
    main()
