"""The trials of `benchmarks.parts`: real depth frames, and simulated tables."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np

from benchmarks import hard_pairs
from benchmarks.common import data_folder
from cga_registration import load_cloud
from cga_registration.arrays import Array
from cga_registration.evaluation.metrics import pose_error
from cga_registration.evaluation.simulation import DepthCamera, tabletop
from cga_registration.evaluation.simulation.mesh import Mesh
from cga_registration.io.clouds import read_geometry
from cga_registration.poses import inverse

FILES = {
    "Bunny": "bun_zipper.ply",
    "Armadillo": "armadillo_libigl.obj",
    "Dragon": "dragon_vrip_res2.ply",
}
SOUGHT = ("Bunny", "Armadillo")
DIAMETER = 0.2
LEAST_VISIBLE = 0.3
"""Of the pixels that the part would fill if it were alone and wholly in the frame."""
DEGREES, SHIFT = 5.0, 0.05
"""A pose is right within these degrees, and this share of the diameter at the part's centre."""


@dataclass(frozen=True)
class PartTrial:
    """A frame, the part that is looked for, and the true `T_part_camera` if it is there."""

    name: str
    scene: Array
    model: Array
    diameter: float
    truth: Array | None
    visible: float = 1.0
    listed: dict | None = None
    """The entry of hard_pairs.json, for a real frame."""

    def is_right(self, T: Array) -> bool:
        if self.listed is not None:
            return hard_pairs.is_right(T, self.listed, self.scene, self.model)
        if self.truth is None:
            return False
        error = pose_error(inverse(T), inverse(self.truth), self.model.mean(axis=0))
        return bool(np.less(error, (DEGREES, SHIFT * self.diameter)).all())


def real(absent: bool = False) -> Iterator[PartTrial]:
    """The 15 part trials. With `absent`, each part in the frames of the other data set."""
    listed = json.loads((data_folder() / "hard_pairs.json").read_text())
    pairs = [pair for pair in listed if pair["kind"] == "part"]
    for pair in pairs:
        model, size, truth = _cloud(pair["target"]), pair["diameter"], pair["T_target_source"]
        if not absent:
            scene = _cloud(pair["source"])
            yield PartTrial(pair["target"], scene, model, size, np.array(truth), listed=pair)
        elif pair["group"] == "part in scene":
            others = {it["source"] for it in pairs if it["name"][:3] != pair["name"][:3]}
            for name in sorted(others):
                yield PartTrial(pair["target"], _cloud(name), model, size, None)


def simulated(first_seed: int, absent: bool = False) -> Iterator[PartTrial]:
    """Endless tables with clutter and the Stanford models, in which each is sought in turn."""
    camera, wide = DepthCamera(), DepthCamera(320, 240, 575 / 4)
    for seed in count(first_seed):
        name = SOUGHT[seed % 2]
        mesh, model = stanford(name)
        others = [stanford(other)[0] for other in FILES if other != name]
        things = tabletop(others if absent else [mesh, *others], seed)
        depths, labels = camera.render(things)
        if absent:
            yield PartTrial(name, camera.measure(depths, seed), model, DIAMETER, None, 0.0)
            continue
        visible = (labels == 0).sum() / (16 * (wide.render(things[:1])[1] == 0).sum())
        if visible >= LEAST_VISIBLE:
            scene = camera.measure(depths, seed)
            yield PartTrial(name, scene, model, DIAMETER, inverse(things[0][1]), visible)


@cache
def stanford(name: str) -> tuple[Mesh, Array]:
    """The mesh and the model's points, centred and scaled to the diameter."""
    from scipy.spatial import ConvexHull
    from scipy.spatial.distance import pdist

    geometry = read_geometry(data_folder() / "stanford" / FILES[name])
    points, centre = geometry.points, geometry.points.mean(axis=0)
    scale = DIAMETER / pdist(points[ConvexHull(points).vertices]).max()
    faces = np.array(geometry.corners, np.int64).reshape(-1, 3)
    mesh = Mesh.from_faces((points - centre) * scale, faces)
    return mesh, (geometry.surface_points() - centre) * scale


@cache
def _cloud(name: str) -> Array:
    return load_cloud(data_folder() / name)
