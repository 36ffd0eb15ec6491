"""Simulated scans with exact poses: the error, and whether the covariance is honest about it."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from benchmarks.common import machine, print_table
from benchmarks.verdict import LIDARS
from cga_registration import Model, Result, register
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Scene, room, street
from cga_registration.poses import inverse

SCANS_PER_SCENE = 10


def trials(
    make: Callable[[int], Scene], to_map: bool, seeds: range
) -> Iterator[tuple[Result, Array]]:
    """Results with their true poses. Scan pairs lie one second of travel apart."""
    for seed in seeds:
        scene = make(seed)
        model = Model(scene.map()) if to_map else None
        for k in range(SCANS_PER_SCENE):
            lidar, route = LIDARS[k % len(LIDARS)], scene.route(11, seed=k).poses
            scan = scene.scan(route[10], lidar, 2 * k)
            if model:
                yield model.register(scan), route[10]
            else:
                other = scene.scan(route[0], lidar, 2 * k + 1)
                yield register(scan, other), inverse(route[0]) @ route[10]


def mahalanobis(result: Result, truth: Array) -> float:
    """The squared error in units of the reported covariance."""
    T = result.T_target_source
    turn = Rotation.from_matrix(T[:3, :3] @ truth[:3, :3].T).as_rotvec()
    error = np.concatenate([T[:3, 3] - truth[:3, 3], turn])
    return float(error @ np.linalg.solve(result.covariance, error))


def row(name: str, outcomes: Iterator[tuple[Result, Array]]) -> list[str]:
    accepted, degrees, metres, distances = np.array(
        [(r.accepted, *pose_error(r.T_target_source, T), mahalanobis(r, T)) for r, T in outcomes]
    ).T
    return [
        name,
        f"{accepted.sum():.0f} of {len(accepted)}",
        f"{np.median(degrees):.4f}°, {np.median(metres) * 1e3:.1f} mm",
        f"{degrees[accepted > 0].max():.3f}°, {metres[accepted > 0].max() * 1e3:.0f} mm",
        f"{np.mean(distances < chi2.ppf(0.95, 6)):.0%}",
        f"{np.median(distances):.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=100)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.scenes)
    print(machine())
    print_table(
        ["Case", "Accepted", "Median error", "Worst accepted", "In the 95% ellipsoid", "Median χ²"],
        (
            row(f"{name}, scan to {'map' if to_map else 'scan'}", trials(make, to_map, seeds))
            for name, make in (("Street", street), ("Room", room))
            for to_map in (True, False)
        ),
    )


if __name__ == "__main__":
    main()
