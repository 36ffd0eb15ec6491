"""What an update costs while the robot is lost: it is followed, and then carried off the map."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from itertools import product
from time import perf_counter

import numpy as np

from benchmarks.common import machine, print_table
from benchmarks.places import PLACES, SENSORS
from cga_registration import Model, Tracker

FOLLOWED = 40
"""Scans before it is carried off."""


def rows(args: argparse.Namespace) -> Iterator[list[object]]:
    for name, other in (("one-storey", "car-park"), ("restocked-warehouse", "one-storey")):
        model, scenes = (
            Model(PLACES[name].map(args.seed)),
            (PLACES[it].visited(args.seed) for it in (name, other)),
        )
        legs = [
            (it, it.route(n, seed=args.seed).poses)
            for it, n in zip(scenes, (FOLLOWED, args.scans), strict=True)
        ]
        for sensor, upright in product(("16-beam", "narrow"), (True, False)):
            tracker, seconds, accepted = Tracker(model), [], []
            tracker.hint(legs[0][1][0])
            for k, (scene, pose) in enumerate((it, T) for it, poses in legs for T in poses):
                scan, start = scene.scan(pose, SENSORS[sensor], k), perf_counter()
                result = tracker.update(scan, k / 10, up=pose[2, :3] if upright else None)
                seconds.append(perf_counter() - start)
                accepted.append(result.accepted)
            ordinary = np.median(seconds[1:FOLLOWED])
            ratios = np.percentile(seconds[FOLLOWED:], [50, 99]) / ordinary
            figures = [f"{value:.1f}" for value in (1e3 * ordinary, *ratios)]
            yield [name, sensor, "yes" if upright else "no", *figures, sum(accepted[FOLLOWED:])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=200)
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    print(machine())
    header = [
        "Map",
        "Sensor",
        "`up`",
        "Ordinary ms",
        "Lost: median ratio",
        "p99",
        "Wrong, accepted",
    ]
    print_table(header, rows(args))


if __name__ == "__main__":
    main()
