"""A heuristic score of how well a pose fits: weighted inliers, less penalties for outliers.

It is not a log-likelihood; `likelihood` has that. The score is Σ w (q - c) over the source's
surfels. w is the surfel's weight in the sample, and q its soft inlier weight, from 0 to 1, with a
tolerance that follows the measured noise. The penalty c depends on the kind of outlier:

- off a surface: near the target, but outside the tolerance;
- in free space: near nothing, but above a mapped surface, where the target should show it;
- seen through: its beam crosses a surface of the target;
- unmapped: far from everything. This costs little, and nothing unless the target is larger.

The penalties were fitted to right and wrong poses in streets, buildings and real indoor scans.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cga_registration.arrays import Floats
from cga_registration.registration.surfaces.surfels import has_normal
from cga_registration.registration.verdict.sample import Sample

# Lengths are in voxels.
LEAST_TOLERANCE = 0.123
"""Centroids of one noiseless surface differ by this much, since the clouds are cut differently."""
TOLERANCE_PER_NOISE = 5.6
"""Times the median residual. Distortion has far longer tails than Gaussian noise."""
REACH = 1.5
"""The greatest distance from an inlier to a target point. The next centroid is always nearer."""
NORMAL_TOLERANCE = 0.63
"""1 - cos(angle between the normals), at which the inlier weight is a half."""
NO_PLANE_THICKNESS = 0.29
"""The thickness of a surfel that has no plane: that of points spread evenly over a voxel."""
OFF_SURFACE = 3.0
"""The squared residual, in variances, at which a surfel counts as half off the surface."""
OFF_SURFACE_COST = 0.19
"""Of a surfel that is near a surface and not on it."""
CONFLICT_COST = 0.71
"""Of an outlier that is seen through the target, or lies in its free space. The second is halved if
the target is only another scan, which may have missed it."""
HIDDEN_COST = 0.23
"""Of an inlier whose beam crosses another surface."""
UNMAPPED_COST = 0.049
"""Of a surfel with no correspondence in a map."""
MISFIT_COST, FLAT = 2.8, 0.2
"""Scan to scan only: the cost of an outlier if both it and its correspondence are planes thinner
than FLAT. Two scans overlap too little to show other conflicts."""
MAP_COVERAGE = 0.65
"""The `coverage` of a target with three times the source's area."""
CHANCE = 0.008
"""The share of a source's weight that is expected to be outliers even at the true pose."""


