"""What the demo aligns: a model, and an endless series of scans with their true poses."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cga_registration.arrays import Array, Points
from cga_registration.errors import CloudError
from cga_registration.evaluation.metrics import random_pose
from cga_registration.evaluation.simulation import Lidar, street
from cga_registration.io import load_model
from cga_registration.registration.inputs import usable

MAP_SPACING = 0.3
"""Metres between the points of the street's map, as in a usual SLAM map."""
KEPT = 0.7
"""Share of a file's points in each moved copy, so that no copy equals the model."""


class Subject(NamedTuple):
    """A model and its scans."""

    description: str
    model: Points
    scans: Iterator[tuple[Points, Array]]
    """Each with its true T_map_sensor."""


def simulated_street(seed: int) -> Subject:
    """Scans of a 64-beam LiDAR anywhere in a generated street, with any heading."""
    scene = street(seed)
    model = scene.map(MAP_SPACING)

    def scans() -> Iterator[tuple[Points, Array]]:
        for number in itertools.count(seed):
            pose = scene.random_poses(1, number)[0]
            yield scene.scan(pose, Lidar(), number), pose

    text = f"64-beam scans from random places in a simulated street of {len(model):,} points"
    return Subject(text, model, scans())


def moved_copies(path: Path, seed: int) -> Subject:
    """Random subsets of a file's points, turned any way and shifted by up to the cloud's size."""
    model = load_model(path)
    model = model[usable(model)]
    if not len(model):
        raise CloudError(f"{path} has no point other than (0, 0, 0)")
    centre, size = model.mean(axis=0), float(np.linalg.norm(model.std(axis=0)))
    rng = np.random.default_rng(seed)

    def scans() -> Iterator[tuple[Points, Array]]:
        while True:
            pose = random_pose(rng, 2 * size)
            pose[:3, 3] += centre
            yield (model[rng.random(len(model)) < KEPT] - pose[:3, 3]) @ pose[:3, :3], pose

    return Subject(f"moved subsets of the {len(model):,} points of {path.name}", model, scans())
