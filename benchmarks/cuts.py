"""Real pairs cut down at random, often until they share nothing. No wrong pose may be accepted."""

from __future__ import annotations

import argparse
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from benchmarks.common import machine, print_table
from benchmarks.trials import real_pairs
from cga_registration import register
from cga_registration.arrays import Points

SECTORS = (70, 120, 180)
"""Degrees of a LiDAR cloud that are kept, about its origin."""
SHARES = (0.25, 0.6)
"""The least and the most of any other cloud that is kept, on one side of a plane."""
LEAST_POINTS = 1000


def cut(points: Points, kind: str, rng: np.random.Generator) -> Points:
    """A random part of a cloud."""
    while True:
        if kind == "lidar":
            bearings = np.degrees(np.arctan2(points[:, 1], points[:, 0]))
            kept = (bearings - rng.uniform(0, 360)) % 360 < rng.choice(SECTORS)
        else:
            heights = points @ rng.normal(size=3)
            kept = heights < np.quantile(heights, rng.uniform(*SHARES))
        if kept.sum() >= LEAST_POINTS:
            return points[kept]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="cuts per pair and row")
    parser.add_argument("--first-seed", type=int, default=100)
    args = parser.parse_args()
    print(machine())
    counts: dict[tuple[str, str], Counter[tuple[bool, bool]]] = defaultdict(Counter)
    for number, pair in enumerate(real_pairs()):
        for seed in range(args.first_seed, args.first_seed + args.seeds):
            rng = np.random.default_rng([seed, number])
            one = replace(pair, source=cut(pair.source, pair.kind, rng)).posed(seed)
            both = replace(one, target=cut(pair.target, pair.kind, rng))
            for name, trial in (("Source", one), ("Both", both)):
                result = register(trial.source, trial.target)
                counts[pair.kind, name][
                    trial.is_right(result.T_target_source), result.accepted
                ] += 1
    header = ["Kind", "Cut", "Trials", "Right", "and accepted", "Wrong, accepted"]
    rows = (
        [*key, n.total(), n[True, True] + n[True, False], n[True, True], n[False, True]]
        for key, n in counts.items()
    )
    print_table(header, rows)


if __name__ == "__main__":
    main()
