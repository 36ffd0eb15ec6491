"""Real pairs in seeded random poses, and what counts as right on them."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.common import data_folder
from cga_registration import load_cloud
from cga_registration.arrays import Array, Points
from cga_registration.evaluation.metrics import pose_error, random_pose
from cga_registration.poses import inverse, moved

TOLERANCES = {"lidar": (5.0, 2.0), "range": (5.0, 0.01), "indoor": (15.0, 0.3)}
"""Degrees and metres, at the source's centroid, within which a pose is right."""


@dataclass(frozen=True)
class Trial:
    """Two clouds and the true pose, which is None when there is none to be found."""

    name: str
    kind: str
    source: Points
    target: Points
    truth: Array | None

    def posed(self, seed: int) -> Trial:
        """The same trial with the source turned at random, and shifted by up to its own size."""
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode())])
        pose = random_pose(rng, float(np.ptp(self.source, axis=0).max()))
        truth = None if self.truth is None else self.truth @ inverse(pose)
        return Trial(self.name, self.kind, moved(pose, self.source), self.target, truth)

    def error(self, T: Array) -> tuple[float, float]:
        """Degrees and metres."""
        if self.truth is None:
            return np.inf, np.inf
        return pose_error(T, self.truth, self.source.mean(axis=0, dtype=np.float64))

    def is_right(self, T: Array) -> bool:
        """Whether `T` is within this kind's tolerance."""
        return bool(np.less(self.error(T), TOLERANCES[self.kind]).all())


def real_pairs() -> Iterator[Trial]:
    """The pairs of pairs.json, as stored."""
    listing = json.loads((data_folder() / "pairs.json").read_text())
    for pair in listing["pairs"] if isinstance(listing, dict) else listing:
        source, target = _cloud(pair["source"]), _cloud(pair["target"])
        yield Trial(pair["name"], pair["kind"], source, target, np.array(pair["T_target_source"]))


@cache
def _cloud(name: str) -> Array:
    points = load_cloud(data_folder() / name)
    return points[points.any(axis=1)]
