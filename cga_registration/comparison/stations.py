"""The scans of a survey, each in the frame of its own scanner."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.errors import FormatError
from cga_registration.evaluation.replay.plan import Plan
from cga_registration.evaluation.replay.scans import Recording, Scan
from cga_registration.io.bags import is_bag
from cga_registration.io.clouds import read_file
from cga_registration.io.files import naming
from cga_registration.registration.inputs import usable
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.target import Target
from cga_registration.registration.verdict.beams import MOST_HIDDEN

SAMPLE = 16_000
"""Returns of each station that are kept, to refine its pose with."""
PROBES = 600
"""Surfels whose beams are traced, to see whether a scan is a single view."""
LONGEST_RANGE = 5000.0
"""Metres, of any scanner."""


@dataclass(eq=False)
class Station:
    """One scan, and what is known of its pose."""

    index: int
    name: str
    stamp: float
    sample: Array
    """(N, 3) float32."""
    pose: Array | None = None
    placed_by: str = ""
    """search, beams, neighbours or given. Empty if it has no pose."""
    reason: str = ""
    """Why it has none."""
    candidates: tuple[Array, ...] = ()


class Scans:
    """A folder of clouds, a bag or one cloud. They are read one at a time, and more than once."""

    def __init__(
        self, path: Path, topic: str, stride: int, config: Config, others: list[Path]
    ) -> None:
        """`others` are the model and the poses, which may lie among the scans."""
        self._path, self._config, self._recording = path, config, None
        if is_bag(path):
            plan = Plan(path, others[0], config, topic, stride=stride)
            self._recording = Recording(plan, exclude=others)
        self.count = self._recording.count(self._recording.topic) if self._recording else 1

    @property
    def warnings(self) -> list[str]:
        """On what has been read."""
        recording = self._recording
        damage = recording and recording.damage
        return [f"The bag is truncated or damaged ({damage})."] if damage else []

    def __iter__(self) -> Iterator[tuple[Scan, Array]]:
        """Each scan, with its valid points within the ranges of the settings."""
        for scan in self._recording.scans() if self._recording else [self._single()]:
            points = np.asarray(scan.points[usable(scan.points)], float)
            ranges, config = np.linalg.norm(points, axis=1), self._config
            near = ranges <= (config.max_range or np.inf)
            yield scan, points[near & (ranges >= max(config.min_range, 1e-6))]

    def _single(self) -> Scan:
        geometry = read_file(self._path, self._config.max_cloud_points)
        with naming(self._path):
            if geometry.faces:
                raise FormatError("it is a mesh, and no scan; give the scans first, then the model")
            return Scan(0, self._path.name, 0.0, 0.0, points=geometry.in_one_unit(geometry.points))


def station_of(scan: Scan, points: Array) -> Station:
    """With no pose yet."""
    name = scan.origin if not scan.frame_id else f"{scan.origin} {scan.index}"
    return Station(scan.index, name, scan.stamp, sampled(points, SAMPLE).astype(np.float32))


def is_single_view(sample: Array) -> bool:
    """Whether (N, 3) points can have been seen from their origin: few lie behind others."""
    if len(sample) < PROBES:
        return True
    target = Target(Cloud(sample, "source"), Config(threads=1))
    surface, sensor = target.pyramid.surface(target.usable_level(0)), -target.pyramid.origin
    if np.linalg.norm(sensor) > LONGEST_RANGE:
        return False
    hidden = kernels.blocked(surface, surface.surfels(PROBES), sensor, np.eye(4)[None], 1)
    return bool(hidden.mean() < MOST_HIDDEN)


def sampled(points: Array, most: int) -> Array:
    """At random, the same each time, since every nth point of a scan can be a single ring."""
    if len(points) <= most:
        return points
    return points[np.sort(np.random.default_rng(0).choice(len(points), most, replace=False))]
