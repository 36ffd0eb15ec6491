"""Simulated places that are mapped on one day and visited on another, and how trials count."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np

from benchmarks.subject import add_python
from cga_registration.arrays import Array, Points
from cga_registration.evaluation import simulation
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import DOME, NARROW, SURVEY, Lidar, Scene

SENSORS = {
    "16-beam": Lidar(16, 1440, lowest=-15, highest=15),
    "64-beam": Lidar(64),
    "dome": DOME,
    "narrow": NARROW,
}
TOLERANCE = (5.0, 0.5)
"""Degrees and metres, at the sensor, within which a pose is right."""
COUNTS = ["Trials", "Right", "and accepted", "Wrong, accepted", "Median ms", "p95 ms"]
"""The columns of `counts`."""


@dataclass(frozen=True)
class Place:
    """How a scene is made from a seed, and what has changed in it since it was mapped."""

    make: Callable[..., Scene]
    stops: int
    """Scans that its map is fused from."""
    change: str = ""
    """The scene's second seed, if that differs between the two days."""
    people: int = 0

    def map(self, seed: int) -> Array:
        scene = self.make(seed)
        return scene.fused_map(scene.random_poses(self.stops, seed + 1), SURVEY, seed=seed)

    def visited(self, seed: int) -> Scene:
        return self.make(seed, **({self.change: 1} if self.change else {}))

    def scan(self, scene: Scene, pose: Array, lidar: Lidar, seed: int) -> Points:
        return scene.crowded(pose, self.people, seed).scan(pose, lidar, seed)


_ONE_STOREY = partial(simulation.building, storeys=1)
PLACES = {
    "one-storey": Place(_ONE_STOREY, 100),
    "refurnished": Place(_ONE_STOREY, 100, change="furniture"),
    "crowded": Place(_ONE_STOREY, 100, people=12),
    "alike-storeys": Place(partial(simulation.building, storeys=3), 300),
    "twin-storeys": Place(partial(simulation.building, repeat="all"), 200),
    "car-park": Place(simulation.car_park, 200),
    "restocked-warehouse": Place(simulation.warehouse, 150, change="stock"),
    "hilly-street": Place(simulation.hilly_street, 80),
    "plantation": Place(simulation.plantation, 120, change="growth"),
    "solar-field": Place(simulation.solar_field, 100),
}


def arguments(description: str, parts: Sequence[str], trials: int) -> argparse.ArgumentParser:
    """The flags of a benchmark in these places."""
    parser = argparse.ArgumentParser(description=description)
    for flag, names in (("--parts", parts), ("--places", PLACES), ("--sensors", SENSORS)):
        parser.add_argument(flag, nargs="+", default=list(names), choices=list(names))
    parser.add_argument("--trials", type=int, default=trials, help="for each row")
    parser.add_argument("--seed", type=int, default=100)
    add_python(parser)
    return parser


def is_right(T: Array, truth: Array) -> bool:
    return bool(np.less(pose_error(T, truth), TOLERANCE).all())


def counts(records: Sequence[tuple[bool, SimpleNamespace]]) -> list[object]:
    """The COUNTS of outcomes, each with whether its pose is right."""
    found = sum(right and outcome.accepted for right, outcome in records)
    wrong = sum(outcome.accepted and not right for right, outcome in records)
    times = milliseconds([outcome.seconds for _, outcome in records], [50, 95])
    return [len(records), sum(right for right, _ in records), found, wrong, *times]


def milliseconds(seconds: Sequence[float], percentiles: Sequence[float]) -> list[str]:
    """Cells of a table, which are empty without times."""
    return [f"{np.percentile(seconds, p) * 1e3:.1f}" if seconds else "" for p in percentiles]
