"""Mines the poses that a search proposes along drives, right ones and look-alikes, and weighs
them as the tracker does. `benchmarks.likelihood` is fitted to them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from benchmarks.common import data_folder
from benchmarks.places import PLACES, SENSORS
from cga_registration import Config, Model, load_cloud
from cga_registration.arrays import Array, Mask, Points
from cga_registration.io.trajectories import read_trajectory
from cga_registration.localisation.comparison import compare
from cga_registration.localisation.estimate import Estimate
from cga_registration.localisation.history import History
from cga_registration.poses import inverse
from cga_registration.registration.search.guesses import Known
from cga_registration.registration.search.schedule import search
from cga_registration.registration.stopwatch import Stopwatch
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.verdict.hypotheses import Hypotheses
from cga_registration.registration.verdict.outcome import DISTINCT
from cga_registration.registration.verdict.pair import Pair
from cga_registration.registration.verdict.ranking import are_stacked

VIEWS, STEP = 8, 1.8
"""Views of a drive, and the metres between them."""
LISTED = 7
"""Poses that are kept of each search. There is one at the start of a drive, and one half way."""
CONDITIONS = ("whole", "distorted", "holes", "sparse", "rim", *["cut"] * 2, "oblique", "stranger")
"""Of the map or the scans. At the rim, the map is the half in which a drive starts. If it is cut,
straight or obliquely, it is the other half. A stranger's map is that of another place."""
MOUNTS = ("16-beam", "narrow", "dome", "narrow", "64-beam")
HOLES, DISTORTION = 0.08, np.array([0.24, 0.06, 0.02, 0.008, 0.008, 0.024])
"""The share of a map that is cut out, and deviations of the shift and turn during one scan."""
RECORDED = {"drives/garage": 1, "drives/bays": 10, "drives/kitti": 6, "lidar/riverside": 2}
"""Real drives, and the stride at which their scans are taken."""


@dataclass(frozen=True)
class Case:
    """K poses, weighed on one or more views."""

    place: str
    weights: Array
    outliers: Array
    """As `Likelihood` takes them."""
    right: Mask
    stacked: Mask
    """(K, K)."""
    frontier: float


def simulated(name: str, drives: int, seed: int) -> Iterator[Case]:
    """Of this many drives under each condition. Twin storeys also stand for twin wings."""
    place, rng = PLACES[name], np.random.default_rng(seed)
    scene, whole = place.visited(seed), place.map(seed)
    for row, condition in enumerate(CONDITIONS):
        models = [Model(it, Config()) for it in _maps(name, whole, condition, seed, rng)]
        for drive in range(drives // 2 if condition == "stranger" else drives):
            number, storey = (seed << 16) + row * drives + drive, drive % len(scene.levels)
            poses = scene.route(VIEWS, None, scene.ways.speed / STEP, number, storey).poses
            lidar, twist = SENSORS[MOUNTS[drive % len(MOUNTS)]], rng.normal(0, DISTORTION)
            scans = [place.scan(scene, T, lidar, number * VIEWS + k) for k, T in enumerate(poses)]
            if condition == "distorted":
                scans = [_distorted(scan, twist) for scan in scans]
            gaps = [np.linalg.norm(it.points - poses[0, :3, 3], axis=1).min() for it in models]
            model = models[np.argmin(gaps) if condition == "rim" else np.argmax(gaps)]
            for case in _along(name, model, scans, poses):
                yield replace(case, right=case.right & (condition != "stranger"))
                if name == "twin-storeys" and condition != "stranger":
                    yield replace(case, stacked=np.zeros_like(case.stacked))


def recorded() -> Iterator[Case]:
    """Single scans of real drives, in their whole and their half maps."""
    for name, stride in RECORDED.items():
        folder = data_folder() / name
        paths, poses = sorted(folder.glob("scans/*")), read_trajectory(folder / "poses.tum").poses
        for path in sorted(folder.glob("map*.npy")):
            model = Model(load_cloud(path))
            for k in range(1, len(paths), stride):
                yield from _along(name, model, [load_cloud(paths[k])], poses[k : k + 1], 4.0)


def _maps(
    name: str, whole: Array, condition: str, seed: int, rng: np.random.Generator
) -> list[Array]:
    """One map, or two halves."""
    place, points = PLACES[name], whole
    if condition == "sparse":
        return [replace(place, stops=place.stops // 2).map(seed)]
    if condition == "stranger":
        return [place.map(seed + 1000)]
    if condition in ("rim", "cut", "oblique"):
        long, short = whole.T[np.argsort(-np.ptp(whole[:, :2], axis=0))]
        along = long + 0.6 * short * (condition == "oblique")
        return [whole[along < np.median(along)], whole[along >= np.median(along)]]
    while condition == "holes" and len(points) > (1 - HOLES) * len(whole):
        points = points[np.linalg.norm(points - rng.choice(points), axis=1) > rng.uniform(1, 3)]
    return [points]


def _distorted(scan: Points, twist: Array) -> Points:
    """As a moving sensor gives it, if nothing deskews it."""
    phase = np.arctan2(scan[:, 1], scan[:, 0])[:, None] / (2 * np.pi)
    return scan + phase * (twist[:3] + np.cross(twist[3:], scan))


def _along(
    name: str, model: Model, scans: Sequence[Points], poses: Array, tolerance: float = 2.0
) -> Iterator[Case]:
    """A pose is right within `tolerance` voxels. The true poses serve as odometry."""
    first = Pair(Cloud(scans[0], "source"), model._target, model.config)
    pairs = [Pair(Cloud(it, "source"), model._target, model.config, first.level) for it in scans]
    starts, offsets = sorted({0, len(scans) // 2}), []
    for k in starts:
        found = Hypotheses(pairs[k], None, poses[k][2, :3].copy())
        for _ in search(found, Known([]), Stopwatch()):
            pass
        for each in found.ranking()[0][:LISTED]:
            known = (pairs[k].gap(pairs[k].to_local(it @ poses[k]), each.pose) for it in offsets)
            if min(known, default=np.inf) > 2 * DISTINCT:
                offsets.append(pairs[k].to_world(each.pose) @ inverse(poses[k]))
    views = [
        compare(pair, [Estimate(it @ pose, np.zeros((6, 6))) for it in offsets])
        for pair, pose in zip(pairs, poses, strict=True)
    ]
    rows = list(range(len(offsets)))
    for start, count in product(starts, (1, 2, 4, 8)):
        if start + count > len(views) or not views[start + count - 1].fits:
            continue
        history, last = History(), start + count - 1
        for k in range(start, last + 1):
            history.add(pairs[k], poses[k], dict(zip(rows, views[k].outliers, strict=True)))
        pair, local = pairs[last], pairs[last].to_local(views[last].poses)
        kept = np.flatnonzero((pair.apart(local, local) < DISTINCT).argmax(axis=1) == rows)
        right = pair.apart(pair.to_local(poses[last])[None], local[kept])[0] < tolerance
        stacked = np.array([are_stacked(pair, each, local[kept]) for each in local[kept]])
        yield Case(name, *history.counts(kept.tolist()), right, stacked, pair.frontier)
