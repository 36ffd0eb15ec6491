"""The one measure that ranks poses and decides: evidence that the source lies here, not elsewhere.

Each patch of the source adds its weight if it lands on the target. It subtracts a part of it if it
is something that the target should have shown:

- noise: a patch lands within a tolerance that follows the clouds' measured residuals;
- change: a patch just off a surface, or in the open above one, may be something new;
- free space: a beam that crossed a surface may have met something that has since gone;
- unseen space: a patch far from everything says little, and nothing if the target is no larger
  than the source.

The costs were fitted to right and wrong poses in streets, buildings and real indoor scans.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Floats
from cga_registration.registration.surfaces.patches import has_normal
from cga_registration.registration.verdict.sample import Sample

# Lengths are in voxels.
LEAST_TOLERANCE = 0.123
"""Centroids of one noiseless surface differ by this much, since the clouds are cut differently."""
TOLERANCE_PER_NOISE = 5.6
"""Times the median residual. Distortion has far longer tails than Gaussian noise."""
REACH = 1.5
"""A patch lands only this near a target point: the next centroid on a surface always is."""
CROSSED = 0.63
"""One less the cosine between two normals, at which a patch counts as half landed."""
SHAPELESS = 0.29
"""The thickness of a patch that has no plane: that of points spread evenly over a voxel."""
HOVERING = 3.0
"""Tolerances off a surface, at which a patch counts as half hovering."""
HOVER_COST = 0.19
"""Of a patch that is near a surface and not on it."""
CONFLICT_COST = 0.71
"""Of a patch that does not land, behind a mapped surface or in the open above one. A target that
is only another view has even odds of having missed what is in the open."""
HIDDEN_COST = 0.23
"""The share that a landed patch loses if its beam crossed another surface."""
UNMAPPED_COST = 0.049
"""Of a patch that meets nothing in a map."""
MISFIT_COST, FLAT = 2.8, 0.2
"""Of a plane that misses a plane beside it, both thinner than this, between two views. Any two
rooms share a corner, and views overlap too little to conflict in much else."""
MAP_COVERAGE = 0.65
"""That of a target with three times the source's area."""
CHANCE = 0.008
"""The share of any source that goes against its true pose without showing it."""


