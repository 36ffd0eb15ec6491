"""A tracker along drives: waking anywhere, through a tunnel, and on a real road.

Simulated drives give it the vertical, and run with drifting odometry and without it.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.common import data_folder, machine, print_table
from benchmarks.drive_scores import HEADER, Update, summary
from benchmarks.places import PLACES, SENSORS, Place, arguments
from benchmarks.subject import Subject, subject
from benchmarks.trials import TOLERANCES
from cga_registration import load_cloud
from cga_registration.evaluation import simulation
from cga_registration.evaluation.simulation import Lidar, Route, Scene
from cga_registration.io.trajectories import read_trajectory

RATE = 5.0
"""Scans a second, for a robot that wakes."""
TUNNEL = 400.0
"""Metres. For half of them, the sensor sees neither end."""
TUNNEL_DRIFT = 0.02 * TUNNEL
"""Metres by which a pose in the tunnel may be off, if its covariance admits it."""
ROAD_STRIDES, ROAD_SCANS = (2, 4), 4
"""Keyframes between the scans of a drive on the road, and the most scans of one."""

Rows = Iterator[list[object]]


def follow(
    library: Subject, place: Place, scene: Scene, route: Route, lidar: Lidar, wheels: str, seed: int
) -> Iterator[tuple]:
    """The outcome and the true pose of each scan of a route."""
    odometry = simulation.drifting_odometry(route, seed=seed)
    ups = simulation.noisy_up(route.poses, seed=seed)
    for k, (stamp, pose) in enumerate(zip(route.stamps.tolist(), route.poses, strict=True)):
        scan = place.scan(scene, pose, lidar, (seed << 32) + k)
        aids = {"odometry": odometry[k] if wheels == "with" else None, "up": ups[k]}
        yield library.update(scan, stamp, **aids), pose


def waking(library: Subject, args: argparse.Namespace) -> Rows:
    """The robot starts on each storey in turn, with no hint, and drives `--metres`."""
    totals = defaultdict(list)
    for name in args.places:
        place = PLACES[name]
        scene, seeds = place.visited(args.seed), _seeds(args)
        routes = [_route(scene, args.metres, RATE, s, s % len(scene.levels)) for s in seeds]
        library.load(place.map(args.seed))
        for sensor, wheels in product(args.sensors, args.odometry):
            drives = []
            for route, seed in zip(routes, seeds, strict=True):
                library.wake()
                updates = follow(library, place, scene, route, SENSORS[sensor], wheels, seed)
                drives.append([Update.of(*update) for update in updates])
            totals[wheels] += drives
            yield [name, sensor, wheels, *summary(drives)]
    yield from (["All", "", wheels, *summary(drives)] for wheels, drives in totals.items())


def tunnel(library: Subject, args: argparse.Namespace) -> Rows:
    """From a known pose outside one end to the open road beyond the other."""
    place = Place(lambda seed: simulation.tunnel(seed, TUNNEL), stops=250)
    scene = place.visited(args.seed)
    library.load(place.map(args.seed))
    for sensor, wheels in product(args.sensors, args.odometry):
        drives, lidar = [], SENSORS[sensor]
        for seed in _seeds(args):
            route = _route(scene, TUNNEL + 45, 10.0, seed)
            library.wake(route.poses[0])
            updates = follow(library, place, scene, route, lidar, wheels, seed)
            drives.append([Update.of(*update, drift=TUNNEL_DRIFT) for update in updates])
        yield ["tunnel", sensor, wheels, *summary(drives)]


def road(library: Subject, args: argparse.Namespace) -> Rows:
    """The tracker wakes at each keyframe that the map lacks. The poses are not survey truth."""
    folder = data_folder() / "lidar" / "riverside"
    scans = [load_cloud(path) for path in sorted((folder / "scans").iterdir())]
    truth = read_trajectory(folder / "poses.tum")
    library.load(load_cloud(folder / "map.npy"))
    for stride in ROAD_STRIDES:
        drives = []
        for first in range(0, len(scans), 2)[: args.starts]:
            library.wake()
            chosen = range(first, len(scans), stride)[:ROAD_SCANS]
            updates = [(library.update(scans[k], truth.stamps[k]), truth.poses[k]) for k in chosen]
            drives.append([Update.of(*update, TOLERANCES["lidar"][1]) for update in updates])
        yield [f"riverside, 1 keyframe in {stride}", "real", "without", *summary(drives)]


def _seeds(args: argparse.Namespace) -> list[int]:
    return [(args.seed << 16) + k for k in range(args.trials)]


def _route(scene: Scene, metres: float, rate: float, seed: int, storey: int = 0) -> Route:
    """A drive of this length. Stops and bends never take two thirds of the time."""
    route = scene.route(int(3 * rate * metres / scene.ways.speed) + 2, None, rate, seed, storey)
    steps = np.linalg.norm(np.diff(route.poses[:, :3, 3], axis=0), axis=1)
    count = np.searchsorted(np.cumsum(steps), metres) + 2
    return Route(route.stamps[:count], route.poses[:count])


def main() -> None:
    parts, either = {"waking": waking, "tunnel": tunnel, "road": road}, ["with", "without"]
    parser = arguments(__doc__, list(parts), trials=3)
    parser.add_argument("--odometry", nargs="+", default=either, choices=either)
    parser.add_argument("--metres", type=float, default=30.0, help="of a drive after waking")
    parser.add_argument("--starts", type=int, help="only the first drives on the road")
    args = parser.parse_args()
    with subject(args.python) as library:
        print(machine(), library.describe(), sep="\n")
        for part in args.parts:
            print_table(["Place", "Sensor", "Odometry", *HEADER], parts[part](library, args))


if __name__ == "__main__":
    main()
