"""Real pairs with no initial guess: how often each method is right, and how long it takes.

Every method gets the same clouds, in turn, on two threads. Ours has its default settings.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from functools import partial
from time import perf_counter, sleep

import numpy as np

from benchmarks import peers
from benchmarks.common import machine, print_table
from benchmarks.trials import Trial, real_pairs
from cga_registration import Config, register

VOXELS = {
    "lidar": (0.3, 0.5, 1.0, 1.5, 2.0),
    "range": (0.002, 0.003, 0.005, 0.008),
    "indoor": (0.03, 0.05, 0.1, 0.2),
}
TOO_SLOW = {("fpfh", "lidar", 0.3)}
"""Left out unless --voxels asks for it: a pair with a map takes over a minute."""
PEERS = {"kiss": ("KISS-Matcher", peers.kiss), "fpfh": ("Open3D FPFH", peers.fpfh)}
OURS = "cga_registration"
SETTLE = 0.02
"""Seconds between methods, for the last one's threads to stop spinning."""


def run(trial: Trial, chosen: list[str], voxels: list[float]) -> dict[str, tuple[float, ...]]:
    """For each method: whether it was right, whether it accepted, and its seconds."""
    sleep(SETTLE)
    start = perf_counter()
    result = register(trial.source, trial.target, Config(threads=peers.THREADS))
    seconds = perf_counter() - start
    rows = {OURS: (trial.is_right(result.T_target_source), result.accepted, seconds)}
    for name in chosen:
        label, peer = PEERS[name]
        usual = [v for v in VOXELS[trial.kind] if (name, trial.kind, v) not in TOO_SLOW]
        for voxel in voxels or usual:
            align = partial(peer, trial.source, trial.target, voxel)
            sleep(SETTLE)
            start = perf_counter()
            T, seconds = align(), perf_counter() - start
            rows[f"{label}, {voxel:g} m"] = (trial.is_right(T), True, seconds)
    return dict(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="random poses per pair")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--peers", nargs="*", default=list(PEERS), choices=list(PEERS))
    parser.add_argument("--kinds", nargs="+", default=list(VOXELS), choices=list(VOXELS))
    parser.add_argument("--voxels", nargs="+", type=float, default=[], help="the peers' sizes")
    args = parser.parse_args()
    print(machine())
    pairs = list(real_pairs())
    for kind in args.kinds:
        records = defaultdict(list)
        for pair in (pair for pair in pairs if pair.kind == kind):
            for seed in range(args.first_seed, args.first_seed + args.seeds):
                for method, row in run(pair.posed(seed), args.peers, args.voxels).items():
                    records[method].append(row)
        ours = np.median(np.array(records[OURS])[:, 2])
        header = [kind, "Right", "Accepted", "Wrong, accepted", "Median ms", "p95 ms", "Ratio"]
        print_table(header, [_row(name, np.array(rows), ours) for name, rows in records.items()])


def _row(method: str, records: np.ndarray, ours: float) -> list[object]:
    right, accepted = records[:, 0] > 0, records[:, 1] > 0
    verdicts = [accepted.sum(), (accepted & ~right).sum()] if method == OURS else ["", ""]
    median, p95 = np.percentile(records[:, 2], [50, 95])
    times = [f"{median * 1e3:.0f}", f"{p95 * 1e3:.0f}", f"{median / ours:.1f}"]
    return [method, f"{right.sum()} of {len(right)}", *verdicts, *times]


if __name__ == "__main__":
    main()