@dataclass(frozen=True)
class Observations:
    """What N patches meet under K poses."""

    sample: Sample
    contacts: Floats
    """(7, K, N): distance, residual, cosine, and the thickness and normal of the target's plane."""
    in_the_open: NDArray[np.bool_]
    """(K, N): near nothing, but over a surface, where the target would have seen it."""
    blocked: NDArray[np.bool_]
    """(K, N): the beam to it crosses the target."""
    coverage: float
    """From 0 to 1: how surely the target holds all that the source sees."""
    settled: bool = False
    """Whether the poses are fully refined. Until then, a plane that misses says nothing."""

    @property
    def likeness(self) -> float:
        """From 1 if the target is just another view, to 0 if it is a map."""
        return max(1 - self.coverage / MAP_COVERAGE, 0.0)

    def noise(self, row: int) -> float:
        """The median residual, under one pose, of the patches that lie along the target."""
        distance, residual, cosine = self.contacts[:3, row]
        depths = np.abs(residual)
        depths = depths[(distance < REACH) & (depths < 0.5) & (cosine > 0.9)]
        return float(np.partition(depths, len(depths) // 2)[len(depths) // 2]) if len(depths) else 0

    def weigh(self, noise: float) -> list[Evidence]:
        """The evidence for each pose. Poses compare only under the same `noise`."""
        distance, residual, cosine, plane = self.contacts[:4]
        met, roughness = np.isfinite(distance), np.square(self.sample.patches[:, 6])
        plane = np.where(np.isfinite(plane), plane, np.float32(SHAPELESS))
        roughness = roughness + plane * plane
        variance = LEAST_TOLERANCE**2 + (TOLERANCE_PER_NOISE * noise) ** 2 + roughness / 4
        depth = residual * residual / variance
        landing = (distance < REACH) / (1 + np.square(depth + np.square((1 - cosine) / CROSSED)))
        height = np.square(depth / HOVERING)
        hovering = met * height / (1 + height)
        cost = np.where(met, HOVER_COST * hovering, UNMAPPED_COST * self.coverage)
        cost += np.float32(CONFLICT_COST * (1 + self.coverage) / 2) * self.in_the_open
        cost += self.blocked * (CONFLICT_COST + (HIDDEN_COST - CONFLICT_COST) * landing)
        if self.settled and self.likeness:
            ours, theirs = (np.square(each / FLAT) for each in (self.sample.patches[:, 6], plane))
            flat = has_normal(self.sample.patches) / (1 + ours * ours) / (1 + theirs * theirs)
            flat *= np.isfinite(self.contacts[3]) & met
            cost += np.float32(MISFIT_COST * self.likeness) * flat * np.square(1 - landing)
        gains = (landing - cost) * self.sample.weights
        return [
            Evidence(
                self.sample,
                total,
                gains[k],
                landing[k],
                hovering[k],
                self.contacts[:, k],
                noise,
                (self, k),
            )
            for k, total in enumerate(gains.sum(axis=1).tolist())
        ]

    def of(self, row: int) -> Observations:
        """Those under one pose."""
        rows = slice(row, row + 1)
        return replace(
            self,
            contacts=self.contacts[:, rows],
            in_the_open=self.in_the_open[rows],
            blocked=self.blocked[rows],
        )


@dataclass(frozen=True)
class Evidence:
    """The evidence for one pose, in independent patches."""

    sample: Sample
    total: float
    gains: Floats
    """What each patch adds to the total."""
    landing: Floats
    """From 0 to 1: how well each patch lands."""
    hovering: Floats
    """From 0 to 1: how clearly each is near a surface, but off it."""
    contacts: Floats
    """(7, N), as in `Observations`."""
    noise: float
    """What it was weighed with."""
    origin: tuple[Observations, int] | None = None

    @property
    def likeness(self) -> float:
        """As in `Observations`."""
        return self.origin[0].likeness if self.origin else 0.0

    @cached_property
    def own_noise(self) -> float:
        """What this pose shows by itself."""
        return self.origin[0].noise(self.origin[1]) if self.origin else self.noise

    def under(self, noise: float) -> Evidence:
        """The same, weighed with another noise."""
        return self.origin[0].of(self.origin[1]).weigh(noise)[0] if self.origin else self

    @property
    def outliers(self) -> Floats:
        """(4, N), from 0 to 1: off a surface, unmapped, in the open, and seen through the map."""
        assert self.origin is not None
        (seen, row), unmapped = self.origin, np.isinf(self.contacts[0])
        through = seen.blocked[row] * (1 - self.landing)
        return np.array([self.hovering, unmapped, seen.in_the_open[row], through], np.float32)

    @cached_property
    def other_faces(self) -> float:
        """What is lost by patches that may be the other face of a thin wall. They stand just off
        the mapped face, or meet voxels in which two faces have merged and show no plane."""
        distance, _, cosine, thickness = self.contacts[:4]
        parallel = (cosine > 0.9) & (np.abs(self.contacts[6]) < 0.5)
        doubtful = (distance < REACH) & (parallel | ~(thickness < FLAT))
        return float(self.sample.weights * doubtful @ (1 - self.landing))

    @cached_property
    def unseen(self) -> float:
        """The weight of the patches that meet nothing, less that of those in conflict. A hole in
        the map gives only the first kind, and another place both."""
        if self.origin is None:
            return 0.0
        seen, row = self.origin
        conflict = seen.in_the_open[row] | (seen.blocked[row] & ~self.landed)
        return float(self.sample.weights @ np.where(conflict, -1, np.isinf(self.contacts[0])))

    @cached_property
    def unmapped(self) -> float:
        """The evidence that a hole in the map has cost, less the weight of the patches in conflict.

        What is new or has moved lies beside what lands. A patch that misses a surface elsewhere
        is in the hole, and has met the far face of a floor or a wall.
        """
        if self.origin is None:
            return 0.0
        (seen, row), weights, missed = self.origin, self.sample.weights, ~self.landed
        beside = missed.copy()
        beside[missed] = self.sample.is_beside(missed, self.landed)
        conflict = (seen.in_the_open[row] & beside) | (seen.blocked[row] & missed)
        lost = (weights - self.gains) * (np.isinf(self.contacts[0]) | (missed & ~beside))
        return float(np.where(conflict, -weights, lost).sum())

    def is_at_a_hole(self, better: float) -> bool:
        """Whether a hole in the map explains what this pose lacks of a `better` total. Along its
        rim, patches hover over the far face, so a third of that is all that surely shows."""
        return better - self.total < 3 * self.unmapped

    @cached_property
    def doubt(self) -> float:
        """The unit of totals and of their differences. What speaks against even this pose shows
        how much has changed, and change could as well speak for a wrong one."""
        against = -float(np.minimum(self.gains, 0).sum())
        return math.sqrt(1 + against + CHANCE * float(self.sample.weights.sum()))

    @cached_property
    def weakest(self) -> float:
        """The total among the surfaces that face the direction in which it is lowest."""
        normals = np.ascontiguousarray(self.sample.patches[:, 3:6].T)
        gains = (
            np.maximum(self.gains, -CONFLICT_COST / 2 * self.sample.weights)
            if self.likeness
            else self.gains
        )
        return float(np.linalg.eigvalsh(normals * gains @ normals.T)[0])

    @cached_property
    def landed(self) -> NDArray[np.bool_]:
        """Marks the patches that land."""
        return self.landing > 0.5

    @property
    def share(self) -> float:
        """The total, as a share of what a perfect fit would have."""
        return self.total / (float(self.sample.weights.sum()) or 1.0)

    @property
    def fitness(self) -> float:
        """Share of the patches that land."""
        return np.count_nonzero(self.landed) / len(self.landed)

    @property
    def rmse(self) -> float:
        """Root mean square residual of the patches that land, in voxels."""
        residuals = self.contacts[1][self.landed]
        return math.sqrt(residuals @ residuals / len(residuals)) if len(residuals) else math.inf
