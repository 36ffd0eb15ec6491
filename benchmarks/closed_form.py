"""The closed form on two million-point clouds, beside NumPy's sum() over both arrays."""

from __future__ import annotations

from collections.abc import Callable
from time import perf_counter

import numpy as np

from benchmarks.common import machine, print_table
from cga_registration import Config, register
from cga_registration.evaluation.metrics import random_pose
from cga_registration.poses import moved
from cga_registration.registration.surfaces.moments import summarise
from cga_registration.registration.whole_cloud.closed_form import cga_poses

POINTS, REPEATS = 1_000_000, 40


def timed(jobs: dict[str, Callable[[], object]]) -> dict[str, list[float]]:
    """The jobs take turns, so that each meets the same caches and the same clock speed."""
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(REPEATS):
        for name, job in jobs.items():
            start = perf_counter()
            job()
            seconds[name].append(perf_counter() - start)
    return seconds


def compare(source: np.ndarray, target: np.ndarray) -> None:
    def closed_form(threads: int) -> object:
        return cga_poses(summarise(source, 0, threads), summarise(target, 0, threads))

    seconds = timed(
        {
            "NumPy sum()": lambda: (source.sum(), target.sum()),
            "Closed form": lambda: closed_form(0),
            "Closed form, one thread": lambda: closed_form(1),
            "register(method='cga'), with its verdict": lambda: register(
                source, target, Config("cga")
            ),
        }
    )
    base = np.median(seconds["NumPy sum()"])
    figures = {name: np.percentile(values, [50, 95]) for name, values in seconds.items()}
    rows = [
        [n, f"{m * 1e3:.1f}", f"{p * 1e3:.1f}", f"{m / base:.1f}"] for n, (m, p) in figures.items()
    ]
    print_table([str(source.dtype), "Median ms", "p95 ms", "Ratio"], rows)


def main() -> None:
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (2, POINTS))
    source = np.c_[1.5 * x, y, 0.3 * np.sin(4 * x + 1) * np.cos(3 * y + x + 0.5) + 0.2 * x * x]
    target = moved(random_pose(rng), rng.permutation(source))
    print(machine())
    for dtype in (np.float64, np.float32):
        compare(np.ascontiguousarray(source, dtype), np.ascontiguousarray(target, dtype))


if __name__ == "__main__":
    main()
