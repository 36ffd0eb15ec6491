"""A source and a target at the scale where they can be compared."""

from __future__ import annotations

from dataclasses import dataclass

import cga_registration_kernels as kernels
import numpy as np

from cga_registration.arrays import Array
from cga_registration.config import Config
from cga_registration.poses import separations
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.patches import has_normal
from cga_registration.registration.surfaces.pyramid import Pyramid
from cga_registration.registration.surfaces.target import Target, is_hazy
from cga_registration.registration.verdict.fit import Fit, Witnesses

GLANCE_POINTS, LOOK_POINTS = 200, 600
"""Patches that draw a rough pose in, and patches that then settle and rank it."""
PARTS = 16
"""The source is summed in this many runs of neighbouring patches, to see how well they agree."""
FEW_PATCHES = 300
"""Fewer are too little evidence for a verdict on surfaces."""
LOPSIDED = 1.7
"""A cloud this much larger in scale than another has three times its area."""
DISTINCT = 1.0
"""Poses are rivals when they move the source's points apart by this many voxels."""


@dataclass(frozen=True)
class Candidate:
    """A pose between the two pyramids' local frames, where it came from, and its fit."""

    pose: Array
    method: str
    fit: Fit


class Pair:
    """Refines and weighs poses. They map the source's local frame to the target's."""

    def __init__(self, source: Cloud, target: Target, config: Config, level: int | None = None):
        self.threads = config.threads
        self.target = target.pyramid
        self.natural_level = target.natural_level(source)
        self.in_map = target.cloud.scale > LOPSIDED * source.scale
        """Whether the target is so much larger that it offers many look-alikes."""
        if level is None:
            level = target.usable_level(round(self.natural_level))
        self.level = level
        self.voxel = self.target.voxel(level)
        self.source = Pyramid(source, self.target.unit, level, self.threads)
        self.witnesses = Witnesses.from_surface(
            self.source.surface(level), config.max_points, self.threads
        )
        self._most_patches = config.max_points
        self._few = self.witnesses.thinned(LOOK_POINTS)
        self._fewer = self._few.thinned(GLANCE_POINTS)
        body = has_normal(self._few.patches)  # far strays would make every turn look large
        points = self._few.patches[body if body.any() else slice(None), :3].astype(np.float64)
        self.centre: Array = points.mean(axis=0)
        self.spread: Array = (points - self.centre).T @ (points - self.centre) / len(points)

    def shows_surfaces(self) -> bool:
        """Whether both clouds are dense and crisp enough to be judged by their surfaces."""
        if len(self.witnesses.patches) < min(FEW_PATCHES, self._most_patches):
            return False
        return not (is_hazy(self.source) or is_hazy(self.target))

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

    def draw_in(self, poses: Array, levels: int = 1) -> Array:
        """Refine (K, 4, 4) poses that are up to 2 ** (levels + 1) voxels off, coarse to fine."""
        for level in range(self.level + levels, self.level, -1):
            surface, patches = self.target.surface(level), self._fewer.patches
            poses = kernels.refine(surface, patches, poses, 7, 0.5, 0.05, self.threads)[0]
        return poses

    def glance(self, poses: Array) -> Array:
        """Rough scores, to discard hopeless poses by."""
        fits = self._fewer.fits(self.target.surface(self.level), poses, self.threads)
        return np.array([fit.support * fit.agreement for fit in fits])

    def approach(self, poses: Array) -> Array:
        """Refine poses that are up to two voxels off, with a few hundred patches."""
        surface = self.target.surface(self.level)
        return kernels.refine(surface, self._few.patches, poses, 8, 0.4, 0.03, self.threads)[0]

    def look(self, poses: Array, methods: list[str]) -> list[Candidate]:
        """Approach with each pose, and weigh it with the same patches."""
        poses = self.approach(poses)
        fits = self._few.fits(self.target.surface(self.level), poses, self.threads)
        return [Candidate(*row) for row in zip(poses, methods, fits, strict=True)]

    def settle(self, pose: Array, method: str) -> tuple[Candidate, Array]:
        """Refine and weigh one pose with every patch. Also returns each part's equations."""
        surface, patches = self.target.surface(self.level), self.witnesses.patches
        poses, equations = kernels.refine(
            surface, patches, pose[None], 20, 0.1, 0.004, self.threads, PARTS
        )
        return self.weigh(poses[0], method), equations[0]

    def weigh(self, pose: Array, method: str) -> Candidate:
        """Weigh a pose as it is, with every patch."""
        surface = self.target.surface(self.level)
        return Candidate(pose, method, self.witnesses.fits(surface, pose[None], self.threads)[0])
