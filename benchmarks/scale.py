"""Real pairs whose source is in an unknown unit: a seeded factor from 1/1000 to 1000.

Each source is posed at random too. Sources are also laid on targets of other places.
"""

from __future__ import annotations

import argparse
import zlib
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from benchmarks.common import data_folder, machine, print_table
from benchmarks.trials import Trial, real_pairs
from cga_registration import Config, load_cloud, register
from cga_registration.evaluation.metrics import random_pose
from cga_registration.poses import moved

SCALE_ERROR = 0.02
WHOLES = ("bun_zipper.ply", "dragon_vrip_res2.ply", "armadillo_libigl.obj")


def factor_of(name: str, seed: int) -> float:
    return float(10 ** np.random.default_rng([seed, zlib.crc32(name.encode()), 1]).uniform(-3, 3))


def run(trial: Trial, seed: int, verbose: bool) -> tuple[bool, bool, float, float]:
    """Whether it was right, whether it was accepted, the scale's error, and the seconds."""
    trial, factor = trial.posed(seed), factor_of(trial.name, seed)
    start = perf_counter()
    result = register(trial.source / factor, trial.target, Config(estimate_scale=True))
    seconds, error = perf_counter() - start, abs(result.scale / factor - 1)
    pose = result.T_target_source.copy()  # with the error of the scale at the source's centroid
    pose[:3, 3] += pose[:3, :3] @ trial.source.mean(axis=0) * (result.scale / factor - 1)
    right = error < SCALE_ERROR and trial.is_right(pose)
    if verbose:
        print(f"{trial.name}: right {right}, {error:.2%}, {seconds:.1f} s. {result.reason}")
    return right, result.accepted, error, seconds


def strangers(pairs: list[Trial], count: int) -> Iterator[Trial]:
    """Sources with the target of another data set, where no pose is right."""
    rng = np.random.default_rng(0)
    while count:
        first, second = (pairs[row] for row in rng.integers(len(pairs), size=2))
        if first.name[:5] != second.name[:5]:
            count -= 1
            name = f"{first.name} on {second.name}"
            yield replace(first, name=name, target=second.target, truth=None)


def whole_errors(seeds: range) -> Iterator[list[object]]:
    for method in ("auto", "cga"):
        errors, accepted = [], 0
        for name in WHOLES:
            points = load_cloud(data_folder() / "stanford" / name)
            for seed in seeds:
                rng, factor = np.random.default_rng(seed), factor_of(name, seed)
                source = moved(random_pose(rng), rng.permutation(points)) / factor
                result = register(source, points, Config(method=method, estimate_scale=True))
                errors.append(abs(result.scale / factor - 1))
                accepted += result.accepted
        yield [method, f"{accepted} of {len(errors)}", f"{max(errors):.0e}"]


def row(name: str, records: list[tuple[bool, bool, float, float]]) -> list[object]:
    right, accepted, errors, seconds = map(np.array, zip(*records, strict=True))
    good = errors[right & accepted]
    spread = f"{np.median(good):.2%}, {good.max():.2%}" if len(good) else ""
    counts = [len(right), right.sum(), len(good), (accepted & ~right).sum()]
    return [name, *counts, spread, f"{np.median(seconds):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="factors and poses for each pair")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--strangers", type=int, default=30, help="trials between other places")
    parser.add_argument("--verbose", action="store_true", help="print every trial")
    args = parser.parse_args()
    print(machine())
    pairs, seeds = list(real_pairs()), range(args.first_seed, args.first_seed + args.seeds)
    groups: dict[str, list[tuple[bool, bool, float, float]]] = {}
    for trial in pairs:
        groups.setdefault(trial.kind, []).extend(run(trial, seed, args.verbose) for seed in seeds)
    groups["All"] = [record for records in groups.values() for record in records]
    for trial in strangers(pairs, args.strangers):
        groups.setdefault("Other places", []).append(run(trial, args.first_seed, args.verbose))
    header = ["Pairs", "Trials", "Right", "Right, accepted", "Wrong, accepted"]
    header += ["Scale error: median, worst", "Median s"]
    print_table(header, [row(name, records) for name, records in groups.items() if records])
    print_table(["Whole clouds, no noise", "Accepted", "Worst scale error"], whole_errors(seeds))


if __name__ == "__main__":
    main()
