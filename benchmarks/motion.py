"""Tracking a sensor that moves roughly, beside rko-lio with small_gicp. Both use two threads."""

from __future__ import annotations

import argparse
import resource
from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from benchmarks.common import machine, print_table
from benchmarks.lio_peer import LioPeer
from benchmarks.places import PLACES, SENSORS, TOLERANCE
from cga_registration import Config, Model, Tracker
from cga_registration.arrays import Array
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import Imu, Trip
from cga_registration.evaluation.simulation.gaits import Gait
from cga_registration.evaluation.simulation.trip import Scan

THREADS = 2
Rows = Iterator[list[object]]


@dataclass(frozen=True)
class Case:
    """How the sensor moves, and what the tracker is given besides its scans and their times."""

    gait: Gait
    imu: bool = True
    wheels: bool = False
    rest: float = 1.0
    delay: float = 0.0
    skew: bool = True


CASES = {
    "Trotting": Case(simulation.TROTTING),
    "Handheld": Case(simulation.HANDHELD),
    "Trotting from the first scan": Case(simulation.TROTTING, rest=0.0),
    "Trotting, the IMU 20 ms late": Case(simulation.TROTTING, delay=0.02),
    "Weaving, with wheels and no IMU": Case(simulation.WEAVING, imu=False, wheels=True),
    "Weaving, the LiDAR alone": Case(simulation.WEAVING, imu=False),
    "Weaving, deskewed by the driver": Case(simulation.WEAVING, imu=False, skew=False),
}


def ours(model: Model, trip: Trip, scans: list[Scan], case: Case) -> Array:
    """Rows of seconds, degrees and metres. A scan with no pose has no error."""
    tracker, rows = Tracker(model), []
    odometry = simulation.drifting_odometry(trip.route, seed=trip.seed)
    tracker.hint(scans[0].pose)
    for scan, wheels in zip(scans, odometry, strict=False):
        start = perf_counter()
        if case.imu:
            tracker.add_imu(scan.imu, trip.imu.mounting)
        aids = {"odometry": wheels} if case.wheels else {}
        result = tracker.update(scan.points, scan.stamp, scan.times, **aids)
        seconds, error = perf_counter() - start, pose_error(result.T_target_source, scan.pose)
        rows.append((seconds, *(error if result.accepted else (np.nan, np.nan))))
    return np.array(rows)


def theirs(peer: LioPeer, trip: Trip, scans: list[Scan]) -> Array:
    """The same, scored at the end of each scan."""
    peer.start(scans[0].pose, trip.imu.mounting)
    rows = []
    for scan in scans:
        start = perf_counter()
        pose, seconds = peer.update(scan), perf_counter() - start
        truth = trip.trajectory(np.array([scan.stamp + scan.times.max()]))[0]
        rows.append((seconds, *pose_error(pose, truth)))
    return np.array(rows)


def drives(args: argparse.Namespace, case: Case, sensors: list[str]) -> tuple[Array, Array]:
    """Our rows and the peer's, in every place. The first scan of each drive is not timed."""
    own, other = [], []
    for name in args.places:
        scene, model, peer = _prepared(name, args.seed)
        for sensor in sensors:
            imu, lidar = replace(Imu(), rate=100.0, delay=case.delay), SENSORS[sensor]
            trip = Trip.through(
                scene, args.scans, case.gait, lidar, imu, rest=case.rest, seed=args.seed
            )
            scans = [trip.scan(k, case.skew) for k in range(args.scans)]
            own.append(ours(model, trip, scans, case))
            other.append(theirs(peer, trip, scans) if case.imu else np.full((1, 3), np.nan))
            own[-1][0, 0] = other[-1][0, 0] = np.nan
    return np.vstack(own), np.vstack(other)


_PREPARED: dict[str, tuple[simulation.Scene, Model, LioPeer]] = {}


def _prepared(name: str, seed: int) -> tuple[simulation.Scene, Model, LioPeer]:
    if name not in _PREPARED:
        points = PLACES[name].map(seed)
        model = Model(points, Config(threads=THREADS))
        _PREPARED[name] = PLACES[name].visited(seed), model, LioPeer(points, THREADS)
    return _PREPARED[name]


def accuracy(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for name, case in CASES.items():
            own, peer = drives(args, case, ["16-beam", "dome"])
            right = (own[:, 1:] < TOLERANCE).all(axis=1)
            wrong = np.count_nonzero(np.isfinite(own[:, 1]) & ~right)
            posed = f"{np.count_nonzero(right)} of {len(own)}"
            yield [name, posed, wrong, _error(own[right]), _error(peer) if case.imu else ""]

    print_table(["Motion", "Posed", "Wrong, accepted", "Mean error", "The peer's"], rows())


def speed(args: argparse.Namespace) -> None:
    def rows() -> Rows:
        for sensor in ("16-beam", "dome", "64-beam"):
            own, peer = (np.nanmean(it[:, 0]) for it in drives(args, CASES["Trotting"], [sensor]))
            yield [sensor, f"{1e3 * own:.1f}", f"{1e3 * peer:.1f}", f"{peer / own:.1f}"]

    print_table(["Trotting", "Mean ms", "The peer's", "Ratio"], rows())


def memory(args: argparse.Namespace) -> None:
    """A long drive through a town, with an IMU."""
    scene, count = simulation.street(args.seed), round(600 * args.minutes)
    trip = Trip.through(scene, count, lidar=simulation.Lidar(16, 360, -15, 15), seed=args.seed)
    tracker = Tracker(Model(scene.map(), Config(threads=THREADS)))

    def rows() -> Rows:
        posed = 0
        for k, scan in enumerate(trip, 1):
            tracker.add_imu(scan.imu, trip.imu.mounting)
            result = tracker.update(scan.points, scan.stamp, scan.times)
            error = pose_error(result.T_target_source, scan.pose)
            posed += result.accepted and np.less(error, TOLERANCE).all()
            if k % (count // 6) == 0:
                peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
                yield [f"{k / 600:.0f}", f"{posed} of {k}", f"{peak:.0f}"]

    print_table(["Minutes", "Posed", "Peak MB"], rows())


def _error(rows: Array) -> str:
    _, degrees, metres = np.nanmean(rows, axis=0)
    return f"{100 * metres:.1f} cm, {degrees:.2f}°"


def main() -> None:
    parts = {"accuracy": accuracy, "speed": speed, "memory": memory}
    places = ["one-storey", "refurnished", "restocked-warehouse"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=["accuracy", "speed"], choices=list(parts))
    parser.add_argument("--places", nargs="+", default=places, choices=list(PLACES))
    parser.add_argument("--scans", type=int, default=150)
    parser.add_argument("--minutes", type=float, default=60.0, help="of the drive for memory")
    parser.add_argument("--seed", type=int, default=100)
    args = parser.parse_args()
    print(machine())
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()
