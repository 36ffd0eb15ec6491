"""Keeps what a release offers and writes, in a folder that the tests hold later versions to.

    python test/released/record_release.py SOURCE_TREE

Run it once for each release: with that release installed, in a full ROS 2, and with no other copy
of the package on the path. SOURCE_TREE is the release's own. Never edit a folder that it has made.
"""

import configparser
import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import release_ros
import release_runs
import release_surface
import yaml

from cga_registration import __version__, load_cloud, save_cloud
from cga_registration.io.bags import open_bag

SIMULATED = "--scene room --scans 3 --beams 32 --columns 192 --storage mcap"
MAP_POINTS = 25_000  # to keep the folder small
CHOSEN = {"model_path": "drive/map.pcd", "min_range": 0.3, "max_range": 40.0, "stale_after": 5.0}


def write_inputs(tree):
    release_runs.printed("simulate", *SIMULATED.split(), "--out", "drive")
    points = load_cloud("drive/map.pcd")
    chosen = np.random.default_rng(0).permutation(points)[:MAP_POINTS]
    save_cloud("drive/map.pcd", chosen)
    save_cloud("scan.pcd", next(open_bag("drive/bag").records(["/points"])).scan().points)
    settings = yaml.safe_load((tree / "config/registration.yaml").read_text())
    settings["/**"]["ros__parameters"] |= CHOSEN
    Path("settings.yaml").write_text(yaml.safe_dump(settings))


def interface(tree):
    setup = configparser.ConfigParser()
    setup.read(tree / "setup.cfg")
    scripts = setup["options.entry_points"]["console_scripts"].strip().splitlines()
    shared = [path for name in ("config", "examples", "launch") for path in tree.glob(f"{name}/*")]
    return {
        "python": release_surface.python_names(),
        "commands": release_surface.commands(),
        "ros programs": release_surface.ros_programs(),
        "node": release_ros.node(load_cloud("scan.pcd"), "-p", "model_path:=drive/map.pcd"),
        "launch": release_ros.launch_arguments(tree / "launch"),
        "executables": sorted(line.split()[0] for line in scripts),
        "extras": sorted(setup["options.extras_require"]),
        "files": sorted(str(path.relative_to(tree)) for path in shared if path.is_file()),
        "examples": {
            f"{page.stem} {n}": code
            for page in sorted(tree.glob("docs/*.md"))
            for n, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.S), 1)
        },
    }


def main():
    tree, kept = Path(sys.argv[1]).resolve(), Path(__file__).resolve().parent / __version__
    os.environ |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOCALHOST_ONLY": "1"}
    os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 101)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_inputs(tree)
        facts = json.dumps(interface(tree), indent=1)
        # One line for each argument, flag and parameter.
        facts = re.sub(r"\{\n[^{}]*\}", lambda found: re.sub(r"\n *", " ", found[0]), facts)
        shutil.copytree(scratch, kept)
        (kept / "interface.json").write_text(facts + "\n")
        for name, text in release_runs.results().items():
            (kept / name).write_text(text.replace(f"{Path.cwd()}/", ""))


if __name__ == "__main__":
    main()
