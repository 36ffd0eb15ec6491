"""What the proposers look up in a target: its regions, and its bricks."""

from __future__ import annotations

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array, Floats
from cga_registration.poses import levelling
from cga_registration.registration.search.ground import without_sheets
from cga_registration.registration.search.regions import RegionIndex, Regions, describe
from cga_registration.registration.search.verticals import map_axis
from cga_registration.registration.surfaces.directions import main_normals
from cga_registration.registration.surfaces.pyramid import Pyramid
from cga_registration.registration.surfaces.target import Target

MOST_KEYPOINTS = 150_000
"""Among more regions than this, the smallest are too alike to be worth indexing unasked."""
MOST_CELLS = 1_500_000
"""The correlative search takes coarser cells if the target fills more than this many."""


def prepare(target: Target) -> None:
    """Build what queries are likely to need, so that the first of them does not wait."""
    pyramid, levels = target.pyramid, target.likely_levels()
    finest, axis = levels[0], map_axis(target)
    for level in levels:
        pyramid.surface(level)
        if level > finest + 1 or (level > finest and pyramid.size(level) < MOST_KEYPOINTS):
            index(pyramid, level)
            groundless_index(pyramid, level, max(level - 2, finest))
        if level == affordable_level(pyramid, level):
            for fine in range(max(level - 1, finest), level + 1):
                bricks(pyramid, level, fine, axis)


def affordable_level(pyramid: Pyramid, level: int) -> int:
    """The first level from this one up on which the correlative search can cover the target."""
    while pyramid.size(level) > MOST_CELLS:
        level += 1
    return level


def bricks(pyramid: Pyramid, level: int, fine: int, vertical: Array) -> kernels.Bricks:
    """The level `fine` as bits, in cells of a level's size, turned so that `vertical` is +z."""

    def build() -> kernels.Bricks:
        return kernels.Bricks(pyramid.surface(fine), levelling(vertical), pyramid.voxel(level))

    return pyramid.part(f"bricks {fine} {vertical.tolist()}", level, build)


def regions(pyramid: Pyramid, level: int) -> Regions:
    """The regions around a level's centroids, made of those of the level below."""
    points, keypoints = pyramid.points(level - 1), pyramid.points(level)
    return describe(points, keypoints, pyramid.voxel(level), pyramid.threads)


def index(pyramid: Pyramid, level: int) -> RegionIndex:
    """A level's regions, ready to be searched."""
    return pyramid.part("index", level, lambda: RegionIndex(regions(pyramid, level)))


def main_normal(pyramid: Pyramid, level: int) -> Floats:
    """The direction that most of the surface faces, with either sign."""
    return pyramid.part("up", level, lambda: main_normals(pyramid.surface(level), 1)[0])


def groundless_regions(pyramid: Pyramid, level: int, fine: int, up: Floats) -> Regions:
    """The same as `regions`, without the sheets that face `up` on the level `fine`."""
    points = without_sheets(pyramid.surface(fine), up, pyramid.threads)
    weights = np.ones(len(points), np.float32)
    body, keypoints = (
        kernels.voxelise(points, (0.0, 0.0, 0.0), pyramid.voxel(k), weights)[0]
        for k in (level - 1, level)
    )
    return describe(body, keypoints, pyramid.voxel(level), pyramid.threads)


def groundless_index(pyramid: Pyramid, level: int, fine: int) -> RegionIndex:
    """The same as `index`, without the ground."""

    def build() -> RegionIndex:
        return RegionIndex(groundless_regions(pyramid, level, fine, main_normal(pyramid, fine)))

    return pyramid.part(f"groundless {fine}", level, build)
