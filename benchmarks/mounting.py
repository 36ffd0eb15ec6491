"""The fused mounting between two LiDARs, on simulated drives and on one real pair."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.common import data_folder, print_table
from cga_registration import Config
from cga_registration.arrays import Array
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import pose_error
from cga_registration.io.trajectories import pose_matrix
from cga_registration.streams.live_pairs import LivePairs
from cga_registration.streams.mounting import Mounting, MountingEstimator
from cga_registration.streams.pair_motion import Cloud, Motions
from cga_registration.streams.timeline import Timeline, as_xyz_xyzw

RATE, STEPS = 50, 5
"""Poses a second along the route, and poses from one scan to the next."""
PLACES = {"street": simulation.street, "building": simulation.building, "room": simulation.room}
SENSORS = {
    "dome": simulation.DOME,
    "32-beam": simulation.Lidar(32, 1024),
    "16-beam": simulation.Lidar(16, 1024, -15, 15),
}
CASES = {
    "together": (0, ""),
    "target's odometry": (2, "target"),
    "source's odometry": (2, "source"),
    "no odometry": (2, ""),
}
"""Steps by which the source is stamped after the target, and the frame that has odometry."""


def random_mounting(rng: np.random.Generator, reach: float) -> Array:
    """Any heading, a tilt of up to 10°, and up to `reach` metres away."""
    angles = rng.uniform([-10, -10, -180], [10, 10, 180])
    place = rng.uniform([-reach, -reach / 2, 0], [reach, reach / 2, 0.3])
    return pose_matrix(place, Rotation.from_euler("xyz", angles, degrees=True).as_quat())


def drive(
    place: str, sensor: str, case: str, clouds: str, pairs: int, seed: int
) -> tuple[Mounting | None, Array]:
    """The fused mounting and the true one."""
    scene, lidar, (lag, carried) = PLACES[place](seed), SENSORS[sensor], CASES[case]
    truth = random_mounting(np.random.default_rng(seed), 1.2 if place == "street" else 0.3)
    route = scene.route(STEPS * (pairs + 2), rate=RATE, seed=seed)
    wheels = Timeline(
        np.c_[route.stamps, as_xyz_xyzw(simulation.drifting_odometry(route, seed=seed))]
    )
    mountings = {"target": np.eye(4), "source": truth}

    def odometry(frame: str, stamp: float) -> Array | None:
        pose = wheels.at(stamp, 1.0) if frame == carried else None
        return None if pose is None else pose @ mountings[frame]

    def cloud(frame: str, k: int) -> Cloud:
        noise = 2 * k + (frame == "source")
        start, end = route.poses[[k, k + STEPS]] @ mountings[frame]
        sweep = scene.sweep(start, lidar, noise, end if clouds == "skewed" else None)
        times = None if clouds == "instant" else sweep.times[sweep.returned]
        return Cloud(sweep.points[sweep.returned], route.stamps[k], times)

    live, fused = LivePairs(), MountingEstimator("target", "source")
    for k in range(0, STEPS * pairs, STEPS):
        source, target = cloud("source", k + lag), cloud("target", k)
        motions = Motions.between(odometry, ("source", "target"), source, target)
        result = live.register(source, target, Config(), motions)
        if result.accepted:
            fused.add(result.T_target_source, result.covariance)
    return fused.estimate(), truth


def rows(args: argparse.Namespace) -> Iterator[list[object]]:
    for place in args.places:
        for sensor in args.sensors:
            for case in args.cases:
                seeds = range(args.seed, args.seed + args.drives)
                runs = [drive(place, sensor, case, args.clouds, args.pairs, seed) for seed in seeds]
                found = [(mounting, truth) for mounting, truth in runs if mounting]
                errors = [pose_error(m.T_target_source, truth) for m, truth in found]
                degrees, metres = (
                    np.max(errors, axis=0) if len(found) == len(runs) else [np.nan] * 2
                )
                yield [
                    *(place, sensor, case),
                    f"{sum(m.pairs for m, _ in found)} of {args.pairs * args.drives}",
                    f"{sum(m.constant for m, _ in found)} of {args.drives}",
                    f"{1000 * metres:.1f} mm, {degrees:.3f}°",
                    f"{1000 * np.median([m.spread_m for m, _ in found]):.0f} mm",
                ]


def real_pair() -> str:
    folder = data_folder() / "two_lidars"
    source, target = (Cloud(np.load(folder / f"{name}.npy")[:, :3], 0.0) for name in ("down", "up"))
    result = LivePairs().register(source, target, Config(), Motions())
    degrees, metres = pose_error(result.T_target_source, np.loadtxt(folder / "T_up_down.txt"))
    error = f"{100 * metres:.1f} cm and {degrees:.2f}°"
    return f"Real pair: {result.status}, {error} from the published mounting"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--places", nargs="*", default=["street", "building"], choices=PLACES)
    parser.add_argument("--sensors", nargs="+", default=["dome", "32-beam"], choices=SENSORS)
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument(
        "--clouds",
        default="instant",
        choices=("instant", "skewed", "deskewed"),
        help="skewed are taken over 0.1 s of motion. deskewed are not, but have the same times.",
    )
    parser.add_argument("--pairs", type=int, default=100)
    parser.add_argument("--drives", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--real", action="store_true", help="Also register the real pair.")
    args = parser.parse_args()
    header = ["Place", "Sensors", "Case", "Accepted", "Constant", "Worst error", "Median spread"]
    print_table(header, rows(args))
    if args.real:
        print(f"\n{real_pair()}")


if __name__ == "__main__":
    main()
