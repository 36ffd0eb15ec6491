"""What is kept about a target between registrations."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.frontier import frontier_share
from cga_registration.registration.surfaces.pyramid import Pyramid
from cga_registration.registration.surfaces.surfels import has_normal
from cga_registration.registration.surfaces.vertical import GIVEN, find_vertical

INDEXED_SETTINGS = ("voxel_size",)
"""The settings that a prepared target depends on."""
VOXELS_PER_SCALE = 4
"""Poses are refined on voxels of a quarter of the cloud's scale: about 8,000 for a scan."""
MAP_POINTS = 400_000
"""A larger target is taken for a map, whose own scale says nothing about its queries'."""
NEAR_ORIGIN = 4.0
"""A map within this many of its own radii from the origin loses nothing that matters in float32."""
MOST_VOXELS_PER_POINT = 0.8
"""With more, the voxels are finer than the spacing of the points."""
LEAST_PLANAR_SHARE = 0.4
"""The share of a usable level's voxels that must have a tangent plane."""
FINEST_PREPARED = 1.0
"""Levels are prepared while their voxels would be fewer than this share of the points."""
THICKEST_SURFACE = 0.55
"""Voxels. A thicker surfel is part of a volume, which is what noise makes of a surface."""
NOISY = 0.42
"""Voxels. A cloud whose median surfel is thicker is better compared as a density, if it can be."""
LEAST_VOXELS = 150
"""Too few for their planes to mean anything."""


class Target:
    """A target cloud and its pyramid."""

    def __init__(self, cloud: Cloud, config: Config, pyramid: Pyramid | None = None) -> None:
        self.cloud = cloud
        self.config = config
        self._bounds: dict[int, Array] = {}
        self._frontiers: dict[int, float] = {}
        if pyramid is not None:
            self.pyramid = pyramid

    @cached_property
    def pyramid(self) -> Pyramid:
        """The cloud's voxels. Level 0 is `voxel_size`, or suits a source like this cloud."""
        return Pyramid(self.cloud, *unit_and_base(self.cloud, self.config), self.config.threads)

    @property
    def vertical(self) -> Array:
        """The unit vector against gravity: exactly +z, unless the cloud is clearly tilted."""
        if self.config.target_up != "auto":
            return GIVEN[self.config.target_up]
        pyramid = self.pyramid

        def find() -> Array:
            level = self.usable_level(min(pyramid.base, -1))
            return find_vertical(pyramid.surface(level), -pyramid.origin)

        stored = pyramid.part("vertical by gravity", 0, find)
        is_unit = np.shape(stored) == (3,) and abs(math.hypot(*stored) - 1) < 1e-6
        return stored if is_unit else find()  # an index file may hold anything

    def bounds(self, level: int) -> Array:
        """(2, 3) corners, in the pyramid's frame, for work on a level."""
        if level not in self._bounds:
            points = self.pyramid.points(level + 2)
            self._bounds[level] = np.array([points.min(axis=0), points.max(axis=0)], float)
        return self._bounds[level]

    def frontier(self, level: int) -> float:
        """The share of the outline where the place may go on, for work on a level."""
        if level not in self._frontiers:
            self._frontiers[level] = frontier_share(self.pyramid, level + 1, self.vertical)
        return self._frontiers[level]

    def likely_levels(self) -> range:
        """The levels that queries are likely to need."""
        finest = self.usable_level(0)
        while self._is_worth_preparing(finest - 1):
            finest -= 1
        return range(finest, max(finest, 0) + 3)

    def _is_worth_preparing(self, level: int) -> bool:
        if self.config.voxel_size:
            return False
        # Surfaces have four times the voxels on each finer level, until the points run out.
        expected = 4 * self.pyramid.size(level + 1)
        return expected < FINEST_PREPARED * self.pyramid.count and self.shows_surfaces(level)

    def thinned(self, most: int, finest: bool = False) -> Array:
        """At most this many centroids, in the cloud's own frame. `finest` comes nearest to that."""
        level = self.likely_levels()[0] if finest else self.usable_level(-1)
        while self.pyramid.size(level) > most:
            level += 1
        return self.pyramid.points(level) + self.pyramid.origin

    def natural_level(self, source: Cloud) -> float:
        """The level, unrounded, that suits the smaller of this cloud and a source."""
        return math.log2(min(source.scale, self.cloud.scale) / VOXELS_PER_SCALE / self.pyramid.unit)

    def usable_level(self, wanted: int) -> int:
        """The first level from `wanted` up that shows surfaces, or else the last worth trying."""
        level = 0
        if self.config.voxel_size:
            return level
        while level > wanted and self._is_dense(level):  # never builds levels far below the spacing
            level -= 1
        while not self.shows_surfaces(level) and self.pyramid.size(level + 1) > LEAST_VOXELS:
            level += 1
        return level

    def shows_surfaces(self, level: int) -> bool:
        """Whether a level is coarser than both the spacing of the points and their noise."""

        def judge() -> NDArray[np.bool_]:
            return np.array(self._is_dense(level) and self._is_planar(level))

        return bool(self.pyramid.part("shows surfaces", level, judge))

    def _is_dense(self, level: int) -> bool:
        return self.pyramid.size(level) <= MOST_VOXELS_PER_POINT * self.pyramid.count

    def _is_planar(self, level: int) -> bool:
        surfels = self.pyramid.surface(level).surfels(500)
        planar = has_normal(surfels) & (surfels[:, 6] < THICKEST_SURFACE)
        return float(planar.mean()) >= LEAST_PLANAR_SHARE


def agree(first: Config, second: Config) -> bool:
    """Whether one prepared target serves both."""
    return all(getattr(first, name) == getattr(second, name) for name in INDEXED_SETTINGS)


def unit_and_base(cloud: Cloud, config: Config) -> tuple[float, int]:
    """The voxel size of a target's level 0, and the level that is made first."""
    unit, excess = cloud.scale / VOXELS_PER_SCALE, len(cloud.points) / MAP_POINTS
    if config.voxel_size or excess <= 1:
        return config.voxel_size or unit, 0
    return 2.0 ** round(math.log2(unit)), -round(math.log2(excess) / 2) - 1


def stored_type(cloud: Cloud) -> type[np.floating[Any]]:
    """The type in which a prepared target keeps its points."""
    near = abs(cloud.centre).max() < NEAR_ORIGIN * cloud.radius
    compact = len(cloud.points) > MAP_POINTS and near
    return np.float32 if compact else cloud.points.dtype.type


def is_noisy(pyramid: Pyramid) -> bool:
    """Whether the cloud is blurred by noise on the finest voxels that it fills."""
    level = max(
        pyramid.base, round(math.log2(pyramid.cloud.scale / VOXELS_PER_SCALE / pyramid.unit))
    )
    while pyramid.size(level) > max(MOST_VOXELS_PER_POINT * pyramid.count, 8):
        level += 1
    return float(np.median(pyramid.surface(level).surfels(200)[:, 6])) > NOISY
