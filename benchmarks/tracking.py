"""Tracking on a prepared map, beside small_gicp with its target prepared. Both use two threads."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from time import perf_counter

import numpy as np
import small_gicp

from benchmarks.common import machine, print_table
from cga_registration import Config, Model, Tracker
from cga_registration.arrays import Array, Points
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Lidar, street

THREADS = 2
RESOLUTIONS = (0.25, 0.5, 1.0, 2.0)
WARM_UP = 2
"""Scans that give each method its pose and velocity, and are not counted."""

Step = Callable[[Points, float], Array | None]


def ours(points: Array, start: Array) -> Step:
    tracker = Tracker(Model(points, Config(threads=THREADS)))
    tracker.hint(start)

    def step(scan: Points, stamp: float) -> Array | None:
        result = tracker.update(scan, stamp)
        return result.T_target_source if result.accepted else None

    return step


def peer(points: Array, start: Array, resolution: float) -> Step:
    target, tree = small_gicp.preprocess_points(points, resolution, num_threads=THREADS)
    poses = [start, start]

    def step(scan: Points, _stamp: float) -> Array:
        source, _ = small_gicp.preprocess_points(scan, resolution, num_threads=THREADS)
        predicted = poses[-1] @ np.linalg.solve(poses[-2], poses[-1])
        left, _, right = np.linalg.svd(predicted[:3, :3])  # or rounding errors would feed back
        predicted[:3, :3] = left @ right
        reach = max(1.0, resolution)
        result = small_gicp.align(
            target, source, tree, predicted, max_correspondence_distance=reach, num_threads=THREADS
        )
        poses.append(np.array(result.T_target_source))
        return poses[-1]

    return step


def measure(step: Step, scans: list[Points], stamps: Array, poses: Array) -> Array:
    """Rows of seconds, degrees and metres. A scan with no pose has an infinite error."""
    rows = []
    for scan, stamp, pose in zip(scans, stamps, poses, strict=True):
        start = perf_counter()
        T, seconds = step(scan, stamp), perf_counter() - start
        rows.append((seconds, *((np.inf, np.inf) if T is None else pose_error(T, pose))))
    return np.array(rows[WARM_UP:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=100)
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    scene = street(args.seed)
    points, route = scene.map(), scene.route(args.scans + WARM_UP, seed=args.seed)
    print(machine())
    for beams in (128, 32):
        scans = [scene.scan(pose, Lidar(beams), k) for k, pose in enumerate(route.poses)]
        drive, start = (scans, route.stamps, route.poses), route.poses[0]
        records = {"cga_registration, verdict included": measure(ours(points, start), *drive)}
        for size in RESOLUTIONS:
            records[f"small_gicp, {size:g} m"] = measure(peer(points, start, size), *drive)
        base = np.median(next(iter(records.values()))[:, 0])
        header = [f"{beams} beams", "Poses", "Median error", "Median ms", "p95 ms", "Ratio"]
        print_table(header, [_row(name, rows, base) for name, rows in records.items()])


def _row(name: str, rows: Array, base: float) -> list[str]:
    seconds, degrees, metres = np.median(rows, axis=0)
    times = [f"{value * 1e3:.1f}" for value in (seconds, np.percentile(rows[:, 0], 95))]
    posed = f"{np.isfinite(rows[:, 1]).sum()} of {len(rows)}"
    return [name, posed, f"{degrees:.4f}°, {metres * 1e3:.1f} mm", *times, f"{seconds / base:.1f}"]


if __name__ == "__main__":
    main()
