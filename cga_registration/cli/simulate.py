"""Write a simulated bag, its map and the true poses."""

from __future__ import annotations

import argparse
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cga_registration.arrays import Array
from cga_registration.cli import options
from cga_registration.cli.main import PROGRAM
from cga_registration.evaluation.simulation import DOME, NARROW, Drift, Imu, Lidar
from cga_registration.evaluation.simulation.drive import BAG, MAP, TRUTH, Drive, record
from cga_registration.io.files import printable
from cga_registration.poses import rotations_of
from cga_registration.setting import settings_of

SENSORS = {"spinning": Lidar(), "dome": DOME, "narrow": NARROW}
IMU_PREFIX = "imu_"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `simulate`."""
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="Folder to fill.")
    parser.add_argument("--overwrite", action="store_true", help="Replace an earlier simulation.")
    for title, owner in (("drive", Drive), ("sensor", Lidar), ("odometry", Drift)):
        group = parser.add_argument_group(title)
        if owner is Lidar:
            text = "The sensor that the flags below alter. Default: spinning, as they describe it."
            group.add_argument("--sensor", choices=list(SENSORS), default="spinning", help=text)
        for item in settings_of(owner):
            options.add_setting(group, item)
    text = "With the wheeled gait, it sits in the base and its default rate is that of the scans."
    group = parser.add_argument_group("IMU", text)
    for item in settings_of(Imu):
        options.add_setting(group, replace(item, name=IMU_PREFIX + item.name))
    group.add_argument(
        "--imu-mounting",
        type=float,
        nargs=6,
        metavar=("X", "Y", "Z", "ROLL", "PITCH", "YAW"),
        help="Its pose in the LiDAR's frame, in metres and degrees.",
    )


def run(args: argparse.Namespace) -> int:
    """Simulate, and print the command that evaluates the result."""
    drive, drift = Drive(**_given(args, Drive)), Drift(**_given(args, Drift))
    lidar, out = replace(SENSORS[args.sensor], **_given(args, Lidar)), args.out
    imu = replace(drive.usual_imu(lidar), **_given(args, Imu, IMU_PREFIX))
    if args.imu_mounting:
        imu = replace(imu, mounting=_pose(args.imu_mounting))
    progress = sys.stderr.isatty()
    record(drive, lidar, out, drift=drift, imu=imu, overwrite=args.overwrite, progress=progress)
    command = [PROGRAM, "evaluate", out / BAG, "--model", out / MAP, "--reference", out / TRUTH]
    command += ["--imu-topic", "/imu"] * drive.odometry
    command += ["--out", out / "results"]
    print(printable(f"Wrote {drive.scans} scans of the {drive.scene} to {out}. Next:"))
    print(printable("  " + shlex.join(map(str, command))))
    return 0


def _given(args: argparse.Namespace, owner: type, prefix: str = "") -> dict[str, Any]:
    values = {item.name: getattr(args, prefix + item.name) for item in settings_of(owner)}
    return {name: value for name, value in values.items() if value is not None}


def _pose(values: list[float]) -> Array:
    """From x, y, z and degrees about the fixed x, y and z axes, as in a URDF."""
    with np.errstate(invalid="ignore"):
        roll, pitch, yaw = rotations_of(np.diag(np.radians(values[3:])))
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = yaw @ pitch @ roll, values[:3]
    return T
