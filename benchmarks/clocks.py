"""Whether `evaluate` finds an input's clock offset, and stays silent where there is none.

python -m benchmarks.clocks [--drives 12] [--seed 0]

Each drive is tracked once. Its poses are then matched with the reference, and with the drifting
odometry, after each offset was added to their stamps.
"""

from __future__ import annotations

import argparse
from collections import defaultdict

import numpy as np

from benchmarks.common import machine, print_table
from benchmarks.outages import PLACES
from cga_registration import Model, Tracker
from cga_registration.evaluation import simulation
from cga_registration.evaluation.diagnosis import clocks
from cga_registration.streams.timeline import as_xyz_xyzw

OFFSETS = (0.0, 0.005, 0.02, 0.1, 1.0, 18.0, 37.0)
SCANS, RATE = 200, 10.0


def drive(seed: int) -> dict[tuple[str, float], float | None]:
    """By input and offset: the error of what was found, or None if nothing was."""
    scene = PLACES[seed % len(PLACES)](seed)
    route, lidar = scene.route(SCANS, rate=RATE, seed=seed), simulation.Lidar(32, 256)
    tracker, rows = Tracker(Model(scene.map())), []
    tracker.hint(route.poses[0])
    for k, (stamp, pose) in enumerate(zip(route.stamps, route.poses, strict=True)):
        result = tracker.update(scene.scan(pose, lidar, k), stamp)
        if result.accepted and not result.dead_reckoned:
            rows.append([stamp, *as_xyz_xyzw(result.T_target_source)])
    own, errors = clocks.most_excited(np.array(rows)), {}
    inputs = {"reference": route.poses, "odometry": simulation.drifting_odometry(route, seed=seed)}
    for name, poses in inputs.items():
        for size in OFFSETS:
            offset = size * (-1) ** (seed // len(PLACES))
            other = np.column_stack([route.stamps + offset, as_xyz_xyzw(poses)])
            found = clocks.match(own, other, within=2.0 * (name == "reference"))
            errors[name, size] = abs(found.offset - offset) if found and found.offset else None
    return errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drives", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0, help="of the first")
    args = parser.parse_args()
    found = defaultdict(list)
    for seed in range(args.seed, args.seed + args.drives):
        for key, error in drive(seed).items():
            found[key] += [] if error is None else [1000 * error]

    def cell(errors: list[float]) -> str:
        return f"{len(errors)}, within {max(errors):.0f} ms" if errors else "0"

    print(machine())
    print_table(
        (f"Named, of {args.drives}", *(f"{size:g} s" for size in OFFSETS)),
        (
            [name, *(cell(found[name, size]) for size in OFFSETS)]
            for name in ("reference", "odometry")
        ),
    )


if __name__ == "__main__":
    main()
