"""Maps of real drives beside KISS-SLAM, and maps of simulated ones beside the truth."""

from __future__ import annotations

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from time import process_time

import numpy as np

from benchmarks import mapping_trips as trips
from benchmarks.common import data_folder, machine, print_table
from cga_registration import Config
from cga_registration.evaluation.metrics import trajectory_error
from cga_registration.evaluation.simulation import Lidar, Trip, room, storeys
from cga_registration.io.pointcloud2 import Scan
from cga_registration.io.trajectories import read_trajectory
from cga_registration.mapping import Reading, Source, build_map

CONFIG = Config(threads=1)
VOXELS = {"bays": (0.1, 0.15, 0.2, 0.3), "kitti": (0.2, 0.3, 0.5, 0.7, 1.0)}
"""The peer's, in metres."""
Rows = Iterator[list[object]]


def real(args: argparse.Namespace) -> None:
    """With no IMU, and the point times that a drive has. Times are CPU seconds on one thread."""

    def rows() -> Rows:
        for name in args.drives:
            folder = data_folder() / "drives" / name
            stamps, truth = read_trajectory(folder / "poses.tum")
            scans = [np.load(path).astype("f4") for path in sorted((folder / "scans").iterdir())]
            readings = [
                Reading(Scan(it[:, :3], it[:, 3] if it.shape[1] > 3 else None, stamp, ""))
                for it, stamp in zip(scans, stamps, strict=True)
            ]
            marks = {}

            def progress(items, step, total=None, marks=marks):
                marks[step] = process_time()
                return items

            built = build_map([Source(name, readings)], config=CONFIG, progress=progress)
            route, whole = (t - marks["Reading scans"] for t in (marks["Merging"], process_time()))
            error = trajectory_error(built.route.poses[:, :3, 3], truth[:, :3, 3], aligned=True)
            yield [name, "Ours", f"{error:.3f}", f"{route:.1f}", f"{whole:.1f}"]
            for voxel in args.voxels or VOXELS[name]:
                script = Path(__file__).with_name("slam_peer.py")
                command = [args.peer_python, "-I", script, folder / "scans", str(voxel)]
                peer = json.loads(subprocess.check_output(command).splitlines()[-1])
                error = trajectory_error(np.array(peer["positions"]), truth[:, :3, 3], aligned=True)
                yield [
                    name,
                    f"KISS-SLAM, {voxel:g} m",
                    f"{error:.3f}",
                    f"{peer['seconds']:.1f}",
                    "",
                ]

    print_table(["Drive", "Method", "Error, m", "Route, s", "Whole map, s"], rows())


def routes(args: argparse.Namespace) -> None:
    """Each map then serves a second trip, on another route that stays within what was mapped."""

    def rows() -> Rows:
        for name in args.routes:
            for seed in args.seeds:
                case = getattr(trips, name)(seed)
                built = build_map([case.source(imu=not args.no_imu)], config=CONFIG)
                heights = built.route.poses[:, 2, 3] - case.truth(built)[:, 2, 3]
                second = _second(name, case.trip, args.scans)
                ours, exact = trips.second_drives(case, built, second, hint=name == "twins")
                yield [
                    *(name, seed, f"{len(built.route.stamps)} of {len(case.trip)}"),
                    *(f"{100 * case.error(built):.1f}", f"{100 * np.abs(heights).max():.1f}"),
                    *(len(built.checks.loops), ", ".join(built.checks.faults) or "passed"),
                    *(len(second), *ours, *exact),
                ]

    header = ["Trip", "Seed", "Scans", "RMS cm", "Worst height, cm", "Loops", "Checks"]
    counts = ["Posed", "Wrong", "First"]
    print_table([*header, "Second drive", *counts, *(f"{it}, exact map" for it in counts)], rows())


def _second(name: str, first: Trip, scans: int) -> Trip:
    seed = first.seed + 1000
    if name == "twins":
        tour = storeys.tour(speed=2.0, seed=seed)
        return replace(first, trajectory=tour, scans=int(10 * tour.end) - 2, seed=seed)
    mapped = first.route.poses[::5, :2, 3]
    while True:
        trip = Trip.through(first.scene, scans, lidar=first.lidar, rest=1.0, seed=seed)
        gaps = np.linalg.norm(trip.route.poses[::5, None, :2, 3] - mapped, axis=2).min(axis=1)
        if gaps.max() < 6.0:
            return trip
        seed += 1


def crowds(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for name in ("crowd", "throng", "traffic"):
            for seed in args.seeds:
                case = getattr(trips, name)(seed)
                built = build_map([case.source()], config=CONFIG)
                shares = [f"{share:.2%}" for share in trips.cleaning(case, built)]
                yield [name, seed, *shares, ", ".join(built.checks.faults) or "passed"]

    print_table(["Trip", "Seed", "Moving, removed", "Walls kept", "All kept", "Checks"], rows())


def memory(args: argparse.Namespace) -> None:
    """The command, in a process of its own, on ever more of a drive round and round one room."""
    seed, lengths = args.seeds[0], (500, 2000, 6000)
    trip = Trip.through(room(seed), lengths[-1], lidar=Lidar(16, 360), seed=seed)
    program = (
        "import sys; from cga_registration.cli.main import main; main(sys.argv[1:]); "
        "print(open('/proc/self/status').read())"
    )

    def rows(folder: Path) -> Rows:
        (folder / "drive").mkdir()
        for k, pose in enumerate(trip.route.poses[:-1], 1):
            np.save(folder / "drive" / f"{k}.npy", trip.scene.scan(pose, trip.lidar, k))
            if k in lengths:
                words = ["map", folder / "drive", "--out", folder / "map.pcd", "--no-progress"]
                said = subprocess.check_output([sys.executable, "-c", program, *words], text=True)
                points, peak = (
                    re.findall(rf"{it}\s+(\S+)", said)[0] for it in ("Points", "VmHWM:")
                )
                yield [k, points, f"{int(peak) / 1024:.0f}"]

    with tempfile.TemporaryDirectory() as folder:
        print_table(["Scans", "Points", "Peak MB"], rows(Path(folder)))


def main() -> None:
    parts = {"real": real, "routes": routes, "crowds": crowds, "memory": memory}
    names = ["walk", "drive", "twins"]
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", default=["real", "routes", "crowds"], choices=list(parts))
    add("--drives", nargs="+", default=list(VOXELS), choices=list(VOXELS))
    add("--voxels", nargs="+", type=float, help="the peer's")
    add("--peer-python", default=sys.executable, help="one that has kiss-slam")
    add("--routes", nargs="+", default=names, choices=names)
    add("--seeds", nargs="+", type=int, default=[100, 101])
    add("--scans", type=int, default=600, help="of the second drive")
    add("--no-imu", action="store_true", help="map the routes with the LiDAR alone")
    args = parser.parse_args()
    print(machine())
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()
