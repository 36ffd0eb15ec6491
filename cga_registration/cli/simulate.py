"""Write a simulated bag, its map and the true poses."""

from __future__ import annotations

import argparse
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from cga_registration.cli import options
from cga_registration.cli.main import PROGRAM
from cga_registration.evaluation.simulation import DOME, NARROW, Drift, Lidar
from cga_registration.evaluation.simulation.drive import BAG, MAP, TRUTH, Drive, record
from cga_registration.io.files import printable
from cga_registration.setting import settings_of

SENSORS = {"spinning": Lidar(), "dome": DOME, "narrow": NARROW}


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


def run(args: argparse.Namespace) -> int:
    """Simulate, and print the command that evaluates the result."""
    drive, drift = Drive(**_given(args, Drive)), Drift(**_given(args, Drift))
    lidar, out = replace(SENSORS[args.sensor], **_given(args, Lidar)), args.out
    record(drive, lidar, out, drift=drift, overwrite=args.overwrite, progress=sys.stderr.isatty())
    command = [PROGRAM, "evaluate", out / BAG, "--model", out / MAP, "--reference", out / TRUTH]
    command += ["--imu-topic", "/imu"] * drive.odometry
    command += ["--deskew"] * drive.skew + ["--out", out / "results"]
    print(printable(f"Wrote {drive.scans} scans of the {drive.scene} to {out}. Next:"))
    print(printable("  " + shlex.join(map(str, command))))
    return 0


def _given(args: argparse.Namespace, owner: type) -> dict[str, Any]:
    values = {item.name: getattr(args, item.name) for item in settings_of(owner)}
    return {name: value for name, value in values.items() if value is not None}
