"""Large maps: finding single scans in a simulated city, and how cost grows with the map."""

from __future__ import annotations

import argparse
import multiprocessing
import re
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.common import machine, print_table
from benchmarks.trials import Trial
from cga_registration import Model, Result
from cga_registration.evaluation.simulation import Lidar, city

SENSORS = {
    "Whole, 64 beams": Lidar(64),
    "Cut to 120°": Lidar(64, 341, horizontal_fov=120),
    "16 beams": Lidar(16),
}
SIDE = 500.0


def recall(trials: int, seed: int) -> None:
    scene = city(seed, SIDE)
    points = scene.map()
    model = Model(points)
    print(f"\nA city of {SIDE:.0f} m by {SIDE:.0f} m, {len(points):,} points")

    def row(name: str, lidar: Lidar) -> list[object]:
        records = []
        for k, pose in enumerate(scene.random_poses(trials, seed)):
            trial = Trial(name, "lidar", scene.scan(pose, lidar, k), points, pose).posed(k)
            result = model.register(trial.source)
            records.append((trial.is_right(result.T_target_source), result))
        found = sum(right and result.accepted for right, result in records)
        wrong = sum(result.accepted and not right for right, result in records)
        right = sum(right for right, _ in records)
        return [name, trials, right, found, wrong, *_milliseconds([r for _, r in records])]

    header = ["Scan", "Trials", "Right", "and accepted", "Wrong, accepted", "Median ms", "p95 ms"]
    print_table(header, (row(name, lidar) for name, lidar in SENSORS.items()))


def growth(trials: int, seed: int) -> None:
    """The small map is the middle tenth of the large one, and both get the same scans."""
    scene = city(seed, 720.0)
    large = scene.map()
    large = large[np.sort(np.random.default_rng(seed).permutation(len(large))[:10_000_000])]
    middle = (large[:, :2].min(axis=0) + large[:, :2].max(axis=0)) / 2
    reach = np.abs(large[:, :2] - middle).max(axis=1)
    half_side = np.quantile(reach, 0.1)
    maps = [large[reach < half_side], large]
    poses = scene.random_poses(40 * trials, seed)
    poses = poses[np.abs(poses[:, :2, 3] - middle).max(axis=1) < half_side - 40][:trials]
    scans = [scene.scan(pose, Lidar(64), k) for k, pose in enumerate(poses)]
    rows = []
    for points in maps:
        with (
            tempfile.TemporaryDirectory() as folder,
            multiprocessing.get_context("spawn").Pool(1) as pool,
        ):
            np.save(Path(folder, "map.npy"), points)
            seconds, memory, results = pool.apply(_measure, (Path(folder, "map.npy"), scans))
        trials_ = (
            Trial("", "lidar", scan, points, pose) for scan, pose in zip(scans, poses, strict=True)
        )
        found = sum(
            r.accepted and t.is_right(r.T_target_source)
            for t, r in zip(trials_, results, strict=True)
        )
        rows.append(
            [
                f"{len(points):,}",
                f"{seconds:.2f}",
                f"{memory:.2f}",
                f"{found} of {len(scans)}",
                *_milliseconds(results),
            ]
        )
    header = ["Map points", "Index s", "Added peak memory / input", "Found", "Median ms", "p95 ms"]
    print_table(header, rows)
    ratios = [float(rows[1][k]) / float(rows[0][k]) for k in (1, 4, 5)]
    print("\nLarge over small: indexing {:.1f}, median query {:.2f}, p95 {:.2f}".format(*ratios))


def _measure(path: Path, scans: list[np.ndarray]) -> tuple[float, float, list[Result]]:
    """In a fresh process: seconds to index, the memory that adds at its peak, and the results."""
    points = np.load(path)
    before, start = _memory("VmRSS"), perf_counter()
    model = Model(points)
    seconds, memory = perf_counter() - start, (_memory("VmHWM") - before) / points.nbytes
    return seconds, memory, [model.register(scan) for scan in scans]


def _memory(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _milliseconds(results: list[Result]) -> list[str]:
    seconds = [result.timings["total"] for result in results]
    return [f"{value * 1e3:.0f}" for value in np.percentile(seconds, [50, 95])]


def main() -> None:
    parts = {"recall": recall, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=list(parts))
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    print(machine())
    for name in args.parts:
        parts[name](args.trials, args.seed)


if __name__ == "__main__":
    main()