@dataclass(frozen=True)
class Observations:
    """The correspondences of N surfels under K poses."""

    sample: Sample
    correspondences: Floats
    """(7, K, N): distance, residual, cosine, and the thickness and normal of the target's plane."""
    in_free_space: NDArray[np.bool_]
    """(K, N): near nothing, but above a surface, where the target should show it."""
    blocked: NDArray[np.bool_]
    """(K, N): the beam to it crosses the target."""
    coverage: float
    """From 0 to 1: how likely the target is to contain all that the source sees."""
    refined: bool = False
    """Whether fine ICP has run. Until then, MISFIT_COST does not apply."""

    @property
    def scan_to_scan(self) -> float:
        """From 1 if the target is just another scan, to 0 if it is a map."""
        return max(1 - self.coverage / MAP_COVERAGE, 0.0)

    def noise(self, row: int) -> float:
        """The median residual, under one pose, of the surfels that lie along the target."""
        distance, residual, cosine = self.correspondences[:3, row]
        depths = np.abs(residual)
        depths = depths[(distance < REACH) & (depths < 0.5) & (cosine > 0.9)]
        return float(np.partition(depths, len(depths) // 2)[len(depths) // 2]) if len(depths) else 0

    def weigh(self, noise: float) -> list[Score]:
        """The score of each pose. Poses compare only under the same `noise`."""
        distance, residual, cosine, plane = self.correspondences[:4]
        met, roughness = np.isfinite(distance), np.square(self.sample.surfels[:, 6])
        plane = np.where(np.isfinite(plane), plane, np.float32(NO_PLANE_THICKNESS))
        roughness = roughness + plane * plane
        variance = LEAST_TOLERANCE**2 + (TOLERANCE_PER_NOISE * noise) ** 2 + roughness / 4
        depth = residual * residual / variance
        inlier_weights = (distance < REACH) / (
            1 + np.square(depth + np.square((1 - cosine) / NORMAL_TOLERANCE))
        )
        height = np.square(depth / OFF_SURFACE)
        off_surface = met * height / (1 + height)
        cost = np.where(met, OFF_SURFACE_COST * off_surface, UNMAPPED_COST * self.coverage)
        cost += np.float32(CONFLICT_COST * (1 + self.coverage) / 2) * self.in_free_space
        cost += self.blocked * (CONFLICT_COST + (HIDDEN_COST - CONFLICT_COST) * inlier_weights)
        if self.refined and self.scan_to_scan:
            ours, theirs = (np.square(each / FLAT) for each in (self.sample.surfels[:, 6], plane))
            flat = has_normal(self.sample.surfels) / (1 + ours * ours) / (1 + theirs * theirs)
            flat *= np.isfinite(self.correspondences[3]) & met
            cost += (
                np.float32(MISFIT_COST * self.scan_to_scan) * flat * np.square(1 - inlier_weights)
            )
        gains = (inlier_weights - cost) * self.sample.weights
        return [
            Score(
                self.sample,
                total,
                gains[k],
                inlier_weights[k],
                off_surface[k],
                self.correspondences[:, k],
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
            correspondences=self.correspondences[:, rows],
            in_free_space=self.in_free_space[rows],
            blocked=self.blocked[rows],
        )


@dataclass(frozen=True)
class Score:
    """The score of one pose. Its unit is one independent inlier."""

    sample: Sample
    total: float
    gains: Floats
    """What each surfel adds to the total."""
    inlier_weights: Floats
    """(N,), from 0 for an outlier to 1 for an inlier."""
    off_surface: Floats
    """(N,), from 0 to 1: how clearly each surfel is near a surface, but off it."""
    correspondences: Floats
    """(7, N), as in `Observations`."""
    noise: float
    """The median residual that set the inlier tolerance."""
    origin: tuple[Observations, int] | None = None

    @property
    def scan_to_scan(self) -> float:
        """As in `Observations`."""
        return self.origin[0].scan_to_scan if self.origin else 0.0

    @cached_property
    def own_noise(self) -> float:
        """The noise estimated under this pose, which may differ from `noise`."""
        return self.origin[0].noise(self.origin[1]) if self.origin else self.noise

    def under(self, noise: float) -> Score:
        """The score of the same pose, for another noise."""
        return self.origin[0].of(self.origin[1]).weigh(noise)[0] if self.origin else self

    @property
    def outliers(self) -> Floats:
        """(4, N), from 0 to 1: off a surface, unmapped, in free space, and seen through."""
        assert self.origin is not None
        (seen, row), unmapped = self.origin, np.isinf(self.correspondences[0])
        through = seen.blocked[row] * (1 - self.inlier_weights)
        return np.array([self.off_surface, unmapped, seen.in_free_space[row], through], np.float32)

    @cached_property
    def other_faces(self) -> float:
        """The inlier weight lost by surfels that may be the other face of a thin wall: they are
        near the map, and either parallel to a mapped wall or at a voxel with no thin plane."""
        distance, _, cosine, thickness = self.correspondences[:4]
        parallel = (cosine > 0.9) & (np.abs(self.correspondences[6]) < 0.5)
        possible = (distance < REACH) & (parallel | ~(thickness < FLAT))
        return float(self.sample.weights * possible @ (1 - self.inlier_weights))

    @cached_property
    def unseen(self) -> float:
        """The weight of the surfels with no correspondence, less that of those in conflict. It is
        large at a hole in the map, and small or negative at a wrong place."""
        if self.origin is None:
            return 0.0
        seen, row = self.origin
        conflict = seen.in_free_space[row] | (seen.blocked[row] & ~self.inliers)
        return float(
            self.sample.weights @ np.where(conflict, -1, np.isinf(self.correspondences[0]))
        )

    @cached_property
    def unmapped(self) -> float:
        """The score that a hole in the map has cost, less the weight of the surfels in conflict.

        An outlier near inliers is taken for a change in the scene, and one far from them for part
        of the hole.
        """
        if self.origin is None:
            return 0.0
        (seen, row), weights, missed = self.origin, self.sample.weights, ~self.inliers
        beside = missed.copy()
        beside[missed] = self.sample.is_beside(missed, self.inliers)
        conflict = (seen.in_free_space[row] & beside) | (seen.blocked[row] & missed)
        lost = (weights - self.gains) * (np.isinf(self.correspondences[0]) | (missed & ~beside))
        return float(np.where(conflict, -weights, lost).sum())

    def is_at_a_hole(self, better: float) -> bool:
        """Whether a hole in the map explains why this total is below a `better` one. Along the rim
        of a hole, `unmapped` counts only about a third of the loss."""
        return better - self.total < 3 * self.unmapped

    @cached_property
    def sigma(self) -> float:
        """A rough standard deviation of the total, as of a Poisson count of the outliers: sqrt(1 +
        the sum of the negative gains + CHANCE * the sample's weight)."""
        against = -float(np.minimum(self.gains, 0).sum())
        return math.sqrt(1 + against + CHANCE * float(self.sample.weights.sum()))

    @cached_property
    def weakest(self) -> float:
        """The score along the worst direction: the least eigenvalue of Σ gain n nᵀ."""
        normals = np.ascontiguousarray(self.sample.surfels[:, 3:6].T)
        gains = (
            np.maximum(self.gains, -CONFLICT_COST / 2 * self.sample.weights)
            if self.scan_to_scan
            else self.gains
        )
        return float(np.linalg.eigvalsh(normals * gains @ normals.T)[0])

    @cached_property
    def inliers(self) -> NDArray[np.bool_]:
        """Marks the surfels whose inlier weight is over a half."""
        return self.inlier_weights > 0.5

    @property
    def share(self) -> float:
        """The total, as a share of what a perfect fit would have."""
        return self.total / (float(self.sample.weights.sum()) or 1.0)

    @property
    def fitness(self) -> float:
        """The share of the surfels that are inliers."""
        return np.count_nonzero(self.inliers) / len(self.inliers)

    @property
    def rmse(self) -> float:
        """Root mean square residual of the inliers, in voxels."""
        residuals = self.correspondences[1][self.inliers]
        return math.sqrt(residuals @ residuals / len(residuals)) if len(residuals) else math.inf
