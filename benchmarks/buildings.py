"""Single scans with no guess, in places that repeat themselves, change or are crowded.

Strangers are scans from other buildings, half or more of the map's own kind. None may be accepted.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import product

from benchmarks.common import machine, print_table
from benchmarks.places import COUNTS, PLACES, SENSORS, arguments, counts, is_right
from benchmarks.subject import Subject, subject
from cga_registration.arrays import Array, Points
from cga_registration.evaluation.simulation import Lidar, noisy_up

ELSEWHERE = ("one-storey", "car-park", "restocked-warehouse")
"""The kinds of building that strangers come from."""

Queries = Callable[[str, Lidar, int, int], Iterator[tuple[Points, Array, Array | None]]]
"""Maps a place, a sensor, a count and a seed to scans, each with its vertical and true pose."""


def scans(name: str, lidar: Lidar, trials: int, seed: int) -> Iterator[tuple]:
    place = PLACES[name]
    scene = place.visited(seed)
    for k, pose in enumerate(scene.random_poses(trials, seed)):
        noise = (seed << 32) + k
        yield place.scan(scene, pose, lidar, noise), noisy_up(pose, seed=noise), pose


def strangers(name: str, lidar: Lidar, trials: int, seed: int) -> Iterator[tuple]:
    kinds = [kind for other in ELSEWHERE for kind in (name, other)]
    for k in range(trials):
        scan, up, _ = next(scans(kinds[k % len(kinds)], lidar, 1, seed + 1 + k))
        yield scan, up, None


def rows(library: Subject, queries: Queries, args: argparse.Namespace) -> Iterator[list[object]]:
    """The same scans are located with the vertical and without it."""
    totals = defaultdict(list)
    for name in args.places:
        library.load(PLACES[name].map(args.seed))
        for sensor in args.sensors:
            records = defaultdict(list)
            trials = queries(name, SENSORS[sensor], args.trials, args.seed)
            for (scan, up, truth), given in product(trials, args.up):
                outcome = library.locate(scan, up=up if given == "with" else None)
                right = truth is not None and is_right(outcome.pose, truth)
                records[given].append((right, outcome))
            for given, some in records.items():
                totals[given] += some
                yield [name, sensor, given, *counts(some)]
    yield from (["All", "", given, *counts(some)] for given, some in totals.items())


def main() -> None:
    parts = {"scans": scans, "strangers": strangers}
    parser = arguments(__doc__, list(parts), trials=25)
    parser.add_argument("--up", nargs="+", default=["with", "without"], choices=["with", "without"])
    args = parser.parse_args()
    with subject(args.python) as library:
        print(machine(), library.describe(), sep="\n")
        for part in args.parts:
            header = [f"{part.capitalize()} in", "Sensor", "`up`", *COUNTS]
            print_table(header, rows(library, parts[part], args))


if __name__ == "__main__":
    main()
