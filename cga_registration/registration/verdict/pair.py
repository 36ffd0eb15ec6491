"""A source and a target at the scale where they can be compared."""

from __future__ import annotations

import math
from functools import cached_property

import cga_registration_kernels as kernels
import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Array, Floats
from cga_registration.config import Config
from cga_registration.poses import separations
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.directions import yaw_axis
from cga_registration.registration.surfaces.pyramid import Pyramid
from cga_registration.registration.surfaces.surfels import has_normal
from cga_registration.registration.surfaces.target import Target, is_noisy
from cga_registration.registration.verdict.beams import Beams
from cga_registration.registration.verdict.sample import Sample
from cga_registration.registration.verdict.score import Observations, Score

SMALL_SAMPLE, MEDIUM_SAMPLE = 160, 600
"""Surfels for coarse ICP, and for medium ICP and ranking."""
PARTS = 16
"""The source is summed in this many runs of neighbouring surfels, to see how well they agree."""
FEW_SURFELS = 300
"""Fewer are too few for a verdict on surfaces."""
MAP_SCALE_RATIO = 1.7
"""A cloud this much larger in scale than another has three times its area."""
LEAST_COVERAGE = 1 / 3
"""The `coverage` of a target with one and a half times the source's area."""
CALL = 2000
"""The fixed cost of one step, in look-ups of one surfel."""
OVERHEAD = 0.6
"""A surfel is over a surface if its foot lies within this many voxels of a centroid."""


