"""Time and peak memory of `evaluate` on a simulated bag, and on one ten times longer.

python -m benchmarks.bag_length [--scans 100] [--storage mcap] [-- FLAGS FOR evaluate]
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import machine, print_table

FACTOR = 10
MOST_TIME = 11.0
MOST_MEMORY = 1.1
"""The same memory, give or take what the allocator and the charts add."""


def command(*arguments: object) -> tuple[float, float]:
    """The processor seconds and the peak resident megabytes of one cga-registration process."""
    line = [sys.executable, "-m", "cga_registration", *map(str, arguments)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(line)} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def measure(scans: int, storage: str, flags: list[str]) -> tuple[float, ...]:
    """Megabytes of bag, successes, seconds and peak megabytes for a drive of `scans`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command("simulate", "--scans", scans, "--beams", 32, "--storage", storage, "--out", folder)
        inputs = (folder / "bag", "--model", folder / "map.pcd", "--reference", "/ground_truth")
        cost = command("evaluate", *inputs, *flags, "--out", folder / "results")
        summary = json.loads((folder / "results" / "summary.json").read_text())
        size = sum(file.stat().st_size for file in (folder / "bag").iterdir()) / 2**20
        return size, summary["reference"]["successes"], *cost


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scans", type=int, default=100, help="in the shorter bag")
    parser.add_argument("--storage", choices=("sqlite3", "mcap"), default="sqlite3")
    parser.add_argument("flags", nargs="*", help="passed to evaluate")
    args = parser.parse_args()
    runs = {n: measure(n, args.storage, args.flags) for n in (args.scans, FACTOR * args.scans)}
    print(machine())
    print_table(
        ("Scans", "Bag (MB)", "Successes", "Processor time (s)", "Peak memory (MB)"),
        ((n, f"{r[0]:.0f}", r[1], f"{r[2]:.1f}", f"{r[3]:.0f}") for n, r in runs.items()),
    )
    short, long = runs.values()
    slower, larger = long[2] / short[2], long[3] / short[3]
    print(f"\nTime {slower:.1f}x (at most {MOST_TIME:g}), memory {larger:.2f}x ({MOST_MEMORY:g})")
    return int(slower > MOST_TIME or larger > MOST_MEMORY)


if __name__ == "__main__":
    raise SystemExit(main())
