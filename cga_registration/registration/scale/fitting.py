"""Refines a scale together with its pose, and tells whether the surfaces constrain it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import cga_registration_kernels as kernels
import numpy as np
from scipy.spatial.transform import Rotation

from cga_registration.arrays import Array, Floats
from cga_registration.poses import moved
from cga_registration.registration.surfaces.cloud import Cloud
from cga_registration.registration.surfaces.surfels import has_normal
from cga_registration.registration.verdict.degeneracy import CONSTRAINT_COSINE, LEAST_CONSTRAINTS
from cga_registration.registration.verdict.pair import Pair

CONVERGED = 0.005
"""Voxels. A step that moves the points less is the last."""
LARGEST_STEP, LARGEST_CHANGE = 0.05, 0.25
"""Of the scale's logarithm. A fit that changes more is a wrong pose that shrinks onto whatever
surface is near, and is left as it was."""
CONSTRAINT_SLOPE = 0.3
"""A surfel constrains the scale if its residual changes by this share of the mean displacement."""


@dataclass(frozen=True)
class Fit:
    """`pose` lays `scale * source` on the target."""

    scale: float
    pose: Array


def scaled(cloud: Cloud, scale: float) -> Cloud:
    """The cloud, scaled about its origin, where its sensor stood."""
    with np.errstate(over="ignore", invalid="ignore"):
        return Cloud(np.multiply(cloud.points, scale, dtype=np.float64), cloud.name, cloud.given)


def refined(pair: Pair, fit: Fit, surfels: Floats, levels: tuple[int, ...], steps: int) -> Fit:
    """Point-to-plane ICP with seven unknowns. `pair` holds the source at the fit's scale,
    and `levels` count up from its own."""
    pose, factor = pair.to_local(fit.pose), 1.0
    for level in levels:
        surface, width = pair.target.surface(pair.level + level), 0.4
        for _ in range(steps):
            planes = _Planes.of(surface, surfels, pose, factor)
            if len(planes.residuals) < 20:
                break
            step, width = planes.step(width)
            turn, growth = Rotation.from_rotvec(step[3:6] / planes.size).as_matrix(), step[6]
            growth = math.exp(np.clip(growth / planes.size, -LARGEST_STEP, LARGEST_STEP))
            pose[:3, 3] = growth * turn @ (pose[:3, 3] - planes.centre) + planes.centre + step[:3]
            pose[:3, :3], factor = turn @ pose[:3, :3], factor * growth
            if abs(math.log(factor)) > LARGEST_CHANGE:
                return fit
            if np.linalg.norm(step) < CONVERGED * surface.voxel * 8**level:
                break
    pose[:3, 3] = moved(pose, -factor * pair.source.origin) + pair.target.origin
    return replace(fit, scale=fit.scale * factor, pose=pose)


def constrains_scale(pair: Pair, pose: Array) -> bool:
    """Whether enough surfels resist a change of scale, whatever rigid motion goes with it. Planes
    through one point do not: a corner, a cone, a floor and a wall."""
    local, surfels = pair.to_local(pose), pair.sample.surfels
    inliers = surfels[pair.weigh(local, beams=False).inliers & has_normal(surfels)]
    planes = _Planes.of(pair.target.surface(pair.level), inliers, local, 1.0)
    if len(planes.residuals) < 20:
        return False
    rigid, growth = planes.slopes[:, :6], planes.slopes[:, 6]
    weights = np.ones(len(growth))
    for _ in range(4):  # the planes across edges must not choose the motion
        system = rigid.T * weights
        left = growth - rigid @ np.linalg.solve(system @ rigid + 1e-6 * np.eye(6), system @ growth)
        weights = 1 / (1 + (3 * left / CONSTRAINT_SLOPE) ** 2)
    constraints = np.abs(left) > CONSTRAINT_SLOPE + 3 * planes.errors
    return bool(constraints.sum() >= LEAST_CONSTRAINTS * math.sqrt(len(surfels)))


@dataclass(frozen=True)
class _Planes:
    """The planes that moved surfels meet. Turns and growth are about `centre`, and scaled so that
    each moves the points by one unit on average."""

    voxel: float
    centre: Array
    size: float
    slopes: Array
    """(N, 7) over a shift, a turn and growth."""
    residuals: Array
    """In voxels, as are the rest."""
    thickness: Array
    distances: Array
    errors: Array
    """What the uncertainty of each normal adds to its slopes."""

    @classmethod
    def of(cls, surface: kernels.Surface, surfels: Floats, pose: Array, factor: float) -> _Planes:
        surfels = surfels * np.array([factor] * 3 + [1.0] * 4, np.float32)
        correspondences = kernels.correspondences(surface, surfels, pose[None], 1)[:, 0]
        met = np.isfinite(correspondences[3]) & (correspondences[2] > CONSTRAINT_COSINE)
        correspondences, surfels = correspondences[:, met].astype(np.float64), surfels[met]
        points, normals = moved(pose, surfels[:, :3]), correspondences[4:].T
        centre = points.sum(axis=0) / max(len(points), 1)
        size = math.sqrt(np.square(points - centre).sum() / max(len(points), 1)) or 1.0
        arms = (points - centre) / size
        slopes = np.column_stack([normals, np.cross(arms, normals), (arms * normals).sum(axis=1)])
        thickness = np.hypot(correspondences[3], surfels[:, 6])
        errors = thickness / 2 * np.linalg.norm(arms, axis=1)
        return cls(
            surface.voxel,
            centre,
            size,
            slopes,
            correspondences[1],
            thickness,
            correspondences[0],
            errors,
        )

    def step(self, width: float) -> tuple[Array, float]:
        """One robust Gauss-Newton step, and the width of the weights for the next."""
        variance = (width**2 + self.thickness**2) * (1 + self.distances**2)
        system = self.slopes.T * (variance / (variance + self.residuals**2 / 4) ** 2)
        matrix = system @ self.slopes
        step = -np.linalg.solve(
            matrix + 1e-4 * np.trace(matrix) * np.eye(7), system @ self.residuals
        )
        noise = max(float(np.median(np.abs(self.residuals))), 0.01)
        return step * self.voxel, max(noise, width / 2)
