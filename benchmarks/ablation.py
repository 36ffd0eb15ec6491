"""What the algebra earns on real pairs: who proposes the pose, and what regions need of it.

The first table counts the right poses of the default method by their proposer. The second runs
the regions alone, with one part of them replaced at a time. Its column Rescued counts the pairs
that the default method misses, and that the whole search finds with that replacement.
Each target gets a seeded random pose.
"""

from __future__ import annotations

import argparse
import json
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from time import process_time

import numpy as np

from benchmarks import region_variants
from benchmarks.common import data_folder, machine, print_table
from benchmarks.hard_pairs import LIMITS
from benchmarks.trials import real_pairs
from cga_registration import Config, load_cloud, register
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.poses import inverse, moved
from cga_registration.registration.search.schedule import quick_search
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.pair import Pair

PROPOSERS = {"regional": "Regions", "upright": "Correlative search", "cga": "Closed form"}
GROUPS = ("3DMatch", "3DLoMatch", "under 10% overlap", "campus, 10 to 30 m apart", "corridor")
"""Those of two views. In a map, the correlative search does most of the finding."""
CONFIG = Config(threads=1)


class Case:
    """A pair whose target is in a random pose."""

    def __init__(self, name: str, kind: str, source: Array, target: Array, truth: Array, seed: int):
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self._pose = random_pose(rng, float(np.ptp(target, axis=0).max()))
        self._limits, self._truth = LIMITS[kind], truth
        self.source, self.target = source, moved(self._pose, target)

    def is_right(self, T: Array) -> bool:
        error = pose_error(inverse(self._pose) @ T, self._truth, self.source.mean(axis=0))
        return bool(np.less(error, self._limits).all())


def cases(seed: int, stride: int) -> Iterator[tuple[str, Case]]:
    for pair in list(real_pairs())[::stride]:
        yield "Real pairs", Case(pair.name, pair.kind, pair.source, pair.target, pair.truth, seed)
    hard = json.loads((data_folder() / "hard_pairs.json").read_text())
    for pair in [pair for pair in hard if pair["group"] in GROUPS][::stride]:
        source, target = (load_cloud(data_folder() / pair[role]) for role in ("source", "target"))
        truth = np.array(pair["T_target_source"])
        yield "Hard real pairs", Case(pair["name"], pair["kind"], source, target, truth, seed)


def by_regions_alone(case: Case) -> bool:
    """Whether the first round of regions, refined, ranks the right pose first."""
    pair = Pair(Cloud(case.source, "source"), Target(Cloud(case.target, "target"), CONFIG), CONFIG)
    found = Hypotheses(pair)
    for _ in quick_search(found):
        pass
    return bool(found.ranked) and case.is_right(pair.to_world(found.ranked[0].pose))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--stride", type=int, default=1, help="take every so many pairs")
    args = parser.parse_args()
    print(machine())
    winners, found, rescued = defaultdict(Counter), defaultdict(list), Counter()
    for group, case in cases(args.seed, args.stride):
        result = register(case.source, case.target, CONFIG)
        winners[group]["Pairs"] += 1
        if is_right := case.is_right(result.T_target_source):
            winners[group].update(["Right", PROPOSERS.get(result.method, "Other")])
        for name, variant in region_variants.VARIANTS.items():
            with variant():
                start = process_time()
                found[name].append((group, by_regions_alone(case), process_time() - start))
                if not is_right and name != region_variants.SHIPPED:
                    again = register(case.source, case.target, CONFIG)
                    rescued[name] += case.is_right(again.T_target_source)

    columns = ["Pairs", "Right", *PROPOSERS.values(), "Other"]
    rows = [[group, *(counts[name] for name in columns)] for group, counts in winners.items()]
    print_table(["Set", *columns], rows)
    header = ["Regions with", *winners, "Gained", "Lost", "Rescued", "Median CPU ms"]
    shipped = np.array([right for _, right, _ in found[region_variants.SHIPPED]])
    rows = []
    for name, records in found.items():
        groups, right, seconds = map(np.array, zip(*records, strict=True))
        changes = (right & ~shipped).sum(), (shipped & ~right).sum()
        counts = [right[groups == group].sum() for group in winners]
        rows.append([name, *counts, *changes, rescued[name], f"{1e3 * np.median(seconds):.0f}"])
    print_table(header, rows)


if __name__ == "__main__":
    main()
