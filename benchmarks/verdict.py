"""Pairs that have no one right pose. None may be accepted."""

from __future__ import annotations

import argparse
import itertools
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.common import machine, print_table
from benchmarks.trials import Trial, real_pairs
from cga_registration import register
from cga_registration.arrays import Array, Points
from cga_registration.evaluation.simulation import (
    Lidar,
    Scene,
    city,
    corridor,
    ground,
    room,
    street,
)

Clouds = tuple[Points, Points]
LIDARS = [
    Lidar(64),
    Lidar(16, 1800, -15, 15),
    Lidar(32, 1024, -25, 15),
    Lidar(64, 340, horizontal_fov=120),
]


def scan(scene: Scene, seed: int, step: int = 0) -> Points:
    """One scan from a seeded route, by one of four sensors."""
    pose = scene.route(step + 1, seed=seed).poses[step]
    return scene.scan(pose, LIDARS[seed % len(LIDARS)], 2 * seed + (step > 0))


def real_places(seeds: range) -> Iterator[Clouds]:
    """Real scans from different data sets."""
    pairs = [pair for pair in real_pairs() if pair.kind != "range"]
    mixed = [
        (a.source, b.target)
        for a, b in itertools.product(pairs, pairs)
        if a.name.split("_")[0] != b.name.split("_")[0]
    ]
    order = np.random.default_rng(0).permutation(len(mixed))
    for seed in range(2 * seeds.start, 2 * seeds.stop):
        yield mixed[order[seed % len(mixed)]]


def other_scans(make: Callable[[int], Scene], seeds: range) -> Iterator[Clouds]:
    for seed in seeds:
        yield scan(make(2 * seed), seed), scan(make(2 * seed + 1), seed)


def other_maps(make: Callable[[int], Scene], spacing: float, seeds: range) -> Iterator[Clouds]:
    for seed in seeds:
        yield scan(make(2 * seed), seed), make(2 * seed + 1).map(spacing)


def other_city(seeds: range) -> Iterator[Clouds]:
    """Narrow scans, which have the most look-alikes, in the map of a city built from like parts."""
    scene, points = city(2 * seeds.start, 300.0), city(2 * seeds.start + 1, 300.0).map()
    for seed, pose in zip(seeds, scene.random_poses(len(seeds), seeds.start), strict=True):
        yield scene.scan(pose, Lidar((64, 16)[seed % 2], 340, horizontal_fov=120), seed), points


def featureless(make: Callable[[int], Scene], seeds: range) -> Iterator[Clouds]:
    for seed in seeds:
        scene = make(seed)
        yield scan(scene, seed), scan(scene, seed, step=20)


def shapes(sample: Callable[[np.random.Generator, Array], Array], seeds: range) -> Iterator[Clouds]:
    """Whole, partly cut away, or copied point for point, with noise from none to 3%."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        size, sigma = rng.uniform(0.5, 1.5, 3), (0.0, 0.002, 0.01, 0.03)[seed % 4]
        source, target = sample(rng, size), sample(rng, size)
        source = (source, source[source @ rng.normal(size=3) > -0.3], target)[seed % 3]
        yield (
            source + rng.normal(0, sigma, source.shape),
            target + rng.normal(0, sigma, target.shape),
        )


def sphere(rng: np.random.Generator, size: Array) -> Array:
    points = rng.normal(size=(20_000, 3))
    return size[0] * points / np.linalg.norm(points, axis=1, keepdims=True)


def box(rng: np.random.Generator, size: Array) -> Array:
    points = rng.uniform(-1, 1, (20_000, 3))
    faces = rng.choice(3, len(points), p=1 / size / (1 / size).sum())
    points[np.arange(len(points)), faces] = rng.choice([-1, 1], len(points))
    return points * size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cases", type=int, default=24, help="per kind; twice that for real places"
    )
    parser.add_argument("--first-seed", type=int, default=100)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.cases)
    kinds = {
        "Different real places": real_places(seeds),
        "Different streets, scan to scan": other_scans(street, seeds),
        "Different streets, scan to map": other_maps(street, 0.4, seeds),
        "Different rooms, scan to scan": other_scans(room, seeds),
        "Different rooms, scan to map": other_maps(room, 0.06, seeds),
        "Different cities, 120° scan to map": other_city(seeds),
        "Bare ground": featureless(lambda _: ground(), seeds),
        "Uniform corridor": featureless(corridor, seeds),
        "Sphere": shapes(sphere, seeds),
        "Box": shapes(box, seeds),
    }
    print(machine())
    statuses = ["rejected", "ambiguous", "accepted"]
    counts = ((name, _count(name, cases)) for name, cases in kinds.items())
    print_table(["Case", *statuses], ([name, *(n[s] for s in statuses)] for name, n in counts))


def _count(name: str, cases: Iterator[Clouds]) -> Counter[str]:
    trials = (Trial(name, "", *clouds, None).posed(seed) for seed, clouds in enumerate(cases))
    return Counter(register(trial.source, trial.target).status for trial in trials)


if __name__ == "__main__":
    main()
