"""A saved index of a city: time to the first pose, memory on a drive, and growth with the map."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import machine, print_table
from benchmarks.subject import add_python, subject
from cga_registration import load_cloud, save_cloud
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, city
from cga_registration.registration.storage.loading import Saved

TILE = 100.0
UP = (0.0, 0.0, 1.0)
AIDS = {"With `up`": {"up": UP}, "Without": {}}
DRIVE = 1000.0
"""Metres."""


class Site:
    """A city in tiles, its middle tenth likewise, and scans from within that."""

    def __init__(self, folder: Path, args: argparse.Namespace) -> None:
        self.args, self.scene = args, city(args.seed, args.side)
        self.folder = folder / f"city_{args.seed}_{args.side:g}"
        self.half_side = args.side / 2 / np.sqrt(10)
        if not (self.folder / "written").exists():
            self._write_tiles()
        poses = self.scene.random_poses(40 * args.trials, args.seed)
        self.poses = poses[np.abs(poses[:, :2, 3]).max(axis=1) < self.half_side - 40][: args.trials]
        self.scans = [self.scene.scan(pose, Lidar(64), k) for k, pose in enumerate(self.poses)]

    def path(self, name: str) -> str:
        return str(self.folder / name)

    def index(self, name: str, anew: bool = False) -> tuple[float, float]:
        """Seconds and peak MB of `cga-registration index`, or zeros if its file was there."""
        if Path(out := self.path(f"{name}.cga")).exists() and not anew:
            return 0.0, 0.0
        with subject(None, apart=True) as child:
            seconds = child.command("index", self.path(name), "--out", out, "--no-progress")
            return seconds, child.memory()["VmHWM"]

    def _write_tiles(self) -> None:
        points = self.scene.map().astype(np.float32)
        cells = np.floor(points[:, :2] / TILE).astype(np.int16) @ np.array([100, 1], np.int16)
        order = np.argsort(cells, kind="stable")
        for name in ("large", "small"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        for n, rows in enumerate(np.split(order, np.flatnonzero(np.diff(cells[order])) + 1)):
            save_cloud(self.folder / "large" / f"{n}.pcd", tile := points[rows])
            if len(inner := tile[np.abs(tile[:, :2]).max(axis=1) < self.half_side]):
                save_cloud(self.folder / "small" / f"{n}.pcd", inner)
        (self.folder / "written").touch()


def first_pose(site: Site) -> None:
    """Each pose from the index is the first of a new process. The files are in the page cache."""
    site.index("large")
    with subject(None, apart=True) as child:
        prepared = child.open(site.path("large"))
        own = {aid: [child.locate(scan, **AIDS[aid]) for scan in site.scans[:10]] for aid in AIDS}

    def row(aid: str) -> list[object]:
        slow, fast, same = [], [], 0
        for scan, expected in zip(site.scans, own[aid], strict=False):
            with subject(None, apart=True) as child:
                opened, result = child.open(site.path("large.cga")), child.locate(scan, **AIDS[aid])
            slow.append(prepared + expected.seconds)
            fast.append(opened + result.seconds)
            same += result.pose.tobytes() == expected.pose.tobytes()
        ratios = np.divide(slow, fast)
        seconds = [f"{np.median(times):.2f}" for times in (slow, fast)]
        return [
            aid,
            *seconds,
            f"{np.median(ratios):.0f}",
            f"{ratios.min():.0f}",
            f"{same} of {len(fast)}",
        ]

    header = ["First pose", "From tiles, s", "From the index, s", "Ratio", "Least", "Same bits"]
    print_table(header, map(row, AIDS))


def drive(site: Site) -> None:
    """From no pose, at 10 Hz. The other release reads the tiles joined in one file."""
    site.index("large")
    route = site.scene.route(3000, speed=10.0, seed=site.args.seed)
    steps = np.linalg.norm(np.diff(route.poses[:, :3, 3], axis=0), axis=1)
    count = int(np.searchsorted(np.cumsum(steps), DRIVE)) + 2
    runs = {"The index": (None, "large.cga")}
    if site.args.python:
        if not Path(site.path("large.pcd")).exists():
            save_cloud(site.path("large.pcd"), load_cloud(site.path("large")))
        runs["The points, by --python"] = site.args.python, "large.pcd"

    def row(name: str) -> list[object]:
        with subject(runs[name][0], apart=True) as child:
            child.open(site.path(runs[name][1]))
            child.wake()
            right, resident, seconds = 0, [], []
            for k, pose in enumerate(route.poses[:count]):
                result = child.update(site.scene.scan(pose, Lidar(32), k), route.stamps[k])
                right += result.accepted and pose_error(result.pose, pose)[1] < 0.5
                resident.append((memory := child.memory())["VmRSS"])
                seconds.append(result.seconds)
        figures = (
            memory["VmHWM"],
            np.median(resident),
            memory["RssAnon"],
            1e3 * np.median(seconds),
        )
        return [name, f"{right} of {count}", *(f"{figure:.0f}" for figure in figures)]

    header = ["A drive of 1 km", "Right", "Peak MB", "Median MB", "Not in files, MB", "Median ms"]
    print_table(header, map(row, runs))


def growth(site: Site) -> None:
    """Both maps get the same scans, after one that is not counted. Disks vary, so each is
    indexed three times."""
    rows = []
    for name in ("small", "large"):
        seconds, memory = np.median([site.index(name, anew=True) for _ in range(3)], axis=0)
        figures, found = [Path(site.path(f"{name}.cga")).stat().st_size / 1e6, seconds, memory], 0
        with subject(None, apart=True) as child:
            child.open(site.path(f"{name}.cga"))
            for aids in AIDS.values():
                results = [child.locate(scan, **aids) for scan in site.scans[:1] + site.scans][1:]
                figures += [*np.percentile([1e3 * result.seconds for result in results], [50, 95])]
                for result, pose in zip(results, site.poses, strict=True):
                    found += result.accepted and pose_error(result.pose, pose)[1] < 0.5
        points = Saved(site.path(f"{name}.cga")).count / 1e6
        rows.append((name, [points, *figures], f"{found} of {len(AIDS) * len(site.scans)}"))
    rows.append(("large / small", np.divide(rows[1][1], rows[0][1]), ""))
    header = ["Map", "Million points", "File MB", "Index s", "Its peak MB"]
    header += ["Median ms with `up`", "p95", "Median ms without", "p95", "Found"]
    print_table(header, ([name, *(f"{x:.1f}" for x in row), found] for name, row, found in rows))


def main() -> None:
    parts = {"growth": growth, "first_pose": first_pose, "drive": drive}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="*", default=list(parts), choices=list(parts))
    parser.add_argument("--side", type=float, default=1700.0, help="of the city, in metres")
    parser.add_argument("--trials", type=int, default=60)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--folder", type=Path, help="keep the maps here: about 4 GB")
    add_python(parser)
    args = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        site = Site(args.folder or Path(scratch), args)
        for name in args.parts:
            parts[name](site)


if __name__ == "__main__":
    main()
