"""Write a simulated bag, its map and the true poses."""

from __future__ import annotations

import argparse
import shlex
import sys
from pathlib import Path
from typing import Any

from cga_registration.cli import options
from cga_registration.cli.main import PROGRAM
from cga_registration.evaluation.simulation import Lidar
from cga_registration.evaluation.simulation.drive import BAG, MAP, TRUTH, Drive, record
from cga_registration.io.files import printable
from cga_registration.setting import settings_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `simulate`."""
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="Folder to fill.")
    parser.add_argument("--overwrite", action="store_true", help="Replace an earlier simulation.")
    for title, owner in (("drive", Drive), ("sensor", Lidar)):
        group = parser.add_argument_group(title)
        for item in settings_of(owner):
            options.add_setting(group, item)


def run(args: argparse.Namespace) -> int:
    """Simulate, and print the command that evaluates the result."""
    drive, lidar = Drive(**_given(args, Drive)), Lidar(**_given(args, Lidar))
    record(drive, lidar, args.out, overwrite=args.overwrite, progress=sys.stderr.isatty())
    out = args.out
    command = [PROGRAM, "evaluate", out / BAG, "--model", out / MAP, "--reference", out / TRUTH]
    command += ["--deskew"] * drive.skew + ["--out", out / "results"]
    print(printable(f"Wrote {drive.scans} scans of the {drive.scene} to {out}. Next:"))
    print(printable("  " + shlex.join(map(str, command))))
    return 0


def _given(args: argparse.Namespace, owner: type) -> dict[str, Any]:
    values = {item.name: getattr(args, item.name) for item in settings_of(owner)}
    return {name: value for name, value in values.items() if value is not None}