class Pair:
    """Refines and observes poses. They map the source's local frame to the target's."""

    def __init__(self, source: Cloud, target: Target, config: Config, level: int | None = None):
        self.threads = config.threads
        self.prepared, self.target = target, target.pyramid
        self.natural_level = target.natural_level(source)
        self.in_map = target.cloud.scale > MAP_SCALE_RATIO * source.scale
        """Whether the target is so much larger that it offers many look-alikes."""
        if level is None:
            level = target.usable_level(round(self.natural_level))
        self.level = level
        self.voxel = self.target.voxel(level)
        self.source = Pyramid(source, self.target.unit, level, self.threads)
        self.sample = Sample.of(self.source.surface(level), config.max_points, self.threads)
        self.medium = self.sample.thinned(MEDIUM_SAMPLE)
        self.small = self.medium.thinned(SMALL_SAMPLE)
        self._most_surfels = config.max_points
        self.coverage = max(1 - (source.scale / target.cloud.scale) ** 2, 0.0)
        """From 0 to 1: how likely the target is to contain all that the source sees."""
        # A centroid averages some of the stated noise away, and a median is below a deviation.
        self._least_noise = math.hypot(config.source_sigma, config.target_sigma) / self.voxel / 4
        body = has_normal(self.medium.surfels)  # far outliers would make every turn look large
        points = self.medium.surfels[body if body.any() else slice(None), :3].astype(np.float64)
        self.centre: Array = points.mean(axis=0)
        self.spread: Array = (points - self.centre).T @ (points - self.centre) / len(points)
        self.size: float = math.sqrt(np.trace(self.spread)) or self.voxel
        self.hurried = False
        """Whether a search is spread over a tracker's updates, so that no step may take long."""
        self.work = 0.0
        """What has been spent on this pair, in look-ups of one surfel."""
        self.ordinary_work = 12 * CALL + 8.0 * len(self.sample.surfels)
        """What it takes to sample this source, and to refine and judge one pose of it."""

    @property
    def vertical(self) -> Array:
        """The target's unit vector against gravity."""
        return self.prepared.vertical

    @cached_property
    def has_vertical(self) -> bool:
        """Whether the target is a place whose vertical is known: a large one, or a level one."""
        return self.in_map or yaw_axis(self.target)[2] == 1

    @cached_property
    def is_view_in_map(self) -> bool:
        """Whether the source is one view, and the target a map and not just another view."""
        if not (self.coverage > LEAST_COVERAGE and self.beams.is_view and self.has_vertical):
            return False
        if self.source.cloud.is_slice:  # the likelihood is fitted to 3D scans
            return False
        probes = self.target.surface(self.level).surfels(SMALL_SAMPLE)
        return self.in_map or not Beams(self.target, self.level, probes).is_view

    @property
    def frontier(self) -> float:
        """The share of the target's outline where the place may go on."""
        return self.prepared.frontier(self.level)

    @cached_property
    def beams(self) -> Beams:
        """The beams from the source's origin."""
        return Beams(self.source, self.level, self.small.surfels)

    def shows_surfaces(self) -> bool:
        """Whether both clouds are dense enough, and have little enough noise, to show surfaces."""
        if len(self.sample.surfels) < min(FEW_SURFELS, self._most_surfels):
            return False
        return not (is_noisy(self.source) or is_noisy(self.target))

    def to_local(self, T: Array) -> Array:
        """From (..., 4, 4) poses between the clouds as given."""
        local = T.copy()
        local[..., :3, 3] += T[..., :3, :3] @ self.source.origin - self.target.origin
        return local

    def to_world(self, local: Array) -> Array:
        """The reverse of `to_local`."""
        T = local.copy()
        T[..., :3, 3] -= local[..., :3, :3] @ self.source.origin - self.target.origin
        return T

    def apart(self, first: Array, second: Array) -> Array:
        """(A, B) distances, in voxels, between the source's images under two stacks of poses."""
        return separations(first, second, self.centre, self.spread) / self.voxel

    def gap(self, first: Array, second: Array) -> float:
        """The same for two poses."""
        return float(self.apart(first[None], second[None])[0, 0])

    def coarse_icp(self, poses: Array, levels: int = 1) -> Array:
        """Refine (K, 4, 4) poses that are up to 2 ** (levels + 1) voxels off, on coarser levels."""
        for level in range(self.level + levels, self.level, -1):
            surface, surfels = self.target.surface(level), self.small.surfels
            self.work += CALL + 5 * len(poses) * len(surfels)
            poses = kernels.refine(surface, surfels, poses, 7, 0.5, 0.05, self.threads)[0]
        return poses

    def medium_icp(self, poses: Array, sample: Sample | None = None) -> Array:
        """Refine poses that are up to two voxels off, with the medium sample or another."""
        surface, surfels = self.target.surface(self.level), (sample or self.medium).surfels
        self.work += CALL + 5 * len(poses) * len(surfels)
        return kernels.refine(surface, surfels, poses, 8, 0.4, 0.03, self.threads)[0]

    def fine_icp(self, poses: Array) -> tuple[Array, Array]:
        """Refine close poses with every surfel. Also returns (K, P, 6, 7): the information and the
        gradient that each part of the source gives."""
        surface, surfels = self.target.surface(self.level), self.sample.surfels
        self.work += CALL + 4 * len(poses) * len(surfels)
        return kernels.refine(surface, surfels, poses, 20, 0.1, 0.004, self.threads, PARTS)

    def observe(self, poses: Array, sample: Sample, beams: bool = True) -> Observations:
        """The correspondences of a sample under each pose."""
        surface = self.target.surface(self.level)
        self.work += CALL + (10 if beams else 2) * len(poses) * len(sample.surfels)
        correspondences = kernels.correspondences(surface, sample.surfels, poses, self.threads)
        in_free_space = self._in_free_space(poses, sample.surfels, np.isinf(correspondences[0]))
        blocked = np.zeros_like(in_free_space)
        if beams:
            blocked = self.beams.blocked(surface, sample.surfels, poses)
        return Observations(sample, correspondences, in_free_space, blocked, self.coverage)

    def noise(self, observations: Observations, row: int = 0) -> float:
        """The noise that one pose shows, or the stated noise if that is more."""
        return max(observations.noise(row), self._least_noise)

    def weigh(self, pose: Array, beams: bool = True) -> Score:
        """The score of one pose as it is, on all surfels."""
        observations = self.observe(pose[None], self.sample, beams)
        return observations.weigh(self.noise(observations))[0]

    def beyond_bounds(self, poses: Array, surfels: Floats) -> Array:
        """(K, N) voxels by which each pose puts each surfel outside the target's bounding box."""
        low, high = self.prepared.bounds(self.level)[:, :, None]
        placed = poses[:, :3, :3] @ surfels[:, :3].T + poses[:, :3, 3:]
        return np.maximum(low - placed, placed - high).max(axis=1) / self.voxel

    def is_mapped_around_origin(self, pose: Array) -> bool:
        """Whether the target has a surface within 16 voxels of the source's sensor."""
        sensor = np.zeros((1, 7), np.float32)
        sensor[0, :3] = -self.source.origin
        coarse = self.target.surface(self.level + 3)
        return bool(np.isfinite(kernels.correspondences(coarse, sensor, pose[None], 1)[0]).all())

    def _in_free_space(
        self, poses: Array, surfels: Floats, unmet: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        columns = np.flatnonzero(unmet.any(axis=0))
        points = surfels.take(columns, axis=0)
        points[:, 3:6] = 0  # so that the residual is the height over the surface
        coarse = self.target.surface(self.level + 2)
        distance, height = kernels.correspondences(coarse, points, poses, self.threads)[:2]
        over = np.zeros_like(unmet)
        over[:, columns] = distance * distance - height * height < OVERHEAD**2
        return over & unmet
