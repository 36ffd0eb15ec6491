"""How often the vertical of a map is found, and whether a level map is ever taken for a tilted one.

Maps are fused from scans along the floor, about their first sensor pose, and get a random heading.
"""

from __future__ import annotations

import argparse
from collections import Counter, defaultdict

import numpy as np

from benchmarks.common import machine, print_table
from cga_registration import Config
from cga_registration.evaluation.simulation import SURVEY
from cga_registration.evaluation.simulation.drive import SCENES
from cga_registration.poses import rotation_of
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target

PLACES = ("street", "hilly_street", "room", "building", "car_park", "warehouse")
LEVEL = {
    "Level": (-np.inf, np.inf),
    "Level, no floor": (0.2, np.inf),
    "Level, cut to 0.2 to 2.2 m": (0.2, 2.2),
}
"""The heights that are kept."""
TILTS = {"Tilted by 8°": 8, "Tilted by 20°": 20, "Tilted by 40°": 40, "y up": -90, "Inverted": 180}
RIGHT = np.cos(np.radians(2))
OUTCOMES = ("Within 2°", "Left at +z", "Otherwise wrong")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[100, 101, 102, 103, 104])
    args = parser.parse_args()
    print(machine())
    counts = defaultdict(Counter)
    for name, seed in ((name, seed) for name in PLACES for seed in args.seeds):
        scene, rng = SCENES[name](seed), np.random.default_rng(seed)
        poses = scene.random_poses(30, seed)
        points = scene.fused_map(poses, SURVEY, seed=seed) - poses[0, :3, 3]
        heights = points[:, 2] + scene.ways.height
        cases = {k: (points[(heights > a) & (heights < b)], 0) for k, (a, b) in LEVEL.items()}
        for case, (kept, degrees) in (cases | {k: (points, v) for k, v in TILTS.items()}).items():
            heading = rotation_of(np.array([0, 0, rng.uniform(0, 2 * np.pi)]))
            R = rotation_of(np.radians([degrees, 0, 0])) @ heading
            found = Target(Cloud(kept @ R.T, "target"), Config()).vertical
            right = found @ R[:, 2] > RIGHT
            counts[case][OUTCOMES[0 if right else 1 if found[2] == 1 else 2]] += 1
    rows = ([case, *(count[name] for name in OUTCOMES)] for case, count in counts.items())
    print_table(["Map", *OUTCOMES], rows)


if __name__ == "__main__":
    main()
