"""Hard real pairs by group: little overlap, depth frames, parts, flat scans and corridors.

Each source stays in its sensor's frame, and its target gets a seeded random pose.
"""

from __future__ import annotations

import argparse
import json
import zlib
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.common import data_folder, machine, print_table
from benchmarks.places import COUNTS, counts
from benchmarks.subject import Subject, add_python, subject
from benchmarks.trials import TOLERANCES
from cga_registration import load_cloud
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.poses import inverse, moved

LIMITS = TOLERANCES | {"flat": (5.0, 0.3)}
"""Degrees and metres, at the source's centroid, within which a pose is right."""
PART_GAP = 0.03
"""Share of its diameter by which a part's surface may be off on average. Symmetry is forgiven."""
PART_STRIDE = 50
"""Every so many points of a part are measured."""


def is_right(T: Array, pair: dict, source: Array, target: Array) -> bool:
    """Whether `T` is right for the clouds as they are stored."""
    truth = np.array(pair["T_target_source"])
    if pair["kind"] == "part":
        gaps, _ = cKDTree(target).query(moved(T @ np.linalg.inv(truth), target[::PART_STRIDE]))
        return bool(gaps.mean() < PART_GAP * pair["diameter"])
    return bool(np.less(pose_error(T, truth, source.mean(axis=0)), LIMITS[pair["kind"]]).all())


def trial(library: Subject, pair: dict, seed: int) -> tuple[bool, SimpleNamespace]:
    source, target = (load_cloud(data_folder() / pair[role]) for role in ("source", "target"))
    rng = np.random.default_rng([seed, zlib.crc32(pair["name"].encode())])
    pose = random_pose(rng, float(np.ptp(target, axis=0).max()))
    outcome = library.register(source, moved(pose, target))
    return is_right(inverse(pose) @ outcome.pose, pair, source, target), outcome


def rows(library: Subject, pairs: list[dict], args: argparse.Namespace) -> Iterator[list[object]]:
    total = []
    for group in args.groups:
        chosen = [pair for pair in pairs if pair["group"] == group][: args.trials]
        records = [trial(library, pair, args.seed) for pair in chosen]
        total += records
        yield [group, *counts(records)]
    yield ["All", *counts(total)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", help="all, by default")
    parser.add_argument("--trials", type=int, help="only the first pairs of each group")
    parser.add_argument("--seed", type=int, default=100)
    add_python(parser)
    args = parser.parse_args()
    pairs = json.loads((data_folder() / "hard_pairs.json").read_text())
    known = list(dict.fromkeys(pair["group"] for pair in pairs))
    args.groups = args.groups or known
    if not set(args.groups) <= set(known):
        parser.error(f"--groups must be among {', '.join(map(repr, known))}")
    with subject(args.python) as library:
        print(machine(), library.describe(), sep="\n")
        print_table(["Group", *COUNTS], rows(library, pairs, args))


if __name__ == "__main__":
    main()
